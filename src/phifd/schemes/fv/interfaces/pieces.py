"""Which cells the materials split in two, and which are left whole.

A cell is split if it holds two materials with one nearly flat interface between them. Any other has
one value, that of the material at its node. Cells are lumped where three materials meet, in a layer
thinner than a cell, and where too few cells lie on the soft side for a fit.
"""

from dataclasses import replace

import numpy as np

from phifd._util.arrays import Bools, Floats, Ints
from phifd.geometry import Domain
from phifd.geometry.cut_cells import CutCells
from phifd.problem import Problem
from phifd.problem.materials.material_map import MaterialMap, along
from phifd.schemes.fv.interfaces.shares import InterfaceFacets, measure
from phifd.schemes.fv.interfaces.soft import soft_sides

_LEAST_VOLUME = 1e-8  # a material with a smaller share of a cell is not in it
_LEAST_FLATNESS = 0.6  # of an interface that splits: |∫n dS|/area, ≥ 0.71 at a right angle
_GRAZING = 0.3  # a line that meets an interface at a smaller cosine shows no thin layer
_SHORT_OF_FACES = 1e-6  # as a fraction of a cell


class Pieces:
    """The pieces into which the materials split `cells`, as far as those are `near` an interface.

    A cell is split only where `has_unknown` is true.

    Attributes
    ----------
    band : the cells that are near an interface; `shares` has an entry for each
    place : for each cell, its index into `band`, or −1
    split, soft_sides : the split cells, and their `SoftSides`
    material : that of each piece
    at_node : for each cell, the piece in which its node lies
    lumped : for each cell, whether it is lumped
    """

    def __init__(
        self,
        problem: Problem,
        domain: Domain,
        materials: MaterialMap,
        cells: CutCells,
        near: Bools,
        has_unknown: Bools,
    ) -> None:
        self._materials, self._cells, count = materials, cells, len(cells.nodes)
        self.band = band = np.flatnonzero(near)
        self.place = np.full(count, -1)
        self.place[band] = np.arange(len(band))
        self.shares = measure(domain, materials, len(problem.materials), cells.nodes[band])

        labels = problem.labels(domain)
        node_material = labels.ravel()[cells.nodes].astype(int)
        node_material[band] = materials.at(cells.points(band))
        unseen = np.flatnonzero(~self.shares.volume.any(axis=0))  # slivers of the domain
        self.shares.volume[node_material[band[unseen]], unseen] = 1
        present = self.shares.volume > _LEAST_VOLUME
        filled = (present.sum(axis=0) == 1) & present[node_material[band], np.arange(len(band))]
        layered = self._has_layer(present)
        self.lumped = np.zeros(count, dtype=bool)
        self.lumped[band] = ~filled | layered
        sole_material = np.where(domain.inside, labels, -1)
        sole_material.flat[cells.nodes[self.lumped]] = -1

        possible = (present.sum(axis=0) == 2) & ~layered & has_unknown[band]
        facets = self._flat_facets(present, possible)
        nodes = cells.nodes[band[facets.cell]]
        soft, fitted = soft_sides(domain, materials, nodes, facets, sole_material)
        facets, self.soft_sides = facets[fitted], soft[fitted]
        self.split = band[facets.cell]
        self.lumped[self.split] = False

        self.material = np.concatenate([node_material, facets.second])
        self.material[self.split] = facets.first
        self._soft = np.arange(count)
        self._soft[self.split] = count + np.arange(len(self.split))
        self.at_node = self.holding(np.arange(count), node_material)

    def holding(self, cell: Ints, material: Ints) -> Ints:
        """The piece of each cell that holds `material`, or else its first piece."""
        return np.where(self.material[self._soft[cell]] == material, self._soft[cell], cell)

    def holds(self, cell: Ints, material: Ints) -> Bools:
        """Whether each cell has a piece that is all of `material`."""
        return (self.material[self.holding(cell, material)] == material) & ~self.lumped[cell]

    def on_face(self, cell: Ints, axis: Ints, sign: Ints | Floats) -> Floats:
        """(material, count): the shares of the materials in one face of each cell."""
        return _significant(self.shares.faces[axis, (sign > 0).astype(int), :, self.place[cell]].T)

    def on_boundary(self, cell: Ints) -> Floats:
        """Likewise their shares in each cell's boundary, other than walls."""
        return _significant(self.shares.boundary[:, self.place[cell]])

    def _has_layer(self, present: Bools) -> Bools:
        """Whether an axis through the node crosses two interfaces, or a material that is missed."""
        shares, node = self.shares, self._cells.points(self.band)
        found = np.zeros(len(self.band), dtype=bool)
        for axis, (low, high) in enumerate(zip(shares.low, shares.high, strict=True)):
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
        facets = self.shares.facets
        both = present[facets.first, facets.cell] & present[facets.second, facets.cell]
        flat = np.linalg.norm(facets.vector, axis=0) > _LEAST_FLATNESS * facets.area
        facets = facets[possible[facets.cell] & both & flat]
        pair = facets.first, facets.second
        first_a, second_a = (self._materials.coefficient(k, facets.centre) for k in pair)
        stiff, soft = np.where(first_a >= second_a, pair, pair[::-1])
        vector = np.where(first_a >= second_a, 1, -1) * facets.vector
        return replace(facets, first=stiff, second=soft, vector=vector)


def _significant(shares: Floats) -> Floats:
    return np.where(shares > _LEAST_VOLUME, shares, 0)


def with_whole_cells(cells: CutCells, nodes: Ints) -> CutCells:
    """`cells`, and a whole one at each of the inside `nodes` that has none."""
    merged = np.union1d(cells.nodes, nodes)
    old = np.searchsorted(merged, cells.nodes)
    inside, volume = np.ones(len(merged), dtype=bool), np.ones(len(merged))
    aperture = np.ones((cells.grid.dim, len(merged)))
    inside[old], volume[old], aperture[:, old] = cells.inside, cells.volume, cells.aperture
    facets = replace(cells.facets, cell=old[cells.facets.cell])
    return CutCells(cells.grid, merged, inside, volume, aperture, facets)
