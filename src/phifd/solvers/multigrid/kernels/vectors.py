"""Copies between a system's vectors and the arrays of the finest level, and norms."""

from phifd._util.arrays import Floats, Ints
from phifd._util.jit import at, vector_kernel
from phifd.solvers.multigrid.kernels.stencil import place


@vector_kernel
def load(starts: Ints, stops: Ints, values: Floats, factor: float, array: Floats) -> None:
    """Copy `values` times `factor` to the nodes of the spans."""
    done = 0
    for span in range(len(starts)):
        start, count = starts[span], stops[span] - starts[span]
        a, b = place(array, start), place(array, start + 1)
        for i in range(count >> 1):
            array[at(a + i)] = factor * values[at(done + 2 * i)]
            array[at(b + i)] = factor * values[at(done + 2 * i + 1)]
        done += count
        array[place(array, start + count - 1)] = factor * values[done - 1]


@vector_kernel
def unload(starts: Ints, stops: Ints, values: Floats, factor: float, array: Floats) -> None:
    """Copy `array` at the nodes of the spans, times `factor`, to `values`."""
    done = 0
    for span in range(len(starts)):
        start, count = starts[span], stops[span] - starts[span]
        a, b = place(array, start), place(array, start + 1)
        for i in range(count >> 1):
            values[at(done + 2 * i)] = factor * array[at(a + i)]
            values[at(done + 2 * i + 1)] = factor * array[at(b + i)]
        done += count
        values[done - 1] = factor * array[place(array, start + count - 1)]


@vector_kernel
def sum_of_squares(
    starts: Ints, stops: Ints, array: Floats, diagonal: Floats | None, typical: int
) -> float:
    """‖W·array‖² on the spans, with W as in `System.row_weights`."""
    total = 0.0
    for span in range(len(starts)):
        for first in (starts[span], starts[span] + 1):
            here = place(array, first)
            for i in range((stops[span] - first + 1) >> 1):
                k = at(here + i)
                weight = 1.0 if diagonal is None else typical / max(diagonal[k], typical)
                total += (array[k] * weight) ** 2
    return total
