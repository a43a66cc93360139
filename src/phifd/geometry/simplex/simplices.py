"""Point location and interpolation in a mesh of straight or curved simplices."""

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
        """An evaluator of piecewise polynomials and their gradients at these points.

        It takes the values at the nodes, and a table like `cells` of those that each cell has.
        The polynomial of a nearby cell serves a point beyond the mesh.
        """
        cell, barycentric = self.locate(np.column_stack(point))
        inverse = np.linalg.inv(self.mapped(cell, barycentric)[1])

        def evaluate(values: Floats, table: Ints) -> tuple[Floats, Floats]:
            degree = lagrange.degree_of(self._dim, table.shape[1])
            basis, slopes = lagrange.basis(degree, barycentric)
            own = values[table[cell]]
            return np.vecdot(basis, own), (inverse @ (slopes @ own[..., None]))[..., 0].T

        return evaluate

    def interpolation(self, targets: Floats) -> tuple[sparse.csr_array, Floats]:
        """The matrix from values at `points` to values at `targets`, and each target's gap.

        That is 0 within the mesh, and beyond it the distance to the nearest node of its cell.
        """
        cell, barycentric = self.locate(targets)
        columns, gaps = self.cells[cell], np.zeros(len(targets))
        beyond = np.flatnonzero(barycentric.min(axis=1) < 0)
        offsets = self.points[columns[beyond]] - targets[beyond, None]
        gaps[beyond] = np.linalg.norm(offsets, axis=2).min(axis=1)
        rows = np.arange(len(targets)).repeat(columns.shape[1])
        entries = lagrange.basis(self._degree, barycentric)[0].ravel(), (rows, columns.ravel())
        return sparse.csr_array(entries, shape=(len(targets), len(self.points))), gaps

    def mapped(self, cell: Ints, barycentric: Floats) -> tuple[Floats, Floats]:
        """The points with these barycentric coordinates, and the map's derivatives, a row each."""
        nodes = self.points[self.cells[cell]]
        basis, slopes = lagrange.basis(self._degree, barycentric)
        return (basis[..., None, :] @ nodes)[..., 0, :], slopes @ nodes

    def locate(self, targets: Floats) -> tuple[Ints, Floats]:
        """For each target, its cell and its barycentric coordinates there.

        A target outside the mesh gets the nearby cell in which its least coordinate is greatest,
        which is the one that extrapolates least.
        """
        cell, barycentric = self._locate_straight(targets)
        if self._degree == 1:
            return cell, barycentric
        curved = np.flatnonzero(self._curved[cell])
        barycentric[curved] = self._inverse_map(cell[curved], barycentric[curved], targets[curved])
        # Curving may have carried a cell off its target, and a neighbour onto it.
        missed = curved[barycentric[curved].min(axis=1) < -1e-9]
        straight = (barycentric[missed, None] @ self.points[self._vertices[cell[missed]]])[:, 0]
        cell[missed], guess = self._locate_straight(straight)
        barycentric[missed] = self._inverse_map(cell[missed], guess, targets[missed])
        return cell, barycentric

    def _locate_straight(self, targets: Floats) -> tuple[Ints, Floats]:
        """`locate` with all cells taken as straight, among ever more of the nearest centroids."""
        cell = np.empty(len(targets), dtype=np.intp)
        barycentric = np.full((len(targets), self._dim + 1), -np.inf)
        tried = 0
        for count in np.unique(np.minimum(_ROUNDS, len(self.cells))):
            pending = np.flatnonzero(barycentric.min(axis=1) < -1e-12)
            if not len(pending):
                break
            for rows in np.array_split(pending, len(pending) * count // CHUNK + 1):
                candidates = self._tree.query(targets[rows], range(tried + 1, count + 1))[1]
                corners = self.points[self._vertices[candidates]]
                found = _coordinates_of_origin(corners - targets[rows, None, None])
                best = np.arange(len(rows)), found.min(axis=2).argmax(axis=1)
                better = found[best].min(axis=1) > barycentric[rows].min(axis=1)
                cell[rows[better]] = candidates[best][better]
                barycentric[rows[better]] = found[best][better]
            tried = count
        return cell, barycentric

    def _inverse_map(self, cell: Ints, guess: Floats, targets: Floats) -> Floats:
        """Newton's method on each cell's map. Where it diverges, far from a cell, `guess` stays."""
        barycentric, pending = guess.copy(), np.arange(len(cell))
        for _ in range(_NEWTON_STEPS):
            if not len(pending):
                break
            points, derivatives = self.mapped(cell[pending], barycentric[pending])
            residual = (targets[pending] - points)[..., None]
            step = np.linalg.solve(derivatives.mT, residual)[..., 0].clip(-0.5, 0.5)
            barycentric[pending] += np.column_stack([-step.sum(axis=1), step])
            pending = pending[np.abs(step).max(axis=1) > 1e-7]  # which leaves its square
        barycentric[pending] = guess[pending]
        return barycentric

    @cached_property
    def _tree(self) -> KDTree:
        centres = sum(self.points[corner] for corner in self._vertices.T) / (self._dim + 1)
        return KDTree(centres, balanced_tree=False, compact_nodes=False)

    @cached_property
    def _curved(self) -> Bools:
        nodes = self.points[self.cells] - self.points[self.cells[:, :1]]
        displacement = nodes - self.nodes(self._degree) @ nodes[:, : self._dim + 1]
        return np.abs(displacement).max(axis=(1, 2)) > 1e-12 * np.abs(nodes[:, 1]).max(axis=1)


def compact(cells: Ints) -> tuple[Ints, Ints]:
    """The vertices that `cells` use, ascending, and `cells` as positions among them."""
    used = np.zeros(cells.max(initial=0) + 1, dtype=bool)
    used[cells] = True
    return np.flatnonzero(used), (np.cumsum(used) - 1)[cells]


def _coordinates_of_origin(corners: Floats) -> Floats:
    """The origin's barycentric coordinates in simplices with these corners, (..., corner, dim)."""
    first, edges = corners[..., 0, :], corners[..., 1:, :] - corners[..., :1, :]
    # Cramer's rule, which is several times as fast as LAPACK on so many small systems.
    if edges.shape[-1] == 2:
        cofactors = edges[..., ::-1, ::-1] * [[1, -1], [-1, 1]]
    else:
        cofactors = np.cross(edges[..., [1, 2, 0], :], edges[..., [2, 0, 1], :])
    volumes = np.einsum("...x,...x", cofactors[..., :1, :], edges[..., :1, :])
    rest = np.einsum("...ex,...x->...e", cofactors, first) / -volumes
    return np.concatenate([1 - rest.sum(axis=-1, keepdims=True), rest], axis=-1)
