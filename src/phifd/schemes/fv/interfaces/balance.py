"""What interfaces add to a solution's integrals: the flux through each, and energy beside them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from phifd._util.arrays import Floats, Ints
from phifd.geometry import Grid
from phifd.problem import Problem
from phifd.problem.materials.series import SeriesLayers
from phifd.schemes.fv.interfaces.pieces import Pieces


@dataclass(frozen=True, eq=False)
class Sinks:
    """The interface in each cell, and what its flux jump takes from the cell's first piece."""

    cell: Ints
    interface: Ints  # the index into the problem's `interfaces`, or −1
    area: Floats
    strength: Floats


class Contacts(NamedTuple):
    """The `soft` sides whose interface passes them the flux weight × (uᵢ + offset − u)."""

    soft: Ints
    weight: Floats
    offset: Floats


class InterfaceBalance:
    """The integrals that follow from the dependent rows: first the soft sides, then the `lines`.

    `starts[row, side]` is 1 where a dependent row is that soft side, or a line that starts in it.
    """

    def __init__(
        self,
        problem: Problem,
        grid: Grid,
        pieces: Pieces,
        lines: SeriesLayers,
        starts: sparse.csr_array,
        sinks: Sinks,
        contacts: Contacts,
    ) -> None:
        self._grid, self._pieces, self._lines, self._starts = grid, pieces, lines, starts
        self._contacts, names = contacts, [interface.name for interface in problem.interfaces]
        named, count = sinks.interface >= 0, len(names)
        interface, cell = sinks.interface[named], sinks.cell[named]
        parents = np.array([medium.parent for medium in problem.materials])
        firsts = np.array([own.between[0] for own in problem.interfaces], dtype=str)
        first = parents[pieces.material[cell]] == firsts[interface]
        self._sinks = np.bincount(interface, first * sinks.strength[named], count)
        areas = np.bincount(interface, sinks.area[named], count) * grid.h ** (grid.dim - 1)
        self.areas = dict(zip(names, areas.tolist(), strict=True))
        self._signs, split = np.zeros((count, len(pieces.split))), np.isin(cell, pieces.split)
        soft = np.searchsorted(pieces.split, cell[split])
        self._signs[interface[split], soft] = np.where(first[split], 1, -1)

    def __call__(self, residuals: Floats, deviations: Floats) -> tuple[dict[str, float], float]:
        """∫a∂ₙu over each named interface, and `_energy`, from the rows' residuals and u − uᵢ."""
        into_soft, (chosen, weight, offset) = self._starts.T @ residuals, self._contacts
        into_soft[chosen] = weight * (offset - deviations[chosen])
        along_lines = residuals[len(into_soft) :]
        outflows = self._signs @ into_soft + self._lines.signs @ along_lines + self._sinks
        fluxes = -outflows * self._grid.h ** (self._grid.dim - 2)
        by_name = dict(zip(self.areas, fluxes.tolist(), strict=True))
        return by_name, self._energy(into_soft, along_lines, deviations)

    def _energy(self, into_soft: Floats, along_lines: Floats, deviations: Floats) -> float:
        """What the two-point fluxes miss of ∫a|∇u|², in units of hᵈ⁻².

        A flux through an interface sees u drop from the stiff side's value at the node to the
        interface, and from there to the soft side's, which differs by its entry of `deviations`.
        The jump in between is not counted, and neither is a contact on a line.
        """
        soft, lines, h = self._pieces.soft_sides, self._lines, self._grid.h
        sink = h * soft.area * soft.flux_jump
        density = (into_soft + sink) / soft.area  # −h a∂ₙu on the stiff side
        jump = soft.jump - soft.resistance * density / h
        beside = into_soft @ (jump - deviations[: len(into_soft)])
        beside -= sink @ (soft.distance * density / soft.stiff_a)
        constant, linear, quadratic = lines.energy
        return float(beside + np.sum(constant + (linear + quadratic * along_lines) * along_lines))
