"""Dividing the fluxes of cells among their sides. The package's docstring has the terms."""

from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
from scipy import sparse

from phifd._util.arrays import Floats, Ints, StructOfArrays, joined
from phifd.geometry.cut_cells import CutCells, on_walls
from phifd.problem.boundary_conditions import BoundaryValues
from phifd.problem.materials.material_map import MaterialMap
from phifd.problem.materials.series import SeriesLayers, in_series
from phifd.schemes.fv.dirichlet import DirichletFluxes
from phifd.schemes.fv.faces import Faces, RobinFacets
from phifd.schemes.fv.interfaces.split_cells import SplitCells

Outward = TypeVar("Outward", RobinFacets, DirichletFluxes)

_WHOLE = 0.99  # a face or facet is divided among sides if they cover this fraction of it


@dataclass(frozen=True, eq=False)
class _ByMaterial(StructOfArrays):
    """Fluxes to the boundary, with an entry for each material that covers some of a flux's area.

    β and g are those of the material's own stretch of the boundary, and NaN if it has none.
    """

    material: Ints
    flux: Ints
    fraction: Floats
    beta: Floats
    g: Floats

    def mean(self, own: Floats, common: Floats) -> Floats:
        """For each flux, the mean of `own` over its materials. `common` stands in for a NaN."""
        change = np.nan_to_num(own - common[self.flux]) * self.fraction
        return common + np.bincount(self.flux, change, len(common))


