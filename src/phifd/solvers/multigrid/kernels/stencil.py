"""The five- or seven-point operator: its residual, and the red-black smoother."""

import numpy as np
from numpy.typing import NDArray

from phifd._util.arrays import Floats
from phifd._util.jit import Strides, at, leaf, vector_leaf

Singles = NDArray[np.float32]


@leaf
def place(array: Floats, node: int) -> int:
    """The index of a node's value in `array`, as `Lattice.place` gives it."""
    return (node >> 1) + (node & 1) * (len(array) >> 1)


@leaf
def row_weight(diagonal: Floats | None, place: int, typical: int) -> float:
    """The weight of a row in the residual's norm, as in `System.row_weights`."""
    return 1.0 if diagonal is None else typical / max(diagonal[place], typical)


@vector_leaf
def neighbour_sum(
    u: Floats, edges: Floats | None, here: int, right: int, strides: Strides
) -> float:
    """Σⱼ wᵢⱼuⱼ over the neighbours j of the node i whose place is `here`."""
    total = _axis_sum(u, edges, len(strides) - 1, here, right, 0)
    for axis in range(len(strides) - 1):
        total += _axis_sum(u, edges, axis, here, right, strides[axis] >> 1)
    return total


@vector_leaf
def _axis_sum(
    u: Floats, edges: Floats | None, axis: int, here: int, right: int, reach: int
) -> float:
    """The two terms of `neighbour_sum` along one axis, whose stride is 2·`reach` + 1."""
    upper, lower = at(right + reach), at(right - reach - 1)
    if edges is None:
        return u[upper] + u[lower]
    return edges[at(axis), at(here)] * u[upper] + edges[at(axis), lower] * u[lower]


@vector_leaf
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
    here, right = place(u, first), place(u, first + 1)
    for i in range((stop - first + 1) >> 1):
        k = at(here + i)
        d = 2.0 * len(strides) if diagonal is None else diagonal[k]
        u[k] += (
            omega / d * (f[k] + (neighbour_sum(u, edges, here + i, right + i, strides) - d * u[k]))
        )


@vector_leaf
def span_residual(
    u: Floats,
    f: Floats,
    diagonal: Singles | Floats | None,
    edges: Floats | None,
    strides: Strides,
    start: int,
    stop: int,
    aligned: Floats,
    between: Floats,
) -> float:
    """Compute r = f − Au on a span, in the form that `restrict` takes, and return ‖Wr‖².

    `aligned[j]` gets r at the node on the span's j-th coarse column, and `between[j]` r at the node
    before that. Both are padded with zeros.
    """
    odd = start % strides[-2] & 1
    columns = (stop - start + odd) // 2 + 1
    aligned[0] = aligned[columns - 1] = aligned[columns] = 0.0
    between[0] = between[columns] = between[columns + 1] = 0.0
    squares = 0.0
    for first in range(start, start + 2):
        offset = first - start + odd  # from the first coarse column
        line = between if offset & 1 else aligned
        here, right, j = place(u, first), place(u, first + 1), (offset + 1) >> 1
        for i in range((stop - first + 1) >> 1):
            k = at(here + i)
            d = 2.0 * len(strides) if diagonal is None else diagonal[k]
            r = f[k] + (neighbour_sum(u, edges, here + i, right + i, strides) - d * u[k])
            line[at(j + i)] = r
            squares += (r * row_weight(diagonal, k, 2 * len(strides))) ** 2
    return squares


@vector_leaf
def fill(u: Floats, start: int, stop: int, value: float) -> None:
    """Set u to `value` on a span."""
    for first in range(start, start + 2):
        here = place(u, first)
        for i in range((stop - first + 1) >> 1):
            u[at(here + i)] = value
