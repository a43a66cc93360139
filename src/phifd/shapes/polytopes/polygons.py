"""A plane region, or *section*, given by its outlines and holes, as an exact signed distance."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from phifd._util.arrays import Bools, Box, Floats
from phifd.errors import InputError
from phifd.geometry.field import Function
from phifd.shapes.polytopes.segments import closest
from phifd.shapes.shape import Placement, Shape, box_around

_BATCH = 30_000  # pairs of a point and a segment that are worked on at once
_ULPS = 256  # the rounding error of a node's distance, in last digits of the largest coordinate


def as_rings(source: object) -> list[Floats] | None:
    """The polygons in an array of (x, y) rows or in a list of such arrays; else None.

    A level-set array is mistaken for these only if it has two entries on its last axis.
    """
    if not isinstance(source, np.ndarray | list | tuple) or not np.iterable(source):
        return None
    for candidates in ([source], source):
        try:
            if not len(candidates) or not all(np.shape(ring[0]) == (2,) for ring in candidates):
                continue
            rings = [np.array(ring, dtype=float) for ring in candidates]
        except (LookupError, TypeError, ValueError):
            continue
        return [part for ring in rings for part in _split_at_nan(ring)]
    return None


def from_polygons(rings: Sequence[Floats], placement: Placement) -> Shape:
    """The section by the even-odd rule: a polygon within another is a hole, and so on."""
    # Shapely loads only for polygons.
    from phifd.shapes.polytopes.planar import COINCIDENT, boundary_of

    boundary = boundary_of(rings)
    vertices = np.unique(boundary.reshape(-1, 2), axis=0)
    box = placement.box_or(box_around(vertices))
    if len(box) != 2:
        raise InputError(f"the box is {len(box)}D, but polygons are 2D")
    rounding = COINCIDENT * np.ptp(vertices, axis=0).max()
    corners = tuple(map(tuple, vertices.tolist()))

    def walled() -> Shape:
        bounds = box_around(vertices, 0)
        walls = placement.box_or(bounds)
        phi = _signed_distance(boundary, rounding, walls)
        return Shape(walls, lambda grid: phi, exact=phi, corners=corners, bounds=bounds)

    phi = _signed_distance(boundary, rounding)
    return Shape(box, lambda grid: phi, exact=phi, corners=corners, walled=walled)


def _signed_distance(boundary: Floats, rounding: float, walls: Box | None = None) -> Function:
    """The signed distance to the edges. Those on `walls` are left out, as if the section went on.

    The walls then close it exactly, where interpolating φ would cut off the corners.
    """
    low, high = np.transpose(walls or [(-np.inf, np.inf)] * 2)
    on_wall = [(np.abs(boundary - end) <= rounding).all(axis=1).any(axis=1) for end in (low, high)]
    edges = boundary[~np.logical_or(*on_wall)]
    # A point on an edge must not get its sign from rounding. Any more would move the edges inwards.
    on_edge = _ULPS * np.spacing(np.abs(boundary).max())

    def phi(x: Floats, y: Floats) -> Floats:
        points = np.stack(np.broadcast_arrays(x, y), axis=-1)
        flat = points.reshape(-1, 2).clip(low, high)
        if len(edges):
            distance = _in_batches(_distance, _may_be_nearest, flat, edges)
        else:
            distance = np.full(len(flat), max(high - low))
        distance[distance <= on_edge] = 0
        inside = _encloses(flat.clip(low + 2 * rounding, high - 2 * rounding), boundary)
        return np.where(inside, -distance, distance).reshape(points.shape[:-1])

    return phi


def _split_at_nan(rows: Floats) -> list[Floats]:
    """A row of NaN separates two polygons, as in MATLAB and Matplotlib."""
    gaps = np.isnan(rows).all(axis=1)
    parts = np.split(rows, np.flatnonzero(gaps))
    rings = [part[~np.isnan(part).all(axis=1)] for part in parts]
    return [ring for ring in rings if len(ring)]


def _in_batches(
    measure: Callable[[Floats, Floats], NDArray[Any]],
    relevant: Callable[[Floats, Floats, Floats], Bools],
    points: Floats,
    segments: Floats,
) -> NDArray[Any]:
    """`measure(points, segments)`, with the points split as in a k-d tree so as to cull segments.

    `relevant` tells which segments can matter within a box, given by two opposite corners.
    With Shapely's tree instead, the signed distance took 1.4 to 1.9 times as long.
    """
    if len(points) * len(segments) <= _BATCH or len(points) == 1:
        return measure(points, segments)
    low, high = points.min(axis=0), points.max(axis=0)
    segments = segments[relevant(low, high, segments)]
    half = len(points) // 2
    order = np.argpartition(points[:, np.argmax(high - low)], half)
    halves = [_in_batches(measure, relevant, points[i], segments) for i in np.split(order, [half])]
    values = np.empty(len(points), halves[0].dtype)
    values[order] = np.concatenate(halves)
    return values


def _distance(points: Floats, segments: Floats) -> Floats:
    return closest(points[:, None], segments)[1].min(axis=1)


def _may_be_nearest(low: Floats, high: Floats, segments: Floats) -> Bools:
    distance = closest((low + high) / 2, segments)[1]
    return distance <= distance.min() + np.linalg.norm(high - low)


def _encloses(points: Floats, segments: Floats) -> Bools:
    """The crossing-number test: whether a ray to the right crosses an odd number of segments."""

    def odd(points: Floats, segments: Floats) -> Bools:
        x, y = points.T[..., None]
        (x0, x1), (y0, y1) = segments.T
        left = ((x1 - x0) * (y - y0) > (x - x0) * (y1 - y0)) == (y1 > y0)
        return (((y0 > y) != (y1 > y)) & left).sum(axis=1) % 2 == 1

    def level_with(low: Floats, high: Floats, segments: Floats) -> Bools:
        heights = segments[..., 1]
        return (heights.max(axis=1) >= low[1]) & (heights.min(axis=1) <= high[1])

    return _in_batches(odd, level_with, points, segments)
