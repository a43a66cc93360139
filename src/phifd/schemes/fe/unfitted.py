"""Unfitted meshes: subsets of Kuhn's triangulation of the grid, which the boundary cuts."""

import itertools
from typing import Literal

import numpy as np
import ufl
from dolfinx.mesh import compute_incident_entities, meshtags
from scipy import sparse

from phifd._util.arrays import Bools, Floats, Ints
from phifd.errors import RunError
from phifd.geometry import Domain, Field
from phifd.geometry.field import describe, gradient
from phifd.geometry.partition import partition_of
from phifd.geometry.roots import crossing, project
from phifd.geometry.simplex.kuhn import grid_simplices
from phifd.geometry.simplex.simplices import Simplices, compact
from phifd.problem import Problem
from phifd.problem.boundary_conditions import BoundaryValues
from phifd.schemes.fe.boundary import Boundary, FixedDofs
from phifd.schemes.fe.mesh import Mesh
from phifd.schemes.fe.meshing.region import normalised
from phifd.schemes.fe.rule import Rule, Subsimplices
from phifd.schemes.unknowns import Unknowns

# A node is on the boundary if |φ| is below this fraction of |min φ|. Otherwise rounding
# would decide which cells there are around such a node.
ON_BOUNDARY = 1e-12
_UNCUT, _CUT = 0, 1  # the tags of cells, and of the facets of cut ones
_OBLIQUE = 0.1  # the sine of the least angle between two normals that tells of a corner
_WIDE, _REACH = 3, 4  # in units of h, the step of a wide difference, and half the longest chord
_ON_FOOT = 1e-6  # in units of h, the distance within which a point counts as on the boundary
_FARTHEST = 3  # cells from an inside node to a vertex of the cell that gives it its value


class _GridMesh(Mesh):
    """Some simplices of the grid, each given by the numbers of its nodes, ascending."""

    def __init__(self, domain: Domain, simplices: Ints, degree: int = 1) -> None:
        self.domain = domain
        partition = partition_of(domain)
        nodes, cells = compact(simplices)
        points = np.column_stack(domain.grid.points(nodes))

        # Each rank gives its own vertices, and the cells whose lowest vertex is one of them.
        vertices = Unknowns(partition.ranks, partition.keys(nodes), partition.owns(nodes))
        numbers, starts = vertices.numbered()
        local = _sampling(domain, nodes, Simplices(points, cells))
        entries = local.data, numbers[local.indices], local.indptr
        super().__init__(
            points[vertices.owned],
            numbers[cells[vertices.owned[cells[:, 0]]]],
            sparse.csr_array(entries, shape=(len(domain.nodes), starts[-1])),
            partition.ranks,
            degree,
        )

    def onto_boundary(self, points: Floats) -> Floats:
        """A point of {φ = 0} near each of `points`. Both have the shape (dim, ...)."""
        flat = points.reshape(self.dim, -1)
        return project(self.domain.phi, flat, self.domain.grid.h).reshape(points.shape)


