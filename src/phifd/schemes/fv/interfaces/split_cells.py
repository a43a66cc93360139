"""Which cells the materials split in two, and which are left unsplit.

A cell is split if it holds two materials with one nearly flat interface between them. Any other has
one value, that of the material at its node. That happens where three materials meet, in a layer
thinner than a cell, and where too few cells lie on the soft side for a fit.
"""

from dataclasses import dataclass, replace

import numpy as np

from phifd._util.arrays import Bools, Floats, Ints, StructOfArrays
from phifd.geometry.cut_cells import CutCells
from phifd.problem.materials.material_map import MaterialMap, along
from phifd.schemes.fv.interfaces.fractions import InterfaceFacets, measure
from phifd.schemes.fv.interfaces.soft import soft_sides

_LEAST_FRACTION = 1e-8  # a material with a smaller fraction of a cell is not in it
_LEAST_FLATNESS = 0.6  # of an interface that splits: |∫n dS|/area, ≥ 0.71 at a right angle
_GRAZING = 0.3  # an axis that meets an interface at a smaller cosine shows no thin layer
_SHORT_OF_FACES = 1e-6  # as a fraction of a cell


@dataclass(frozen=True, eq=False)
class Sinks(StructOfArrays):
    """The interfaces in each cell. One of area S with the flux jump v takes hSv out of it."""

    cell: Ints
    interface: Ints  # the index into the problem's `interfaces`, or −1
    area: Floats
    strength: Floats


