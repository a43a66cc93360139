"""What interfaces add to a solution's totals: the flux through each, and the energy beside them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from phifd._util.arrays import Floats, Ints, StructOfArrays
from phifd.problem.materials.material_map import MaterialMap
from phifd.schemes.fv.interfaces.division import Division
from phifd.schemes.fv.interfaces.split_cells import SplitCells
from phifd.schemes.fv.system import FluxSystem


class Contacts(NamedTuple):
    """The `soft` sides whose interface passes them the flux weight × (uᵢ + known − u)."""

    soft: Ints = np.empty(0, np.intp)
    weight: Floats = np.empty(0)
    known: Floats = np.empty(0)


@dataclass(frozen=True, eq=False)
class SoftVolumes(StructOfArrays):
    """Some `soft` sides, each with the row of its cell and its own volume."""

    soft: Ints
    row: Ints
    volume: Floats


class InterfaceEvaluator:
    """The integrals that follow from the ghosts: first the soft sides', then the series fluxes'.

    The `reacting` soft sides have their reaction in the row of their cell, and not in their own.
    """

    def __init__(
        self,
        materials: MaterialMap,
        split: SplitCells,
        division: Division,
        contacts: Contacts,
        reacting: SoftVolumes | None,
    ) -> None:
        problem, self._grid = materials.problem, materials.domain.grid
        self._reacting = reacting
        self._soft, self._contacts = split.soft_sides, contacts
        self._series, self._starts = division.series(), division.starts()

        # An interface's flux is taken on the side of its first material.
        sinks, count = split.sinks[split.sinks.interface >= 0], len(problem.interfaces)
        parents = np.array([material.parent for material in problem.materials])
        firsts = np.array([own.between[0] for own in problem.interfaces], dtype=str)
        is_first = parents[split.material[sinks.cell]] == firsts[sinks.interface]
        self._sinks = np.bincount(sinks.interface, np.where(is_first, sinks.strength, 0), count)
        self._signs, is_split = np.zeros((count, len(split.cell))), np.isin(sinks.cell, split.cell)
        soft = np.searchsorted(split.cell, sinks.cell[is_split])
        self._signs[sinks.interface[is_split], soft] = np.where(is_first[is_split], 1, -1)

        areas = np.bincount(sinks.interface, sinks.area, count)
        areas = areas * self._grid.h ** (self._grid.dim - 1)
        self.areas = {own.name: float(areas[k]) for k, own in enumerate(problem.interfaces)}

    def __call__(
        self, system: FluxSystem, residuals: Floats, deviations: Floats
    ) -> tuple[dict[str, float], float]:
        """∫a∂ₙu over each named interface, and `_energy`, from the ghosts' residuals and u − uᵢ."""
        into_soft, (chosen, weight, known) = self._starts.T @ residuals, self._contacts
        if system.reaction is not None and (own := self._reacting) is not None:
            share = own.volume / np.maximum(system.volumes()[own.row], own.volume)
            np.add.at(into_soft, own.soft, self._grid.h**2 * share * system.reaction[own.row])
        into_soft[chosen] = weight * (known - deviations[chosen])
        in_series = residuals[len(into_soft) :]
        outflows = self._signs @ into_soft + self._series.signs @ in_series + self._sinks
        fluxes = -outflows * self._grid.h ** (self._grid.dim - 2)
        by_name = dict(zip(self.areas, fluxes.tolist(), strict=True))
        return by_name, self._energy(into_soft, in_series, deviations)

    def _energy(self, into_soft: Floats, in_series: Floats, deviations: Floats) -> float:
        """What the two-point fluxes miss of ∫a|∇u|², in units of hᵈ⁻².

        A flux through an interface sees u drop from the stiff side's value at the node to the
        interface, and from there to the soft side's, which differs by its entry of `deviations`.
        The jump in between is not counted, and neither is a contact that a series flux crosses.
        """
        soft, h = self._soft, self._grid.h
        sink = h * soft.area * soft.flux_jump
        density = (into_soft + sink) / soft.area  # −h a∂ₙu on the stiff side
        jump = soft.jump - soft.resistance * density / h
        beside = into_soft @ (jump - deviations[: len(into_soft)])
        beside -= sink @ (soft.distance * density / soft.stiff_a)
        constant, linear, quadratic = self._series.energy
        return float(beside + np.sum(constant + (linear + quadratic * in_series) * in_series))
