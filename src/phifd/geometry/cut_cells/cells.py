"""Cut cells: the volume fractions, apertures and boundary facets of vertex-centred finite volumes.

A cell here is the control volume of a node: the cube of side h centred on it. φ is interpolated
multilinearly between the nodes. Where the faces of a box, its *walls*, close the domain, the cells
are clipped to them exactly. Lengths, areas and volumes are in units of h, hᵈ⁻¹ and hᵈ.
"""

import inspect
from dataclasses import dataclass
from functools import partial

import numpy as np

from phifd._util import threads
from phifd._util.arrays import Bools, Box, Floats, Ints, StructOfArrays, chunks, joined
from phifd.geometry import Domain, Field, Grid
from phifd.geometry.domain import CHUNK
from phifd.geometry.level_set import is_voxels, within_walls, without_walls
from phifd.geometry.masks import dilate
from phifd.geometry.partition import partition_of
from phifd.geometry.roots import secant_distance
from phifd.geometry.simplex.kuhn import axis_orders

_HALO = 3  # under MPI, cells this many planes beyond a rank's own still affect its unknowns
_SNAP = 1e-6  # a wall within this many h of a node or a face lies on it
_WALL_PROBE = 1e-4  # a facet is on a wall if the point this many h ahead is outside the box
_LEAST_AREA = 1e-12  # a smaller facet has no reliable normal, and is dropped


@dataclass(frozen=True, eq=False)
class Facets(StructOfArrays):
    """Flat elements of the boundary, each within one cell.

    The boundary in a cell is grouped by which of the 2d axis directions is nearest to its normal,
    and each group makes one facet. So the two sides of a corner or of a thin plate stay apart.

    Attributes
    ----------
    cell : the cell that it bounds, as an index into `CutCells.nodes`
    area : in units of hᵈ⁻¹
    distance : from the cell's node along the normal, in units of h; negative if the node is beyond
    centre : the coordinates of its centroid, (dim, count)
    normal : its outward unit normal, (dim, count)
    """

    cell: Ints
    area: Floats
    distance: Floats
    centre: Floats
    normal: Floats


@dataclass(frozen=True, eq=False)
class CutCells:
    """The cells near the boundary. Any other is whole if its node is inside, and else empty.

    Attributes
    ----------
    nodes : the node of each cell in `grid`, ascending
    inside : whether that node is in the domain
    volume : the fraction of the cell that lies in the domain
    aperture : (dim, cells), that fraction of the face towards the upper neighbour on each axis
    facets : the boundary within these cells
    """

    grid: Grid
    nodes: Ints
    inside: Bools
    volume: Floats
    aperture: Floats
    facets: Facets

    def points(self, cells: Ints) -> Floats:
        """The coordinates of the nodes of `cells`, (dim, count)."""
        return np.array(self.grid.points(self.nodes[cells]))

    def feet(self, chosen: Ints) -> Floats:
        """The projections of the nodes onto the planes of the `chosen` facets, (dim, count)."""
        facets = self.facets[chosen]
        return self.points(facets.cell) + self.grid.h * facets.distance * facets.normal


def cut_cells(domain: Domain) -> CutCells:
    """The geometry of all cells that the boundary of `domain` may cut."""
    if is_voxels(domain):
        return _voxel_cells(domain)
    phi, grid = domain.phi, domain.grid
    open_phi, box = without_walls(domain)
    at_nodes = partial(domain.sample, open_level_set(domain))
    negative = domain.inside
    near_boundary = _near_sign_change(negative)
    if open_phi is not phi:
        # Only on and beyond the walls can the open φ be negative at a node that is not inside.
        negative = negative.copy()
        beyond = np.flatnonzero(~_strictly_within(grid, box))
        negative.flat[beyond] = at_nodes(beyond) < 0
        near_boundary |= _near_sign_change(negative)

    # Away from the boundary only the sign of φ matters.
    nodes = np.flatnonzero(near_boundary)
    values = np.where(negative, -1.0, 1.0).ravel()
    values[nodes] = at_nodes(nodes)
    # Rounding may have put a node of the boundary outside, and it must be so here too.
    values[nodes] = np.where(negative.flat[nodes], values[nodes], np.maximum(values[nodes], 0))
    return _measure(domain, values, nodes[partition_of(domain).owns(nodes, _HALO)], box)


def distance_to_boundary(domain: Domain, facets: Facets, points: Floats) -> Floats:
    """From a point in each facet's plane, the distance along its normal to the true φ = 0.

    The gap is O(h²) on a smooth boundary, and one step of the secant method finds it, in units of
    h. It is taken as 0 on walls and voxels, which are exact, and near corners.
    """
    if is_voxels(domain):
        return np.zeros(points.shape[1])
    distance = secant_distance(open_level_set(domain), points, facets.normal, domain.grid.h)
    return np.where(on_walls(domain, facets), 0, distance)


def open_level_set(domain: Domain) -> Field:
    """φ as it was before walls closed the domain. Beyond a wall it has the value on it."""
    open_phi, box = without_walls(domain)
    if open_phi is domain.phi:
        return open_phi
    return Field("φ", lambda *point: open_phi.function(*map(np.clip, point, *np.transpose(box))))


