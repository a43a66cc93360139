"""The compiled kernel that measures cut cells, by splitting each into 2ᵈd! simplices.

A cell has 2ᵈ octants, each reaching from the node to a corner, and each octant has the d! simplices
of Kuhn's triangulation. φ is linear on a simplex, so its inside part is known exactly, as in Min
and Gibou, Geometric integration over irregular domains, J. Comput. Phys. 226 (2007).
`geometry.simplex.clip` does such clipping in NumPy, but has to store every simplex.

An octant's vertices are numbered by bits: bit k says that a vertex is at the far end along axis k.
Lengths are in units of h.
"""

import math

import numpy as np

from phifd._util.arrays import Floats, Ints
from phifd._util.jit import Strides, at, dual_kernel, dual_leaf

# The table `halves` describes the half of a cell on each [axis, node index, side of the node]:
# where it starts, relative to the node (0 unless the node is beyond a wall); its width (½ unless a
# wall clips it); the neighbour's weight in φ at its far end; and whether that end is a wall.
START, WIDTH, WEIGHT, WALL = range(4)
# The columns of a facet's moments: ∫n dS, ∫x dS, ∫dS and ∫x·n dS, with x measured from the node.
# The vectors have three entries in any dimension. The last constant counts the columns.
NORMAL, CENTRE, AREA, DISTANCE, MOMENTS = 0, 3, 6, 7, 8

Vector = tuple[float, float, float]


@dual_kernel(lambda phi, nodes, index, *_: 6e-6 * len(nodes) * 5 ** len(index))
def split(
    phi: Floats, nodes: Ints, index: Ints, strides: Strides, halves: Floats, orders: Ints
) -> tuple[Floats, Floats, Ints, Floats]:
    """Measure the cells of `nodes`.

    Parameters
    ----------
    phi : φ at all nodes of the grid, flat
    index, strides : the indices of `nodes` on each axis, (dim, cells), and the grid's strides
    halves, orders : the table described above, and that of Kuhn's triangulation

    Returns
    -------
    The volume of each cell; the apertures of its upper faces, (dim, cells); the cell of each facet;
    and the moments of each facet, a row for each.
    """
    dim, count = len(strides), len(nodes)
    volumes, apertures = np.zeros(count), np.zeros((dim, count))
    facet_cells = np.empty(4 * dim * count, np.intp)
    facets = np.empty((4 * dim * count, MOMENTS))
    found = 0
    # One cell has up to 2d facets of φ = 0, followed by 2d on walls.
    moments = np.zeros((4 * dim, MOMENTS))
    # Of one octant: φ at its vertices, the open fractions of its far faces, and its extent.
    values, faces = np.empty(1 << dim), np.empty(dim)
    start, span = np.zeros(3), np.ones(3)
    weights, steps = np.empty(dim), np.empty(dim, np.intp)
    scratch = np.empty(4), np.zeros((4, 3)), np.empty((2, 4), np.intp), np.zeros(3)

    for cell in range(count):
        for octant in range(1 << dim):
            for k in range(dim):
                i, side = index[k, cell], octant >> k & 1
                start[k], weights[k] = halves[k, i, side, START], halves[k, i, side, WEIGHT]
                span[k] = (2 * side - 1) * halves[k, i, side, WIDTH]
                steps[k] = (2 * side - 1) * strides[k] if span[k] else 0
            negatives = _interpolate(phi, nodes[cell], steps, weights, values, dim)
            if negatives == 0:
                continue
            volume = abs(span[0] * span[1] * span[2])
            whole = negatives == 1 << dim
            for k in range(dim):
                faces[k] = whole
            if not whole:
                volume *= _cut_octant(values, start, span, orders, faces, moments, scratch, dim)
            volumes[cell] += volume
            for k in range(dim):
                side = octant >> k & 1
                area = faces[k] * abs(span[(k + 1) % 3] * span[(k + 2) % 3])
                if halves[k, index[k, cell], side, WALL]:
                    wall = moments[2 * dim + 2 * k + side]
                    _add_wall(wall, area, k, 2 * side - 1, start, span, dim)
                elif side:
                    apertures[k, cell] += area
        for group in range(4 * dim):
            if moments[group, AREA] > 0:
                for entry in range(MOMENTS):
                    facets[found, entry] = moments[group, entry]
                    moments[group, entry] = 0
                facet_cells[found] = cell
                found += 1
    return volumes, apertures, facet_cells[:found].copy(), facets[:found].copy()


@dual_leaf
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


@dual_leaf
def _cut_octant(
    values: Floats,
    start: Floats,
    span: Floats,
    orders: Ints,
    faces: Floats,
    moments: Floats,
    scratch: tuple[Floats, Floats, Ints, Floats],
    dim: int,
) -> float:
    """The fraction of an octant that lies inside.

    The inside fractions of its far faces are added to `faces`, and its boundary to `moments`.
    """
    v, points, signed, slope = scratch  # of one simplex: φ, vertices, their signs, and ∇φ
    simplices, total = len(orders), 0.0
    for simplex in range(simplices):
        vertex, v[0] = 0, values[0]
        for step in range(dim):
            vertex |= 1 << orders[simplex, step]
            v[step + 1] = values[vertex]
        # Without the node, the simplex's vertices lie on the far face along the path's first axis.
        faces[orders[simplex, 0]] += _inside_fraction(v, 1, dim, signed)[0] * dim / simplices
        fraction, inside = _inside_fraction(v, 0, dim, signed)
        total += fraction / simplices
        if 0 < inside <= dim and span[0] * span[1] * span[2]:
            for k in range(dim):
                points[0, k] = start[k]
            for step in range(dim):
                axis = orders[simplex, step]
                for k in range(dim):
                    points[step + 1, k] = points[step, k] + span[k] * (k == axis)
                slope[axis] = (v[step + 1] - v[step]) / span[axis]
            _add_zero_set(moments, v, points, signed, inside, slope, dim)
    return total


