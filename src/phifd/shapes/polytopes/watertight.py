"""Mesh repair: from a triangle soup to a closed, consistently oriented surface."""

import igl
import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from phifd._util.arrays import Bools, Floats, Ints
from phifd.errors import InputError
from phifd.geometry.field import describe
from phifd.shapes.polytopes.segments import closest, split_edges

_TOLERANCES = np.logspace(-6, -2, 9)  # of the surface's size; the first that closes it is used


def watertight(triangles: Floats) -> tuple[Floats, Ints, float]:
    """Weld vertices, drop repeated faces, stitch seams and T-junctions, and orient each body.

    `triangles` is indexed [triangle, corner, axis]. Returns the vertices, faces that run both ways
    along every edge, and the widest gap that was closed.
    """
    vertices, _, index = igl.remove_duplicate_vertices(triangles.reshape(-1, 3), 0.0)
    given = _nondegenerate(index.reshape(-1, 3))
    faces, gap = _deduplicated(vertices, given), 0.0
    if len(_boundary_edges(faces)):
        # Overlapping bodies may have a face in common, and then each needs its copy.
        needs_copies = len(faces) < len(given) and _is_solid(given)
        faces, gap = (given, 0.0) if needs_copies else _stitched(vertices, faces)
    if len(faces) < 4:
        raise InputError("the surface encloses no volume")
    return vertices, _oriented(vertices, faces), gap


def _edges(faces: Ints) -> Ints:
    return np.stack([faces, np.roll(faces, -1, axis=1)], axis=-1).reshape(-1, 2)


def _keys(edges: Ints) -> Ints:
    """One number for an edge, whichever way it runs."""
    return edges.min(axis=1).astype(np.int64) << 32 | edges.max(axis=1)


def _boundary_edges(faces: Ints) -> Ints:
    """The edges that belong to an odd number of faces, each directed as in its first face."""
    edges = _edges(faces)
    _, first, count = np.unique(_keys(edges), return_index=True, return_counts=True)
    return edges[first[count % 2 == 1]]


def _unbalanced(faces: Ints) -> Ints:
    """The edges along which more faces run one way than the other."""
    edges = _edges(faces)
    _, first, edge = np.unique(_keys(edges), return_index=True, return_inverse=True)
    return edges[first[np.bincount(edge, np.sign(edges[:, 1] - edges[:, 0])) != 0]]


def _is_solid(faces: Ints) -> bool:
    """Whether `faces` make a closed oriented surface, with no face given in both orientations."""
    return not len(_unbalanced(faces)) and not _twins(faces)[1].any()


def _nondegenerate(faces: Ints) -> Ints:
    """The faces with three different corners."""
    return faces[(faces != np.roll(faces, 1, axis=1)).all(axis=1)]


def _twins(faces: Ints) -> tuple[Ints, Bools]:
    """The distinct faces, and whether each is also given in the opposite orientation."""
    _, first, group = np.unique(np.sort(faces), axis=0, return_index=True, return_inverse=True)
    ascending = (faces < np.roll(faces, -1, axis=1)).sum(axis=1) == 2
    fraction = np.bincount(group.ravel(), ascending) / np.bincount(group.ravel())
    return faces[first], (fraction > 0) & (fraction < 1)


def _deduplicated(vertices: Floats, faces: Ints) -> Ints:
    """Each face once, less the internal faces between bodies that touch.

    A patch of faces that are given in both orientations is internal, unless it fills a hole in the
    rest, or is a whole body outside the rest.
    """
    if not len(faces):
        return faces
    faces, both_ways = _twins(faces)
    single, double = faces[~both_ways], faces[both_ways]
    if not len(double):
        return single
    keys, edge, count = np.unique(_keys(_edges(double)), return_inverse=True, return_counts=True)
    owner = np.arange(len(edge)) // 3
    links = np.transpose([owner, len(double) + edge])  # of a graph of faces and edges
    patch = _components(links, len(double) + len(keys))[: len(double)]
    border = (count % 2 == 1)[edge]
    fitting = border & np.isin(keys, _keys(_boundary_edges(single)))[edge]
    borders, fits = np.bincount(patch[owner], border), np.bincount(patch[owner], fitting)
    keep = 2 * fits > borders
    bodies = np.flatnonzero(borders == 0)
    if bodies.size:
        centres = vertices[double[np.unique(patch, return_index=True)[1][bodies]]].mean(axis=1)
        windings = igl.winding_number(vertices, single, centres) if len(single) else 0
        keep[bodies] = np.abs(windings) < 0.5
    return np.concatenate([single, double[keep[patch]]])


def _components(links: Ints, count: int) -> Ints:
    """The connected component of each of `count` items."""
    graph = sparse.coo_array((np.ones(len(links)), links.T), shape=(count, count))
    return connected_components(graph, directed=False)[1]


def _stitched(vertices: Floats, faces: Ints) -> tuple[Ints, float]:
    """`faces` with their seams welded and their T-junctions filled, and the widest of these."""
    size = np.ptp(vertices, axis=0).max()
    moved = 0.0  # the most by which welding may have moved a vertex
    refusal = _open_surface(vertices, _boundary_edges(faces))
    for tolerance in size * _TOLERANCES:
        loose = np.unique(_boundary_edges(faces))
        pairs = KDTree(vertices[loose]).query_pairs(tolerance, output_type="ndarray")
        if len(pairs):
            group, target = _components(pairs, len(loose)), np.arange(len(vertices))
            target[loose] = loose[np.unique(group, return_index=True)[1][group]]
            moved += np.linalg.norm(vertices[target] - vertices, axis=1).max()
            faces = _deduplicated(vertices, _nondegenerate(target[faces]))
        if moved > 2 * size * _TOLERANCES[-1]:
            break  # The rim of a real hole is being drawn together.
        rim = _boundary_edges(faces)
        if not len(rim):
            return faces, moved
        cut, vertex, bridged = _t_junctions(vertices, rim, tolerance)
        pieces, edge = split_edges(vertices, rim, cut, vertex)
        filled = np.concatenate([faces, _nondegenerate(np.column_stack([rim[edge, 0], pieces]))])
        left = _boundary_edges(filled)
        if not len(left):
            return filled, moved + bridged
        refusal = _open_surface(vertices, left)
    raise refusal


def _t_junctions(vertices: Floats, edges: Ints, tolerance: float) -> tuple[Ints, Ints, float]:
    """Pairs of an edge and a vertex of another that lies on it, and their greatest distance."""
    used, segments = np.unique(edges), vertices[edges]
    lengths = np.linalg.norm(segments[:, 1] - segments[:, 0], axis=1)
    balls = KDTree(vertices[used]).query_ball_point(segments.mean(axis=1), lengths / 2)
    edge = np.repeat(np.arange(len(edges)), [len(ball) for ball in balls])
    vertex = used[[member for ball in balls for member in ball]]
    _, distance = closest(vertices[vertex], segments[edge])
    on = (distance <= tolerance) & (vertex[:, None] != edges[edge]).all(axis=1)
    return edge[on], vertex[on], float(distance[on].max(initial=0))


def _open_surface(vertices: Floats, rim: Ints) -> InputError:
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
    edges = _unbalanced(turned)
    if len(edges):
        where = describe(vertices[edges[0, 0]])
        raise InputError(f"the surface has no consistent inside near {where}")
    return turned