def on_walls(domain: Domain, facets: Facets) -> Bools:
    """Whether each facet lies on a wall."""
    ahead = facets.centre + _WALL_PROBE * domain.grid.h * facets.normal
    return (within_walls(domain.phi, ahead) != ahead).any(axis=0)


def voxel_faces(domain: Domain, chosen: Bools | slice = slice(None)) -> tuple[Floats, Floats]:
    """The centres and outward normals of the voxel faces that the `chosen` cut edges cross."""
    (node, axis, sign), grid = (each[chosen] for each in domain.cuts), domain.grid
    normal = np.array([sign * (axis == k) for k in range(grid.dim)], dtype=float)
    return grid.points(node) + grid.h / 2 * normal, normal


def _measure(domain: Domain, phi: Floats, nodes: Ints, box: Box) -> CutCells:
    """The cells of those `nodes` that reach into `box`, from φ at all nodes of the grid."""
    from phifd.geometry.cut_cells.splitting import AREA, CENTRE, DISTANCE, NORMAL, WIDTH, split

    grid, dim = domain.grid, domain.grid.dim
    halves = _clipped_halves(grid, box)
    has_width = halves[..., WIDTH].any(axis=2)
    nodes = nodes[np.all([has_width[k, i] for k, i in enumerate(grid.indices(nodes))], axis=0)]
    volume, aperture = np.empty(len(nodes)), np.empty((dim, len(nodes)))

    # In 1D there are so few cut cells that Python measures them before Numba could compile.
    kernel = split if dim > 1 else inspect.unwrap(split)

    def measure(some: slice) -> Facets:
        own = nodes[some]
        volume[some], aperture[:, some], cell, moments = kernel(
            phi, own, np.array(grid.indices(own)), grid.strides, halves, axis_orders(dim)
        )
        # A facet's area and normal are those of ∫n dS, so that each cell's surface is closed.
        area = np.sqrt(np.square(moments[:, NORMAL : NORMAL + dim]).sum(axis=1))
        kept = area > _LEAST_AREA
        cell, area, moments = cell[kept], area[kept], moments[kept].T
        centre = grid.points(own[cell]) + grid.h * moments[CENTRE : CENTRE + dim] / moments[AREA]
        normal = moments[NORMAL : NORMAL + dim] / area
        return Facets(some.start + cell, area, moments[DISTANCE] / moments[AREA], centre, normal)

    facets = joined(threads.over(measure, chunks(max(len(nodes), 1), CHUNK)))
    return CutCells(grid, nodes, domain.inside.ravel()[nodes], volume, aperture, facets)


def _clipped_halves(grid: Grid, box: Box) -> Floats:
    """How the box clips each half of a cell along each axis: the table `halves` of `split`."""
    from phifd.geometry.cut_cells.splitting import START, WALL, WEIGHT, WIDTH

    halves = np.zeros((grid.dim, max(grid.shape), 2, 4))
    for axis, size in enumerate(grid.shape):
        low, high = _wall_positions(grid, box, axis)
        index = np.arange(size)
        for side, sign in enumerate((-1, 1)):
            node, face, neighbour = ((index + sign * k).clip(low, high) for k in (0, 0.5, 1))
            half, edge_length = halves[axis, :size, side], np.abs(neighbour - node)
            half[:, START] = node - index
            half[:, WIDTH] = np.abs(face - node)
            half[:, WEIGHT] = half[:, WIDTH] / np.where(edge_length > 0, edge_length, 1)
            half[:, WALL] = face == (high if side else low)
    return halves


def _wall_positions(grid: Grid, box: Box, axis: int) -> Floats:
    """The box's two ends on an axis, in units of h from the first node."""
    ends = (np.array(box[axis]) - grid.axes[axis][0]) / grid.h
    nearest = np.rint(2 * ends) / 2
    return np.where(np.abs(ends - nearest) < _SNAP, nearest, ends)


def _strictly_within(grid: Grid, box: Box) -> Bools:
    """The nodes that are in the box and on none of its faces."""
    within = np.ones(grid.shape, dtype=bool)
    for axis, index in enumerate(np.ix_(*map(np.arange, grid.shape))):
        low, high = _wall_positions(grid, box, axis)
        within &= (low < index) & (index < high)
    return within


def _near_sign_change(negative: Bools) -> Bools:
    """The nodes that differ from one of their 3ᵈ − 1 neighbours."""
    return dilate(negative) & dilate(~negative)


def _voxel_cells(domain: Domain) -> CutCells:
    """The cells of a domain made of voxels: each is whole or empty, and its facets are faces."""
    grid, inside = domain.grid, domain.inside.ravel()
    node, axis, sign = domain.cuts
    strides = np.array(grid.strides)
    nodes = grid.distinct([node, node + sign * strides[axis]])
    is_whole = inside[nodes]
    is_open = is_whole & inside.take(nodes + strides[:, None], mode="clip")
    ones, (centre, normal) = np.ones(len(node)), voxel_faces(domain)
    facets = Facets(np.searchsorted(nodes, node), ones, ones / 2, centre, normal)
    return CutCells(grid, nodes, is_whole, is_whole.astype(float), is_open.astype(float), facets)
