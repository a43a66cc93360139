"""The cubes around the nodes near the boundary, and how the boundary cuts them.

φ is multilinear between the nodes. Where the box closes a domain, the cubes are clipped to it
exactly. Lengths, areas and volumes are in units of h, so those of a whole cube are 1.
"""

import itertools
from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np

from phifd._util.arrays import Bools, Box, Floats, Ints
from phifd.geometry import Domain, Grid
from phifd.geometry.level_set import LevelSet, within_walls
from phifd.geometry.partition import partition_of

_HALO = 3  # planes beyond a rank's own, whose cubes decide which of its neighbours are unknowns
_SNAP = 1e-6  # of a cell: a wall this near a node or a face lies on it
_SECANT, _LONGEST = 0.01, 0.2  # of a cell: the secant's base, and the longest step that it takes
_SLIVER = 1e-12  # an area below which a facet has no normal to speak of


class Table:
    """A dataclass of arrays whose last axes run over the same items."""

    def __getitem__(self, chosen: Bools | Ints) -> Self:
        names = (field.name for field in fields(self))  # type: ignore[arg-type]
        return type(self)(*(getattr(self, name)[..., chosen] for name in names))


@dataclass(frozen=True, eq=False)
class Facets(Table):
    """Flat pieces of the boundary. A cube has one for each way that its boundary faces."""

    cube: Ints  # the place in `CutCells.nodes`
    area: Floats
    distance: Floats  # from the cube's node along the normal; negative if the node is beyond
    centre: Floats  # coordinates, (dim, count)
    normal: Floats


@dataclass(frozen=True, eq=False)
class Faces(Table):
    """Open faces from the cubes `near` to the cubes `far`, which lie `sign` along `axis`."""

    near: Ints
    far: Ints
    axis: Ints
    sign: Ints
    aperture: Floats
    a: Floats

    def turned(self, which: Bools) -> "Faces":
        """The same faces, of which some are seen from the other side."""
        near, far = np.where(which, [self.far, self.near], [self.near, self.far])
        return replace(self, near=near, far=far, sign=np.where(which, -self.sign, self.sign))


@dataclass(frozen=True, eq=False)
class CutCells:
    """All other cubes are whole or empty, as their nodes are inside or outside."""

    nodes: Ints
    volume: Floats
    aperture: Floats  # the open share of the face towards the upper neighbour on each axis
    facets: Facets


def cut_cells(domain: Domain) -> CutCells:
    phi, grid = domain.phi, domain.grid
    if isinstance(phi, LevelSet) and phi.voxels:
        return _voxels(domain)
    open_phi, box = phi.walls if isinstance(phi, LevelSet) and phi.walls else (phi, grid.box)
    negative, near = domain.inside, _mixed(domain.inside)
    if open_phi is not phi:
        # Only beside the walls can the open φ be negative at a node that is not inside.
        negative = negative.copy()
        rim = np.flatnonzero(~_within(grid, box))
        negative.flat[rim] = open_phi(*within_walls(phi, np.array(grid.points(rim)))) < 0
        near |= _mixed(negative)
    nodes = np.flatnonzero(near)
    values = np.where(negative, -1.0, 1.0).ravel()
    values[nodes] = open_phi(*within_walls(phi, np.array(grid.points(nodes))))
    # Rounding may have put a node of the boundary outside, and it must be so here too.
    values[nodes] = np.where(negative.flat[nodes], values[nodes], np.maximum(values[nodes], 0))

    sides = _sides(grid, box)
    return _split(grid, values, nodes[partition_of(domain).owns(nodes, _HALO)], sides)


def to_boundary(domain: Domain, facets: Facets, points: Floats) -> Floats:
    """How far along the normal φ itself is 0, from a point in each facet's plane.

    That is O(h²) on a smooth boundary, and one step of the secant method finds it. It is taken as 0
    on walls and voxels, which are exact, and near corners, where the step is long.
    """
    phi, step = domain.phi, _SECANT * domain.grid.h * facets.normal
    if isinstance(phi, LevelSet) and phi.voxels:
        return np.zeros(points.shape[1])
    open_phi = phi.walls[0] if isinstance(phi, LevelSet) and phi.walls else phi
    here, behind = (open_phi(*within_walls(phi, at)) for at in (points, points - step))
    ahead = facets.centre + _SECANT * step
    short = _SECANT * np.abs(here) < _LONGEST * (here - behind)
    short &= (within_walls(phi, ahead) == ahead).all(axis=0)
    return np.divide(-_SECANT * here, here - behind, out=np.zeros_like(here), where=short)


