"""The linear system of a finite volume scheme, which remembers the fluxes that it sums."""

from dataclasses import dataclass
from itertools import product
from typing import NamedTuple, cast

import numpy as np
from scipy import sparse

from phifd._util.arrays import Floats, Ints
from phifd.schemes.answer import BoundaryFluxes
from phifd.schemes.fd import GridSystem
from phifd.schemes.fv.assembler import FluxAssembler
from phifd.schemes.fv.interfaces.balance import InterfaceBalance
from phifd.schemes.fv.numbering import Numbering
from phifd.schemes.system import MatrixSystem


class RhsTerms(NamedTuple):
    """The rows of `rhs` to which the assembler has added, and their values before and after."""

    rows: Ints
    before: Floats
    after: Floats


class FluxSystem(GridSystem):
    """A `GridSystem` whose `extra` comes from the fluxes of `assembler`.

    Attributes
    ----------
    soft_nodes : the inside nodes whose value is that of a dependent row, and those rows
    moved_volumes : rows, and the volume that each gains or loses beside an interface
    """

    assembler: FluxAssembler
    rhs_terms: RhsTerms
    soft_nodes: tuple[Ints, Ints] | None = None
    moved_volumes: tuple[Ints, Floats] | None = None
    _is_jacobian = False  # whose matrix has terms that the assembler does not know

    def volumes(self) -> Floats:
        volumes = super().volumes()
        if self.moved_volumes is not None:
            np.add.at(volumes, *self.moved_volumes)
        return volumes

    def with_c(self, c: Floats) -> "FluxSystem":
        system = cast(FluxSystem, super().with_c(c))
        system._is_jacobian = True
        return system

    def to_nodes(self, x: Floats) -> Floats:
        values = super().to_nodes(x)
        if self.soft_nodes is not None:
            nodes, rows = self.soft_nodes
            values = values.copy()
            values[nodes] = self.assembler.values(x)[rows]
        return values

    def defect(self, x: Floats) -> Floats:
        """b − Ax from the fluxes, so that it is accurate where a|u| is far larger than they are."""
        if self._is_jacobian:
            return super().defect(x)
        domain, a = self.domain, self.operator.a
        defect, u = self._defect_without_edges(x), x[: len(domain.nodes)]
        inside = defect[: len(u)]
        for axis in range(domain.grid.dim):
            lower, upper = domain.edges(axis)
            flux = (a if isinstance(a, float) else a[axis, lower]) * (u[lower] - u[upper])
            flux /= domain.grid.h**2
            inside[lower] -= flux
            inside[upper] += flux
        return defect

    def defect_in(self, rows: Ints, x: Floats) -> Floats:
        """The `defect` of a few `rows`."""
        if self._is_jacobian:
            return self.defect(x)[rows]
        domain, a = self.domain, self.operator.a
        defect, inside = self._defect_without_edges(x)[rows], rows < len(domain.nodes)
        nodes = domain.nodes.take(rows, mode="clip")
        for (axis, stride), sign in product(enumerate(domain.grid.strides), (-1, 1)):
            joined = inside & domain.inside.ravel()[nodes + sign * stride]
            i, j = rows[joined], np.searchsorted(domain.nodes, nodes[joined] + sign * stride)
            weight = a if isinstance(a, float) else a[axis, np.minimum(i, j)]
            defect[joined] -= weight * (x[i] - x[j]) / domain.grid.h**2
        return defect

    def _defect_without_edges(self, x: Floats) -> Floats:
        """b − Ax, but for the operator's fluxes between inside nodes."""
        count, outflow = len(self.domain.nodes), self.assembler.residuals(x)[: self.size]
        if np.any(self.operator.mass):
            mass = np.broadcast_to(self.operator.mass, count).copy()
            mass[self.cut_volumes[0][self.cut_volumes[0] < count]] = 0  # the assembler has those
            outflow[:count] += mass * x[:count]
        rows, before, after = self.rhs_terms
        source = self.rhs.copy()
        source[rows] = before + (source[rows] - after)
        source -= np.divide(outflow, self.domain.grid.h**2, out=outflow)
        return source


class PeriodicSystem(MatrixSystem):
    """The balances of the cells of a periodic box, which lie at `nodes` of a grid of `shape`."""

    kinds = frozenset({"matrix", "periodic"})

    def __init__(self, matrix: sparse.csr_array, nodes: Ints, shape: tuple[int, ...]) -> None:
        super().__init__(matrix, np.zeros(len(nodes)), lambda x: x)
        self.nodes, self.shape, self.dim = nodes, shape, len(shape)


@dataclass(frozen=True, eq=False)
class Balance:
    """A `FluxSystem`'s `balance`: not a cell's equation, but the totals of its fluxes and energy.

    Attributes
    ----------
    is_dirichlet : for each part by name, whether u is given on it
    areas : of the parts
    """

    numbering: Numbering
    is_dirichlet: dict[str, bool]
    areas: dict[str, float]
    interfaces: InterfaceBalance | None = None

    def __call__(
        self, system: FluxSystem, x: Floats, correction: Floats | None = None
    ) -> BoundaryFluxes:
        """The integrals for x + `correction`, a sum that may have more digits than a float."""
        assembler, grid = system.assembler, system.domain.grid
        unit, first = grid.h ** (grid.dim - 2), assembler.first_dependent
        residuals = assembler.residuals(x)
        if correction is None:
            residuals[system.size : first] += self._solver_error(system, x)
        else:
            residuals += assembler.residuals(correction, homogeneous=True)
            x = x + correction
        totals = (unit * residuals[system.size : first]).tolist()
        energy = assembler.energy(x) + system.operator.energy(x[: len(system.domain.nodes)])

        interface_fluxes: dict[str, float] = {}
        areas = self.areas
        if self.interfaces:
            deviations = assembler.values(x)[first:] - x[assembler.dependent.base]
            interface_fluxes, beside = self.interfaces(residuals[first:], deviations)
            energy, areas = energy + beside, areas | self.interfaces.areas
        return BoundaryFluxes(
            fluxes=dict(zip(self.is_dirichlet, totals, strict=True)),
            energy=unit * energy,
            constants={name: x[rows] for name, rows in self.numbering.floating_rows.items()},
            interface_fluxes=interface_fluxes,
            places=self.numbering.floating_places,
            areas=areas,
        )

    def _solver_error(self, system: FluxSystem, x: Floats) -> Floats:
        """For each part, what the solver's error in `x` has taken from its flux.

        A Dirichlet flux can have a huge weight, which magnifies that error. So each cell's residual
        is charged to its Dirichlet fluxes, in proportion to their weights. That is the same as
        finding those fluxes from the other terms of the cell's equation.
        """
        size, is_dirichlet = system.size, np.array([*self.is_dirichlet.values()], dtype=float)
        rows, columns, values = system.assembler.matrix_entries()
        kept = (rows < size) & (columns >= size)
        rows, place = np.unique(rows[kept], return_inverse=True)
        part, shape = columns[kept] - size, (len(is_dirichlet), len(rows))
        weights = sparse.csr_array((values[kept] * is_dirichlet[part], (part, place)), shape)
        sums = weights.sum(axis=0)
        residual = -(system.domain.grid.h**2) * system.defect_in(rows, x)
        return weights @ np.divide(residual, sums, out=np.zeros(len(rows)), where=sums != 0)
