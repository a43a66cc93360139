"""The compiled products of an operator with nodal values."""

import numpy as np

from phifd._util.arrays import Floats, Ints
from phifd._util.jit import at, vector_kernel

Ends = tuple[Ints, Ints]  # the starts and stops of some runs


@vector_kernel
def add_stencil(
    shifts: Ints, weights: Floats, rows: Ends, inside: Ends, u: Floats, product: Floats
) -> None:
    """product[node] += Σₖ weights[k]·u[node + shifts[k]] on `rows`, as far as those are inside.

    `u` and `product` hold the inside nodes only. Those of one run are consecutive there, so each
    term is a sum of slices, which a cursor for each shift finds as it moves through the runs.
    """
    starts, stops = inside
    to_unknown = np.cumsum(stops - starts) - stops  # added to a node's number, by run
    own, cursors = 0, np.zeros(len(shifts), np.intp)
    for row in range(len(rows[0])):
        start, stop = rows[0][row], rows[1][row]
        while stops[own] <= start:
            own += 1
        for k in range(len(shifts)):
            shift, weight, run = shifts[k], weights[k], cursors[k]
            while run < len(starts) and stops[run] <= start + shift:
                run += 1
            cursors[k] = run
            while run < len(starts) and starts[run] < stop + shift:
                first = max(start + shift, starts[run])
                target, source = first - shift + to_unknown[own], first + to_unknown[run]
                for i in range(min(stop + shift, stops[run]) - first):
                    product[at(target + i)] += weight * u[at(source + i)]
                run += 1


@vector_kernel
def add_edges(
    nodes: Ints, strides: Ints, a: Floats, centre: Floats, factor: float, u: Floats, product: Floats
) -> None:
    """The same for an `Operator` whose `a` varies. `centre` is its diagonal."""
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
