"""The boundary of a region in 3D, as closed surfaces of triangles with sides of about 1."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from phifd._util.arrays import Floats, Ints
from phifd.geometry.simplex.simplices import compact
from phifd.schemes.fe.meshing.region import ScaledDomain, TracingGrid, normalised

Surface = tuple[Floats, Ints]  # points, and the triangles among them

# On a grid of this step, marching cubes makes as many triangles as equilateral ones of side 1.
_STEP = 1.14
_SWEEPS = 3
_THIN = 1.5  # a wall or a gap narrower than this keeps the triangles of marching cubes


def surfaces(region: ScaledDomain) -> list[list[Surface]]:
    """For each connected component, its outer surface and then those of its cavities.

    They come from marching cubes (Lorensen and Cline, 1987), and are then smoothed.
    """
    from skimage.measure import marching_cubes

    grid = TracingGrid(region, _STEP)
    if not grid.labels.any():
        return []
    # Below ½, marching cubes joins inside points only along edges, as the labels do.
    index, triangles, *_ = marching_cubes(grid.labels == 0, 0.45)
    points, component = grid.crossings(index.astype(float))
    edges = triangles.ravel(), np.roll(triangles, 1, axis=1).ravel()
    neighbours = sparse.csr_array((np.ones(triangles.size), edges))
    points = _smoothed(region, points, triangles, neighbours, _areas(index, triangles))

    components: dict[int, list[Surface]] = {}
    count, sheet = connected_components(neighbours, directed=False)
    for number in range(count):
        vertices, own = compact(triangles[sheet[triangles[:, 0]] == number])
        components.setdefault(component[vertices[0]], []).append((points[vertices], own))
    return [sorted(sheets, key=lambda s: -np.ptp(s[0][:, 0])) for sheets in components.values()]


def _smoothed(
    region: ScaledDomain,
    points: Floats,
    triangles: Ints,
    neighbours: sparse.csr_array,
    facing: Floats,
) -> Floats:
    """Tangential Laplacian smoothing: slide each vertex towards its neighbours' mean.

    A vertex stays where it would lose the boundary, turn a triangle away from its `facing`, or
    might pass through the other side of a thin part.
    """
    mean = sparse.diags_array(1 / neighbours.sum(axis=1)) @ neighbours
    pairs = KDTree(points).query_pairs(_THIN, output_type="ndarray")
    thin = pairs[np.vecdot(*_normals(points, triangles)[pairs.T]) < 0]
    for _ in range(_SWEEPS):
        normals, pull = _normals(points, triangles), mean @ points - points
        slid = points + 0.8 * (pull - np.vecdot(pull, normals)[:, None] * normals)
        slid, moves = region.snap(slid, normals, reach=0.4)
        moves[thin] = False
        while True:
            trial = np.where(moves[:, None], slid, points)
            turned = triangles[np.vecdot(_areas(trial, triangles), facing) <= 0]
            if not moves[turned].any():
                break
            moves[turned] = False
        points = trial
    return points


def _normals(points: Floats, triangles: Ints) -> Floats:
    """At each vertex, the mean normal of its triangles, weighted by their areas."""
    areas = np.repeat(_areas(points, triangles), 3, axis=0)
    return normalised(np.column_stack([np.bincount(triangles.ravel(), x) for x in areas.T]))


def _areas(points: Floats, triangles: Ints) -> Floats:
    """Each triangle's normal, as long as twice its area."""
    a, b, c = points[triangles.T]
    return np.cross(b - a, c - a)
