"""A mesh whose boundary vertices lie on {φ = 0}."""

from collections.abc import Callable

import dolfinx
import numpy as np
import psutil
from scipy import ndimage, sparse

from phifd.arrays import Ints
from phifd.errors import InputError, warn
from phifd.problem import Domain
from phifd.schemes.fe import fill
from phifd.schemes.fe.locate import locate
from phifd.schemes.fe.mesh import Mesh
from phifd.schemes.fe.outline import polygons
from phifd.schemes.fe.region import Region
from phifd.schemes.fe.surface import surfaces

# By dimension: what finds the boundary of each piece, and what fills the pieces with cells.
_STAGES: dict[int, tuple[Callable, Callable]] = {
    2: (polygons, fill.triangles),
    3: (surfaces, fill.tetrahedra),
}
_BYTES_PER_VERTEX = 1_000  # the least that meshing and assembling take
_FARTHEST = 2  # mesh sizes from a node to a vertex of the cell that gives it its value


class FittedMesh(Mesh):
    """A gmsh mesh of the domain with edges of about `size` × h. It needs gmsh and scikit-image.

    Attributes
    ----------
    boundary, interior : the vertices that are on the boundary, and the others
    """

    def __init__(self, domain: Domain, size: float = 1.0) -> None:
        grid = domain.grid
        _check(size, domain)
        region = Region(domain, size * grid.h)
        nodes = (np.column_stack(grid.points(domain.nodes)) - region.origin) / region.unit

        trace, mesher = _STAGES[grid.dim]
        if not (pieces := trace(region)):
            raise region.unresolved(nodes[0])
        points, cells = mesher(pieces)

        vertices, weights = locate(points, cells, nodes)
        outside = np.flatnonzero(weights.min(axis=1) < 0)
        gaps = np.linalg.norm(points[vertices[outside]] - nodes[outside, None], axis=2).min(axis=1)
        if (gaps > _FARTHEST).any():
            raise region.unresolved(nodes[outside[gaps.argmax()]])
        if sum(map(len, pieces)) < _pieces_and_holes(domain):
            warn("the mesh misses a piece or a hole that the grid sees; raise n or lower size")

        rows = np.arange(len(nodes)).repeat(grid.dim + 1)
        entries = weights.ravel(), (rows, vertices.ravel())
        sampling = sparse.csr_array(entries, shape=(len(nodes), len(points)))
        super().__init__(region.physical(points), cells, sampling)

        self.dolfinx.topology.create_connectivity(self.dim - 1, self.dim)
        facets = dolfinx.mesh.exterior_facet_indices(self.dolfinx.topology)
        self.boundary = dolfinx.fem.locate_dofs_topological(self.space(), self.dim - 1, facets)
        self.interior: Ints = np.delete(np.arange(len(points)), self.boundary)
        if not self.interior.size:
            raise region.unresolved(nodes[0])


def _check(size: float, domain: Domain) -> None:
    if not size > 0:
        raise InputError(f"size must be positive, got {size:g}")
    most_vertices = psutil.virtual_memory().total / _BYTES_PER_VERTEX
    if size < (len(domain.nodes) / most_vertices) ** (1 / domain.grid.dim):
        raise InputError(f"a mesh with size = {size:g} does not fit in memory; raise it or lower n")


def _pieces_and_holes(domain: Domain) -> int:
    """How many the grid sees at least: nodes that touch diagonally count as joined."""
    joined = np.ones((3,) * domain.grid.dim)
    return sum(ndimage.label(side, joined)[1] for side in (domain.inside, ~domain.inside)) - 1
