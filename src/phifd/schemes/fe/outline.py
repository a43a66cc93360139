"""The boundary of a region in 2D, as polygons with sides of length 1 or a little less."""

import itertools

import numpy as np
from scipy import ndimage

from phifd.arrays import Bools, Floats
from phifd.schemes.fe.region import Region, normalised

_STEP = 0.5  # of the lattice on which the boundary is traced
_CORNER = np.radians(30)  # the least turn that counts as a corner
_CLOSE = 0.05  # points nearer to each other than this are one


def polygons(region: Region) -> list[list[Floats]]:
    """For each piece of the region, the vertices of its outer polygon and then of its holes."""
    from skimage.measure import find_contours

    labels, _ = ndimage.label(region.lattice(_STEP))
    pieces: dict[int, list[Floats]] = {}
    for contour in find_contours(labels > 0, 0.5):
        # Each point of a contour is the middle of a lattice edge with one end inside.
        low, high = np.floor(contour[1:]).astype(int), np.ceil(contour[1:]).astype(int)
        inner, outer = np.where(labels[*low.T][:, None] > 0, [low, high], [high, low])
        trace = region.bisect((inner - 0.5) * _STEP, (outer - 0.5) * _STEP)
        trace = trace[np.linalg.norm(_sides(trace), axis=1) > _CLOSE]
        if len(trace) >= 3:
            polygon = _resampled(region, *_with_corners(region, trace))
            pieces.setdefault(labels[*inner[0]], []).append(polygon)
    return [sorted(loops, key=lambda loop: -np.ptp(loop[:, 0])) for loops in pieces.values()]


def _with_corners(region: Region, trace: Floats) -> tuple[Floats, Bools]:
    """`trace` with the corners that its sides cut off, and which of its points those are.

    The two neighbours of such a side, extended, meet on the boundary.
    """
    sides = _sides(trace)
    before, after = (np.roll(normalised(sides), shift, axis=0) for shift in (1, -1))
    sine = _cross(before, after)
    turn = np.abs(np.arctan2(sine, np.vecdot(before, after)))
    sharpest = (turn >= np.roll(turn, 1)) & (turn > np.roll(turn, -1))
    at = np.flatnonzero(sharpest & (turn > _CORNER) & (np.abs(sine) > 0.1))
    apex = trace[at] + before[at] * (_cross(sides[at], after[at]) / sine[at])[:, None]
    apex, found = region.snap(apex, normalised(before[at] - after[at]), reach=_CLOSE)
    at, apex = at[found] + 1, apex[found]
    return np.insert(trace, at, apex, axis=0), np.insert(np.zeros(len(trace), bool), at, True)


def _resampled(region: Region, trace: Floats, corner: Bools) -> Floats:
    """Points of the boundary, evenly spaced from each corner to the next."""
    arc = np.cumsum([0, *np.linalg.norm(_sides(trace), axis=1)])
    arc, length = arc[:-1], arc[-1]
    stops = arc[corner] if corner.any() else arc[:1]
    at = np.concatenate(
        [
            np.linspace(start, end, int(np.ceil(max(end - start, 3 / len(stops)))), endpoint=False)
            for start, end in itertools.pairwise([*stops, stops[0] + length])
        ]
    )

    def along(at: Floats) -> Floats:
        return np.column_stack([np.interp(at, arc, x, period=length) for x in trace.T])

    points, between = along(at), ~np.isin(at, stops)
    normals = normalised(along(at + _CLOSE) - along(at - _CLOSE))[:, ::-1] * [1, -1]
    points[between] = region.fit(points[between], normals[between])
    return points


def _sides(polygon: Floats) -> Floats:
    return np.roll(polygon, -1, axis=0) - polygon


def _cross(a: Floats, b: Floats) -> Floats:
    return a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0]
