"""A simplicial mesh with Lagrange elements: from NumPy into dolfinx, and back to SciPy."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import basix.ufl
import dolfinx
import numpy as np
import ufl
from mpi4py import MPI
from scipy import sparse

from phifd._util.arrays import Floats, Ints
from phifd._util.mpi import ALONE, Ranks
from phifd.errors import InputError
from phifd.geometry.domain import CHUNK
from phifd.geometry.simplex import lagrange
from phifd.geometry.simplex.simplices import Simplices
from phifd.schemes.distributed import DistributedSystem
from phifd.schemes.fe.jit import compiled
from phifd.schemes.system import MatrixSystem
from phifd.schemes.unknowns import Unknowns, fetch

_CELL_TYPES = {
    1: basix.CellType.interval,
    2: basix.CellType.triangle,
    3: basix.CellType.tetrahedron,
}


def gauss(dim: int, degree: int) -> tuple[Floats, Floats]:
    """dolfinx's quadrature rule of `degree` on a simplex: barycentric coordinates and weights."""
    points, weights = map(np.asarray, basix.make_quadrature(_CELL_TYPES[dim], degree))
    return np.column_stack([1 - points.sum(axis=1), points]), weights


class Mesh:
    """A mesh of triangles or tetrahedra, with a space of continuous Lagrange elements on it.

    Points are numbered as dolfinx's degrees of freedom, not as given.

    On several ranks, each gives a block of the points and any of the cells. dolfinx partitions them
    anew, with a layer of ghost cells so that every facet has both its sides at hand.

    Parameters
    ----------
    points : the coordinates of the vertices, and of curved cells' other nodes, one row each
    cells : the points of the cells, one row each, as for `Simplices`
    sampling : the matrix from values at `points` to values at `domain.nodes`
    ranks : the MPI ranks among which the mesh is distributed
    degree : that of the elements. Curved cells have elements of their own degree.

    Attributes
    ----------
    dolfinx : the `dolfinx.mesh.Mesh`
    points, cells : as above, renumbered
    unknowns : for `MatrixSystem`; with one at each point, the keys are their rows as given
    dx, ds : the measures of all cells and of the mesh's boundary
    """

    def __init__(
        self,
        points: Floats,
        cells: Ints,
        sampling: sparse.csr_array,
        ranks: Ranks = ALONE,
        degree: int = 1,
    ) -> None:
        self.dim = points.shape[1]
        self._geometry_degree = lagrange.degree_of(self.dim, cells.shape[1])
        self.degree = degree if self._geometry_degree == 1 else self._geometry_degree
        geometry = ufl.Mesh(self._element(self._geometry_degree, (self.dim,)))
        ghosted: Any = dolfinx.mesh.GhostMode.shared_facet, 2  # a facet has at most 2 cells
        partitioner = dolfinx.mesh.create_cell_partitioner(*ghosted) if ranks.comm else None
        self.dolfinx = dolfinx.mesh.create_mesh(
            ranks.comm or MPI.COMM_SELF, cells, geometry, points, partitioner
        )
        self._spaces: dict[int, dolfinx.fem.FunctionSpace] = {}

        dofs, layout = self.space(self._geometry_degree).dofmap, self.dolfinx.geometry
        self.cells: Ints = dofs.list
        position = np.empty(len(layout.x), dtype=np.intp)
        position[self.cells] = layout.dofmaps[0]
        self.points = layout.x[position, : self.dim]
        owned = np.arange(len(position)) < dofs.index_map.size_local
        self._point_numbers = Unknowns(ranks, layout.input_global_indices[position], owned)
        self.unknowns = self._point_numbers
        if self.degree != self._geometry_degree:
            numbers = self.space().dofmap.index_map
            local = np.arange(numbers.size_local + numbers.num_ghosts, dtype=np.int32)
            keys = numbers.local_to_global(local)
            self.unknowns = Unknowns(ranks, keys, local < numbers.size_local)
        self._sampling = sampling
        # On curved cells the integrands are rational, and UFL's estimate of their degree is vast.
        rule = {"quadrature_degree": 2 * self.degree} if self._geometry_degree > 1 else None
        self.dx, self.ds = (measure(self.dolfinx, metadata=rule) for measure in (ufl.dx, ufl.ds))

    def space(self, degree: int | None = None) -> dolfinx.fem.FunctionSpace:
        """Continuous Lagrange elements with evenly spaced points, of `degree` or the mesh's own."""
        degree = degree or self.degree
        if degree not in self._spaces:
            self._spaces[degree] = dolfinx.fem.functionspace(self.dolfinx, self._element(degree))
        return self._spaces[degree]

    def arguments(self) -> tuple[ufl.Argument, ufl.Argument]:
        """The trial and the test function."""
        return ufl.TrialFunction(self.space()), ufl.TestFunction(self.space())

    def constant(self, value: float) -> dolfinx.fem.Constant:
        """A number that a form can hold without being compiled again for each value."""
        return dolfinx.fem.Constant(self.dolfinx, float(value))

    def function(self, values: Floats, degree: int | None = None) -> dolfinx.fem.Function:
        """The function with these degrees of freedom."""
        function = dolfinx.fem.Function(self.space(degree))
        function.x.array[:] = values
        return function

    def interpolate(
        self, field: Callable[..., Floats], degree: int | None = None
    ) -> dolfinx.fem.Function:
        """The interpolant of `field`, which is evaluated once per point, not once per cell."""
        own = (degree or self.degree) == self._geometry_degree
        points = self.points if own else self.space(degree).tabulate_dof_coordinates()
        chunks = np.split(points[:, : self.dim], range(CHUNK, len(points), CHUNK))
        return self.function(np.concatenate([field(*chunk.T) for chunk in chunks]), degree)

    def sample(self, field: Callable[..., Floats]) -> dolfinx.fem.Function:
        """`field` at the Gauss points of `dx`. Unlike an interpolant, this cannot overshoot."""
        degree, cells = 2 * self.degree, np.arange(len(self.cells))
        element = basix.ufl.quadrature_element(self.dolfinx.basix_cell(), degree=degree)
        function = dolfinx.fem.Function(dolfinx.fem.functionspace(self.dolfinx, element))
        barycentric, table = gauss(self.dim, degree)[0], function.function_space.dofmap.list
        for chunk in np.array_split(cells, table.size // CHUNK + 1):
            points = self.simplices.mapped(chunk[:, None], barycentric[None])[0]
            function.x.array[table[chunk]] = field(*points.T).T
        return function

    def matrix(self, a: ufl.Form) -> sparse.csr_array:
        """The matrix of a bilinear form, from this rank's cells."""
        matrix = dolfinx.fem.assemble_matrix(compiled(a)).to_scipy(ghosted=True)
        return sparse.csr_array(matrix[:, : len(self.unknowns.keys)])

    def vector(self, load: ufl.Form) -> Floats:
        """The vector of a linear form, from this rank's cells."""
        return dolfinx.fem.assemble_vector(compiled(load)).array.copy()

    def assemble(self, a: ufl.Form, load: ufl.Form) -> tuple[sparse.csr_array, Floats]:
        """The matrix of the bilinear form `a`, and the vector of the linear form `load`."""
        return self.matrix(a), self.vector(load)

    def project(self, expression: ufl.core.expr.Expr) -> Floats:
        """The vertex values of the L2 projection of `expression` onto P1."""
        if self.degree > 1:
            raise InputError("project is for elements of degree 1")
        u, v = self.arguments()
        matrix, rhs = self.assemble(u * v * self.dx, expression * v * self.dx)
        mass = (
            DistributedSystem(matrix, rhs, lambda x: x, self.unknowns, self.dim)
            if self.unknowns.ranks.size > 1
            else MatrixSystem(matrix, rhs, lambda x: x)
        )
        # Scaled by its diagonal, a P1 mass matrix has its spectrum in [1/2, 1 + d/2] (Wathen,
        # 1987). That gives the optimal steps of Polyak's heavy ball method, and its rate.
        low, high = np.sqrt([0.5, 1 + self.dim / 2])
        rate, step = (high - low) / (high + low), 4 / (high + low) ** 2 / mass.diagonal()
        x, move = np.zeros(mass.size), np.zeros(mass.size)
        for _ in range(round(np.log(1e-16) / np.log(rate))):
            move = rate**2 * move + step * (mass.rhs - mass.apply(x))
            x += move
        return mass.to_nodes(x)

    def at_nodes(self, values: Floats) -> Floats:
        """The function with these degrees of freedom, at `domain.nodes`."""
        if self.degree != self._geometry_degree:
            at_vertices = values[self.space().dofmap.list[:, : self.dim + 1]]
            values = np.empty(len(self.points))
            values[self.cells] = at_vertices
        own = self._point_numbers[self._point_numbers.owned]
        given = np.zeros(self._sampling.shape[1])
        if own.ranks.size == 1:
            given[own.keys] = values
        else:
            needed = np.unique(self._sampling.indices)
            given[needed] = fetch(own.ranks, own.keys, values[: len(own.keys)], needed)
        return self._sampling @ given

    def at(self, *point: Floats) -> Callable[[dolfinx.fem.Function], tuple[Floats, Floats]]:
        """An evaluator of functions and their gradients at these points, in or near the mesh."""
        self.require_one_rank()
        evaluate = self.simplices.at(*point)
        return lambda function: evaluate(function.x.array, function.function_space.dofmap.list)

    def evaluate(self, values: Floats, *point: Floats) -> tuple[Floats, Floats]:
        """The function with these degrees of freedom, and its gradient, at these points."""
        return self.at(*point)(self.function(values))

    def require_one_rank(self) -> None:
        """Refuse to give values at arbitrary points on several ranks."""
        if self.unknowns.ranks.size > 1:
            raise InputError("on several ranks, finite elements give values only at the nodes")

    @cached_property
    def boundary(self) -> Ints:
        """The degrees of freedom on the mesh's boundary."""
        return self._dofs_on(self._boundary_facets)

    def _dofs_on(self, facets: Any) -> Ints:
        """The degrees of freedom on these facets, or on those that other ranks give."""
        return dolfinx.fem.locate_dofs_topological(self.space(), self.dim - 1, facets)

    @cached_property
    def _boundary_facets(self) -> Any:
        """The facets of the mesh's boundary that this rank owns."""
        self.dolfinx.topology.create_connectivity(self.dim - 1, self.dim)
        return dolfinx.mesh.exterior_facet_indices(self.dolfinx.topology)

    @cached_property
    def simplices(self) -> Simplices:
        return Simplices(self.points, self.cells)

    def _element(self, degree: int, shape: tuple[int, ...] | None = None) -> Any:
        variant = basix.LagrangeVariant.equispaced
        return basix.ufl.element("Lagrange", _CELL_TYPES[self.dim], degree, variant, shape=shape)