def _split(grid: Grid, values: Floats, nodes: Ints, sides: Floats) -> CutCells:
    from phifd.geometry.cut_cells.splitting import AREA, CENTRE, DISTANCE, NORMAL, WIDTH, split

    dim, index = grid.dim, np.array(grid.indices(nodes))
    in_box = sides[..., WIDTH].any(axis=2)[np.arange(dim)[:, None], index].all(axis=0)
    nodes, index = nodes[in_box], np.ascontiguousarray(index[:, in_box])
    orders = np.array(list(itertools.permutations(range(dim))))
    volume, aperture, cube, sums = split(values, nodes, index, grid.strides, sides, orders)

    area = np.sqrt(np.square(sums[:, NORMAL : NORMAL + dim]).sum(axis=1))
    cube, area, sums = cube[area > _SLIVER], area[area > _SLIVER], sums[area > _SLIVER].T
    centre = grid.points(nodes[cube]) + grid.h * sums[CENTRE : CENTRE + dim] / sums[AREA]
    normal = sums[NORMAL : NORMAL + dim] / area
    facets = Facets(cube, area, sums[DISTANCE] / sums[AREA], centre, normal)
    return CutCells(nodes, volume, aperture, facets)


def _sides(grid: Grid, box: Box) -> Floats:
    """How the box clips each half of a cube along each axis, as `splitting.split` takes it."""
    from phifd.geometry.cut_cells.splitting import START, WALL, WEIGHT, WIDTH

    sides = np.zeros((grid.dim, max(grid.shape), 2, 4))
    for axis, size in enumerate(grid.shape):
        (low, high), index = _walls(grid, box, axis), np.arange(size)
        for side, sign in enumerate((-1, 1)):
            node, face, neighbour = ((index + sign * k).clip(low, high) for k in (0, 0.5, 1))
            row, way = sides[axis, :size, side], np.abs(neighbour - node)
            row[:, START], row[:, WIDTH] = node - index, np.abs(face - node)
            row[:, WEIGHT] = row[:, WIDTH] / np.where(way > 0, way, 1)
            row[:, WALL] = face == (high if side else low)
    return sides


def _walls(grid: Grid, box: Box, axis: int) -> Floats:
    """The box's two ends on an axis, counted in cells from the first node."""
    ends = (np.array(box[axis]) - grid.axes[axis][0]) / grid.h
    nearest = np.rint(2 * ends) / 2
    return np.where(np.abs(ends - nearest) < _SNAP, nearest, ends)


def _within(grid: Grid, box: Box) -> Bools:
    """The nodes that are in the box and on none of its faces."""
    within = np.ones(grid.shape, dtype=bool)
    for axis, index in enumerate(np.ix_(*map(np.arange, grid.shape))):
        low, high = _walls(grid, box, axis)
        within &= (low < index) & (index < high)
    return within


def _mixed(mask: Bools) -> Bools:
    """The corners of the cells at whose corners `mask` is neither all true nor all false."""
    return _widened(mask) & _widened(~mask)


def _widened(mask: Bools) -> Bools:
    for axis in range(mask.ndim):
        old, mask = mask.swapaxes(0, axis), mask.copy()
        new = mask.swapaxes(0, axis)
        new[1:] |= old[:-1]
        new[:-1] |= old[1:]
    return mask


def _voxels(domain: Domain) -> CutCells:
    grid, inside, (node, axis, sign) = domain.grid, domain.inside.ravel(), domain.cuts
    strides = np.array(grid.strides)
    nodes = grid.distinct([node, node + sign * strides[axis]])
    aperture = inside[nodes] & inside.take(nodes + strides[:, None], mode="clip")
    normal, ones = sign * np.eye(grid.dim)[:, axis], np.ones(len(node))
    centre = grid.points(node) + grid.h / 2 * normal
    facets = Facets(np.searchsorted(nodes, node), ones, ones / 2, centre, normal)
    return CutCells(nodes, inside[nodes].astype(float), aperture.astype(float), facets)
