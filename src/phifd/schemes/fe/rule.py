"""Quadrature in NumPy on parts of cells, which dolfinx cannot integrate over."""

import itertools

import numpy as np
from scipy import sparse

from phifd._util.arrays import Floats, Ints
from phifd.geometry.simplex import lagrange
from phifd.schemes.fe.gauss import gauss
from phifd.schemes.fe.mesh import Mesh
from phifd.schemes.null_space import linked


class Rule:
    """Gauss points on simplices that each lie in one cell, with the mesh's basis functions there.

    A function in a form is a sparse matrix, from the degrees of freedom to its values at `points`.

    Parameters
    ----------
    cell : the cell of each simplex
    corners : the barycentric coordinates of the simplices' corners, (simplex, corner, dim + 1)
    level : on a boundary, values at each cell's vertices that rise along the outward normal

    Attributes
    ----------
    points, weights : of shapes (dim, count) and (count,), simplex after simplex
    simplex : the simplex of each point
    u, grad : a function, and the components of its gradient
    normals, dn : on a boundary, the outward unit normals and the derivative along them
    """

    def __init__(
        self, mesh: Mesh, cell: Ints, corners: Floats, level: Floats | None = None
    ) -> None:
        places, weights = gauss(corners.shape[1] - 1, 2 * mesh.degree)
        barycentric = places @ corners
        points, derivatives = mesh.simplices.mapped(cell[:, None], barycentric)
        edges = (corners[:, None, 1:, 1:] - corners[:, None, :1, 1:]) @ derivatives
        self.points = points.reshape(-1, mesh.dim).T
        self.weights = (weights * _volumes(edges)).ravel()
        self.simplex = np.arange(len(cell)).repeat(len(weights))
        self._corners, self._vertices = corners, mesh.cells[cell, : mesh.dim + 1]

        values, slopes = lagrange.basis(mesh.degree, barycentric)
        columns = mesh.space().dofmap.list[cell[self.simplex]]
        starts = np.arange(len(columns) + 1) * columns.shape[1]

        def function(basis: Floats) -> sparse.csr_array:
            entries = np.broadcast_to(basis, values.shape).flatten(), columns.flatten(), starts
            return sparse.csr_array(entries, (len(columns), len(mesh.unknowns.keys)))

        inverse = np.linalg.inv(derivatives)
        gradients = inverse @ slopes
        self.u, self.grad = function(values), list(map(function, np.moveaxis(gradients, 2, 0)))
        if level is not None:
            rise = level[:, 1:] - level[:, :1]
            normals = inverse @ (rise / np.abs(rise).max(axis=1, keepdims=True))[:, None, :, None]
            normals /= np.linalg.norm(normals, axis=2, keepdims=True)
            self.dn = function((normals * gradients).sum(axis=2))
            self.normals = np.broadcast_to(normals[..., 0], points.shape).reshape(-1, mesh.dim).T

    def matrix(
        self, factor: Floats | float, trial: sparse.csr_array, test: sparse.csr_array
    ) -> sparse.csr_array:
        """The matrix of ∫ factor · trial · test."""
        return (test.T @ sparse.diags_array(self.weights * factor)).tocsr() @ trial

    def vector(self, factor: Floats | float, test: sparse.csr_array) -> Floats:
        """The vector of ∫ factor · test."""
        return (self.weights * factor) @ test

    def pieces(self, colour: Ints) -> Ints:
        """A number for each point, which it shares with those joined to it in its own `colour`.

        Simplices are joined at their corners, which are vertices or lie on edges of the mesh.
        """
        ends = np.where(self._corners > 0, self._vertices[:, None], np.nan)[self.simplex]
        names = np.broadcast_arrays(np.nanmin(ends, 2), np.nanmax(ends, 2), colour[:, None])
        corner = np.unique(np.reshape(names, (3, -1)), axis=1, return_inverse=True)[1]
        corner = corner.reshape(len(colour), -1)
        return linked(corner[:, 0], corner[:, :-1].ravel(), corner[:, 1:].ravel())


def cut_rules(mesh: Mesh, cell: Ints, level: Floats) -> tuple[Rule, Rule]:
    """Rules on {level < 0} and on {level = 0} in these cells, for values at their vertices.

    Let a cell have k vertices inside and m outside. Let P(i, 0) be inside vertex i, and P(i, j)
    the crossing on its edge to outside vertex j = 1 … m. Each monotone path of indices from (0, 0)
    to (k − 1, m) is a simplex of the inside, and each from (0, 1) is one of the boundary.
    """
    order, counts = np.argsort(level, axis=1), np.count_nonzero(level < 0, axis=1)
    size = level.shape[1]
    inside: list[tuple[Ints, Floats]] = []
    boundary: list[tuple[Ints, Floats]] = []
    for k in range(1, size + 1):
        rows = np.flatnonzero(counts == k)
        values, vertices = np.sort(level[rows], axis=1), np.eye(size)[order[rows]]
        share = values[:, :k, None] / (values[:, :k, None] - values[:, None, k:])
        inner, outer = vertices[:, :k, None], vertices[:, None, k:]
        table = np.concatenate([inner, inner + share[..., None] * (outer - inner)], axis=2)
        inside += [(rows, table[:, i, j]) for i, j in _paths(k - 1, size - k)]
        boundary += [(rows, table[:, i, j + 1]) for i, j in _paths(k - 1, size - k - 1)]
    (rows, corners), (cut, facets) = (
        map(np.concatenate, zip(*parts, strict=True)) for parts in (inside, boundary)
    )
    return Rule(mesh, cell[rows], corners), Rule(mesh, cell[cut], facets, level[cut])


def _paths(down: int, across: int) -> list[Ints]:
    """The monotone paths from (0, 0) to (down, across), each as its rows and its columns."""
    if across < 0:
        return []
    orders = sorted(set(itertools.permutations([(1, 0)] * down + [(0, 1)] * across)))
    return [np.cumsum([(0, 0), *steps], axis=0).T for steps in orders]


def _volumes(edges: Floats) -> Floats:
    """The length, area or volume that the rows of the last two axes span."""
    first, second = edges[..., 0, :], edges[..., -1, :]
    match edges.shape[-2:]:
        case (1, _):
            return np.linalg.norm(first, axis=-1)
        case (2, 3):
            return np.linalg.norm(np.cross(first, second), axis=-1)
        case _:
            return np.abs(np.linalg.det(edges))
