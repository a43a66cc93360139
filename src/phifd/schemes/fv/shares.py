"""How the materials share cells: their volumes, their sides, and the interfaces within.

A cell is split into the 2ᵈd! simplices of `geometry.cut_cells`, whose 3ᵈ vertices are its
*lattice*. Interfaces are located on the simplices' edges, and are taken to be flat in between.
Cells are clipped to the walls, but not to any other boundary.
"""

import math
from dataclasses import dataclass

import numpy as np

from phifd._util.arrays import Bools, Floats, Ints
from phifd.geometry import Domain
from phifd.geometry.cut_cells import StructOfArrays
from phifd.geometry.grid import neighbour_offsets
from phifd.geometry.level_set import within_walls
from phifd.geometry.simplex.clip import inside_part, zero_set
from phifd.geometry.simplex.kuhn import axis_orders
from phifd.schemes.fv.materials import MaterialMap


@dataclass(frozen=True, eq=False)
class InterfaceFacets(StructOfArrays):
    """The interface between two materials within a cell, with an entry for each such pair.

    Attributes
    ----------
    cell : an index into the nodes that were measured
    first, second : the materials, in order of precedence
    area, centre : of what lies in the domain, in units of hᵈ⁻¹; and its centroid, (dim, count)
    """

    cell: Ints
    first: Ints
    second: Ints
    area: Floats
    centre: Floats


@dataclass(frozen=True, eq=False)
class Shares:
    """What each material has of some cells.

    Attributes
    ----------
    volume : (material, cell), its fraction of the volume
    sides : (axis, end, material, cell), its fraction of the lower and the upper side on each axis
    low, high : (dim, cell), the corners of the cells
    """

    volume: Floats
    sides: Floats
    low: Floats
    high: Floats
    facets: InterfaceFacets


def measure(domain: Domain, materials: MaterialMap, count: int, nodes: Ints) -> Shares:
    """The shares of `count` materials in the cells of `nodes`."""
    grid, dim = domain.grid, domain.grid.dim
    planes = _planes(domain, nodes)
    lattice = planes[neighbour_offsets(dim).T + 1, np.arange(dim)[:, None]]  # (dim, 3ᵈ, cell)
    index = materials.at(lattice.reshape(dim, -1)).reshape(lattice.shape[1:])

    volume = (index[0] == np.arange(count)[:, None]).astype(float)
    sides = np.tile(volume, (dim, 2, 1, 1))
    mixed = np.flatnonzero((index != index[0]).any(axis=0))
    simplices = _Simplices(materials, lattice[..., mixed], index[:, mixed])
    widths = np.diff(planes[..., mixed], axis=0) / grid.h  # (end, axis, cell)
    extents = widths[simplices.ends, np.arange(dim)]  # (simplex, axis, cell)
    volume[:, mixed] = simplices.shares(count, slice(None), 0, extents.prod(axis=1))
    for axis, end in np.ndindex(dim, 2):
        # Without the node, a simplex's vertices lie on the side towards which it first steps.
        own = (simplices.first_axis == axis) & (simplices.ends[:, axis] == end)
        areas = np.delete(extents[own], axis, axis=1).prod(axis=1)
        sides[axis, end][:, mixed] = simplices.shares(count, own, 1, areas)
    facets = simplices.facets(count, grid.h)
    facets.cell[:] = mixed[facets.cell]
    return Shares(volume, sides, planes[0], planes[2], facets)


def _planes(domain: Domain, nodes: Ints) -> Floats:
    """The lower side, the node and the upper side of each cell, as an array (3, dim, cell).

    Two neighbours get the very same number for the side that they share.
    """
    grid, planes = domain.grid, []
    for x, i in zip(grid.axes, grid.indices(nodes), strict=True):
        between = np.concatenate([x[:1] - grid.h / 2, (x[:-1] + x[1:]) / 2, x[-1:] + grid.h / 2])
        planes.append([between[i], x[i], between[i + 1]])
    return np.array([within_walls(domain.phi, plane) for plane in np.swapaxes(planes, 0, 1)])


