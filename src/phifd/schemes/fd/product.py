"""The kernels that apply an `Operator` without its matrix."""

import numpy as np

from phifd._util.arrays import Floats, Ints
from phifd._util.jit import at, dual_kernel

Ends = tuple[Ints, Ints]  # the starts and stops of some spans


@dual_kernel(lambda shifts, weights, rows, *_: 2e-6 * len(shifts) * np.sum(rows[1] - rows[0]))
def add_stencil(
    shifts: Ints,
    weights: Floats,
    rows: Ends,
    inside: Ends,
    a: Floats | None,
    u: Floats,
    product: Floats,
) -> None:
    """product[node] += Σₖ weights[k]·u[node + shifts[k]] on `rows`, as far as those are inside.

    With `a`, each term has ½(aᵢ + aⱼ)(uⱼ − uᵢ) in the place of uⱼ.

    The vectors hold the inside nodes only. Those of one span are consecutive there, so each
    term is a sum of slices, which a cursor for each shift finds as it moves through the spans.
    """
    starts, stops = inside
    to_unknown = np.cumsum(stops - starts) - stops  # added to a node's number, by span
    own, cursors = 0, np.zeros(len(shifts), np.intp)
    for row in range(len(rows[0])):
        start, stop = rows[0][row], rows[1][row]
        while stops[own] <= start:
            own += 1
        for k in range(len(shifts)):
            shift, weight, span = shifts[k], weights[k], cursors[k]
            while span < len(starts) and stops[span] <= start + shift:
                span += 1
            cursors[k] = span
            while span < len(starts) and starts[span] < stop + shift:
                first = max(start + shift, starts[span])
                target, source = first - shift + to_unknown[own], first + to_unknown[span]
                for step in range(min(stop + shift, stops[span]) - first):
                    i, j = at(target + step), at(source + step)
                    if a is None:
                        product[i] += weight * u[j]
                    else:
                        product[i] += weight / 2 * (a[i] + a[j]) * (u[j] - u[i])
                span += 1


@dual_kernel(lambda nodes, strides, *_: 4e-6 * len(nodes) * len(strides))
def add_edges(
    nodes: Ints, strides: Ints, a: Floats, centre: Floats, factor: float, u: Floats, product: Floats
) -> None:
    """product += factor × Au, for an `Operator` A whose `a` varies. `centre` is its diagonal."""
    for i in range(len(nodes)):
        product[i] += factor * centre[i] * u[i]
    for axis in range(len(strides)):
        upper = 0
        for i in range(len(nodes)):
            if a[axis, i]:
                while nodes[at(upper)] < nodes[i] + strides[axis]:
                    upper += 1
                product[i] -= factor * a[axis, i] * u[at(upper)]
                product[at(upper)] -= factor * a[axis, i] * u[i]
