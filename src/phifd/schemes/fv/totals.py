"""The totals of a finite volume solution: the flux through each part, and the energy."""

from collections import UserDict
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from phifd._util.arrays import Floats, Ints
from phifd.geometry import Domain
from phifd.problem import Problem
from phifd.problem.boundary_conditions import Part
from phifd.schemes.answer import Totals
from phifd.schemes.fv.interfaces.totals import InterfaceEvaluator
from phifd.schemes.fv.junctions import subfacets_of
from phifd.schemes.fv.system import FluxSystem


@dataclass(frozen=True, eq=False)
class FluxEvaluator:
    """Finds the `Totals` of a solution x from the fluxes of a `FluxSystem`.

    Attributes
    ----------
    areas : of the `parts`, in units of hᵈ⁻¹; or None, to measure them when they are asked for
    known_energy : that of the fluxes between eliminated cells, which no unknown affects
    floating_rows, floating_places : as in `Numbering`
    """

    parts: tuple[Part, ...]
    areas: Floats | None
    known_energy: float
    floating_rows: dict[str, Ints]
    floating_places: dict[str, Floats]
    interfaces: InterfaceEvaluator | None = None

    def __call__(self, system: FluxSystem, x: Floats, correction: Floats | None = None) -> Totals:
        """The integrals for x + `correction`, a sum that may have more digits than a float."""
        assembler, grid = system.assembler, system.domain.grid
        unit, first = grid.h ** (grid.dim - 2), assembler.first_ghost
        residuals = assembler.residuals(x)
        if correction is None:
            residuals[system.size : first] += self._solver_error(system, x, residuals)
        else:
            residuals += assembler.residuals(correction, homogeneous=True)
            x = x + correction
        energy = self.known_energy + assembler.energy(x)
        energy += system.operator.energy(x[: len(system.domain.nodes)])

        interface_fluxes: dict[str, float] = {}
        if self.interfaces:
            deviations = assembler.values(x)[first:] - x[assembler.ghosts.base]
            interface_fluxes, beside = self.interfaces(system, residuals[first:], deviations)
            energy += beside
        return Totals(
            fluxes=self._by_name(unit * residuals[system.size : first]),
            energy=unit * energy,
            constants={name: x[rows] for name, rows in self.floating_rows.items()},
            interface_fluxes=interface_fluxes,
            places=self.floating_places,
            areas=_Deferred(partial(self._areas, system.problem, system.domain)),
        )

    def _areas(self, problem: Problem, domain: Domain) -> dict[str, float]:
        areas = subfacets_of(problem, domain).by_part(problem) if self.areas is None else self.areas
        of_parts = self._by_name(areas * domain.grid.h ** (domain.grid.dim - 1))
        return of_parts | (self.interfaces.areas if self.interfaces else {})

    def _by_name(self, values: Floats) -> dict[str, float]:
        return {part.name: float(value) for part, value in zip(self.parts, values, strict=True)}

    def _solver_error(self, system: FluxSystem, x: Floats, residuals: Floats) -> Floats:
        """For each part, what the solver's error in `x` has taken from its flux.

        A Dirichlet flux can have a huge weight, which magnifies that error. So each cell's residual
        is charged to its Dirichlet fluxes, in proportion to their weights. That is the same as
        finding those fluxes from the other terms of the cell's balance.
        """
        rows, part, weights = system.assembler.to_parts()
        kept = np.array([part.dirichlet for part in self.parts])[part]
        rows, place = np.unique(rows[kept], return_inverse=True)
        fractions = weights[kept] / np.bincount(place, weights[kept])[place]
        excess = -(system.domain.grid.h**2) * system.defect_in(rows, x, residuals)
        return np.bincount(part[kept], fractions * excess[place], len(self.parts))


class _Deferred(UserDict[str, float]):
    """A dictionary that `find` gives when it is first read."""

    def __init__(self, find: Callable[[], dict[str, float]]) -> None:
        self._find = find

    @cached_property
    def data(self) -> dict[str, float]:  # type: ignore[override]
        return self._find()
