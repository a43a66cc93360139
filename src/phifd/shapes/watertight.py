"""From the triangles that exporters write to a closed, consistently oriented surface."""

import igl
import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from phifd._util.arrays import Bools, Floats, Ints
from phifd.errors import InputError
from phifd.geometry.field import describe
from phifd.shapes.segments import subdivided

_TOLERANCES = np.logspace(-6, -2, 9)  # of the surface's size; the first that closes it is used


def watertight(triangles: Floats) -> tuple[Floats, Ints, float]:
    """Vertices, faces that run both ways along every edge, and the widest gap that was closed."""
    vertices, _, index = igl.remove_duplicate_vertices(triangles.reshape(-1, 3), 0.0)
    faces, gap = _once(vertices, given := _proper(index.reshape(-1, 3))), 0.0
    if len(_rim(faces)):
        # Overlapping bodies may have a face in common, and then each needs its copy.
        needs_copies = len(faces) < len(given) and _is_solid(given)
        faces, gap = (given, 0.0) if needs_copies else _closed(vertices, faces)
    if len(faces) < 4:
        raise InputError("the surface encloses no volume")
    return vertices, _oriented(vertices, faces), gap


def _edges(faces: Ints) -> Ints:
    return np.stack([faces, np.roll(faces, -1, axis=1)], axis=-1).reshape(-1, 2)


def _keys(edges: Ints) -> Ints:
    """One number for an edge, whichever way it runs."""
    return edges.min(axis=1).astype(np.int64) << 32 | edges.max(axis=1)


def _rim(faces: Ints) -> Ints:
    """The edges that an odd number of faces have, each as the first of those runs along it."""
    edges = _edges(faces)
    _, first, count = np.unique(_keys(edges), return_index=True, return_counts=True)
    return edges[first[count % 2 == 1]]


def _unbalanced(faces: Ints) -> Ints:
    """The edges along which more faces run one way than the other."""
    edges = _edges(faces)
    _, first, edge = np.unique(_keys(edges), return_index=True, return_inverse=True)
    return edges[first[np.bincount(edge, np.sign(edges[:, 1] - edges[:, 0])) != 0]]


def _is_solid(faces: Ints) -> bool:
    """Whether `faces` are closed as they stand, and not by being given both ways."""
    return not len(_unbalanced(faces)) and not _twins(faces)[1].any()


def _proper(faces: Ints) -> Ints:
    """The faces with three different corners."""
    return faces[(faces != np.roll(faces, 1, axis=1)).all(axis=1)]


def _twins(faces: Ints) -> tuple[Ints, Bools]:
    """The first of the faces on each three corners, and whether another one faces the other way."""
    _, first, group = np.unique(np.sort(faces), axis=0, return_index=True, return_inverse=True)
    ascending = (faces < np.roll(faces, -1, axis=1)).sum(axis=1) == 2
    share = np.bincount(group.ravel(), ascending) / np.bincount(group.ravel())
    return faces[first], (share > 0) & (share < 1)


def _once(vertices: Floats, faces: Ints) -> Ints:
    """Each face once, less the walls between bodies that touch.

    A patch of faces that are given both ways is such a wall, unless it fills a hole in the rest,
    or is a whole body outside the rest.
    """
    if not len(faces):
        return faces
    faces, both_ways = _twins(faces)
    single, double = faces[~both_ways], faces[both_ways]
    if not len(double):
        return single
    keys, edge, count = np.unique(_keys(_edges(double)), return_inverse=True, return_counts=True)
    owner = np.arange(len(edge)) // 3
    patch = _groups(np.transpose([owner, len(double) + edge]), len(double) + len(keys))[
        : len(double)
    ]
    border = (count % 2 == 1)[edge]
    fitting = border & np.isin(keys, _keys(_rim(single)))[edge]
    borders, fits = np.bincount(patch[owner], border), np.bincount(patch[owner], fitting)
    keep = 2 * fits > borders
    if (bodies := np.flatnonzero(borders == 0)).size:
        centres = vertices[double[np.unique(patch, return_index=True)[1][bodies]]].mean(axis=1)
        turns = igl.winding_number(vertices, single, centres) if len(single) else 0
        keep[bodies] = np.abs(turns) < 0.5
    return np.concatenate([single, double[keep[patch]]])


def _groups(links: Ints, count: int) -> Ints:
    """The connected component of each of `count` items."""
    graph = sparse.coo_array((np.ones(len(links)), links.T), shape=(count, count))
    return connected_components(graph, directed=False)[1]


def _closed(vertices: Floats, faces: Ints) -> tuple[Ints, float]:
    """`faces` with their seams welded and their T-junctions filled, and the widest of these."""
    size, moved, refusal = np.ptp(vertices, axis=0).max(), 0.0, _open(vertices, _rim(faces))
    for tolerance in size * _TOLERANCES:
        loose = np.unique(_rim(faces))
        pairs = KDTree(vertices[loose]).query_pairs(tolerance, output_type="ndarray")
        if len(pairs):
            group, target = _groups(pairs, len(loose)), np.arange(len(vertices))
            target[loose] = loose[np.unique(group, return_index=True)[1][group]]
            moved += np.linalg.norm(vertices[target] - vertices, axis=1).max()
            faces = _once(vertices, _proper(target[faces]))
        if moved > 2 * size * _TOLERANCES[-1]:
            break  # The rim of a real hole is being drawn together.
        if not len(rim := _rim(faces)):
            return faces, moved
        pieces, edge, bridged = subdivided(vertices, rim, tolerance)
        filled = np.concatenate([faces, _proper(np.column_stack([rim[edge, 0], pieces]))])
        if not len(left := _rim(filled)):
            return filled, moved + bridged
        refusal = _open(vertices, left)
    raise refusal


def _open(vertices: Floats, rim: Ints) -> InputError:
    return InputError(
        f"the surface is open, or the file truncated: {len(rim):,} edges lack a second "
        f"triangle, one of them at {describe(vertices[rim.min()])}"
    )


def _oriented(vertices: Floats, faces: Ints) -> Ints:
    """`faces` with each body turned the way that most of its area faces."""
    if not len(_unbalanced(faces)):
        return faces
    turned, body = igl.bfs_orient(faces)
    agrees = np.where((turned == faces).all(axis=1), 1, -1)
    votes = np.bincount(body.ravel(), agrees * igl.doublearea(vertices, faces))
    turned = np.where(votes[body.ravel(), None] < 0, turned[:, ::-1], turned)
    if len(edges := _unbalanced(turned)):
        where = describe(vertices[edges[0, 0]])
        raise InputError(f"the surface has no consistent inside near {where}")
    return turned
