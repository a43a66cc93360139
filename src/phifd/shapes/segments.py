"""Straight segments, as arrays indexed [segment, end, axis], and the points near them."""

import numpy as np
import scipy  # whose parts load on first use

from phifd._util.arrays import Floats, Ints


def foot(points: Floats, segments: Floats) -> tuple[Floats, Floats]:
    """How far along a segment, from 0 to 1, a point comes closest, and its distance there."""
    # Axis by axis, since NumPy is slow along an axis of two or three entries.
    start, end = np.moveaxis(segments, (-2, -1), (0, 1))
    offsets = (x - x0 for x, x0 in zip(np.moveaxis(points, -1, 0), start, strict=True))
    axes = list(zip(offsets, end - start, strict=True))
    share = np.clip(sum(d * t for d, t in axes) / sum(t * t for _, t in axes), 0, 1)
    return share, np.sqrt(sum((d - share * t) ** 2 for d, t in axes))


def near_pairs(points: Floats, centres: Floats, radii: Floats) -> tuple[Ints, Ints]:
    """The indices of each ball and of each point in it."""
    found = scipy.spatial.KDTree(points).query_ball_point(centres, radii)
    balls = np.repeat(np.arange(len(centres)), [len(members) for members in found])
    return balls, np.array([point for members in found for point in members], dtype=np.intp)


def subdivided(vertices: Floats, edges: Ints, tolerance: float) -> tuple[Ints, Ints, float]:
    """`edges`, cut at each of their vertices that lies on another one of them: a T-junction.

    Returns the pieces, the edge that each comes from, and the largest distance that was bridged.
    """
    used, segments = np.unique(edges), vertices[edges]
    lengths = np.linalg.norm(segments[:, 1] - segments[:, 0], axis=1)
    edge, point = near_pairs(vertices[used], segments.mean(axis=1), lengths / 2)
    share, distance = foot(vertices[point := used[point]], segments[edge])
    on = (distance <= tolerance) & (point[:, None] != edges[edge]).all(axis=1)
    every, ends = np.arange(len(edges)), np.ones(len(edges))
    edge = np.concatenate([every, edge[on], every])
    order = np.lexsort([np.concatenate([-ends, share[on], 2 * ends]), edge])
    edge, chain = edge[order], np.concatenate([edges[:, 0], point[on], edges[:, 1]])[order]
    linked = edge[:-1] == edge[1:]
    pieces = np.transpose([chain[:-1], chain[1:]])[linked]
    return pieces, edge[1:][linked], float(distance[on].max(initial=0))
