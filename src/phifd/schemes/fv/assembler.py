"""From two-point fluxes to matrix entries, and from a solution back to its boundary fluxes."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from phifd._util.arrays import Floats, Ints
from phifd.geometry.cut_cells import StructOfArrays
from phifd.problem.boundary_conditions import Part
from phifd.schemes.answer import BoundaryFluxes
from phifd.schemes.fd import GridSystem


@dataclass(frozen=True, eq=False)
class TwoPointFluxes(StructOfArrays):
    """Fluxes F = weight × (uᵢ − uⱼ) − load, each of which leaves row i and enters row j.

    `offset` and `resistance` serve only the energy ∫a|∇u|², to which a flux adds F times the drop
    of u along it. That drop is uᵢ − (uⱼ + `offset`) where u is known at both ends. Towards a Robin
    facet it is not: there `offset` is NaN, and the drop is `resistance` × F.
    """

    i: Ints
    j: Ints
    weight: Floats
    load: Floats
    offset: Floats
    resistance: Floats


class FluxAssembler:
    """Assemble two-point fluxes and sources into equations that are scaled by h².

    Rows below `size` are those of the unknowns. Each boundary part has one more row, with u = 0,
    which collects the fluxes through that part. It is not solved for: its residual is their total.

    Attributes
    ----------
    floating_rows : for each floating part by name, the rows of its unknown constants
    known_energy : the energy of the fluxes between eliminated cells, which no unknown affects
    """

    def __init__(self, size: int, parts: tuple[Part, ...], floating_rows: dict[str, Ints]) -> None:
        self.size = size
        self.parts = parts
        self.floating_rows = floating_rows
        self.known_energy = 0.0
        self._fluxes: list[TwoPointFluxes] = []
        self._sources: list[tuple[Ints, Floats]] = []

    def add_flux(
        self,
        i: Ints,
        j: Ints,
        weight: ArrayLike,
        load: ArrayLike = 0,
        offset: ArrayLike = np.nan,
        resistance: ArrayLike = 0,
    ) -> None:
        """Add `TwoPointFluxes`, whose attributes are broadcast against each other."""
        numbers = (np.asarray(x, dtype=float) for x in (weight, load, offset, resistance))
        self._fluxes.append(TwoPointFluxes(*np.broadcast_arrays(i, j, *numbers)))

    def add_source(self, rows: Ints, values: Floats) -> None:
        """Add `values` to the right-hand side of `rows`."""
        self._sources.append((rows, values))

    def matrix_entries(self) -> tuple[Ints, Ints, Floats]:
        """Rows, columns and values. A flux of weight w gives Aᵢᵢ = Aⱼⱼ = w and Aᵢⱼ = Aⱼᵢ = −w."""
        batches = [fluxes[fluxes.weight != 0] for fluxes in self._fluxes]
        i = np.concatenate([fluxes.i for fluxes in batches])
        j = np.concatenate([fluxes.j for fluxes in batches])
        w = np.concatenate([fluxes.weight for fluxes in batches])
        return np.hstack([i, j, i, j]), np.hstack([i, j, j, i]), np.hstack([w, w, -w, -w])

    def rhs_entries(self) -> tuple[Ints, Floats]:
        """Rows and values: the sources, and for each flux bᵢ = load and bⱼ = −load."""
        batches = [fluxes for fluxes in self._fluxes if fluxes.load.any()]
        terms = self._sources + [(fluxes.i, fluxes.load) for fluxes in batches]
        terms += [(fluxes.j, -fluxes.load) for fluxes in batches]
        rows, values = zip(*terms, strict=True)
        return np.hstack(rows), np.hstack(values)

    def boundary_fluxes(self, system: GridSystem, x: Floats) -> BoundaryFluxes:
        """∫a∂ₙu over each part, the energy and the floating constants of the solution `x`."""
        grid = system.domain.grid
        unit = grid.h ** (grid.dim - 2)
        totals = zip(self.parts, unit * self._part_totals(system, x), strict=True)
        return BoundaryFluxes(
            fluxes={part.name: float(total) for part, total in totals},
            energy=float(unit * self._energy(system, x)),
            constants={name: x[rows] for name, rows in self.floating_rows.items()},
        )

    def _part_totals(self, system: GridSystem, x: Floats) -> Floats:
        """The residual of each part's row."""
        size, count = self.size, len(self.parts)
        rows, columns, values = self.matrix_entries()
        kept = (rows >= size) & (columns < size)
        matrix = sparse.csr_array((values[kept], (rows[kept] - size, columns[kept])), (count, size))
        rhs = np.bincount(*self.rhs_entries(), size + count)[size:]

        # A Dirichlet flux can have a huge weight, which magnifies the solver's error in u. So each
        # cell's residual is charged to its Dirichlet fluxes, in proportion to their weights. That
        # is the same as finding those fluxes from the other terms of the cell's equation.
        is_dirichlet = np.array([part.dirichlet for part in self.parts], dtype=float)
        weights = sparse.diags_array(is_dirichlet) @ matrix
        weight_sums = weights.sum(axis=0)
        residual = system.domain.grid.h**2 * (system.apply(x) - system.rhs)
        error = np.divide(residual, weight_sums, out=np.zeros(size), where=weight_sums != 0)
        return matrix @ x - rhs + weights @ error

    def _energy(self, system: GridSystem, x: Floats) -> float:
        """∫a|∇u|² in units of hᵈ⁻², as the sum of each flux times the drop of u along it."""
        u = np.concatenate([x, np.zeros(len(self.parts))])
        energy = self.known_energy + system.operator.energy(system.to_nodes(x))
        for fluxes in self._fluxes:
            difference = u[fluxes.i] - u[fluxes.j]
            flux = fluxes.weight * difference - fluxes.load
            drop = np.nan_to_num(difference - fluxes.offset) + fluxes.resistance * flux
            energy += float(flux @ drop)
        return energy
