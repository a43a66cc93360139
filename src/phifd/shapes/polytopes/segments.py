"""Straight segments in 2D or 3D, as arrays indexed [segment, end, axis]."""

import numpy as np

from phifd._util.arrays import Floats, Ints


def closest(points: Floats, segments: Floats) -> tuple[Floats, Floats]:
    """The parameter t, from 0 to 1, of a segment's closest point to a point, and their distance."""
    # Axis by axis, since NumPy is slow along an axis of two or three entries.
    start, end = np.moveaxis(segments, (-2, -1), (0, 1))
    offsets = (x - x0 for x, x0 in zip(np.moveaxis(points, -1, 0), start, strict=True))
    axes = list(zip(offsets, end - start, strict=True))
    dot = sum(offset * along for offset, along in axes)
    t = np.clip(dot / sum(along * along for _, along in axes), 0, 1)
    return t, np.sqrt(sum((offset - t * along) ** 2 for offset, along in axes))


def split_edges(vertices: Floats, edges: Ints, cut: Ints, at: Ints) -> tuple[Ints, Ints]:
    """Split edge `cut[i]` at vertex `at[i]`, for all i. An edge is a pair of vertex indices.

    Returns the pieces, in order along each edge, and the edge that each comes from.
    """
    t, _ = closest(vertices[at], vertices[edges[cut]])
    every = np.arange(len(edges))
    # Each edge's start, inner vertices and end, sorted into one chain.
    edge = np.concatenate([every, cut, every])
    vertex = np.concatenate([edges[:, 0], at, edges[:, 1]])
    position = np.concatenate([np.full(len(edges), -1), t, np.full(len(edges), 2)])
    order = np.lexsort([position, edge])
    edge, vertex = edge[order], vertex[order]
    linked = edge[:-1] == edge[1:]
    return np.transpose([vertex[:-1], vertex[1:]])[linked], edge[1:][linked]
