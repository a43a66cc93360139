"""A section given by the vertices of its outlines and holes, as an exact signed distance."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from phifd._util.arrays import Bools, Floats
from phifd.errors import InputError
from phifd.shapes.segments import project
from phifd.shapes.shape import Placement, Shape, box_around

_BATCH = 30_000  # pairs of a point and a segment that are worked on at once


def as_rings(source: object) -> list[Floats] | None:
    """The polygons in an array of (x, y) rows or in a list of such arrays; else None.

    No level-set array is mistaken for these, since it has at least three entries on each axis.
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
    from phifd.shapes.planar import COINCIDENT, boundary_of  # Shapely loads only for polygons.

    boundary = boundary_of(rings)
    box = placement.box_or(box_around(boundary.reshape(-1, 2)))
    if len(box) != 2:
        raise InputError(f"the box is {len(box)}D, but polygons are 2D")
    rounding = COINCIDENT * np.ptp(boundary, axis=(0, 1)).max()

    def phi(x: Floats, y: Floats) -> Floats:
        points = np.stack(np.broadcast_arrays(x, y), axis=-1)
        flat = points.reshape(-1, 2)
        distance = _in_batches(_distance, _may_be_nearest, flat, boundary)
        distance[distance <= rounding] = 0
        return np.where(_encloses(flat, boundary), -distance, distance).reshape(points.shape[:-1])

    return Shape(box, lambda grid: phi)


def _split_at_nan(rows: Floats) -> list[Floats]:
    """A row of NaN parts two polygons, as in MATLAB and Matplotlib."""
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
    """`measure` of the points, by descent of a k-d tree, to whose leaves few segments matter.

    `relevant` tells which segments can matter within a box, given by two opposite corners.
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
    return project(points[:, None], segments)[1].min(axis=1)


def _may_be_nearest(low: Floats, high: Floats, segments: Floats) -> Bools:
    distance = project((low + high) / 2, segments)[1]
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
