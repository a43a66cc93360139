"""A boundary-fitted mesh, whose boundary vertices lie on {φ = 0}."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from phifd._util import machine
from phifd._util.arrays import Floats, Ints
from phifd.errors import InputError, RunError, warn
from phifd.geometry import Domain
from phifd.geometry.masks import label
from phifd.geometry.partition import partition_of
from phifd.geometry.simplex import lagrange
from phifd.geometry.simplex.simplices import Simplices
from phifd.problem import Problem
from phifd.problem.boundary_conditions import BoundaryValues
from phifd.schemes.fe.boundary import Boundary, FixedDofs
from phifd.schemes.fe.mesh import Mesh
from phifd.schemes.fe.meshing import fill
from phifd.schemes.fe.meshing.corners import Corners
from phifd.schemes.fe.meshing.curving import curved
from phifd.schemes.fe.meshing.outline import polygons, refined_at_corners, refined_in_bends
from phifd.schemes.fe.meshing.region import ScaledDomain
from phifd.schemes.fe.meshing.surface import surfaces
from phifd.schemes.fe.rule import Rule

_BYTES_PER_VERTEX = 1_000  # the least that meshing and assembling take
_FARTHEST = 2  # mesh sizes from a node to a vertex of the cell that gives it its value


class FittedMesh(Mesh):
    """A gmsh mesh of the domain with edges of about `size` × h. It needs gmsh and scikit-image.

    Parameters
    ----------
    size : the length of an edge, in units of the grid's spacing h
    degree : that of the elements. Above 1 they are isoparametric: cells along the boundary are
        curved by polynomials of the same degree.
    corners : in 2D, points of the boundary that become vertices, towards which the mesh is graded

    Attributes
    ----------
    interior : the points that are not on the `boundary`
    """

    def __init__(
        self,
        domain: Domain,
        size: float = 1.0,
        degree: int = 1,
        corners: Sequence[Sequence[float]] = (),
    ) -> None:
        partition = partition_of(domain)
        ranks, dim = partition.ranks, domain.grid.dim
        if ranks.size == 1:
            points, cells, sampling = _generate(domain, size, degree, corners)
        else:  # gmsh is serial, so the first rank meshes the whole domain
            points = np.empty((0, dim))
            cells = np.empty((0, len(lagrange.indices(dim, degree))), dtype=np.intp)
            messages = ranks.exchange([partition.keys(domain.nodes)] + [None] * (ranks.size - 1))
            if ranks.rank == 0:
                whole = Domain(domain.phi, partition.whole)
                points, cells, sampling = _generate(whole, size, degree, corners)
                messages = [sampling[np.searchsorted(whole.nodes, keys)] for keys in messages]
            sampling = ranks.exchange(messages)[0]
        super().__init__(points, cells, sampling, ranks)

        self.interior: Ints = np.delete(np.arange(len(self.points)), self.boundary)
        if not ranks.sum(self.interior.size):
            raise RunError("the mesh has no vertex off the boundary; raise n or lower size")

    def conditions(self, problem: Problem) -> Boundary:
        """The conditions on the mesh's boundary. A facet belongs to the part at its centre.

        Where u is prescribed, the degrees of freedom are fixed. Of two parts, the first wins.
        """
        topology, dim = self.dolfinx.topology, self.dim
        topology.create_connectivity(dim, dim - 1)
        facets, cells_at = self._boundary_facets, topology.connectivity(dim - 1, dim)
        cell = cells_at.array[cells_at.offsets[facets]]
        sides = topology.connectivity(dim, dim - 1).array.reshape(-1, dim + 1)[cell]
        opposite = sides == facets[:, None]  # marks the vertex that is not on the facet
        corners = np.tile(np.eye(dim + 1), (len(cell), 1, 1))[~opposite].reshape(-1, dim, dim + 1)
        rule = Rule(self, cell, corners, phi=-opposite.astype(float))  # which is 0 on the facet

        centres = self.simplices.mapped(cell, corners.mean(axis=1))[0].T
        part = problem.part_at(centres)
        found = BoundaryValues(problem.parts, part[rule.simplex], *np.zeros((2, len(rule.weights))))
        fixed_by, known = np.full(len(self.points), -1), np.zeros(len(self.points))
        for number, condition in reversed(list(enumerate(problem.parts))):
            if condition.essential:
                fixed = self._dofs_on(facets[part == number])
                fixed_by[fixed] = number
                known[fixed] = condition.g(*self.points[fixed].T) if condition.g else 0
            else:
                own, everywhere = found.part == number, [replace(condition, where=None)]
                data = BoundaryValues.at(everywhere, rule.points[:, own], rule.normals[:, own])
                found.beta[own], found.g[own] = data.beta, data.g
        fixed = np.flatnonzero(fixed_by >= 0)
        dofs = FixedDofs(fixed, fixed_by[fixed], known[fixed])
        return Boundary(rule, found, self.unknowns.ranks, dofs)


def _generate(
    domain: Domain, size: float, degree: int, known: Sequence[Sequence[float]]
) -> tuple[Floats, Ints, sparse.csr_array]:
    """The points, the cells, and the matrix from values at the points to `domain.nodes`."""
    grid = domain.grid
    _check(size, degree, domain)
    region = ScaledDomain(domain, size * grid.h)
    nodes = (np.column_stack(grid.points(domain.nodes)) - region.origin) / region.unit

    corners = Corners.of(region, known if grid.dim == 2 else (), degree)
    components: list = polygons(region, corners.points) if grid.dim == 2 else surfaces(region)
    if not components:
        raise region.unresolved(nodes[0])
    if grid.dim == 3:
        points, cells = fill.tetrahedra(components)
    else:
        components = refined_in_bends(region, components) if degree > 1 else components
        graded = [[refined_at_corners(region, p, corners) for p in loops] for loops in components]
        points, cells = fill.triangles(graded, corners.formulas())
    if degree > 1:
        points, cells = curved(region, points, cells, degree, corners)

    sampling, gaps = Simplices(points, cells).interpolation(nodes)
    if gaps.max() > _FARTHEST:
        raise region.unresolved(nodes[gaps.argmax()])
    if sum(map(len, components)) < _components_and_holes(domain):
        warn("the mesh misses a piece or a hole that the grid sees; raise n or lower size")
    return region.physical(points), cells, sampling


def _check(size: float, degree: int, domain: Domain) -> None:
    if not size > 0:
        raise InputError(f"size must be positive, got {size:g}")
    most_vertices = machine.process_memory() / _BYTES_PER_VERTEX
    if size / degree < (len(domain.nodes) / most_vertices) ** (1 / domain.grid.dim):
        raise InputError(f"a mesh with size = {size:g} does not fit in memory; raise it or lower n")


def _components_and_holes(domain: Domain) -> int:
    """A lower bound on their number, in which nodes that touch diagonally count as joined."""
    return sum(label(side)[1] for side in (domain.inside, ~domain.inside)) - 1
