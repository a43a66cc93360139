"""The inside part of a node's cube, by splitting it into 2ᵈd! simplices on which φ is linear.

An octant of the cube reaches from the node to a corner. Its vertices are numbered by bits, of which
bit k says that a vertex is at the far end along axis k. Each order of the axes gives a path from
the node to the corner, and the vertices on the path span a simplex. Lengths are in units of h.
"""

import math

import numpy as np

from phifd._util.arrays import Floats, Ints
from phifd._util.jit import Strides, at, leaf, vector_kernel

# What `sides` holds for each axis, index on it, and side of the node.
START, WIDTH, WEIGHT, WALL = range(4)
# The sums that make up a facet. The vectors have three entries in any dimension.
NORMAL, CENTRE, AREA, DISTANCE, SUMS = 0, 3, 6, 7, 8

Vector = tuple[float, float, float]


@vector_kernel
def split(
    phi: Floats, nodes: Ints, index: Ints, strides: Strides, sides: Floats, orders: Ints
) -> tuple[Floats, Floats, Ints, Floats]:
    """Each cube's volume and upper apertures; and the cube and the sums of each facet.

    A facet gathers the boundary in a cube that faces mostly one of the 2d ways. Walls have 2d more.
    """
    dim, count = len(strides), len(nodes)
    volumes, apertures = np.zeros(count), np.zeros((dim, count))
    owners, facets = np.empty(4 * dim * count, np.intp), np.empty((4 * dim * count, SUMS))
    found, sums = 0, np.zeros((4 * dim, SUMS))
    values, faces = np.empty(1 << dim), np.empty(dim)
    start, span, weights, steps = np.zeros(3), np.ones(3), np.empty(dim), np.empty(dim, np.intp)
    scratch = np.empty(4), np.zeros((4, 3)), np.empty((2, 4), np.intp), np.zeros(3)

    for cube in range(count):
        for octant in range(1 << dim):
            for k in range(dim):
                i, side = index[k, cube], octant >> k & 1
                start[k], weights[k] = sides[k, i, side, START], sides[k, i, side, WEIGHT]
                span[k] = (2 * side - 1) * sides[k, i, side, WIDTH]
                steps[k] = (2 * side - 1) * strides[k] if span[k] else 0
            negatives = _interpolate(phi, nodes[cube], steps, weights, values, dim)
            if negatives == 0:
                continue
            volume, whole = abs(span[0] * span[1] * span[2]), negatives == 1 << dim
            for k in range(dim):
                faces[k] = whole
            if not whole:
                volume *= _cut_octant(values, start, span, orders, faces, sums, scratch, dim)
            volumes[cube] += volume
            for k in range(dim):
                side = octant >> k & 1
                area = faces[k] * abs(span[(k + 1) % 3] * span[(k + 2) % 3])
                if sides[k, index[k, cube], side, WALL]:
                    _add_wall(sums[2 * dim + 2 * k + side], area, k, 2 * side - 1, start, span, dim)
                elif side:
                    apertures[k, cube] += area
        for group in range(4 * dim):
            if sums[group, AREA] > 0:
                for entry in range(SUMS):
                    facets[found, entry], sums[group, entry] = sums[group, entry], 0
                owners[found], found = cube, found + 1
    return volumes, apertures, owners[:found].copy(), facets[:found].copy()


@leaf
def _interpolate(
    phi: Floats, node: int, steps: Ints, weights: Floats, values: Floats, dim: int
) -> int:
    """Put multilinear φ at an octant's vertices into `values`, and count the negative ones."""
    negatives = 0
    for vertex in range(1 << dim):
        there = node
        for k in range(dim):
            there += steps[k] * (vertex >> k & 1)
        values[vertex] = phi[at(there)]
        negatives += values[vertex] < 0
    if negatives == 0 or negatives == 1 << dim:
        return negatives
    for k in range(dim):
        for vertex in range(1 << dim):
            if vertex >> k & 1:
                near = values[vertex ^ 1 << k]
                values[vertex] = (1 - weights[k]) * near + weights[k] * values[vertex]
    negatives = 0
    for vertex in range(1 << dim):
        negatives += values[vertex] < 0
    return negatives


@leaf
def _cut_octant(
    values: Floats,
    start: Floats,
    span: Floats,
    orders: Ints,
    faces: Floats,
    sums: Floats,
    scratch: tuple[Floats, Floats, Ints, Floats],
    dim: int,
) -> float:
    """The octant's inside share. Those of its far faces go to `faces`, its boundary to `sums`."""
    (v, points, signed, slope), simplices, total = scratch, len(orders), 0.0
    for simplex in range(simplices):
        vertex, v[0] = 0, values[0]
        for step in range(dim):
            vertex |= 1 << orders[simplex, step]
            v[step + 1] = values[vertex]
        faces[orders[simplex, 0]] += _share(v, 1, dim, signed)[0] * dim / simplices
        share, inside = _share(v, 0, dim, signed)
        total += share / simplices
        if 0 < inside <= dim and span[0] * span[1] * span[2]:
            for k in range(dim):
                points[0, k] = start[k]
            for step in range(dim):
                axis = orders[simplex, step]
                for k in range(dim):
                    points[step + 1, k] = points[step, k] + span[k] * (k == axis)
                slope[axis] = (v[step + 1] - v[step]) / span[axis]
            _add_section(sums, v, points, signed, inside, slope, dim)
    return total


