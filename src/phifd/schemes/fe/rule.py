"""Quadrature in NumPy on parts of cells, which dolfinx cannot integrate over."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from phifd._util.arrays import Floats, Ints
from phifd.geometry import Field
from phifd.geometry.simplex import clip, lagrange
from phifd.schemes.fe.mesh import Mesh, gauss
from phifd.schemes.null_space import linked


class Rule:
    """A quadrature rule on simplices that each lie in one cell, with the basis functions on it.

    A trial or test function is a sparse matrix, from the degrees of freedom to values at `points`.

    Parameters
    ----------
    cell : the cell of each simplex
    corners : the barycentric coordinates of the simplices' corners, (simplex, corner, dim + 1)
    phi : on a boundary, a linear level set of it, as values at each cell's vertices
    numbering : if not the mesh's own, the degrees of freedom of each simplex, and how many exist

    Attributes
    ----------
    points, weights : of shapes (dim, count) and (count,), simplex after simplex
    simplex : the simplex of each point
    u, grad : a function, and the components of its gradient
    normals, dn : on a boundary, the outward unit normals and the derivative along them
    """

    def __init__(
        self,
        mesh: Mesh,
        cell: Ints,
        corners: Floats,
        phi: Floats | None = None,
        numbering: tuple[Ints, int] | None = None,
    ) -> None:
        reference, weights = gauss(corners.shape[1] - 1, 2 * mesh.degree)
        barycentric = reference @ corners
        points, derivatives = mesh.simplices.mapped(cell[:, None], barycentric)
        edges = (corners[:, None, 1:, 1:] - corners[:, None, :1, 1:]) @ derivatives
        self.points = points.reshape(-1, mesh.dim).T
        self.weights = (weights * _volumes(edges)).ravel()
        self.simplex = np.arange(len(cell)).repeat(len(weights))
        self._corners, self._vertices = corners, mesh.cells[cell, : mesh.dim + 1]

        values, slopes = lagrange.basis(mesh.degree, barycentric)
        dofs, size = numbering or (mesh.space().dofmap.list[cell], len(mesh.unknowns.keys))
        columns = dofs[self.simplex]
        starts = np.arange(len(columns) + 1) * columns.shape[1]

        def function(basis: Floats) -> sparse.csr_array:
            entries = np.broadcast_to(basis, values.shape).flatten(), columns.flatten(), starts
            return sparse.csr_array(entries, (len(columns), size))

        inverse = np.linalg.inv(derivatives)
        gradients = inverse @ slopes
        self.u, self.grad = function(values), list(map(function, np.moveaxis(gradients, 2, 0)))
        if phi is not None:
            rise = phi[:, 1:] - phi[:, :1]
            normals = inverse @ (rise / np.abs(rise).max(axis=1, keepdims=True))[:, None, :, None]
            normals /= np.linalg.norm(normals, axis=2, keepdims=True)
            self.dn = function((normals * gradients).sum(axis=2))
            self.normals = np.broadcast_to(normals[..., 0], points.shape).reshape(-1, mesh.dim).T

    def sample(self, field: Field) -> Floats:
        """`field` at the points."""
        return field(*self.points)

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


class Subsimplices(NamedTuple):
    """Simplices that each lie in one cell, as `Rule` takes them.

    They are clipped by a `level` that is linear in each cell, with the values (simplex, vertex) at
    the vertices of each simplex's cell.
    """

    cell: Ints
    corners: Floats

    @classmethod
    def whole(cls, cell: Ints, dim: int) -> "Subsimplices":
        """The cells themselves."""
        return cls(cell, np.broadcast_to(np.eye(dim + 1), (len(cell), dim + 1, dim + 1)))

    def inside(self, level: Floats) -> "Subsimplices":
        """Their parts on which `level` < 0."""
        values, corners = self._sorted(level)
        return self._from(batch for batch, _ in clip.inside_part(values, values < 0, corners))

    def outside(self, level: Floats) -> "Subsimplices":
        """Their parts on which `level` ≥ 0."""
        values, corners = self._sorted(-level)
        return self._from(batch for batch, _ in clip.inside_part(values, values <= 0, corners))

    def zero_set(self, level: Floats) -> "Subsimplices":
        """The simplices of one dimension less, between `inside` and `outside`."""
        values, corners = self._sorted(level)
        return self._from(clip.zero_set(values, values < 0, corners))

    def _sorted(self, level: Floats) -> tuple[Floats, Floats]:
        """`level` at the corners, and the corners, in an order that no numbering changes."""
        values = np.vecdot(self.corners, level[:, None])
        order = np.argsort(values, axis=1)
        corners = np.take_along_axis(self.corners, order[..., None], axis=1)
        return np.take_along_axis(values, order, axis=1).T, corners.T

    def _from(self, batches: Iterable[clip.Batch]) -> "Subsimplices":
        parents, vertices = zip(*batches, strict=True)
        corners = np.concatenate(vertices, axis=-1).transpose(2, 0, 1)
        return Subsimplices(self.cell[np.concatenate(parents)], np.ascontiguousarray(corners))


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