class SplitCells:
    """How the materials divide `cells`.

    Parameters
    ----------
    is_near : which cells are near an interface. All others have one material.
    row : the row of each cell, or −1
    eliminated : which cells are eliminated. Those are never split.
    first_ghost : the row of the first soft side

    Attributes
    ----------
    cell, soft_sides : the index of each split cell, and their `SoftSides`
    material : for each cell, that of its stiff or only side
    node_material, node_row : for each cell, the material and the row of the side that has its node
    sinks : the `Sinks` of the cells that have a row
    """

    def __init__(
        self,
        materials: MaterialMap,
        cells: CutCells,
        is_near: Bools,
        row: Ints,
        eliminated: Bools,
        first_ghost: int,
    ) -> None:
        self._materials, self._cells, self.is_near = materials, cells, is_near
        self._row, self.eliminated, self.first_ghost = row, eliminated, first_ghost
        domain, count = materials.domain, len(cells.nodes)
        self._near = near = np.flatnonzero(is_near)
        self._place = np.cumsum(is_near) - 1  # of a cell in `near`, and so in the fractions
        self._fractions = fractions = measure(materials, cells.nodes[near])

        labels = materials.problem.labels(domain)
        self.node_material = node_material = labels.ravel()[cells.nodes].astype(int)
        node_material[near] = materials.at(cells.points(near))
        slivers = np.flatnonzero(~fractions.volume.any(axis=0))  # too small to be measured
        fractions.volume[node_material[near[slivers]], slivers] = 1
        present = fractions.volume > _LEAST_FRACTION
        # Each cell that the material at its node does not fill is unsplit, until it is split below.
        filled = (present.sum(axis=0) == 1) & present[node_material[near], np.arange(len(near))]
        layered = self._has_layer(present)
        self._unsplit = np.zeros(count, dtype=bool)
        self._unsplit[near] = ~filled | layered
        sole_material = np.where(domain.inside, labels, -1)
        sole_material.flat[cells.nodes[self._unsplit]] = -1

        # A cell of two materials is split if its interface is flat and its soft side has a fit.
        possible = (present.sum(axis=0) == 2) & ~layered & (row[near] >= 0) & ~eliminated[near]
        facets = self._flat_facets(present, possible)
        nodes = cells.nodes[near[facets.cell]]
        soft, fitted = soft_sides(materials, nodes, facets, sole_material)
        facets, self.soft_sides = facets[fitted], soft[fitted]
        self.cell = split = near[facets.cell]
        self._unsplit[split] = False

        # A cell that is not split has the same entries for both sides.
        self.material, self._soft_material = node_material.copy(), node_material.copy()
        self.material[split], self._soft_material[split] = facets.first, facets.second
        self._soft_row = row.copy()
        self._soft_row[split] = first_ghost + np.arange(len(split))
        self.node_row = self.row_of(np.arange(count), node_material)

        facets = fractions.facets[row[near[fractions.facets.cell]] >= 0]
        jumps = materials.jumps(facets.first, facets.second, facets.centre)
        strength = domain.grid.h * facets.area * jumps.flux_jump
        self.sinks = Sinks(near[facets.cell], jumps.interface, facets.area, strength)

    def row_of(self, cell: Ints, material: Ints) -> Ints:
        """The row of each cell's soft side if that is of `material`, and else the cell's own."""
        is_soft = self._soft_material[cell] == material
        return np.where(is_soft, self._soft_row[cell], self._row[cell])

    def has_value(self, cell: Ints, material: Ints) -> Bools:
        """Whether each cell, or one side of it, is all of `material`."""
        is_own = (self.material[cell] == material) | (self._soft_material[cell] == material)
        return is_own & ~self._unsplit[cell]

    def contents(self, cell: Ints) -> tuple[Ints, Ints, Floats]:
        """The cell, the material and the volume of each material in these near cells."""
        fractions = self._fractions.volume[:, self._place[cell]]
        material, k = np.nonzero(fractions > 0)
        return cell[k], material, fractions[material, k] * self._cells.volume[cell[k]]

    def on_face(self, cell: Ints, axis: Ints, sign: Ints | Floats) -> Floats:
        """(material, count): the fractions of the materials on one face of each near cell."""
        end = (sign > 0).astype(int)
        return _significant(self._fractions.faces[axis, end, :, self._place[cell]].T)

    def on_boundary(self, cell: Ints) -> Floats:
        """Likewise their fractions of each cell's boundary, other than walls."""
        return _significant(self._fractions.boundary[:, self._place[cell]])

    def face_centres(self, cell: Ints, axis: Ints) -> Floats:
        """The centre of the upper face of each near cell, (dim, count)."""
        low, high = (x[:, self._place[cell]] for x in (self._fractions.low, self._fractions.high))
        return np.where(np.arange(len(low))[:, None] == axis, high, (low + high) / 2)

    def _has_layer(self, present: Bools) -> Bools:
        """Whether an axis through the node crosses two interfaces, or a material not `present`."""
        fractions, node = self._fractions, self._cells.points(self._near)
        found = np.zeros(len(self._near), dtype=bool)
        for axis, (low, high) in enumerate(zip(fractions.low, fractions.high, strict=True)):
            start, end, margin = node.copy(), node.copy(), _SHORT_OF_FACES * (high - low)
            start[axis], end[axis] = low + margin, high - margin
            crossings = self._materials.crossings(start, end)
            line = crossings.line
            missed = ~present[crossings.before, line] | ~present[crossings.after, line]
            crossings = crossings[missed | (np.bincount(line)[line] > 1)]
            points = along(start, end, crossings.line, crossings.t)
            normal = self._materials.jumps(crossings.before, crossings.after, points).normal
            found[crossings.line[np.abs(normal[axis]) > _GRAZING]] = True
        return found

    def _flat_facets(self, present: Bools, possible: Bools) -> InterfaceFacets:
        """The nearly flat interfaces in the `possible` cells, with the stiff material first."""
        facets = self._fractions.facets
        both = present[facets.first, facets.cell] & present[facets.second, facets.cell]
        flat = np.linalg.norm(facets.vector, axis=0) > _LEAST_FLATNESS * facets.area
        facets = facets[possible[facets.cell] & both & flat]
        pair = facets.first, facets.second
        first_a, second_a = (self._materials.coefficient(k, facets.centre) for k in pair)
        stiff, soft = np.where(first_a >= second_a, pair, pair[::-1])
        vector = np.where(first_a >= second_a, 1, -1) * facets.vector
        return replace(facets, first=stiff, second=soft, vector=vector)


def _significant(fractions: Floats) -> Floats:
    return np.where(fractions > _LEAST_FRACTION, fractions, 0)


def with_whole_cells(cells: CutCells, nodes: Ints) -> CutCells:
    """`cells`, and a whole one at each of the inside `nodes` that has none."""
    merged = np.union1d(cells.nodes, nodes)
    old = np.searchsorted(merged, cells.nodes)
    inside, volume = np.ones(len(merged), dtype=bool), np.ones(len(merged))
    aperture = np.ones((cells.grid.dim, len(merged)))
    inside[old], volume[old], aperture[:, old] = cells.inside, cells.volume, cells.aperture
    facets = replace(cells.facets, cell=old[cells.facets.cell])
    return CutCells(cells.grid, merged, inside, volume, aperture, facets)
