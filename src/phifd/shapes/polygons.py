"""A section given by the vertices of its outlines and holes, as an exact signed distance."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from phifd._util.arrays import Bools, Floats, Ints
from phifd.errors import InputError
from phifd.geometry.field import describe
from phifd.shapes.segments import foot, near_pairs, subdivided
from phifd.shapes.shape import Placement, Shape, box_around

_ROUNDING = 1e-9  # of the section's size: points that close are one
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
    """A polygon within another is a hole, one within a hole is solid again, and so on."""
    boundary = _boundary(rings)
    box = placement.box_or(box_around(boundary.reshape(-1, 2)))
    if len(box) != 2:
        raise InputError(f"the box is {len(box)}D, but polygons are 2D")
    rounding = _ROUNDING * np.ptp(boundary, axis=(0, 1)).max()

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
    return [kept for part in parts if len(kept := part[~np.isnan(part).all(axis=1)])]


def _boundary(rings: Sequence[Floats]) -> Floats:
    """The segments that have the section on one side only. An edge that is shared is none."""
    points = np.concatenate([np.empty((0, 2)), *rings])
    if not len(points) or not np.isfinite(points).all():
        raise InputError("a vertex is NaN or infinite" if len(points) else "there are no vertices")
    tolerance = _ROUNDING * np.ptp(points, axis=0).max()
    point, other = near_pairs(points, points, np.full(len(points), tolerance))
    same = np.arange(len(points))
    np.minimum.at(same, point, other)
    loops: dict[bytes, Ints] = {}  # A polygon that is given twice counts once.
    for number, loop in enumerate(np.split(same, np.cumsum([len(r) for r in rings])[:-1]), 1):
        if len(np.unique(loop)) < 3:
            raise InputError(f"polygon {number} has fewer than three different vertices")
        sides = np.transpose([loop, np.roll(loop, -1)])
        sides = sides[sides[:, 0] != sides[:, 1]]
        loops[np.unique(np.sort(sides), axis=0).tobytes()] = sides
    pieces, edge, _ = subdivided(points, np.concatenate(list(loops.values())), tolerance)
    ring = np.repeat(np.arange(len(loops)), [len(sides) for sides in loops.values()])[edge]
    _refuse_crossings(points[pieces], tolerance)
    _refuse_overlaps(points[pieces], ring, tolerance)
    distinct, count = np.unique(np.sort(pieces), axis=0, return_counts=True)
    if not (count % 2).any():
        raise InputError("the polygons enclose no area")
    return points[distinct[count % 2 == 1]]


def _refuse_crossings(segments: Floats, tolerance: float) -> None:
    def sides(of: Floats, line: Floats) -> Floats:
        """The signed distance of each end of a segment from the line through another."""
        along, offset = line[:, 1:] - line[:, :1], of - line[:, :1]
        cross = along[..., 0] * offset[..., 1] - along[..., 1] * offset[..., 0]
        return cross / np.linalg.norm(along, axis=-1)

    # Of two segments that cross, the shorter has its middle within a length of the longer's.
    middles, lengths = segments.mean(axis=1), np.hypot(*(segments[:, 1] - segments[:, 0]).T)
    first, second = (segments[index] for index in near_pairs(middles, middles, lengths))
    ends = np.array([sides(first, second), sides(second, first)])
    crossing = ((ends.min(axis=2) < -tolerance) & (ends.max(axis=2) > tolerance)).all(axis=0)
    if crossing.any():
        (start, end), (a, b) = first[crossing][0], ends[0, crossing][0]
        raise InputError(
            f"two edges cross at {describe(start + a / (a - b) * (end - start))}; list each "
            "polygon's vertices in order, and each hole as a polygon of its own"
        )


def _refuse_overlaps(segments: Floats, ring: Ints, tolerance: float) -> None:
    """Polygons can also overlap where they only meet at vertices and along edges."""
    middles = segments.mean(axis=1)
    for number in range(ring.max() + 1):
        own = segments[ring == number]
        inside = (ring != number) & _encloses(middles, own)
        suspects = np.flatnonzero(np.isin(ring, ring[inside]))
        clear = suspects[
            _in_batches(_distance, _may_be_nearest, middles[suspects], own) > tolerance
        ]
        within, without = clear[inside[clear]], clear[~inside[clear]]
        if (both := within[np.isin(ring[within], ring[without])]).size:
            raise InputError(
                f"two polygons overlap near {describe(middles[both[0]])}; they may touch, or one "
                "may lie wholly within the other as a hole"
            )


def _in_batches(
    measure: Callable[[Floats, Floats], NDArray[Any]],
    relevant: Callable[[Floats, Floats, Floats], Bools],
    points: Floats,
    segments: Floats,
) -> NDArray[Any]:
    """`measure` of the points, halved into ever smaller boxes to which fewer segments matter."""
    if len(points) * len(segments) <= _BATCH or len(points) == 1:
        return measure(points, segments)
    low, high = points.min(axis=0), points.max(axis=0)
    segments = segments[relevant(low, high, segments)]
    order = np.argpartition(points[:, np.argmax(high - low)], half := len(points) // 2)
    halves = [_in_batches(measure, relevant, points[i], segments) for i in np.split(order, [half])]
    values = np.empty(len(points), halves[0].dtype)
    values[order] = np.concatenate(halves)
    return values


def _distance(points: Floats, segments: Floats) -> Floats:
    return foot(points[:, None], segments)[1].min(axis=1)


def _may_be_nearest(low: Floats, high: Floats, segments: Floats) -> Bools:
    distance = foot((low + high) / 2, segments)[1]
    return distance <= distance.min() + np.linalg.norm(high - low)


def _encloses(points: Floats, segments: Floats) -> Bools:
    """Whether a ray from each point to the right crosses an odd number of segments."""

    def odd(points: Floats, segments: Floats) -> Bools:
        (x, y), ((x0, x1), (y0, y1)) = points.T[..., None], segments.T
        left = ((x1 - x0) * (y - y0) > (x - x0) * (y1 - y0)) == (y1 > y0)
        return (((y0 > y) != (y1 > y)) & left).sum(axis=1) % 2 == 1

    def level_with(low: Floats, high: Floats, segments: Floats) -> Bools:
        heights = segments[..., 1]
        return (heights.max(axis=1) >= low[1]) & (heights.min(axis=1) <= high[1])

    return _in_batches(odd, level_with, points, segments)
