"""Isoparametric unfitted meshes in NGSolve and ngsxfem, for a domain that only φ describes."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from phifd._util import machine, threads
from phifd._util.arrays import Floats, Ints
from phifd.errors import RunError
from phifd.geometry import Domain, Field
from phifd.geometry.simplex.grading import graded_triangles
from phifd.geometry.simplex.kuhn import grid_simplices
from phifd.geometry.simplex.simplices import Simplices, compact

# ngsxfem prints a banner when it is imported.
with Path(os.devnull).open("wb") as nowhere, machine.stdout_to(nowhere.fileno()):
    import ngsolve as ng
    import xfem
    from netgen import meshing

__all__ = ["BentMesh", "ng", "xfem"]

_OFF_ZERO = 1e-14  # ngsxfem cannot cut through a vertex, so one with φ = 0 counts as outside
_MOST_DISPLACEMENT = 0.5  # of a cell's size
_HEAP = 10**7  # bytes of scratch memory, enough for a tetrahedron of degree 7
_RESIDUAL = 1e-8


class BentMesh:
    """The active mesh, curved onto the boundary by an isoparametric deformation of `degree`.

    Its cells are the grid's simplices with a vertex inside the domain. If it is `graded`, triangles
    are bisected in sharp bends. Source: C. Lehrenfeld, Comput. Methods Appl. Mech. Eng. 300 (2016).

    Attributes
    ----------
    ngsolve : the straight `ngsolve.Mesh`
    h : the size of each cell, which is the grid's spacing unless it was bisected
    phi : φ's linear interpolant, scaled to a least value of −1
    bend : the displacement that takes {phi = 0} to the true boundary; it moves no vertex
    cut, uncut, cut_facets : marks of the cells, and of the cut cells' facets inside the mesh
    """

    def __init__(self, domain: Domain, degree: int, graded: bool = False) -> None:
        grid, self._degree = domain.grid, degree
        points, cells, self._inside = _active_cells(domain, graded and grid.dim == 2)
        self._straight = Simplices(points, cells)

        mesh = meshing.Mesh(dim=grid.dim)
        mesh.AddPoints(self._straight.points)
        mesh.AddElements(grid.dim, mesh.AddRegion("Ω", grid.dim), cells.astype(np.int32), base=0)
        self.ngsolve = ng.Mesh(mesh)

        vertex_phi = domain.phi(*points.T)
        depth = -vertex_phi.min()
        sign = np.where(vertex_phi < 0, -1, 1)
        vertex_phi = sign * np.maximum(np.abs(vertex_phi) / depth, _OFF_ZERO)
        self._level = vertex_phi[cells]
        self._is_cut = (self._level > 0).any(axis=1)
        self.h = ng.GridFunction(ng.L2(self.ngsolve, order=0))
        volumes = np.abs(np.linalg.det(points[cells[:, 1:]] - points[cells[:, :1]]))
        _array(self.h)[:] = volumes ** (1 / grid.dim)
        self.phi = ng.GridFunction(ng.H1(self.ngsolve, order=1))
        _array(self.phi)[:] = vertex_phi
        cuts = xfem.CutInfo(self.ngsolve, self.phi)
        self.cut, self.uncut, every = (
            ng.BitArray(cuts.GetElementsOfType(kind)) for kind in (xfem.IF, xfem.NEG, xfem.ANY)
        )
        self.cut_facets = xfem.GetFacetsWithNeighborTypes(self.ngsolve, a=every, b=self.cut)

        self.bend = ng.GridFunction(ng.H1(self.ngsolve, order=degree, dim=grid.dim))
        phi = self.interpolate(domain.phi, degree, cut_only=True)
        _array(phi)[:] /= depth
        search = ng.grad(phi), self.cut, ng.CF(0)
        xfem.ProjectShift(
            phi, self.phi, self.bend, *search, threshold=_MOST_DISPLACEMENT, heapsize=_HEAP
        )

    def interpolate(self, field: Field, degree: int, cut_only: bool = False) -> Any:
        """The polynomials that equal `field` at the nodes of the bent cells, or of the cut ones."""
        cells = self._is_cut if cut_only else slice(None)
        function = ng.GridFunction(ng.L2(self.ngsolve, order=degree))
        element = function.space.GetFE(ng.ElementId(ng.VOL, 0))
        basis = np.array([element.CalcShape(*node[:-1]) for node in self._straight.nodes(degree)])
        values = field(*self._nodes(degree)[cells].T)
        _array(function).reshape(-1, len(basis))[cells] = np.linalg.solve(basis, values).T
        return function

    def solve(self, a: Any, load: Any) -> Any:
        """Assemble a symmetric system and solve it, by NGSolve's own sparse factorisation."""
        solution = ng.GridFunction(a.space)
        ng.SetNumThreads(threads.count())
        with ng.TaskManager():
            a.Assemble()
            load.Assemble()
            inverse = a.mat.Inverse(inverse="sparsecholesky")
            solution.vec.data = inverse * load.vec
            solution.vec.data += inverse * (load.vec - a.mat * solution.vec).Evaluate()
            residual = ng.Norm((load.vec - a.mat * solution.vec).Evaluate())
        # The factorisation does not pivot, and reports no failure.
        if not residual <= _RESIDUAL * ng.Norm(load.vec):
            raise RunError("NGSolve's factorisation failed; raise sigma or n, or lower degree")
        return solution

    def at_nodes(self, function: Any) -> Floats:
        """A continuous function at `domain.nodes`. Its first coefficients are its vertex values."""
        return _array(function)[self._inside]

    def evaluate(self, function: Any, *point: Floats) -> tuple[Floats, Floats]:
        """A function on the bent cells, and its gradient, at these points.

        Beyond the discrete domain, as at a convex corner, the equations hardly determine a cell's
        polynomial. There the function is extrapolated linearly from that domain's boundary.
        """
        nodes = self._nodes(self._degree)
        table = np.arange(nodes[..., 0].size).reshape(len(nodes), -1)
        bent = Simplices(nodes.reshape(table.size, -1), table, self._level)
        return bent.at(*point)(self._sample(function, self._degree).ravel(), table)

    def _nodes(self, degree: int) -> Floats:
        """The Lagrange nodes of the bent cells, of shape (cell, node, dim)."""
        corners = self._straight.points[self._straight.cells]
        return self._straight.nodes(degree) @ corners + self._sample(self.bend, degree)

    def _sample(self, function: Any, degree: int) -> Floats:
        """A function at the Lagrange nodes, of shape (cell, node, component)."""
        nodes = [tuple(node[:-1]) for node in self._straight.nodes(degree)]
        points = self.ngsolve.MapToAllElements(ng.IntegrationRule(nodes, [0] * len(nodes)), ng.VOL)
        return function(points).reshape(self.ngsolve.ne, len(nodes), -1)


def _active_cells(domain: Domain, graded: bool) -> tuple[Floats, Ints, Ints]:
    """The points and the cells of the straight mesh, and which points are `domain.nodes`."""
    if graded:
        points, cells, inside = graded_triangles(domain)
        used, cells = compact(cells[(domain.phi(*points.T) < 0)[cells].any(axis=1)])
        # NGSolve's basis follows the order of a cell's vertices, which must be the same in all.
        return points[used], np.sort(cells), used.searchsorted(inside)
    used, cells = compact(grid_simplices(domain.grid, domain.inside))
    return np.column_stack(domain.grid.points(used)), cells, used.searchsorted(domain.nodes)


def _array(function: Any) -> Floats:
    """A view of a function's coefficients."""
    return function.vec.FV().NumPy()