class _Simplices:
    """The simplices of cells, given the `lattice` of each and the `index` of its materials.

    In a simplex, the material that has precedence counts as inside.

    Attributes
    ----------
    ends : (simplex, axis), 0 or 1 for the half of the cell in which it lies
    first_axis : the axis of its first step from the node
    """

    def __init__(self, materials: MaterialMap, lattice: Floats, index: Ints) -> None:
        self._materials, self._lattice, self._index = materials, lattice, index
        dim = len(lattice)
        orders = np.tile(axis_orders(dim), (2**dim, 1))
        self.ends = np.repeat([*np.ndindex((2,) * dim)], math.factorial(dim), axis=0)
        self.first_axis = orders[:, 0]
        steps = np.take_along_axis((2 * self.ends - 1) * 3 ** np.arange(dim)[::-1], orders, axis=1)
        self._vertices = 3**dim // 2 + np.pad(steps, [(0, 0), (1, 0)]).cumsum(axis=1)

        # θ on each distinct edge, from the end whose material has precedence.
        pairs = np.broadcast_arrays(self._vertices[:, :, None], self._vertices[:, None, :])
        edges, inverse = np.unique(
            np.sort(pairs, axis=0).reshape(2, -1), axis=1, return_inverse=True
        )
        self._edge = inverse.reshape(pairs[0].shape)
        edge, cell = np.nonzero(index[edges[0]] != index[edges[1]])
        one, other = edges[:, edge]
        start, end = np.where(index[one, cell] < index[other, cell], [one, other], [other, one])
        ends = lattice[:, start, cell], lattice[:, end, cell]
        self._theta = np.zeros((edges.shape[1], index.shape[1]))
        self._theta[edge, cell] = np.mean(materials.leaves(*ends, index[start, cell]), axis=0)

    def shares(self, count: int, chosen: Bools | slice, skip: int, sizes: Floats) -> Floats:
        """Each material's fraction of the `chosen` simplices, without their first `skip` vertices.

        `sizes` is in proportion to their measures, (simplex, cell).
        """
        index, simplex, cell, theta = self._cut(chosen, skip)
        first, cells = index.min(axis=1), index.shape[2]
        inside = first[simplex, cell] == index[simplex, :, cell].T
        fraction = np.ones(first.shape)
        fraction[simplex, cell] = 0
        for part, portion in inside_part(theta, inside, np.empty((0, *inside.shape))):
            fraction[simplex[part.parent], cell[part.parent]] += portion
        totals = np.zeros(count * cells)
        for material, share in (first, fraction), (index.max(axis=1), 1 - fraction):
            place = material * cells + np.arange(cells)
            totals += np.bincount(place.ravel(), (share * sizes).ravel(), len(totals))
        return totals.reshape(count, cells) / sizes.sum(axis=0)

    def facets(self, count: int, h: float) -> InterfaceFacets:
        """The interfaces, joined into one facet for each cell and pair of materials."""
        index, simplex, cell, theta = self._cut(slice(None), 0)
        index = index[simplex, :, cell].T
        shape = self._index.shape[1], count, count
        keys = np.ravel_multi_index((cell, index.min(axis=0), index.max(axis=0)), shape)
        keys, facet = np.unique(keys, return_inverse=True)
        points = self._lattice[:, self._vertices[simplex].T, cell]
        area, moment = np.zeros(len(keys)), np.zeros((len(keys), len(points)))
        for parent, corners in zero_set(theta, index == index.min(axis=0), points):
            size = _measure(np.array(corners) / h) * self._in_domain(np.array(corners))
            np.add.at(area, facet[parent], size)
            np.add.at(moment, facet[parent], (size * np.mean(corners, axis=0)).T)
        kept = area > 0
        cell, first, second = np.unravel_index(keys[kept], shape)
        return InterfaceFacets(cell.copy(), first, second, area[kept], moment[kept].T / area[kept])

    def _cut(self, chosen: Bools | slice, skip: int) -> tuple[Ints, Ints, Ints, Floats]:
        """The materials, (simplex, vertex, cell); and the simplex, cell and θ of those cut."""
        index = self._index[self._vertices[chosen, skip:]]
        simplex, cell = np.nonzero((index != index[:, :1]).any(axis=1))
        edges = self._edge[chosen, skip:, skip:][simplex].transpose(1, 2, 0)
        return index, simplex, cell, self._theta[edges, cell]

    def _in_domain(self, corners: Floats) -> Floats | float:
        """The fraction with φ < 0 of simplices, whose corners are (corner, dim, simplex)."""
        if not self._materials.curved:
            return 1.0
        phi = self._materials.open_phi(*corners.swapaxes(0, 1))
        fraction = np.zeros(phi.shape[1])
        for part, portion in inside_part(phi, phi < 0, np.empty((0, *phi.shape))):
            fraction[part.parent] += portion
        return fraction


def _measure(corners: Floats) -> Floats:
    """The measures of points, segments or triangles, whose corners are (corner, dim, simplex)."""
    edges = corners[1:] - corners[0]
    if len(edges) == 2:
        return np.linalg.norm(np.cross(edges[0], edges[1], axis=0), axis=0) / 2
    return np.linalg.norm(edges, axis=1).prod(axis=0)
