"""The five- or seven-point operator: its residual, and the red-black smoother."""

import numpy as np
from numpy.typing import NDArray

from phifd._util.arrays import Floats
from phifd._util.jit import Strides, leaf
from phifd.solvers.multigrid.kernels import simd
from phifd.solvers.multigrid.kernels.simd import WIDTH, Vector

Singles = NDArray[np.float32]


@leaf
def place(array: Floats, node: int) -> int:
    """The index of a node's value in `array`, as `Lattice.place` gives it."""
    return (node >> 1) + (node & 1) * (len(array) >> 1)


@leaf
def ahead(strides: Strides) -> int:
    """The prefetch distance: four grid lines. The processor's prefetcher loses track at gaps."""
    return 2 * strides[-2]


@leaf
def _diagonal(diagonal: Singles | Floats | None, here: int, strides: Strides) -> Vector:
    return simd.full(2.0 * len(strides)) if diagonal is None else simd.load(diagonal, here)


@leaf
def _residual(
    u: Floats, f: Floats, d: Vector, edges: Floats | None, here: int, right: int, strides: Strides
) -> Vector:
    """f − Au at the nodes of one colour from the place `here` on, whose diagonal is `d`."""
    simd.prefetch(f, here + ahead(strides))
    simd.prefetch(u, right + (strides[0] >> 1) + ahead(strides))
    around = _axis_sum(u, edges, len(strides) - 1, here, right, 0)
    for axis in range(len(strides) - 1):
        around += _axis_sum(u, edges, axis, here, right, strides[axis] >> 1)
    return simd.load(f, here) + (around - d * simd.load(u, here))


@leaf
def _axis_sum(
    u: Floats, edges: Floats | None, axis: int, here: int, right: int, reach: int
) -> Vector:
    """Σⱼ wᵢⱼuⱼ over the two neighbours along one axis, whose stride is 2·`reach` + 1."""
    lower = right - reach - 1
    above, below = simd.load(u, right + reach), simd.load(u, lower)
    if edges is None:
        return above + below
    return simd.load(edges[axis], here) * above + simd.load(edges[axis], lower) * below


@leaf
def relax(
    u: Floats,
    f: Floats,
    diagonal: Singles | Floats | None,
    edges: Floats | None,
    strides: Strides,
    first: int,
    stop: int,
    omega: float,
) -> None:
    """SOR on one colour: uᵢ += ω(f − Au)ᵢ/dᵢ at every second node from `first`.

    Source: Yavneh, On red-black SOR smoothing in multigrid, SIAM J. Sci. Comput. 17 (1996).
    """
    here, right, count = place(u, first), place(u, first + 1), (stop - first + 1) >> 1
    for i in range(0, count, WIDTH):
        d = _diagonal(diagonal, here + i, strides)
        change = omega / d * _residual(u, f, d, edges, here + i, right + i, strides)
        add(u, here + i, change, count - i)


@leaf
def span_residual(
    u: Floats,
    f: Floats,
    diagonal: Singles | Floats | None,
    edges: Floats | None,
    strides: Strides,
    start: int,
    stop: int,
    odd: int,
    line: Floats,
) -> float:
    """Restrict r = f − Au along a span, with the weights [½ 1 ½], and return ‖Wr‖².

    `line[j]` gets the sum for the j-th coarse column, from that at the node `start` − `odd`. W is
    as in `System.row_weights`.
    """
    origin, typical = start - odd, 2.0 * len(strides)
    on, off = place(u, origin), place(u, origin + 1)  # on the coarse columns, and between them
    count_on, count_off = (stop - origin + 1) >> 1, (stop - origin) >> 1
    squares = before = simd.full(0.0)
    for j in range(0, count_off + 1, WIDTH):
        d_on, d_off = _diagonal(diagonal, on + j, strides), _diagonal(diagonal, off + j, strides)
        r_on = _residual(u, f, d_on, edges, on + j, off + j, strides)
        r_off = _residual(u, f, d_off, edges, off + j, on + j + 1, strides)
        if j == 0 or j + WIDTH > count_off:
            r_on, r_off = simd.only(r_on, odd - j, count_on - j), simd.only(r_off, 0, count_off - j)
        simd.store(line, j, r_on + 0.5 * (simd.shifted(before, r_off) + r_off), WIDTH)
        before = r_off
        if diagonal is not None:
            r_on = r_on * (typical / simd.maximum(d_on, typical))
            r_off = r_off * (typical / simd.maximum(d_off, typical))
        squares += r_on * r_on + r_off * r_off
    return simd.total(squares)


@leaf
def add(array: Floats, here: int, change: Vector, count: int) -> None:
    """Add the first `count` lanes of `change` to the array, from the place `here` on."""
    simd.store(array, here, simd.load(array, here) + change, count)


@leaf
def fill(u: Floats, start: int, stop: int, value: float) -> None:
    """Set u to `value` on a span."""
    for first in range(start, start + 2):
        here, count = place(u, first), (stop - first + 1) >> 1
        for i in range(0, count, WIDTH):
            simd.store(u, here + i, value, count - i)