@leaf
def _share(v: Floats, first: int, last: int, signed: Ints) -> tuple[float, int]:
    """The share of the simplex of the vertices `first` to `last` on which φ < 0.

    The vertices with φ < 0 go to row 0 of `signed` and the rest to row 1. The former are counted.
    """
    inside = outside = 0
    for i in range(first, last + 1):
        if v[i] < 0:
            signed[0, inside], inside = i, inside + 1
        else:
            signed[1, outside], outside = i, outside + 1
    if not inside or not outside:
        return 1.0 * (inside > 0), inside
    share = 1.0
    if inside == 1:
        for j in range(outside):
            share *= _way(v, signed[0, 0], signed[1, j])
    elif outside == 1:
        for j in range(inside):
            share *= _way(v, signed[1, 0], signed[0, j])
        share = 1 - share
    else:
        t02, t03 = _way(v, signed[0, 0], signed[1, 0]), _way(v, signed[0, 0], signed[1, 1])
        t12, t13 = _way(v, signed[0, 1], signed[1, 0]), _way(v, signed[0, 1], signed[1, 1])
        share = t02 * t03 + t02 * (1 - t03) * t13 + (1 - t02) * t12 * t13
    return share, inside


@leaf
def _way(v: Floats, i: int, j: int) -> float:
    """How far along the way from vertex i to vertex j φ is 0."""
    return v[i] / (v[i] - v[j])


@leaf
def _crossing(v: Floats, points: Floats, i: int, j: int) -> Vector:
    t = _way(v, i, j)
    return (
        points[i, 0] + t * (points[j, 0] - points[i, 0]),
        points[i, 1] + t * (points[j, 1] - points[i, 1]),
        points[i, 2] + t * (points[j, 2] - points[i, 2]),
    )


@leaf
def _add_section(
    sums: Floats, v: Floats, points: Floats, signed: Ints, inside: int, slope: Floats, dim: int
) -> None:
    """Add a simplex's {φ = 0}: a point, a segment, a triangle or two, to the facet of its way."""
    axis = 0
    for k in range(1, dim):
        axis = k if abs(slope[k]) > abs(slope[axis]) else axis
    scale = 1 / abs(slope[axis])  # squares of the slopes could overflow
    x, y, z = slope[0] * scale, slope[1] * scale, slope[2] * scale
    scale = 1 / math.sqrt(x * x + y * y + z * z)
    normal, row = (x * scale, y * scale, z * scale), 2 * axis + (slope[axis] > 0)

    last_in, last_out = signed[0, inside - 1], signed[1, dim - inside]
    p = _crossing(v, points, signed[0, 0], signed[1, 0])
    q = _crossing(v, points, last_in, last_out)
    if dim < 3:
        centre = (p[0] + q[0]) / 2, (p[1] + q[1]) / 2, 0.0
        area = math.sqrt((p[0] - q[0]) ** 2 + (p[1] - q[1]) ** 2) if dim == 2 else 1.0
        _add(sums, row, area, centre, normal)
        return
    if inside < 3:
        _add_triangle(sums, row, p, q, _crossing(v, points, signed[0, 0], signed[1, 1]), normal)
    if inside > 1:
        _add_triangle(sums, row, p, q, _crossing(v, points, signed[0, 1], signed[1, 0]), normal)


@leaf
def _add_triangle(sums: Floats, row: int, p: Vector, q: Vector, r: Vector, n: Vector) -> None:
    ax, ay, az = q[0] - p[0], q[1] - p[1], q[2] - p[2]
    bx, by, bz = r[0] - p[0], r[1] - p[1], r[2] - p[2]
    twice = n[0] * (ay * bz - az * by) + n[1] * (az * bx - ax * bz) + n[2] * (ax * by - ay * bx)
    centre = (p[0] + q[0] + r[0]) / 3, (p[1] + q[1] + r[1]) / 3, (p[2] + q[2] + r[2]) / 3
    _add(sums, row, abs(twice) / 2, centre, n)


@leaf
def _add(sums: Floats, row: int, area: float, centre: Vector, normal: Vector) -> None:
    sums[row, AREA] += area
    for k in range(3):
        sums[row, NORMAL + k] += area * normal[k]
        sums[row, CENTRE + k] += area * centre[k]
        sums[row, DISTANCE] += area * centre[k] * normal[k]


@leaf
def _add_wall(
    facet: Floats, area: float, axis: int, sign: int, start: Floats, span: Floats, dim: int
) -> None:
    """Add the open part of an octant's far face along `axis`."""
    facet[AREA] += area
    facet[NORMAL + axis] += area * sign
    facet[DISTANCE] += area * sign * (start[axis] + span[axis])
    for k in range(dim):
        facet[CENTRE + k] += area * (start[k] + span[k] * (1 if k == axis else 0.5))
