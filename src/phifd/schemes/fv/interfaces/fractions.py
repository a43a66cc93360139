"""Each material's share of cells and of their faces, and the interfaces within the cells.

A cell is tiled by the 2ᵈd! simplices of `geometry.cut_cells`, whose 3ᵈ vertices are its
*lattice*. Interfaces are located on the simplices' edges, and are taken to be flat in between.
Cells are clipped to the walls exactly, and to the rest of the boundary by a linear φ.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from phifd._util.arrays import Bools, Floats, Ints, StructOfArrays
from phifd.geometry import Domain
from phifd.geometry.grid import neighbour_offsets
from phifd.geometry.level_set import within_walls
from phifd.geometry.simplex.clip import inside_part, zero_set
from phifd.geometry.simplex.kuhn import axis_orders, cell_simplices
from phifd.problem.materials.material_map import MaterialMap, leaving

# (φ and the coordinates at the vertices of simplices, their sizes) → their volume or boundary
Amount = Callable[[Floats, Floats | float], Floats]


@dataclass(frozen=True, eq=False)
class InterfaceFacets(StructOfArrays):
    """The interface between two materials within a cell, with an entry for each such pair.

    Attributes
    ----------
    cell : an index into the nodes that were measured
    first, second : the two materials
    area, centre : of what lies in the domain, in units of hᵈ⁻¹; and its centroid, (dim, count)
    vector : ∫n dS, with n from the first material to the second
    """

    cell: Ints
    first: Ints
    second: Ints
    area: Floats
    centre: Floats
    vector: Floats


@dataclass(frozen=True, eq=False)
class Fractions:
    """Each material's share of some cells.

    Attributes
    ----------
    volume : (material, cell), its fraction of the volume
    faces : (axis, end, material, cell), its fraction of the lower and the upper face on each axis
    boundary : (material, cell), its fraction of the boundary other than walls
    low, high : (dim, cell), the corners of the cells
    """

    volume: Floats
    faces: Floats
    boundary: Floats
    low: Floats
    high: Floats
    facets: InterfaceFacets


def measure(materials: MaterialMap, nodes: Ints) -> Fractions:
    """The fractions of the materials in the cells of `nodes`."""
    domain, count = materials.domain, len(materials.problem.materials)
    grid, dim, planes = domain.grid, domain.grid.dim, _planes(domain, nodes)
    lattice = planes[neighbour_offsets(dim).T + 1, np.arange(dim)[:, None]]  # (dim, 3ᵈ, cell)
    index = materials.continued_at(lattice.reshape(dim, -1)).reshape(lattice.shape[1:])

    volume = (index[0] == np.arange(count)[:, None]).astype(float)
    faces, boundary = np.tile(volume, (dim, 2, 1, 1)), volume.copy()
    mixed = np.flatnonzero((index != index[0]).any(axis=0))
    simplices = _Simplices(materials, count, lattice[..., mixed], index[:, mixed])
    widths = np.diff(planes[..., mixed], axis=0) / grid.h  # (end, axis, cell)
    extents = widths[simplices.ends, np.arange(dim)]  # (simplex, axis, cell)
    volume[:, mixed] = simplices.fractions(_in_domain, extents.prod(axis=1))
    if materials.curved:
        boundary[:, mixed] = simplices.fractions(_boundary_area, 1.0)
    for axis, end in np.ndindex(dim, 2):
        own = (simplices.first_axis == axis) & (simplices.ends[:, axis] == end)
        areas = np.delete(extents[own], axis, axis=1).prod(axis=1)
        faces[axis, end][:, mixed] = simplices.fractions(_in_domain, areas, on_face=own)
    facets = simplices.facets(grid.h, mixed)
    return Fractions(volume, faces, boundary, planes[0], planes[2], facets)


def _planes(domain: Domain, nodes: Ints) -> Floats:
    """The lower face, the node and the upper face of each cell, as an array (3, dim, cell).

    Two neighbours get the very same number for the face that they share.
    """
    grid, planes = domain.grid, []
    for x, i in zip(grid.axes, grid.indices(nodes), strict=True):
        between = np.concatenate([x[:1] - grid.h / 2, (x[:-1] + x[1:]) / 2, x[-1:] + grid.h / 2])
        planes.append([between[i], x[i], between[i + 1]])
    return np.array([within_walls(domain.phi, plane) for plane in np.swapaxes(planes, 0, 1)])


class _Simplices:
    """The simplices of cells, given the `lattice` of each and the `index` of its materials.

    A simplex is divided between the first and the last material at its vertices, in order of
    precedence. For clipping, the first counts as inside.

    Attributes
    ----------
    ends : (simplex, axis), 0 or 1 for the half of the cell in which it lies
    first_axis : the axis of its first step from the node
    """

    def __init__(self, materials: MaterialMap, count: int, lattice: Floats, index: Ints) -> None:
        self._count, self._index = count, index
        phi = materials.open_phi(*lattice) if materials.curved else -1.0
        self._values = np.concatenate([np.broadcast_to(phi, (1, *index.shape)), lattice])
        dim = len(lattice)
        self.ends = np.repeat([*np.ndindex((2,) * dim)], math.factorial(dim), axis=0)
        self.first_axis = np.tile(axis_orders(dim)[:, 0], 2**dim)
        outwards = (2 * self.ends[:: math.factorial(dim)] - 1) * 3 ** np.arange(dim)[::-1]
        self._vertices = 3**dim // 2 + np.vstack([cell_simplices(strides) for strides in outwards])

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
        self._theta[edge, cell] = np.mean(
            leaving(materials.continued_at, *ends, index[start, cell]), axis=0
        )

    def fractions(
        self, amount: Amount, sizes: Floats | float, on_face: Bools | None = None
    ) -> Floats:
        """Each material's fraction of the `amount` in the simplices, weighted by their `sizes`.

        `on_face` chooses those that first step towards one face of the cell. They are taken without
        their first vertex, the node, so that they tile that face.
        """
        vertices, edges = self._vertices, self._edge
        if on_face is not None:
            vertices, edges = vertices[on_face, 1:], edges[on_face, 1:, 1:]
        index, phi = self._index[vertices], self._values[0, vertices]
        first, last, cells = index.min(axis=1), index.max(axis=1), index.shape[2]
        simplex, cell = np.nonzero((first != last) | (phi >= 0).any(axis=1))
        values, theta = self._gather(vertices[simplex], edges[simplex], cell)

        whole = np.full(first.shape, float(amount is _in_domain))  # those inside have no boundary
        whole[simplex, cell] = amount(values, 1.0)
        own = whole.copy()
        own[simplex, cell] = 0
        inside = first[simplex, cell] == index[simplex, :, cell].T
        for (parent, corners), fraction in inside_part(theta, inside, values):
            own[simplex[parent], cell[parent]] += amount(np.stack(corners, axis=1), fraction)

        totals = np.zeros(self._count * cells)
        for material, taken in (first, own), (last, (whole - own).clip(min=0)):
            place = material.astype(np.intp) * cells + np.arange(cells)
            totals += np.bincount(place.ravel(), (taken * sizes).ravel(), len(totals))
        totals = totals.reshape(self._count, cells)
        return totals / totals.sum(axis=0).clip(min=np.finfo(float).tiny)

    def facets(self, h: float, cells: Ints) -> InterfaceFacets:
        """The interfaces, joined into one facet for each of the `cells` and pair of materials."""
        index = self._index[self._vertices]
        simplex, cell = np.nonzero((index != index[:, :1]).any(axis=1))
        index = index[simplex, :, cell].T
        shape = self._index.shape[1], self._count, self._count
        keys = np.ravel_multi_index((cell, index.min(axis=0), index.max(axis=0)), shape)
        keys, facet = np.unique(keys, return_inverse=True)
        values, theta = self._gather(self._vertices[simplex], self._edge[simplex], cell)
        inside, points, dim = index == index.min(axis=0), values[1:], len(values) - 1
        outward = (points * (~inside / (~inside).sum(axis=0) - inside / inside.sum(axis=0))).sum(1)

        sums = np.zeros((len(keys), 1 + 2 * dim))  # ∫dS, ∫x dS and ∫n dS
        for parent, corners in zero_set(theta, inside, values):
            element = np.stack(corners, axis=1)
            vector = _area_vector(element[1:] / h) * _in_domain(element, 1.0)
            vector *= np.sign((vector * outward[:, parent]).sum(axis=0))
            area = np.linalg.norm(vector, axis=0)
            np.add.at(
                sums, facet[parent], np.vstack([area, area * element[1:].mean(axis=1), vector]).T
            )
        kept = sums[:, 0] > 0
        cell, first, second = np.unravel_index(keys[kept], shape)
        area, moment, vector = np.split(sums[kept].T, [1, 1 + dim])
        return InterfaceFacets(cells[cell], first, second, area[0], moment / area, vector)

    def _gather(self, vertices: Ints, edges: Ints, cell: Ints) -> tuple[Floats, Floats]:
        """Of some simplices: φ and the coordinates, (1 + dim, vertex, count), and θ."""
        return self._values[:, vertices.T, cell], self._theta[edges.transpose(1, 2, 0), cell]


def _in_domain(values: Floats, size: Floats | float) -> Floats:
    """`size` times the fraction of each simplex with φ < 0."""
    fraction = (values[0] < 0).all(axis=0).astype(float)
    cut = np.flatnonzero((values[0] < 0).any(axis=0) & (fraction == 0))
    if cut.size:
        phi = values[0][:, cut]
        for inside, own in inside_part(phi, phi < 0, np.empty((0, *phi.shape))):
            fraction[cut[inside.parent]] += own
    return size * fraction


def _boundary_area(values: Floats, _: Floats | float) -> Floats:
    """The area of {φ = 0} in each simplex."""
    area = np.zeros(values.shape[2])
    for parent, corners in zero_set(values[0], values[0] < 0, values[1:]):
        area[parent] += np.linalg.norm(_area_vector(np.stack(corners, axis=1)), axis=0)
    return area


def _area_vector(corners: Floats) -> Floats:
    """±∫n dS over points, segments or triangles, whose corners are (dim, corner, count)."""
    edges = corners[:, 1:] - corners[:, :1]
    if len(corners) == 3:
        return np.cross(edges[:, 0], edges[:, 1], axis=0) / 2
    if len(corners) == 2:
        return np.array([edges[1, 0], -edges[0, 0]])
    return np.ones_like(corners[0])
