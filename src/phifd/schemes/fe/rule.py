"""Quadrature in NumPy on parts of cells, which dolfinx cannot integrate over."""

from collections.abc import Iterable

import numpy as np
from scipy import sparse

from phifd._util.arrays import Floats, Ints
from phifd.geometry.simplex import clip, lagrange
from phifd.schemes.fe.mesh import Mesh, gauss
from phifd.schemes.null_space import linked


class Rule:
    """A quadrature rule on simplices that each lie in one cell, with the basis functions on it.

    A function in a form is a sparse matrix, from the degrees of freedom to its values at `points`.

    Parameters
    ----------
    cell : the cell of each simplex
    corners : the barycentric coordinates of the simplices' corners, (simplex, corner, dim + 1)
    phi : on a boundary, a linear level set of it, as values at each cell's vertices

    Attributes
    ----------
    points, weights : of shapes (dim, count) and (count,), simplex after simplex
    simplex : the simplex of each point
    u, grad : a function, and the components of its gradient
    normals, dn : on a boundary, the outward unit normals and the derivative along them
    """

    def __init__(self, mesh: Mesh, cell: Ints, corners: Floats, phi: Floats | None = None) -> None:
        reference, weights = gauss(corners.shape[1] - 1, 2 * mesh.degree)
        barycentric = reference @ corners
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
        if phi is not None:
            rise = phi[:, 1:] - phi[:, :1]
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

    def components(self, part: Ints) -> Ints:
        """For each point, the label of its connected component within its own `part`.

        Simplices are joined at their corners, which are vertices or lie on edges of the mesh.
        """
        ends = np.where(self._corners > 0, self._vertices[:, None], np.nan)[self.simplex]
        keys = np.broadcast_arrays(np.nanmin(ends, 2), np.nanmax(ends, 2), part[:, None])
        corner = np.unique(np.reshape(keys, (3, -1)), axis=1, return_inverse=True)[1]
        corner = corner.reshape(len(part), -1)
        return linked(corner[:, 0], corner[:, :-1].ravel(), corner[:, 1:].ravel())


def cut_rules(mesh: Mesh, cell: Ints, phi: Floats) -> tuple[Rule, Rule]:
    """Quadrature on {φ < 0} and on {φ = 0} in these cells, for a linear φ, (cell, vertex)."""
    # With the vertices sorted by φ, the triangulation does not depend on how they are numbered.
    ascending = np.sort(phi, axis=1).T
    barycentric = np.eye(phi.shape[1])[np.argsort(phi, axis=1)].T
    simplices = ascending, ascending < 0, barycentric
    parent, corners = _concatenate(batch for batch, _ in clip.inside_part(*simplices))
    cut, facets = _concatenate(clip.zero_set(*simplices))
    return Rule(mesh, cell[parent], corners), Rule(mesh, cell[cut], facets, phi[cut])


def _concatenate(batches: Iterable[clip.SubSimplices]) -> tuple[Ints, Floats]:
    """The parents of all batches, and their corners as `Rule` takes them."""
    parents, vertices = zip(*batches, strict=True)
    corners = np.concatenate(vertices, axis=-1).transpose(2, 0, 1)
    return np.concatenate(parents), np.ascontiguousarray(corners)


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
