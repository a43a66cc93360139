"""The boundary of a section that is made of polygons, checked with Shapely's spatial index."""

from collections.abc import Sequence

import numpy as np
import shapely

from phifd._util.arrays import Floats, Ints
from phifd.errors import InputError
from phifd.geometry.field import describe
from phifd.shapes.polytopes.segments import closest, split_edges

COINCIDENT = 1e-9  # of the section's size: points that are this close count as one
_WIDEST_SEAM = 1e-4  # of the section's size: a wider gap is never put down to rounding


def boundary_of(rings: Sequence[Floats]) -> Floats:
    """The segments that have the section on one side only. Shared edges drop out."""
    points = np.concatenate([np.empty((0, 2)), *rings])
    if not len(points):
        raise InputError("there are no vertices")
    if not np.isfinite(points).all():
        raise InputError("a vertex is NaN or infinite")
    edges, ring = _edges(points, [len(ring) for ring in rings])
    edges, parent = split_edges(points, edges, *_t_junctions(points, edges, ring))
    distinct, count = np.unique(np.sort(edges), axis=0, return_counts=True)
    _refuse_crossings(points[distinct])
    if not (count % 2).any():
        raise InputError("the polygons enclose no area")
    _refuse_overlaps(shapely.linearrings(points[edges[:, 0]], indices=ring[parent]))
    return points[distinct[count % 2 == 1]]


def outermost(rings: Sequence[Floats]) -> Ints:
    """The indices of the polygons that lie within no other."""
    regions = _regions([shapely.linearrings(ring) for ring in rings])
    outer, inner = shapely.STRtree(regions).query(regions, "covers")
    return np.setdiff1d(np.arange(len(rings)), inner[outer != inner])


def _edges(points: Floats, lengths: list[int]) -> tuple[Ints, Ints]:
    """The edges as pairs of indices into `points`, and the polygon of each.

    Of points that coincide the first stands for all. A polygon that is given twice counts once.
    """
    dots = shapely.points(points)
    tolerance = COINCIDENT * np.ptp(points, axis=0).max()
    point, twin = shapely.STRtree(dots).query(dots, "dwithin", tolerance)
    first = np.arange(len(points))
    np.minimum.at(first, point, twin)
    rings: dict[bytes, Ints] = {}
    for number, vertices in enumerate(np.split(first, np.cumsum(lengths)[:-1]), 1):
        if len(np.unique(vertices)) < 3:
            raise InputError(f"polygon {number} has fewer than three different vertices")
        edges = np.transpose([vertices, np.roll(vertices, -1)])
        edges = edges[edges[:, 0] != edges[:, 1]]
        rings[np.unique(np.sort(edges), axis=0).tobytes()] = edges
    ring = np.repeat(np.arange(len(rings)), [len(edges) for edges in rings.values()])
    return np.concatenate(list(rings.values())), ring


def _t_junctions(points: Floats, edges: Ints, ring: Ints) -> tuple[Ints, Ints]:
    """Pairs of an edge and a vertex that lies on it, or did before the numbers were rounded.

    Rounding moves a vertex and an edge by up to √2 last places against each other. It keeps equal
    coordinates equal, so a gap beside an edge that is parallel to an axis is taken as intended, and
    left open. So is a gap within one polygon, as at a cusp.
    """
    size = np.ptp(points, axis=0).max()
    exact = COINCIDENT * size
    rounded = np.clip(np.sqrt(2) * _last_place(points), exact, _WIDEST_SEAM * size)
    segments = points[edges]
    oblique = (segments[:, 0] != segments[:, 1]).all(axis=1)
    starts = shapely.STRtree(shapely.points(segments[:, 0]))
    edge, other = starts.query(
        shapely.linestrings(segments), "dwithin", np.where(oblique, rounded, exact)
    )
    vertex = edges[other, 0]
    t, distance = closest(points[vertex], segments[edge])
    own = np.isin(ring[edge] * len(points) + vertex, ring * len(points) + edges[:, 0])
    on = (t > 0) & (t < 1) & (vertex != edges[edge, 1]) & (~own | (distance <= exact))
    edge, vertex, distance = edge[on], vertex[on], distance[on]
    # A vertex that is near two edges of one polygon, as at a corner, joins only the nearer.
    nearest = np.argsort(distance, kind="stable")
    _, first = np.unique((ring[edge] * len(points) + vertex)[nearest], return_index=True)
    chosen = np.union1d(nearest[first], np.flatnonzero(distance <= exact))
    pairs = np.unique([edge[chosen], vertex[chosen]], axis=1)
    return pairs[0], pairs[1]


def _last_place(points: Floats) -> float:
    """The unit in the last place of the largest coordinate, in decimals or in single precision."""
    sizes = np.abs(points[points != 0])
    scale = 10 ** np.floor(np.log10(sizes))
    unit = 0.0
    for digits in range(10):  # after the first
        shifted = sizes / scale * 10**digits
        if np.allclose(shifted, np.rint(shifted), rtol=1e-14, atol=0):
            unit = scale.max() / 10**digits
            break
    if sizes.max() < np.finfo(np.float32).max and (sizes.astype(np.float32) == sizes).all():
        return max(unit, float(np.spacing(np.float32(sizes.max()))))
    return unit


def _refuse_crossings(segments: Floats) -> None:
    lines = shapely.linestrings(segments)
    if shapely.is_simple(shapely.multilinestrings(lines)):
        return
    tree = shapely.STRtree(lines)
    for line in lines:  # one by one, since vertices in the wrong order make very many crossings
        for other in lines[tree.query(line, "crosses")]:
            raise InputError(
                f"two edges cross at {_somewhere_in(line.intersection(other))}; list each "
                "polygon's vertices in order, and each hole as a polygon of its own"
            )


def _refuse_overlaps(rings: Sequence[shapely.LinearRing]) -> None:
    """Polygons can also overlap where they only meet at vertices and along edges."""
    regions = _regions(rings)
    first, second = shapely.STRtree(rings).query(rings, "intersects")
    first, second = regions[first[first < second]], regions[second[first < second]]
    overlapping = shapely.overlaps(first, second)
    if overlapping.any():
        common = shapely.intersection(first[overlapping][0], second[overlapping][0])
        raise InputError(
            f"two polygons overlap near {_somewhere_in(common)}; they may touch, or one "
            "may lie wholly within the other as a hole"
        )


def _regions(rings: Sequence[shapely.LinearRing]) -> np.ndarray:
    """What each ring encloses. One may touch itself, as where a slit leads to a hole."""
    regions = shapely.polygons(rings)
    invalid = ~shapely.is_valid(regions)
    regions[invalid] = shapely.buffer(shapely.make_valid(regions[invalid]), 0)  # drops the slit
    return regions


def _somewhere_in(geometry: shapely.Geometry) -> str:
    return describe(shapely.get_coordinates(shapely.point_on_surface(geometry))[0])
