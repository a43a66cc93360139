"""Dividing the faces and facets of cells among their pieces. The package has the terms."""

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
from phifd.schemes.fv.interfaces.pieces import Pieces

Outward = TypeVar("Outward", RobinFacets, DirichletFluxes)

_WHOLE = 0.99  # a face or facet is divided among pieces if they have this much of it


@dataclass(frozen=True, eq=False)
class _Portions(StructOfArrays):
    """Fluxes to the boundary, with an entry for each material that has a share of one.

    β and g are those of the material's own stretch of the boundary, and NaN if it has none.
    """

    material: Ints
    flux: Ints
    share: Floats
    beta: Floats
    g: Floats

    def mean(self, own: Floats, common: Floats) -> Floats:
        """For each flux, the mean of `own` over its portions. `common` stands in for a NaN."""
        change = np.nan_to_num(own - common[self.flux]) * self.share
        return common + np.bincount(self.flux, change, len(common))


class Division:
    """Turns the fluxes of `cells` into those of their `pieces`, or else into lines.

    Each method takes fluxes whose `cell` and `neighbour` are cells, and returns fluxes in which
    they are pieces. `conditions` are those on `cells.facets`.

    Attributes
    ----------
    cell_of : for each piece, its cell. The lines that have a row come last.
    """

    def __init__(
        self, cells: CutCells, conditions: BoundaryValues, materials: MaterialMap, pieces: Pieces
    ) -> None:
        self._cells, self._conditions = cells, conditions
        self._materials, self._pieces = materials, pieces
        self.cell_of = np.concatenate([np.arange(len(cells.nodes)), pieces.split])
        self._lines: list[SeriesLayers] = []
        self._first_pieces: list[Ints] = []  # in which those start

    def lines(self) -> SeriesLayers:
        """The lines that have a dependent row."""
        return joined(self._lines)

    def starts(self) -> sparse.csr_array:
        """(dependent row, soft side): 1 for the soft side that the row is, or where it starts."""
        count = len(self._pieces.split)
        of_lines = np.concatenate(self._first_pieces) - len(self._cells.nodes)
        soft = np.concatenate([np.arange(count), of_lines])
        rows = np.flatnonzero(soft >= 0)
        return sparse.csr_array((np.ones(len(rows)), (rows, soft[rows])), (len(soft), count))

    def faces(self, faces: Faces) -> Faces:
        """Divide each face among the materials that both its cells hold, or else make a line."""
        pieces = self._pieces
        near = (pieces.place[faces.cell] >= 0) & (pieces.place[faces.neighbour] >= 0)
        far, faces = faces[~near], faces[near]
        shares = pieces.on_face(faces.cell, faces.axis, faces.sign)
        every = np.arange(len(shares))[:, None]
        shares *= pieces.holds(faces.cell, every) & pieces.holds(faces.neighbour, every)
        whole = shares.sum(axis=0) > _WHOLE

        material, k, share = _entries(shares * whole)
        divided, place = faces[k], pieces.place[faces.cell[k]]
        centre = (pieces.shares.low + pieces.shares.high)[:, place] / 2
        centre[divided.axis, np.arange(len(k))] = pieces.shares.high[divided.axis, place]
        divided = replace(
            divided,
            cell=pieces.holding(divided.cell, material),
            neighbour=pieces.holding(divided.neighbour, material),
            aperture=share * divided.aperture,
            a=self._materials.coefficient(material, centre),
        )
        lines = faces[~whole]
        start, a = self._add_lines(lines.cell, self._cells.points(lines.neighbour), lines.aperture)
        lines = replace(lines, cell=start, neighbour=pieces.at_node[lines.neighbour], a=a)
        return joined([far, divided, lines])

    def robin_facets(self, facets: RobinFacets) -> RobinFacets:
        """Each piece has its own β and g. A line takes in what all its materials do."""
        near = self._pieces.place[facets.cell] >= 0
        far, facets = facets[~near], facets[near]
        geometry = self._cells.facets[facets.facet]
        portions = self._portions(facets, facets.beta, geometry.centre, geometry.normal)
        beta, g = portions.mean(portions.beta, facets.beta), portions.mean(portions.g, facets.g)
        divided, taken, lines = self._divided(replace(facets, beta=beta, g=g), portions)
        facets = joined([replace(divided, beta=taken.beta, g=taken.g), lines])
        return joined([far, replace(facets, beta=facets.beta.clip(min=0))])

    def dirichlet_fluxes(self, fluxes: DirichletFluxes) -> DirichletFluxes:
        """Each piece has its own g. Only a flux that runs straight to the boundary is divided."""
        near = self._pieces.place[fluxes.cell] >= 0
        far, fluxes = fluxes[~near], fluxes[near]
        portions = self._portions(fluxes, np.zeros_like(fluxes.g), fluxes.end, fluxes.direction)
        divided, taken, lines = self._divided(fluxes, portions[fluxes.cosine[portions.flux] == 1])
        return joined([far, replace(divided, g=taken.g), lines])

    def _portions(
        self, fluxes: Outward, beta: Floats, foot: Floats, direction: Floats
    ) -> _Portions:
        """What the materials have of fluxes along `direction`, whose β and g hold at `foot`."""
        pieces, facets = self._pieces, self._cells.facets[fluxes.facet]
        axis = np.abs(direction).argmax(axis=0)
        on_face = pieces.on_face(fluxes.cell, axis, direction[axis, np.arange(len(axis))])
        crosses_face = on_walls(self._materials.domain, facets) | (facets.cell != fluxes.cell)
        shares = np.where(crosses_face, on_face, pieces.on_boundary(fluxes.cell))
        material, flux, share = _entries(shares)

        # A material that does not hold at the foot continues the data from where it does.
        beta, g = beta[flux], fluxes.g[flux]
        foreign = self._materials.at(foot[:, flux]) != material
        k = flux[foreign]
        beta[foreign], g[foreign] = self._materials.boundary_data(
            self._conditions[fluxes.facet[k]], material[foreign], foot[:, k], facets.normal[:, k]
        )
        return _Portions(material, flux, share, beta, g)

    def _divided(self, fluxes: Outward, portions: _Portions) -> tuple[Outward, _Portions, Outward]:
        """Divide the fluxes whose portions all have a piece and data, and make lines of the rest.

        Returns the fluxes of the pieces, the portions that these are, and the lines.
        """
        has_piece = self._pieces.holds(fluxes.cell[portions.flux], portions.material)
        usable = portions[has_piece & ~np.isnan(portions.beta)]
        covered = np.bincount(usable.flux, usable.share, len(fluxes.cell))
        taken = usable[covered[usable.flux] > _WHOLE]

        divided = fluxes[taken.flux]
        middle = (self._cells.points(divided.cell) + divided.end) / 2
        divided = replace(
            divided,
            cell=self._pieces.holding(divided.cell, taken.material),
            area=taken.share / covered[taken.flux] * divided.area,
            a=self._materials.coefficient(taken.material, middle),
        )
        lines = fluxes[covered <= _WHOLE]
        start, a = self._add_lines(lines.cell, lines.end, lines.area)
        return divided, taken, replace(lines, cell=start, a=a)

    def _add_lines(self, cell: Ints, end: Floats, area: Floats) -> tuple[Ints, Floats]:
        """Lines from the nodes of `cell` to `end`: the piece from which each starts, and its a."""
        start = self._cells.points(cell)
        length = np.round(np.linalg.norm(end - start, axis=0) / self._cells.grid.h, 9)
        series = in_series(self._materials, start, end, face=0.5 / length.clip(min=0.5))
        piece = self._pieces.at_node[cell]
        has_row = (series.jump != 0) | series.energy.any(axis=0) | series.signs.any(axis=0)
        energy = series.energy * area ** np.array([[1], [0], [-1]])  # in terms of the total flux
        self._lines.append(replace(series, energy=energy)[has_row])
        self._first_pieces.append(piece[has_row])
        piece[has_row] = len(self.cell_of) + np.arange(np.count_nonzero(has_row))
        self.cell_of = np.concatenate([self.cell_of, cell[has_row]])
        return piece, series.a


def _entries(shares: Floats) -> tuple[Ints, Ints, Floats]:
    """The material, the item and the share of each entry, with those of an item summing to 1."""
    material, item = np.nonzero(shares)
    return material, item, shares[material, item] / shares.sum(axis=0)[item]
