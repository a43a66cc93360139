"""The boundary of a region in 3D, as closed surfaces of triangles with sides of about 1."""

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.csgraph import connected_components

from phifd.arrays import Floats, Ints
from phifd.schemes.fe.mesh import compact
from phifd.schemes.fe.region import Region, normalised

Surface = tuple[Floats, Ints]  # points, and the triangles among them

# On a lattice of this step, marching cubes makes as many triangles as equilateral ones of side 1.
_STEP = 1.14
_SWEEPS = 4


def surfaces(region: Region) -> list[list[Surface]]:
    """For each piece of the region, its outer surface and then those of its cavities."""
    from skimage.measure import marching_cubes

    labels, count = ndimage.label(region.lattice(_STEP))
    if not count:
        return []
    # Below ½, marching cubes joins inside points only along edges, as the labels do.
    index, triangles, *_ = marching_cubes(labels == 0, 0.45)
    piece = np.maximum(*(labels[*end(index).astype(int).T] for end in (np.floor, np.ceil)))
    edges = triangles.ravel(), np.roll(triangles, 1, axis=1).ravel()
    neighbours = sparse.csr_array((np.ones(triangles.size), edges))
    points = _relaxed(region, (index.astype(float) - 0.5) * _STEP, triangles, neighbours)

    pieces: dict[int, list[Surface]] = {}
    count, sheet = connected_components(neighbours, directed=False)
    for number in range(count):
        vertices, own = compact(triangles[sheet[triangles[:, 0]] == number])
        label = int(np.bincount(piece[vertices])[1:].argmax())
        pieces.setdefault(label, []).append((points[vertices], own))
    return [sorted(sheets, key=lambda s: -np.ptp(s[0][:, 0])) for sheets in pieces.values()]


def _relaxed(
    region: Region, points: Floats, triangles: Ints, neighbours: sparse.csr_array
) -> Floats:
    """Even out the triangles: slide each vertex towards its neighbours' mean, along the surface."""
    mean = sparse.diags_array(1 / neighbours.sum(axis=1)) @ neighbours
    for _ in range(_SWEEPS):
        points, _ = region.snap(points, _normals(points, triangles), reach=1, steps=5)
        normals, pull = _normals(points, triangles), mean @ points - points
        points = points + 0.8 * (pull - np.vecdot(pull, normals)[:, None] * normals)
    return region.fit(points, _normals(points, triangles))


def _normals(points: Floats, triangles: Ints) -> Floats:
    """At each vertex, the mean normal of its triangles, weighted by their areas."""
    a, b, c = points[triangles.T]
    areas = np.repeat(np.cross(b - a, c - a), 3, axis=0)
    return normalised(np.column_stack([np.bincount(triangles.ravel(), x) for x in areas.T]))
