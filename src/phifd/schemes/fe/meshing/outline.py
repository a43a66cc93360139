"""The boundary of a region in 2D, as polygons with sides of length 1 or a little less."""

import itertools

import numpy as np
from scipy.spatial import KDTree

from phifd._util.arrays import Bools, Floats, Ints
from phifd.geometry.simplex.grading import HALVINGS, too_long
from phifd.schemes.fe.meshing.corners import Corners
from phifd.schemes.fe.meshing.region import ScaledDomain, TracingGrid, normalised

_STEP = 0.5  # of the grid on which the boundary is traced
_CORNER = np.radians(30)  # the least turn that counts as a corner
_CLOSE = 0.05  # points nearer to each other than this are one
_TIP = 4  # the farthest that a known corner may lie from the traced boundary


def polygons(region: ScaledDomain, known: Floats) -> list[list[Floats]]:
    """For each connected component, its outer polygon and then its holes, by marching squares.

    The `known` corners are among their vertices, and so are those that the trace shows.
    """
    from skimage.measure import find_contours

    grid = TracingGrid(region, _STEP)
    traces, owners = [], []
    for contour in find_contours(grid.labels > 0, 0.5):
        trace, component = grid.crossings(contour[1:])
        trace = trace[np.linalg.norm(_sides(trace), axis=1) > _CLOSE]
        if len(trace) >= 3:
            traces.append(trace)
            owners.append(component[0])
    if not traces:
        return []

    gaps = np.array([KDTree(trace).query(known)[0] for trace in traces])
    components: dict[int, list[Floats]] = {}
    for trace, owner, gap in zip(traces, owners, gaps, strict=True):
        own = known[(gap == gaps.min(axis=0)) & (gap < _TIP)]
        polygon = _resampled(region, *_with_known(own, *_with_corners(region, trace)))
        components.setdefault(owner, []).append(polygon)
    _refuse_crossings(region, list(itertools.chain(*components.values())))
    return [sorted(loops, key=lambda loop: -np.ptp(loop[:, 0])) for loops in components.values()]


def refined_in_bends(region: ScaledDomain, components: list[list[Floats]]) -> list[list[Floats]]:
    """The polygons with shorter sides in sharp bends, so that curved cells can follow those."""
    finer = []
    for loops in components:
        width = np.ptp(loops[0], axis=0).max()
        finer.append([_bisected_in_bends(region, loop, width) for loop in loops])
    _refuse_crossings(region, list(itertools.chain(*finer)))
    return finer


def refined_at_corners(region: ScaledDomain, polygon: Floats, corners: Corners) -> Floats:
    """The polygon with its sides halved until they have the mesh size that the corners ask for."""
    while True:
        sides = _sides(polygon)
        middles = polygon + sides / 2
        size = corners.size(middles)
        at = np.flatnonzero((size < 1) & (np.linalg.norm(sides, axis=1) > np.sqrt(2) * size))
        if not len(at):
            return polygon
        shifts = region.shift(middles[at], sides[at, ::-1] * [1, -1], reach=0.25)
        polygon = np.insert(polygon, at + 1, middles[at] + shifts, axis=0)


def _bisected_in_bends(region: ScaledDomain, polygon: Floats, width: float) -> Floats:
    for _ in range(HALVINGS):
        sides = _sides(polygon)
        middles, lengths = polygon + sides / 2, np.linalg.norm(sides, axis=1)
        shifts = region.shift(middles, normalised(sides)[:, ::-1] * [1, -1], reach=1)
        at = np.flatnonzero(too_long(lengths, np.linalg.norm(shifts, axis=1), width))
        if not len(at):
            break
        polygon = np.insert(polygon, at + 1, (middles + shifts)[at], axis=0)
    return polygon


def _with_corners(region: ScaledDomain, trace: Floats) -> tuple[Floats, Bools]:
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


def _with_known(known: Floats, trace: Floats, corner: Bools) -> tuple[Floats, Bools]:
    """`trace` with these corners too, each put into the side that it lengthens least."""
    for point in known:
        distance = np.linalg.norm(trace - point, axis=1)
        kept = distance > np.where(corner, _STEP, _CLOSE)
        trace, corner, distance = trace[kept], corner[kept], distance[kept]
        detour = distance + np.roll(distance, -1) - np.linalg.norm(_sides(trace), axis=1)
        at = detour.argmin() + 1
        trace, corner = np.insert(trace, at, point, axis=0), np.insert(corner, at, True)
    return trace, corner


def _resampled(region: ScaledDomain, trace: Floats, corner: Bools) -> Floats:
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
    points[between], found = region.snap(points[between], normals[between], reach=_STEP)
    # At a tip too sharp for the trace to follow, the nearest traced point stands in.
    lost = np.flatnonzero(between)[~found]
    points[lost] = trace[KDTree(trace).query(points[lost])[1]]
    return points[np.linalg.norm(_sides(points), axis=1) > _CLOSE / 10]


def _refuse_crossings(region: ScaledDomain, loops: list[Floats]) -> None:
    """Refuse sides that cross, as in a part thinner than they are long: gmsh would never end."""
    starts, sides = np.concatenate(loops), np.concatenate([_sides(loop) for loop in loops])
    longest = np.linalg.norm(sides, axis=1).max()
    a, b = KDTree(starts + sides / 2).query_pairs(longest, output_type="ndarray").T

    def straddles(side: Ints, line: Ints) -> Bools:
        start = starts[side] - starts[line]
        return _cross(sides[line], start) * _cross(sides[line], start + sides[side]) < -1e-12

    crossed = straddles(a, b) & straddles(b, a)
    if crossed.any():
        raise region.unresolved(starts[a[crossed][0]])


def _sides(polygon: Floats) -> Floats:
    return np.roll(polygon, -1, axis=0) - polygon


def _cross(a: Floats, b: Floats) -> Floats:
    return a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0]