class ActiveMesh(_GridMesh):
    """The active mesh: the grid's simplices with a vertex inside the domain or on its boundary.

    Each square of the grid is split in two and each cube in six, around the rising diagonal. A
    cell is cut if it also has a vertex outside or on the boundary.

    Parameters
    ----------
    degree : that of the elements

    Attributes
    ----------
    phi : φ scaled to a least nodal value of −1, so that its products cannot overflow
    vertex_phi, is_cut : `phi` at the `points`, and whether each cell is cut
    dx_cut, dS_cut : the measures of the cut cells, and of their facets inside the mesh
    dx_uncut : the measure of the other cells
    """

    def __init__(self, domain: Domain, degree: int = 1) -> None:
        grid, self.phi = domain.grid, _scaled(domain)
        inner, axis, sign = domain.cuts
        outer = inner + sign * np.array(grid.strides)[axis]
        closure = domain.inside.copy()
        closure.flat[outer] = self.phi(*grid.points(outer)) <= ON_BOUNDARY
        super().__init__(domain, grid_simplices(grid, closure), degree)

        self.vertex_phi = phi = self.phi(*self.points.T)
        self._side = np.where(np.abs(phi) <= ON_BOUNDARY, 0, np.sign(phi)).astype(np.int8)
        self.is_cut = (self._side >= 0)[self.cells].any(axis=1)
        self.dx_uncut, self.dS_cut = self.measures(np.ones_like(self.is_cut), self.is_cut)
        self.dx = self.dx_uncut.reconstruct(subdomain_id="everywhere")
        self.dx_cut = self.dx(_CUT)

    def measures(self, chosen: Bools, cut: Bools) -> tuple[ufl.Measure, ufl.Measure]:
        """The measures of the `chosen` cells that are not `cut`, and of the cut ones' facets.

        A facet counts only if it has chosen cells on both sides.
        """
        mesh, dim = self.dolfinx, self.dim
        mesh.topology.create_connectivity(dim, dim - 1)
        cells = np.flatnonzero(chosen).astype(np.int32)
        facets = compute_incident_entities(mesh.topology, cells[cut[cells]], dim, dim - 1)
        if not chosen.all():
            others = np.flatnonzero(~chosen).astype(np.int32)
            rim = compute_incident_entities(mesh.topology, others, dim, dim - 1)
            facets = np.setdiff1d(facets, rim)
        tags = np.where(cut[cells], _CUT, _UNCUT).astype(np.int32)
        dx = ufl.dx(domain=mesh, subdomain_data=meshtags(mesh, dim, cells, tags))
        dS = ufl.dS(domain=mesh, subdomain_data=meshtags(mesh, dim - 1, facets, _CUT))
        return dx(_UNCUT), dS(_CUT)

    def owns(self, cell: Ints) -> Bools:
        """Whether these cells are the rank's own, and not ghosts of another's."""
        return cell < self.dolfinx.topology.index_map(self.dim).size_local

    def cut_edges(self) -> Ints:
        """The ends of the edges along which φ changes sign or comes to 0, as two rows."""
        pairs = list(itertools.combinations(range(self.dim + 1), 2))
        edges = np.sort(self.cells[self.is_cut][:, pairs].reshape(-1, 2)).T
        edges = edges[:, self._side[edges[0]] != self._side[edges[1]]]
        table = (len(self.points),) * 2
        return np.array(np.unravel_index(np.unique(np.ravel_multi_index(edges, table)), table))

    def cut_rules(self) -> tuple[Rule, Rule]:
        """Quadrature in the cut cells: where φ's linear interpolant is negative, and where 0."""
        cut = np.flatnonzero(self.is_cut)
        whole = Subsimplices.whole(cut[self.owns(cut)], self.dim)
        phi = self.vertex_phi[self.cells[whole.cell]]
        surface = whole.zero_set(phi)
        inside = Rule(self, *whole.inside(phi))
        return inside, Rule(self, *surface, self.vertex_phi[self.cells[surface.cell]])

    def conditions(self, problem: Problem, rule: Rule, chords: bool = False) -> Boundary:
        """The conditions on the boundary's `rule`, each from the nearby point of {φ = 0}.

        On a facet that cuts a corner off, that point is O(h) away. With `chords`, a prescribed u is
        interpolated there between the two sides, which keeps the second order.
        """
        feet = self.onto_boundary(rule.points)
        found = problem.conditions(feet, rule.normals)
        if chords:
            self._interpolate_across_corners(problem, rule, feet, found)
        return Boundary(rule, found, self.unknowns.ranks, FixedDofs())

    def _interpolate_across_corners(
        self, problem: Problem, rule: Rule, feet: Floats, found: BoundaryValues
    ) -> None:
        """Set g from the ends of a chord across the corner, at the points that are near one."""
        phi, h, way = self.domain.phi, self.domain.grid.h, feet - rule.points
        # A wide difference of φ mixes the normals of both sides, and the chord is normal to that.
        mean = normalised(gradient(phi, rule.points, _WIDE * h).T).T
        along = way - (way * mean).sum(axis=0) * mean
        length, gap = np.linalg.norm([along, way], axis=1)
        i = np.flatnonzero(found.essential & (length > _OBLIQUE * gap) & (gap > _ON_FOOT * h))
        points = rule.points[:, i]
        far = points + np.multiply.outer([-_REACH * h, _REACH * h], along[:, i] / length[i])
        spans = (phi(*points) < 0) & (phi(*far[0]) >= 0) & (phi(*far[1]) >= 0)
        i, points = i[spans], points[:, spans]

        (s, first), (t, second) = (crossing(phi, points, end[:, spans]) for end in far)
        ends = [problem.conditions(end, rule.normals[:, i]) for end in (first, second)]
        alike = (ends[0].part == found.part[i]) & (ends[1].part == found.part[i])
        alike &= problem.material_at(first) == problem.material_at(second)
        found.g[i[alike]] = ((t * ends[0].g + s * ends[1].g) / (s + t))[alike]


class SurrogateMesh(_GridMesh):
    """The surrogate domain of the shifted boundary method, made of whole simplices of the grid.

    Its own boundary, a staircase, stands in for the true one.

    Parameters
    ----------
    inside : what must lie in the domain for a simplex to be taken: its centroid, or all vertices
    """

    def __init__(
        self, domain: Domain, inside: Literal["centroid", "vertices"] = "centroid"
    ) -> None:
        simplices = grid_simplices(domain.grid, domain.inside)
        kept = domain.inside.ravel()[simplices].all(axis=1)
        if inside == "centroid":
            centroids = np.mean(domain.grid.points(simplices[~kept]), axis=2)
            kept[~kept] = _scaled(domain)(*centroids) < -ON_BOUNDARY
        if not partition_of(domain).ranks.sum(np.count_nonzero(kept)):
            raise RunError("no simplex of the grid lies in the domain; raise n")
        super().__init__(domain, simplices[kept])


def _scaled(domain: Domain) -> Field:
    """φ divided by the magnitude of its least nodal value."""
    depth = partition_of(domain).ranks.max(-domain.sample(domain.phi).min(initial=0))
    return Field("φ", lambda *point: domain.phi(*point) / depth)


def _sampling(domain: Domain, nodes: Ints, mesh: Simplices) -> sparse.csr_array:
    """The matrix from values at the vertices, which are `nodes`, to values at `domain.nodes`."""
    is_vertex = np.isin(domain.nodes, nodes, kind="table")
    rows = np.flatnonzero(is_vertex)
    entries = np.ones(len(rows)), (rows, np.searchsorted(nodes, domain.nodes[rows]))
    matrix = sparse.coo_array(entries, shape=(len(domain.nodes), len(nodes))).tocsr()
    # One more plane than a rank owns enters its norms.
    rest = np.flatnonzero(~is_vertex & partition_of(domain).owns(domain.nodes, 1))
    if not len(rest):
        return matrix
    targets = np.column_stack(domain.grid.points(domain.nodes[rest]))
    beyond, gaps = mesh.interpolation(targets)
    if gaps.max() > _FARTHEST * domain.grid.h:
        where = describe(targets[gaps.argmax()])
        raise RunError(f"no simplex of the grid lies in the domain near {where}; raise n")
    return matrix + sparse.eye_array(len(domain.nodes), format="csc")[:, rest] @ beyond
