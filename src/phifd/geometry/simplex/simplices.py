"""Straight or curved cells in NumPy alone: finding points in them, and evaluating polynomials."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from phifd._util.arrays import Bools, Floats, Ints
from phifd.geometry.domain import CHUNK
from phifd.geometry.simplex import lagrange

_ROUNDS = (1, 4, 16, 64)  # how many of the nearest cells have been tried after each
_NEWTON_STEPS = 8


class Simplices:
    """Triangles or tetrahedra, each the image of a straight one under a polynomial map.

    Parameters
    ----------
    points : coordinates, one row each
    cells : for each cell, the points that are its nodes, in the order of `Simplices.nodes`.
        Those of a straight cell are its vertices.
    """

    def __init__(self, points: Floats, cells: Ints) -> None:
        self.points, self.cells = points, cells
        self._dim = points.shape[1]
        self._degree = lagrange.degree_of(self._dim, cells.shape[1])
        self._vertices = cells[:, : self._dim + 1]

    def nodes(self, degree: int) -> Floats:
        """The barycentric coordinates of a cell's Lagrange nodes, a row each, vertices first."""
        return lagrange.indices(self._dim, degree) / degree

    def at(self, *point: Floats) -> Callable[[Floats, Ints], tuple[Floats, Floats]]:
        """What gives a piecewise polynomial's values and gradient at these points.

        It takes the values at the nodes, and a table like `cells` of those that each cell has.
        The polynomial of a nearby cell serves a point beyond the mesh.
        """
        cell, weights = self.locate(np.column_stack(point))
        inverse = np.linalg.inv(self.mapped(cell, weights)[1])

        def evaluate(values: Floats, table: Ints) -> tuple[Floats, Floats]:
            degree = lagrange.degree_of(self._dim, table.shape[1])
            own, (basis, slopes) = values[table[cell]], lagrange.basis(degree, weights)
            return np.vecdot(basis, own), (inverse @ (slopes @ own[..., None]))[..., 0].T

        return evaluate

    def interpolation(self, targets: Floats) -> tuple[sparse.csr_array, Floats]:
        """The matrix from values at `points` to values at `targets`, and each target's gap.

        That is 0 within the mesh, and beyond it the distance to the nearest node of its cell.
        """
        cell, weights = self.locate(targets)
        columns, gaps = self.cells[cell], np.zeros(len(targets))
        beyond = np.flatnonzero(weights.min(axis=1) < 0)
        offsets = self.points[columns[beyond]] - targets[beyond, None]
        gaps[beyond] = np.linalg.norm(offsets, axis=2).min(axis=1)
        rows = np.arange(len(targets)).repeat(columns.shape[1])
        entries = lagrange.basis(self._degree, weights)[0].ravel(), (rows, columns.ravel())
        return sparse.csr_array(entries, shape=(len(targets), len(self.points))), gaps

    def mapped(self, cell: Ints, weights: Floats) -> tuple[Floats, Floats]:
        """The points with these barycentric coordinates, and the map's derivatives, a row each."""
        nodes, (basis, slopes) = (
            self.points[self.cells[cell]],
            lagrange.basis(self._degree, weights),
        )
        return (basis[..., None, :] @ nodes)[..., 0, :], slopes @ nodes

    def locate(self, targets: Floats) -> tuple[Ints, Floats]:
        """For each target, its cell and its barycentric coordinates there.

        A target outside the mesh gets the nearby cell in which its least coordinate is greatest,
        which is the one that extrapolates least.
        """
        cell, weights = self._among_straight(targets)
        if self._degree == 1:
            return cell, weights
        bent = np.flatnonzero(self._bent[cell])
        weights[bent] = self._pulled_back(cell[bent], weights[bent], targets[bent])
        # Bending may have carried a cell off its target, and a neighbour onto it.
        left = bent[weights[bent].min(axis=1) < -1e-9]
        unbent = (weights[left, None] @ self.points[self._vertices[cell[left]]])[:, 0]
        cell[left], guess = self._among_straight(unbent)
        weights[left] = self._pulled_back(cell[left], guess, targets[left])
        return cell, weights

    def _among_straight(self, targets: Floats) -> tuple[Ints, Floats]:
        cell = np.empty(len(targets), dtype=np.intp)
        weights = np.full((len(targets), self._dim + 1), -np.inf)
        tried = 0
        for count in np.unique(np.minimum(_ROUNDS, len(self.cells))):
            if not len(pending := np.flatnonzero(weights.min(axis=1) < -1e-12)):
                break
            for rows in np.array_split(pending, len(pending) * count // CHUNK + 1):
                candidates = self._tree.query(targets[rows], range(tried + 1, count + 1))[1]
                corners = self.points[self._vertices[candidates]]
                found = _barycentric(corners - targets[rows, None, None])
                best = np.arange(len(rows)), found.min(axis=2).argmax(axis=1)
                better = found[best].min(axis=1) > weights[rows].min(axis=1)
                cell[rows[better]] = candidates[best][better]
                weights[rows[better]] = found[best][better]
            tried = count
        return cell, weights

    def _pulled_back(self, cell: Ints, guess: Floats, targets: Floats) -> Floats:
        """Newton's method on each cell's map. Where it diverges, far from a cell, `guess` stays."""
        weights, pending = guess.copy(), np.arange(len(cell))
        for _ in range(_NEWTON_STEPS):
            if not len(pending):
                break
            points, derivatives = self.mapped(cell[pending], weights[pending])
            miss = (targets[pending] - points)[..., None]
            step = np.linalg.solve(derivatives.mT, miss)[..., 0].clip(-0.5, 0.5)
            weights[pending] += np.column_stack([-step.sum(axis=1), step])
            pending = pending[np.abs(step).max(axis=1) > 1e-7]  # which leaves its square
        weights[pending] = guess[pending]
        return weights

    @cached_property
    def _tree(self) -> KDTree:
        centres = sum(self.points[corner] for corner in self._vertices.T) / (self._dim + 1)
        return KDTree(centres, balanced_tree=False, compact_nodes=False)

    @cached_property
    def _bent(self) -> Bools:
        nodes = self.points[self.cells] - self.points[self.cells[:, :1]]
        bend = nodes - self.nodes(self._degree) @ nodes[:, : self._dim + 1]
        return np.abs(bend).max(axis=(1, 2)) > 1e-12 * np.abs(nodes[:, 1]).max(axis=1)


def compact(cells: Ints) -> tuple[Ints, Ints]:
    """The vertices that `cells` use, ascending, and `cells` as positions among them."""
    used = np.zeros(cells.max(initial=0) + 1, dtype=bool)
    used[cells] = True
    return np.flatnonzero(used), (np.cumsum(used) - 1)[cells]


def _barycentric(corners: Floats) -> Floats:
    """The coordinates of the origin in simplices, whose corners are the rows of the last axes."""
    first, edges = corners[..., 0, :], corners[..., 1:, :] - corners[..., :1, :]
    # Cramer's rule, which is several times as fast as LAPACK on so many small systems.
    if edges.shape[-1] == 2:
        cofactors = edges[..., ::-1, ::-1] * [[1, -1], [-1, 1]]
    else:
        cofactors = np.cross(edges[..., [1, 2, 0], :], edges[..., [2, 0, 1], :])
    volumes = np.einsum("...x,...x", cofactors[..., :1, :], edges[..., :1, :])
    rest = np.einsum("...ex,...x->...e", cofactors, first) / -volumes
    return np.concatenate([1 - rest.sum(axis=-1, keepdims=True), rest], axis=-1)