@dual_leaf
def _inside_fraction(v: Floats, first: int, last: int, signed: Ints) -> tuple[float, int]:
    """The fraction with φ < 0 of the simplex on the vertices `first` to `last`, where φ is `v`.

    Also returns how many of them are inside. Those go to row 0 of `signed`, and the rest to row 1.
    """
    inside = outside = 0
    for i in range(first, last + 1):
        if v[i] < 0:
            signed[0, inside] = i
            inside += 1
        else:
            signed[1, outside] = i
            outside += 1
    if not inside or not outside:
        return (1.0 if inside else 0.0), inside
    fraction = 1.0
    if inside == 1:
        for j in range(outside):
            fraction *= _root(v, signed[0, 0], signed[1, j])
    elif outside == 1:
        for j in range(inside):
            fraction *= _root(v, signed[1, 0], signed[0, j])
        fraction = 1 - fraction
    else:  # two vertices on each side: the inside is a prism of three tetrahedra
        t02, t03 = _root(v, signed[0, 0], signed[1, 0]), _root(v, signed[0, 0], signed[1, 1])
        t12, t13 = _root(v, signed[0, 1], signed[1, 0]), _root(v, signed[0, 1], signed[1, 1])
        fraction = t02 * t03 + t02 * (1 - t03) * t13 + (1 - t02) * t12 * t13
    return fraction, inside


@dual_leaf
def _root(v: Floats, i: int, j: int) -> float:
    """The fraction of the edge from vertex i to vertex j at which φ is 0."""
    return v[i] / (v[i] - v[j])


@dual_leaf
def _crossing(v: Floats, points: Floats, i: int, j: int) -> Vector:
    """The point at which φ is 0 on the edge from vertex i to vertex j."""
    t = _root(v, i, j)
    return (
        points[i, 0] + t * (points[j, 0] - points[i, 0]),
        points[i, 1] + t * (points[j, 1] - points[i, 1]),
        points[i, 2] + t * (points[j, 2] - points[i, 2]),
    )


@dual_leaf
def _add_zero_set(
    moments: Floats, v: Floats, points: Floats, signed: Ints, inside: int, slope: Floats, dim: int
) -> None:
    """Add a simplex's {φ = 0} to the facet whose axis direction is nearest to its normal.

    That set is a point, a segment, or one or two triangles.
    """
    axis = 0
    for k in range(1, dim):
        axis = k if abs(slope[k]) > abs(slope[axis]) else axis
    scale = 1 / abs(slope[axis])  # squares of the slopes could overflow
    x, y, z = slope[0] * scale, slope[1] * scale, slope[2] * scale
    scale = 1 / math.sqrt(x * x + y * y + z * z)
    normal = x * scale, y * scale, z * scale
    row = 2 * axis + (slope[axis] > 0)

    last_in, last_out = signed[0, inside - 1], signed[1, dim - inside]
    p = _crossing(v, points, signed[0, 0], signed[1, 0])
    q = _crossing(v, points, last_in, last_out)
    if dim < 3:
        centre = (p[0] + q[0]) / 2, (p[1] + q[1]) / 2, 0.0
        dx, dy = p[0] - q[0], p[1] - q[1]
        area = math.sqrt(dx * dx + dy * dy) if dim == 2 else 1.0
        _add_moments(moments, row, area, centre, normal)
        return
    if inside < 3:
        _add_triangle(moments, row, p, q, _crossing(v, points, signed[0, 0], signed[1, 1]), normal)
    if inside > 1:
        _add_triangle(moments, row, p, q, _crossing(v, points, signed[0, 1], signed[1, 0]), normal)


@dual_leaf
def _add_triangle(moments: Floats, row: int, p: Vector, q: Vector, r: Vector, n: Vector) -> None:
    ax, ay, az = q[0] - p[0], q[1] - p[1], q[2] - p[2]
    bx, by, bz = r[0] - p[0], r[1] - p[1], r[2] - p[2]
    twice = n[0] * (ay * bz - az * by) + n[1] * (az * bx - ax * bz) + n[2] * (ax * by - ay * bx)
    centre = (p[0] + q[0] + r[0]) / 3, (p[1] + q[1] + r[1]) / 3, (p[2] + q[2] + r[2]) / 3
    _add_moments(moments, row, abs(twice) / 2, centre, n)


@dual_leaf
def _add_moments(moments: Floats, row: int, area: float, centre: Vector, normal: Vector) -> None:
    """Add a flat element of the boundary to the facet `row`."""
    moments[row, AREA] += area
    for k in range(3):
        moments[row, NORMAL + k] += area * normal[k]
        moments[row, CENTRE + k] += area * centre[k]
        moments[row, DISTANCE] += area * centre[k] * normal[k]


@dual_leaf
def _add_wall(
    facet: Floats, area: float, axis: int, sign: int, start: Floats, span: Floats, dim: int
) -> None:
    """Add the open part of an octant's far face along `axis`, which lies on a wall."""
    facet[AREA] += area
    facet[NORMAL + axis] += area * sign
    facet[DISTANCE] += area * sign * (start[axis] + span[axis])
    for k in range(dim):
        facet[CENTRE + k] += area * (start[k] + span[k] * (1 if k == axis else 0.5))
