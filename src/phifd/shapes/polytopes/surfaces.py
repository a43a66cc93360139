"""The signed distance to a closed surface, exact only where a grid needs it."""

import itertools
from pathlib import Path

import igl
import numpy as np
from scipy import ndimage

from phifd._util.arrays import Bools, Box, Floats, Ints
from phifd.errors import InputError, warn
from phifd.geometry import Grid, Nodal
from phifd.geometry.grid import cell_corners
from phifd.shapes.formats.limits import MAX_SURFACE_BYTES, reading
from phifd.shapes.formats.triangles import read_triangles
from phifd.shapes.polytopes.watertight import watertight
from phifd.shapes.shape import Placement, Shape, box_around

_BAND = 2.0  # cells; no stencil looks at φ farther from the surface
_SEAM = 0.1  # cells; a wider gap in the surface is refused as a hole
_TOUCHING = 1e-6  # of the surface's size; libigl's winding numbers are in single precision
_CORNERS = cell_corners(3)
# Offsets to the corners of a tiny box, whose sides are unequal so that no corner lies on a diagonal
# face. Opposite corners come in pairs, since at an ordinary face one of the first two is outside.
_AROUND = _TOUCHING * (_CORNERS[[0, 7, 1, 6, 2, 5, 3, 4]] - 0.5) * (13, 17, 23)


def from_surface(path: Path, placement: Placement) -> Shape:
    """The solid that an STL, OBJ, OFF or PLY file bounds."""
    with reading(path, MAX_SURFACE_BYTES):
        vertices, faces, gap = watertight(read_triangles(path))
    surface = Polyhedron(vertices, faces, gap)
    box = placement.box_or(box_around(vertices))
    if len(box) != 3:
        raise InputError(f"the box is {len(box)}D, but a surface is 3D")

    def walled() -> Shape:
        bounds = box_around(vertices, 0)
        walls = placement.box_or(bounds)
        solid = Polyhedron(vertices, faces, gap, walls)
        return Shape(walls, solid.level_set, exact=solid.distance, bounds=bounds)

    return Shape(box, surface.level_set, exact=surface.distance, walled=walled)


