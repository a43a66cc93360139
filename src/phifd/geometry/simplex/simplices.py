"""Point location and interpolation in a mesh of straight or curved simplices."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from phifd._util.arrays import Bools, Floats, Ints
from phifd.geometry.domain import CHUNK
from phifd.geometry.simplex import lagrange

_ROUNDS = (1, 4, 16, 64)  # how many of the nearest cells have been tried after each round
_NEWTON_STEPS = 8
_NEIGHBOURS = {2: 12, 3: 32}  # by dimension: the nearest cells that may hold a point once curved
_NEAR = 1e-3  # a curved cell serves a point whose least barycentric coordinate is above −_NEAR


class Simplices:
    """Triangles or tetrahedra, each the image of a straight one under a polynomial map.

    Parameters
    ----------
    points : coordinates, one row each
    cells : for each cell, the points that are its nodes, in the order of `Simplices.nodes`.
        Those of a straight cell are its vertices.
    level : for curved cells, a level set at each one's vertices, (cell, vertex). Only the part of
        a cell where its linear interpolant is negative then belongs to the mesh.
    """

    def __init__(self, points: Floats, cells: Ints, level: Floats | None = None) -> None:
        self.points, self.cells, self._level = points, cells, level
        self._dim = points.shape[1]
        self._degree = lagrange.degree_of(self._dim, cells.shape[1])
        self._vertices = cells[:, : self._dim + 1]

    def nodes(self, degree: int) -> Floats:
        """The barycentric coordinates of a cell's Lagrange nodes, a row each, vertices first."""
        return lagrange.indices(self._dim, degree) / degree

    def at(self, *point: Floats) -> Callable[[Floats, Ints], tuple[Floats, Floats]]:
        """An evaluator of piecewise polynomials and their gradients at these points.

        It takes the values at the nodes, and a table like `cells` of those that each cell has.
        Beyond the mesh, the polynomial of a nearby cell is extrapolated. Where `locate` gives a
        nearby place instead of the point, the function is extrapolated linearly from there.
        """
        targets = np.column_stack(point)
        cell, barycentric = self.locate(targets)
        places, derivatives = self.mapped(cell, barycentric)
        inverse, offsets = np.linalg.inv(derivatives), targets - places

        def evaluate(values: Floats, table: Ints) -> tuple[Floats, Floats]:
            degree = lagrange.degree_of(self._dim, table.shape[1])
            basis, slopes = lagrange.basis(degree, barycentric)
            own = values[table[cell]]
            gradient = (inverse @ (slopes @ own[..., None]))[..., 0]
            return np.vecdot(basis, own) + np.vecdot(gradient, offsets), gradient.T

        return evaluate

    def interpolation(self, targets: Floats) -> tuple[sparse.csr_array, Floats]:
        """The matrix from values at `points` to values at `targets`, and each target's gap.

        The gap is 0 within the mesh, and beyond it the distance to the nearest node of its cell.
        """
        cell, barycentric = self.locate(targets)
        columns, gaps = self.cells[cell], np.zeros(len(targets))
        beyond = np.flatnonzero(barycentric.min(axis=1) < 0)
        offsets = self.points[columns[beyond]] - targets[beyond, None]
        gaps[beyond] = np.linalg.norm(offsets, axis=2).min(axis=1)
        weights, slopes = lagrange.basis(self._degree, barycentric)
        if self._degree > 1:  # as in `at`, extrapolate linearly from the place that was located
            curved = self._curved[cell]
            places, derivatives = self.mapped(cell[curved], barycentric[curved])
            steps = np.linalg.solve(derivatives.mT, (targets[curved] - places)[..., None])
            weights[curved] += (steps * slopes[curved]).sum(axis=1)
        rows = np.arange(len(targets)).repeat(columns.shape[1])
        entries = weights.ravel(), (rows, columns.ravel())
        return sparse.csr_array(entries, shape=(len(targets), len(self.points))), gaps

    def mapped(self, cell: Ints, barycentric: Floats) -> tuple[Floats, Floats]:
        """The points with these barycentric coordinates, and the map's derivatives, a row each."""
        nodes = self.points[self.cells[cell]]
        basis, slopes = lagrange.basis(self._degree, barycentric)
        return (basis[..., None, :] @ nodes)[..., 0, :], slopes @ nodes

    def locate(self, targets: Floats) -> tuple[Ints, Floats]:
        """For each target, its cell and its barycentric coordinates there.

        A target outside the mesh gets the nearby cell in which its least coordinate is greatest,
        which is the one that extrapolates least. A place nearby stands in for a target that no
        curved cell's map reaches, or that lies beyond the `level`.
        """
        cell, barycentric = self._locate_straight(targets)
        if self._degree == 1:
            return cell, barycentric
        curved = np.flatnonzero(self._curved[cell])
        barycentric[curved], depth = self._inverse_map(cell[curved], targets[curved])

        # Curving may have carried a cell off its target, and a neighbour onto it.
        missed = curved[depth < -_NEAR]
        count = min(_NEIGHBOURS[self._dim], len(self.cells))
        for rows in np.array_split(missed, len(missed) * count * self.cells.shape[1] // CHUNK + 1):
            nearest = self._tree.query(targets[rows], range(1, count + 1))[1]
            candidates = np.column_stack([cell[rows], nearest]).ravel()
            found, depth = self._inverse_map(candidates, targets[rows].repeat(count + 1, axis=0))
            best = depth.reshape(-1, count + 1).argmax(axis=1) + (count + 1) * np.arange(len(rows))
            cell[rows], barycentric[rows] = candidates[best], found[best]
        if self._level is not None:
            barycentric = _below(self._level[cell], barycentric)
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

    def _inverse_map(self, cell: Ints, targets: Floats) -> tuple[Floats, Floats]:
        """Each target's coordinates in its cell by Newton's method, and its depth in the mesh.

        The depth is the least coordinate, or minus the scaled `level` if that is less. Where the
        method diverges it is −∞, and the coordinates are those in the straight cell.
        """
        guess = _coordinates_of_origin(self.points[self._vertices[cell]] - targets[:, None])
        barycentric, pending = guess.copy(), np.arange(len(cell))
        for _ in range(_NEWTON_STEPS):
            if not len(pending):
                break
            points, derivatives = self.mapped(cell[pending], barycentric[pending])
            residual = (targets[pending] - points)[..., None]
            step = np.linalg.solve(derivatives.mT, residual)[..., 0].clip(-0.5, 0.5)
            barycentric[pending] += np.column_stack([-step.sum(axis=1), step])
            pending = pending[np.abs(step).max(axis=1) > 1e-7]  # the error left is its square
        depth = barycentric.min(axis=1)
        if self._level is not None:
            level = self._level[cell] / np.abs(self._level[cell]).max(axis=1, keepdims=True)
            depth = np.minimum(depth, -np.vecdot(level, barycentric))
        barycentric[pending], depth[pending] = guess[pending], -np.inf
        return barycentric, depth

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


def _below(level: Floats, barycentric: Floats) -> Floats:
    """The coordinates, moved into their cell and then towards its lowest vertex until level ≤ 0."""
    beyond = (np.vecdot(level, barycentric) > 0) | (barycentric.min(axis=1) < -_NEAR)
    level, within = level[beyond], barycentric[beyond].clip(0)
    within /= within.sum(axis=1, keepdims=True)
    excess = np.vecdot(level, within).clip(0)
    fraction = excess / (excess - level.min(axis=1))
    lowest = np.eye(level.shape[1])[level.argmin(axis=1)]
    moved = barycentric.copy()
    moved[beyond] = within + fraction[:, None] * (lowest - within)
    return moved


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
