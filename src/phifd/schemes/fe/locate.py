"""Finding the cells of a mesh that hold given points."""

import numpy as np
from scipy.spatial import KDTree

from phifd.arrays import Floats, Ints
from phifd.problem.domain import CHUNK

_ROUNDS = (1, 4, 16, 64)  # how many of the nearest cells have been tried after each


def locate(points: Floats, cells: Ints, targets: Floats) -> tuple[Ints, Floats]:
    """For each target, the vertices of its cell and its barycentric coordinates there.

    A target outside the mesh gets the nearby cell in which its least coordinate is greatest, which
    is the one that extrapolates least.
    """
    centres = sum(points[corner] for corner in cells.T) / cells.shape[1]
    tree = KDTree(centres, balanced_tree=False, compact_nodes=False)
    vertices = np.empty((len(targets), cells.shape[1]), dtype=np.intp)
    weights = np.full(vertices.shape, -np.inf)
    tried = 0
    for count in np.unique(np.minimum(_ROUNDS, len(cells))):
        pending = np.flatnonzero(weights.min(axis=1) < -1e-12)
        for rows in np.array_split(pending, len(pending) * count // CHUNK + 1):
            candidates = cells[tree.query(targets[rows], range(tried + 1, count + 1))[1]]
            found = _barycentric(points[candidates] - targets[rows, None, None])
            best = np.arange(len(rows)), found.min(axis=2).argmax(axis=1)
            better = found[best].min(axis=1) > weights[rows].min(axis=1)
            vertices[rows[better]] = candidates[best][better]
            weights[rows[better]] = found[best][better]
        tried = count
    return vertices, weights


def _barycentric(corners: Floats) -> Floats:
    """The coordinates of the origin in simplices, whose corners are the rows of the last axes."""
    first, edges = corners[..., 0, :], corners[..., 1:, :] - corners[..., :1, :]
    rest = np.linalg.solve(edges.mT, -first[..., None])[..., 0]
    return np.concatenate([1 - rest.sum(axis=-1, keepdims=True), rest], axis=-1)
