"""The simplices of the grid that meet the domain, on which unfitted methods live."""

import itertools

import numpy as np
import ufl
from dolfinx.mesh import compute_incident_entities, meshtags
from scipy import sparse

from phifd.arrays import Bools, Ints
from phifd.problem import Domain, Field, Grid
from phifd.problem.slab import share_of
from phifd.schemes.fe.mesh import Mesh, compact
from phifd.schemes.unknowns import Unknowns

# A node is on the boundary if |φ| is below this share of its greatest depth. Otherwise rounding
# would decide which cells there are around such a node.
ON_BOUNDARY = 1e-12
_CUT = 1  # the tag of cut cells and of their facets


class ActiveMesh(Mesh):
    """The simplices with a vertex inside the domain or on its boundary.

    Each square of the grid is split in two and each cube in six, around the rising diagonal. A
    cell is cut if it also has a vertex outside or on the boundary.

    Attributes
    ----------
    phi : φ scaled to a least nodal value of −1, so that its products cannot overflow
    dx_cut, dS_cut : the measures of the cut cells, and of their facets inside the mesh
    """

    def __init__(self, domain: Domain) -> None:
        grid, share = domain.grid, share_of(domain)
        depth = share.ranks.max(-domain.sample(domain.phi).min(initial=0))
        self.phi = Field("φ", lambda *point: domain.phi(*point) / depth)

        inner, axis, sign = domain.cuts
        outer = inner + sign * np.array(grid.strides)[axis]
        closure = domain.inside.copy()
        closure.flat[outer] = self.phi(*grid.points(outer)) <= ON_BOUNDARY
        nodes, cells = compact(_simplices(grid, closure))

        # Each rank gives its own vertices, and the cells whose lowest vertex is one of them.
        vertices = Unknowns(share.ranks, share.keys(nodes), share.owns(nodes))
        numbers, starts = vertices.numbered()
        rows = np.arange(len(domain.nodes) + 1)
        entries = np.ones(len(domain.nodes)), numbers[np.searchsorted(nodes, domain.nodes)], rows
        super().__init__(
            np.column_stack(grid.points(nodes[vertices.owned])),
            numbers[cells[vertices.owned[cells[:, 0]]]],
            sparse.csr_array(entries, shape=(len(domain.nodes), starts[-1])),
            share.ranks,
        )

        phi = self.phi(*self.points.T)
        self._side = np.where(np.abs(phi) <= ON_BOUNDARY, 0, np.sign(phi)).astype(np.int8)
        self._cut = cut = np.flatnonzero((self._side >= 0)[self.cells].any(axis=1)).astype(np.int32)

        mesh, dim = self.dolfinx, self.dim
        mesh.topology.create_connectivity(dim, dim - 1)
        facets = compute_incident_entities(mesh.topology, cut, dim, dim - 1)
        self.dx = ufl.dx(domain=mesh, subdomain_data=meshtags(mesh, dim, cut, _CUT))
        dS = ufl.dS(domain=mesh, subdomain_data=meshtags(mesh, dim - 1, facets, _CUT))
        self.dx_cut, self.dS_cut = self.dx(_CUT), dS(_CUT)

    def cut_edges(self) -> Ints:
        """The ends of the edges along which φ changes sign or comes to 0, as two rows."""
        pairs = list(itertools.combinations(range(self.dim + 1), 2))
        edges = np.sort(self.cells[self._cut][:, pairs].reshape(-1, 2)).T
        edges = edges[:, self._side[edges[0]] != self._side[edges[1]]]
        table = (len(self.points),) * 2
        return np.array(np.unravel_index(np.unique(np.ravel_multi_index(edges, table)), table))


def _simplices(grid: Grid, chosen: Bools) -> Ints:
    """The nodes of each simplex with a `chosen` one: a path up a cube, one axis at a time."""
    touched = chosen
    for axis in range(grid.dim):
        touched = np.delete(touched, 0, axis) | np.delete(touched, -1, axis)
    corners = np.ravel_multi_index(np.nonzero(touched), grid.shape)
    paths = np.cumsum([(0, *steps) for steps in itertools.permutations(grid.strides)], axis=1)
    simplices = (corners[:, None, None] + paths).reshape(-1, grid.dim + 1)
    return simplices[chosen.ravel()[simplices].any(axis=1)]