class Polyhedron:
    """The solid within a closed triangle mesh: where its winding number is not zero.

    libigl gives distances by a bounding volume hierarchy, and winding numbers by the method of
    Barill, Dickson, Schmidt, Levin and Jacobson, "Fast winding numbers for soups and clouds",
    ACM Trans. Graph. 37 (2018). The mesh is kept centred and scaled to size 1.

    Given `walls`, the solid runs on through that box, and triangles on its faces are no boundary.
    The walls then close it exactly, where interpolating φ would cut off the edges.
    """

    def __init__(self, vertices: Floats, faces: Ints, gap: float, walls: Box | None = None) -> None:
        low, high = vertices.min(axis=0), vertices.max(axis=0)
        self.centre, self.size = (low + high) / 2, max(high - low)
        self._gap = gap  # the widest that was closed
        self._mesh = (vertices - self.centre) / self.size, faces.astype(np.int64)
        self._several_bodies = igl.bfs_orient(self._mesh[1])[1].max() > 0
        self._tree, self._winding = igl.AABB(), igl.FastWindingNumberBVH()
        self._winding.init(*self._mesh)
        self._walls = (np.transpose(walls or [(-np.inf, np.inf)] * 3) - self.centre) / self.size
        triangles = self._mesh[0][faces]
        on_wall = (np.abs(triangles - self._walls[:, None, None]) <= _TOUCHING).all(axis=2)
        self._mesh = self._mesh[0], self._mesh[1][~on_wall.any(axis=(0, 2))]
        if len(self._mesh[1]):
            self._tree.init(*self._mesh)

    def level_set(self, grid: Grid) -> Nodal:
        """The narrow-band signed distance at the nodes. Beyond the band it is constant."""
        grid.require_memory()
        if self._gap > _SEAM * grid.h:
            raise InputError(
                f"the surface is open: it has gaps of up to {self._gap:.3g}, and on this grid "
                f"only those below {_SEAM * grid.h:.3g} count as seams"
            )
        first = (np.transpose(grid.box)[0] - self.centre) / self.size
        h = grid.h / self.size
        index, distance = self._band(grid.shape, first, h)
        phi = np.full(grid.shape, _BAND * h)
        phi[tuple(index.T)] = np.maximum(distance, np.finfo(float).eps)

        # The surface cannot pass between neighbours that are both over h/2 from it, so one
        # winding number serves each connected region of such nodes.
        near = distance <= h / 2 + _TOUCHING
        region, count = ndimage.label(phi > h / 2 + _TOUCHING)
        member = np.zeros(count + 1, dtype=np.intp)
        member[region.ravel()] = np.arange(grid.size)
        windings = self._winding_numbers(first + h * np.transpose(grid.indices(member[1:])))
        _warn_of_overlap(windings)
        inside = np.append(False, windings != 0)[region]
        inside[tuple(index[near].T)] = self._encloses(first + h * index[near], distance[near])
        if self._several_bodies or np.abs(windings).max(initial=0) > 1:
            nodes = index[inside[tuple(index.T)]]
            nodes = nodes[self._next_to_buried_face(first + h * nodes)]
            there = tuple(nodes.T)
            phi[there] = np.maximum(phi[there], _depth(nodes, phi, inside, h))
        return Nodal(np.negative(phi, out=phi, where=inside), grid, degree=1)

    def distance(self, *point: Floats) -> Floats:
        """The signed distance to the nearest triangle, which may be one between two bodies."""
        points = np.stack(np.broadcast_arrays(*point), axis=-1)
        flat = (points.reshape(-1, 3) - self.centre) / self.size
        if not len(flat):
            return np.empty(points.shape[:-1])
        distance = np.sqrt(self._nearest(flat)[0])
        sign = np.where(self._encloses(flat, distance), -1, 1)
        distance = distance.clip(np.finfo(float).eps)
        return (self.size * sign * distance).reshape(points.shape[:-1])

    def _band(self, shape: tuple[int, ...], first: Floats, h: float) -> tuple[Ints, Floats]:
        """The indices and distances of the nodes in the band, by descent of an octree."""
        index = np.zeros((1, 3), dtype=np.intp)  # the lowest node of each block
        width = 1 << max(shape).bit_length()
        while width > 1:
            width //= 2
            index = (index[:, None] + width * _CORNERS).reshape(-1, 3)
            index = index[(index < shape).all(axis=1)]
            half = (width - 1) / 2
            squares, _ = self._nearest(first + h * (index + half))
            meets = np.sqrt(squares) <= h * (_BAND + np.sqrt(3) * half)
            index = index[meets]
            if not index.size:
                break
        return index, np.sqrt(squares[meets])

    def _encloses(self, points: Floats, distance: Floats) -> Bools:
        """Whether each point is inside. One on the surface counts if all around it is inside."""
        if not len(self._mesh[1]):  # The solid is the box of its walls.
            return np.ones(len(points), dtype=bool)
        inside, on = np.ones(len(points), dtype=bool), distance < _TOUCHING
        inside[~on] = self._winding_numbers(points[~on]) != 0
        for step in _AROUND:
            undecided = np.flatnonzero(on & inside)
            inside[undecided] = self._winding_numbers(points[undecided] + step) != 0
        return inside

    def _next_to_buried_face(self, points: Floats) -> Bools:
        """Whether the face nearest to each inside point lies within another body, or against it."""
        if not len(points):
            return np.empty(0, dtype=bool)
        points = points.clip(*self._walls)
        squares, nearest = self._nearest(points)
        distance = np.sqrt(squares).clip(_TOUCHING)
        beyond = nearest + 10 * _TOUCHING * (nearest - points) / distance[:, None]
        return (distance == _TOUCHING) | (self._winding_numbers(beyond) != 0)

    def _nearest(self, points: Floats) -> tuple[Floats, Floats]:
        """The squared distances to the boundary, and its nearest points."""
        points = np.ascontiguousarray(points.clip(*self._walls))
        if not len(self._mesh[1]):  # The solid is the box of its walls: no boundary is near.
            return np.full(len(points), 3.0), points + 1
        squares, _, nearest = self._tree.squared_distance(*self._mesh, points)
        return squares.reshape(-1), nearest.reshape(-1, 3)

    def _winding_numbers(self, points: Floats) -> Floats:
        if not len(points):
            return np.empty(0)
        points = points.clip(self._walls[0] + 10 * _TOUCHING, self._walls[1] - 10 * _TOUCHING)
        return np.rint(self._winding.winding_number(np.ascontiguousarray(points))).reshape(-1)


def _depth(nodes: Ints, distance: Floats, inside: Bools, h: float) -> Floats:
    """How deep inside `nodes` are at most, by the distances of the outside nodes around them."""
    depth, reach = np.full(len(nodes), _BAND * h), int(_BAND)
    for step in itertools.product(range(-reach, reach + 1), repeat=3):
        there = tuple((nodes + step).clip(0, np.array(inside.shape) - 1).T)
        bound = h * np.linalg.norm(step) - distance[there]
        np.minimum(depth, bound, out=depth, where=~inside[there])
    return depth


def _warn_of_overlap(windings: Floats) -> None:
    if np.abs(windings).max(initial=0) > 1:
        warn(
            "bodies of the surface overlap, and the shape is their union; "
            "a body is a cavity only if its normals oppose those of the body around it"
        )
    if windings.min(initial=0) < 0 < windings.max(initial=0):
        warn("the normals of some bodies point inwards; where one overlaps another, both are cut")