class Division:
    """Turns each flux near an interface into one for each material, or else into a series flux.

    The new fluxes keep their cells, and get their own rows, area and a. `conditions` are those on
    `cells.facets`.

    Attributes
    ----------
    ghost_cells : the cell of each ghost so far: first the soft sides', then the series fluxes'
    """

    def __init__(
        self, cells: CutCells, conditions: BoundaryValues, materials: MaterialMap, split: SplitCells
    ) -> None:
        self._cells, self._conditions = cells, conditions
        self._materials, self._split = materials, split
        self.ghost_cells = split.cell
        self._series: list[SeriesLayers] = []

    def series(self) -> SeriesLayers:
        """The series fluxes that have a ghost."""
        return joined(self._series)

    def starts(self) -> sparse.csr_array:
        """A matrix, ghosts by soft sides, with 1 where a ghost's value starts from a side's."""
        count = len(self._split.cell)
        soft = self._split.node_row[self.ghost_cells] - self._split.first_ghost
        soft[:count] = np.arange(count)
        ghost = np.flatnonzero(soft >= 0)
        return sparse.csr_array((np.ones(len(ghost)), (ghost, soft[ghost])), (len(soft), count))

    def faces(self, faces: Faces) -> Faces:
        """Divide each face among the materials for which both of its cells have a value of u."""
        split = self._split
        near = split.is_near[faces.cell] & split.is_near[faces.neighbour]
        far, faces = faces[~near], faces[near]
        fractions = split.on_face(faces.cell, faces.axis, faces.sign)
        every = np.arange(len(fractions))[:, None]
        fractions *= split.has_value(faces.cell, every) & split.has_value(faces.neighbour, every)
        whole = fractions.sum(axis=0) > _WHOLE

        material, k, fraction = _entries(fractions * whole)
        divided = faces[k]
        divided = replace(
            divided,
            row=split.row_of(divided.cell, material),
            neighbour_row=split.row_of(divided.neighbour, material),
            aperture=fraction * divided.aperture,
            a=self._materials.coefficient(material, split.face_centres(divided.cell, divided.axis)),
        )
        series = faces[~whole]
        row, a = self._in_series(series.cell, self._cells.points(series.neighbour), series.aperture)
        series = replace(series, row=row, neighbour_row=split.node_row[series.neighbour], a=a)
        return joined([far, divided, series])

    def robin_facets(self, facets: RobinFacets) -> RobinFacets:
        """Each side has its own β and g. A series flux takes their means over the facet."""
        near = self._split.is_near[facets.cell] & ~self._split.eliminated[facets.cell]
        far, facets = facets[~near], facets[near]
        geometry = self._cells.facets[facets.facet]
        each = self._by_material(facets, facets.beta, geometry.centre, geometry.normal)
        beta, g = each.mean(each.beta, facets.beta), each.mean(each.g, facets.g)
        facets, end = replace(facets, beta=beta, g=g), self._cells.feet(facets.facet)
        divided, taken, series = self._divided(facets, end, each)
        facets = joined([replace(divided, beta=taken.beta, g=taken.g), series])
        return joined([far, replace(facets, beta=facets.beta.clip(min=0))])

    def dirichlet_fluxes(self, fluxes: DirichletFluxes) -> DirichletFluxes:
        """Each side has its own g. Only a flux that runs straight to the boundary is divided."""
        near = self._split.is_near[fluxes.cell]
        far, fluxes = fluxes[~near], fluxes[near]
        each = self._by_material(fluxes, np.zeros_like(fluxes.g), fluxes.end, fluxes.direction)
        straight = each[fluxes.cosine[each.flux] == 1]
        divided, taken, series = self._divided(fluxes, fluxes.end, straight)
        return joined([far, replace(divided, g=taken.g), series])

    def _by_material(
        self, fluxes: Outward, beta: Floats, point: Floats, direction: Floats
    ) -> _ByMaterial:
        """Each material's share of the area of these fluxes, with its β and g.

        The fluxes run along `direction`, and their own β and g are the values at `point`.
        """
        split, facets = self._split, self._cells.facets[fluxes.facet]
        axis = np.abs(direction).argmax(axis=0)
        on_face = split.on_face(fluxes.cell, axis, direction[axis, np.arange(len(axis))])
        crosses_face = on_walls(self._materials.domain, facets) | (facets.cell != fluxes.cell)
        fractions = np.where(crosses_face, on_face, split.on_boundary(fluxes.cell))
        material, flux, fraction = _entries(fractions)

        # If the point lies in another material, β and g are continued from this one's boundary.
        beta, g = beta[flux], fluxes.g[flux]
        foreign = self._materials.at(point[:, flux]) != material
        k = flux[foreign]
        beta[foreign], g[foreign] = self._materials.boundary_data(
            self._conditions[fluxes.facet[k]], material[foreign], point[:, k], facets.normal[:, k]
        )
        return _ByMaterial(material, flux, fraction, beta, g)

    def _divided(
        self, fluxes: Outward, end: Floats, each: _ByMaterial
    ) -> tuple[Outward, _ByMaterial, Outward]:
        """Divide the fluxes to `end` whose materials all have a value and data.

        Returns the divided fluxes, their entries of `each`, and the other fluxes as series fluxes.
        """
        has_value = self._split.has_value(fluxes.cell[each.flux], each.material)
        usable = each[has_value & ~np.isnan(each.beta)]
        covered = np.bincount(usable.flux, usable.fraction, len(fluxes.cell))
        taken = usable[covered[usable.flux] > _WHOLE]

        divided = fluxes[taken.flux]
        middle = (self._cells.points(divided.cell) + end[:, taken.flux]) / 2
        divided = replace(
            divided,
            row=self._split.row_of(divided.cell, taken.material),
            area=taken.fraction / covered[taken.flux] * divided.area,
            a=self._materials.coefficient(taken.material, middle),
        )
        series = fluxes[covered <= _WHOLE]
        row, a = self._in_series(series.cell, end[:, covered <= _WHOLE], series.area)
        return divided, taken, replace(series, row=row, a=a)

    def _in_series(self, cell: Ints, end: Floats, area: Floats) -> tuple[Ints, Floats]:
        """Series fluxes from the nodes of `cell` to `end`: the row that each leaves, and its a."""
        start = self._cells.points(cell)
        length = np.round(np.linalg.norm(end - start, axis=0) / self._cells.grid.h, 9)
        series = in_series(self._materials, start, end, face=0.5 / length.clip(min=0.5))
        crosses_named = series.signs.any(axis=0)
        crosses_contact_or_flux_jump = series.energy.any(axis=0)
        has_ghost = (series.jump != 0) | crosses_contact_or_flux_jump | crosses_named
        energy = series.energy * area ** np.array([[1], [0], [-1]])  # in terms of the total flux
        self._series.append(replace(series, energy=energy)[has_ghost])

        row, first = self._split.node_row[cell], self._split.first_ghost + len(self.ghost_cells)
        row[has_ghost] = first + np.arange(np.count_nonzero(has_ghost))
        self.ghost_cells = np.concatenate([self.ghost_cells, cell[has_ghost]])
        return row, series.a


def _entries(fractions: Floats) -> tuple[Ints, Ints, Floats]:
    """The row, column and value of each nonzero entry, with each column scaled to sum to 1."""
    material, item = np.nonzero(fractions)
    return material, item, fractions[material, item] / fractions.sum(axis=0)[item]
