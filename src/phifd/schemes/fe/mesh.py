"""A mesh of simplices with its P1 space: the way from NumPy into dolfinx, and back to SciPy."""

from collections.abc import Callable

import basix.ufl
import dolfinx
import numpy as np
import ufl
from mpi4py import MPI
from scipy import sparse
from scipy.sparse.linalg import cg

from phifd.arrays import Floats, Ints
from phifd.errors import RunError
from phifd.problem.domain import CHUNK
from phifd.schemes.fe.jit import compiled

COMMUNICATOR = MPI.COMM_SELF


class Mesh:
    """Triangles or tetrahedra. Vertices are numbered as the unknowns of P1, not as given.

    Parameters
    ----------
    points : the coordinates of the vertices, one row each
    cells : the vertices of the cells, one row each
    sampling : the matrix from values at `points` to values at `domain.nodes`

    Attributes
    ----------
    dolfinx : the `dolfinx.mesh.Mesh`
    points, cells : as above, renumbered
    given : for each vertex, its row in the `points` that were given
    dx, ds : the measures of all cells and of the mesh's boundary
    """

    def __init__(self, points: Floats, cells: Ints, sampling: sparse.csr_array) -> None:
        self.dim = points.shape[1]
        shape = {2: "triangle", 3: "tetrahedron"}[self.dim]
        geometry = ufl.Mesh(basix.ufl.element("Lagrange", shape, 1, shape=(self.dim,)))
        self.dolfinx = dolfinx.mesh.create_mesh(COMMUNICATOR, cells, geometry, points)
        self._spaces: dict[int, dolfinx.fem.FunctionSpace] = {}

        self.cells: Ints = self.space().dofmap.list
        self.given: Ints = np.empty(len(points), dtype=np.intp)
        layout = self.dolfinx.geometry
        self.given[self.cells] = layout.input_global_indices[layout.dofmaps[0]]
        self.points = points[self.given]
        self._sampling = sampling[:, self.given]
        self.dx, self.ds = ufl.dx(self.dolfinx), ufl.ds(self.dolfinx)

    def space(self, degree: int = 1) -> dolfinx.fem.FunctionSpace:
        """Continuous Lagrange elements with evenly spaced points."""
        if degree not in self._spaces:
            even = basix.LagrangeVariant.equispaced
            element = basix.ufl.element("Lagrange", self.dolfinx.basix_cell(), degree, even)
            self._spaces[degree] = dolfinx.fem.functionspace(self.dolfinx, element)
        return self._spaces[degree]

    def arguments(self) -> tuple[ufl.Argument, ufl.Argument]:
        """The trial and the test function of P1."""
        return ufl.TrialFunction(self.space()), ufl.TestFunction(self.space())

    def constant(self, value: float) -> dolfinx.fem.Constant:
        """A number that a form can hold without being compiled again for each value."""
        return dolfinx.fem.Constant(self.dolfinx, float(value))

    def function(self, values: Floats, degree: int = 1) -> dolfinx.fem.Function:
        """The function with these degrees of freedom."""
        function = dolfinx.fem.Function(self.space(degree))
        function.x.array[:] = values
        return function

    def interpolate(self, field: Callable[..., Floats], degree: int = 1) -> dolfinx.fem.Function:
        """The interpolant of `field`, which is evaluated once per point, not once per cell."""
        points = self.points if degree == 1 else self.space(degree).tabulate_dof_coordinates()
        chunks = np.split(points[:, : self.dim], range(CHUNK, len(points), CHUNK))
        return self.function(np.concatenate([field(*chunk.T) for chunk in chunks]), degree)

    def assemble(self, a: ufl.Form, load: ufl.Form) -> tuple[sparse.csr_array, Floats]:
        """The matrix of a bilinear form and the vector of a linear one."""
        matrix = dolfinx.fem.assemble_matrix(compiled(a)).to_scipy()
        vector = dolfinx.fem.assemble_vector(compiled(load)).array
        return sparse.csr_array(matrix, copy=True), vector.copy()

    def project(self, expression: ufl.core.expr.Expr) -> Floats:
        """The vertex values of the L2 projection of `expression` onto P1."""
        u, v = self.arguments()
        mass, load = self.assemble(u * v * self.dx, expression * v * self.dx)
        # Scaled by its diagonal, a P1 mass matrix has a condition number of at most 5.
        values, failed = cg(mass, load, rtol=1e-14, M=sparse.diags_array(1 / mass.diagonal()))
        if failed:
            raise RunError("the projection onto P1 did not converge")
        return values

    def at_nodes(self, values: Floats) -> Floats:
        """The P1 function with these vertex values, at `domain.nodes`."""
        return self._sampling @ values


def compact(cells: Ints) -> tuple[Ints, Ints]:
    """The vertices that `cells` use, ascending, and `cells` as positions among them."""
    used = np.zeros(cells.max() + 1, dtype=bool)
    used[cells] = True
    return np.flatnonzero(used), (np.cumsum(used) - 1)[cells]
