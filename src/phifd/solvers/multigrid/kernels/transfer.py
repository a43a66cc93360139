"""The transfers between two levels: full weighting, multilinear interpolation and injection.

Along each axis, prolongation P has the stencil [½ 1 ½]. Restriction is R = 4/2ᵈ Pᵀ, which is full
weighting times 4, since each level's equations are multiplied by its own h².

Source: Trottenberg, Oosterlee and Schüller, Multigrid (2001), chapter 2.
"""

import numpy as np

from phifd._util.arrays import Floats, Ints
from phifd._util.jit import Strides, at, leaf, vector_kernel
from phifd.solvers.multigrid.kernels import simd
from phifd.solvers.multigrid.kernels.simd import WIDTH
from phifd.solvers.multigrid.kernels.stencil import add, ahead, place

# The least value of a test vector. A node on the boundary thus gets a large but finite diagonal.
LEAST_VALUE = 1e-6


@leaf
def prolong(
    u: Floats,
    strides: Strides,
    start: int,
    stop: int,
    coarse: Floats,
    frame: Strides,
    line: Floats,
) -> None:
    """Prolongation on a span: u += P·coarse.

    The coarse lines around the span are averaged into `line`, which is then interpolated along it.
    """
    corner, axes, _, odd = parents(start, strides, frame)
    sides = 1 << (len(strides) - 1)
    for i in range(0, (stop - start + odd) // 4 + 1, WIDTH):
        a = b = simd.full(0.0)
        for side in range(sides):
            node = corner + _offset(side & axes, frame)
            a += simd.load(coarse, place(coarse, node) + i)
            b += simd.load(coarse, place(coarse, node + 1) + i)
        a, b = a * (1 / sides), b * (1 / sides)
        simd.store(line, 2 * i, simd.zip_low(a, b), WIDTH)
        simd.store(line, 2 * i + WIDTH, simd.zip_high(a, b), WIDTH)
    on, off = start + odd, start + 1 - odd  # the first nodes on and off the coarse columns
    for i in range(0, (stop - start + 1) >> 1, WIDTH):
        simd.prefetch(u, place(u, on) + i + ahead(strides))
        simd.prefetch(u, place(u, off) + i + ahead(strides))
        between = 0.5 * (simd.load(line, i) + simd.load(line, i + 1))
        add(u, place(u, on) + i, simd.load(line, odd + i), ((stop - on + 1) >> 1) - i)
        add(u, place(u, off) + i, between, ((stop - off + 1) >> 1) - i)


@leaf
def restrict(
    line: Floats,
    columns: int,
    corner: int,
    axes: int,
    weight: float,
    coarse: Floats,
    frame: Strides,
) -> None:
    """Restriction across a span: add the `line` of `span_residual` to the span's `parents`."""
    weight *= 4 / (1 << len(frame))
    for i in range(0, (columns + 1) >> 1, WIDTH):
        low, high = simd.load(line, 2 * i), simd.load(line, 2 * i + WIDTH)
        a, b = weight * simd.evens(low, high), weight * simd.odds(low, high)
        for side in range(1 << (len(frame) - 1)):
            if side & axes == side:
                node = corner + _offset(side, frame)
                add(coarse, place(coarse, node) + i, a, ((columns + 1) >> 1) - i)
                add(coarse, place(coarse, node + 1) + i, b, (columns >> 1) - i)


@vector_kernel
def restrict_nodes(
    nodes: Ints, residual: Floats, strides: Strides, coarse: Floats, frame: Strides
) -> None:
    """Restriction from single `nodes`, which ascend: coarse += R·residual."""
    line, corner, axes, weight = -strides[-2], 0, 0, 0.0
    for i in range(len(nodes)):
        if nodes[i] >= line + strides[-2]:  # the nodes of one grid line have the same `parents`
            line = nodes[i] - nodes[i] % strides[-2]
            corner, axes, weight, _ = parents(line, strides, frame)
        along, half = nodes[i] - line, residual[i] * weight * (2 / (1 << len(strides)))
        for side in range(1 << (len(strides) - 1)):
            if side & axes == side:
                node = corner + _offset(side, frame) + (along >> 1)
                coarse[at(place(coarse, node))] += half
                coarse[at(place(coarse, node + (along & 1)))] += half


@vector_kernel
def restrict_weighted(
    starts: Ints,
    stops: Ints,
    values: Floats | None,
    weights: Floats,
    factor: float,
    strides: Strides,
    coarse: Floats,
    frame: Strides,
) -> None:
    """Restriction with any weights: add `factor` times `values`, or ones, to the coarse nodes.

    A node that lies between two coarse ones along an axis counts for the lower and the upper of
    them with the two `weights[axis]`.
    """
    last = len(strides) - 1
    lines = np.empty((3, strides[-2] // 2 + 4))
    aligned, between, line = lines[0], lines[1], lines[2]
    for span in range(len(starts)):
        start, stop = starts[span], stops[span]
        corner, odd_axes, _, odd = parents(start, strides, frame)
        columns = (stop - start + odd) // 2 + 1
        aligned[0] = aligned[columns - 1] = aligned[columns] = 0.0
        between[0] = between[columns] = between[columns + 1] = 0.0
        for first in range(start, start + 2):
            offset = first - start + odd
            target, j = between if offset & 1 else aligned, (offset + 1) >> 1
            for i in range((stop - first + 1) >> 1):
                target[at(j + i)] = 1.0 if values is None else values[at(place(values, first) + i)]
        lower, upper = weights[last, 0], weights[last, 1]
        for j in range(columns + 1):
            line[j] = aligned[j] + upper * between[j] + lower * between[j + 1]
        for side in range(1 << last):
            node = corner + _offset(side, frame)
            weight = factor if side & odd_axes == side else 0.0
            for axis in range(last):
                weight *= weights[axis, side >> axis & 1] if odd_axes >> axis & 1 else 1.0
            if weight:
                a, b = place(coarse, node), place(coarse, node + 1)
                for i in range((columns + 1) >> 1):
                    coarse[at(a + i)] += weight * line[2 * i]
                    coarse[at(b + i)] += weight * line[2 * i + 1]


@vector_kernel
def inject(
    starts: Ints, stops: Ints, u: Floats, strides: Strides, fine: Floats, fine_strides: Strides
) -> None:
    """Injection: copy the finer level's test vector to u on the spans, and keep it positive."""
    for span in range(len(starts)):
        node, rest = 0, starts[span]
        for axis in range(len(strides)):
            node += 2 * (rest // strides[axis]) * fine_strides[axis]
            rest %= strides[axis]
        source = place(fine, node) - starts[span]
        for node in range(starts[span], stops[span]):
            u[at(place(u, node))] = max(fine[at(source + node)], LEAST_VALUE)


@leaf
def parents(node: int, strides: Strides, frame: Strides) -> tuple[int, int, float, int]:
    """The coarse grid lines around the line through `node`.

    Returns the coarse node at or before `node`; a bit for each axis but the last on which `node`
    lies between two coarse lines; the weight of each such line; and that bit for the last axis.
    """
    corner, axes, weight = frame[-1], 0, 1.0
    for axis in range(len(strides) - 1):
        index = node // strides[axis]
        node -= index * strides[axis]
        corner += (index >> 1) * frame[axis]
        axes |= (index & 1) << axis
        weight *= 1 - 0.5 * (index & 1)
    return corner + (node >> 1), axes, weight, node & 1


@leaf
def _offset(axes: int, strides: Strides) -> int:
    """The offset of one step along each axis whose bit is set in `axes`."""
    offset = 0
    for axis in range(len(strides) - 1):
        offset += (axes >> axis & 1) * strides[axis]
    return offset
