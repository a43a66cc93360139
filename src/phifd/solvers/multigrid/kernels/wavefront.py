"""Wavefront blocking: prolongation, smoothing and restriction in one pass over memory.

Source: Douglas, Hu, Kowarschik, Rüde and Weiss, Cache optimization for structured and unstructured
grid multigrid, Electron. Trans. Numer. Anal. 10 (2000).
"""

from enum import IntEnum

import numpy as np

from phifd._util.arrays import Floats, Ints
from phifd._util.jit import Strides, vector_kernel
from phifd.solvers.multigrid.kernels.simd import WIDTH
from phifd.solvers.multigrid.kernels.stencil import Singles, fill, relax, span_residual
from phifd.solvers.multigrid.kernels.transfer import parents, prolong, restrict


class Step(IntEnum):
    """One operation on the nodes of a level."""

    RED = 0  # relax the even nodes
    BLACK = 1  # relax the odd nodes
    ZERO = 2  # u = 0
    ONE = 3  # u = 1
    PROLONG = 4  # add the multilinear interpolant of the coarse u
    RESTRICT = 5  # add the residual to the coarse f, by full weighting


@vector_kernel
def wavefront(
    steps: Ints,
    starts: Ints,
    stops: Ints,
    first_span: Ints,
    planes: tuple[int, int, int],
    u: Floats,
    f: Floats,
    diagonal: Singles | Floats | None,
    edges: Floats | None,
    strides: Strides,
    coarse_u: Floats,
    coarse_f: Floats,
    frame: Strides,
    omega: float,
) -> float:
    """Do `steps` in one pass over memory, and return ‖Wr‖² of the residual that was restricted.

    Each step trails the one before by a plane, so it finds its data in the cache. In plane i, step
    s has the spans from `first_span[s, i]` to `first_span[s, i + 1]`. With `planes` = (low, high,
    taper), it covers the planes from low to high, less taper·(s + 1) at both ends.
    """
    low, high, taper = planes
    line = np.zeros(strides[-2] // 2 + 4 * WIDTH)
    squares = 0.0
    for front in range(low - 1, high + 2 * len(steps)):
        for s, step in enumerate(steps):
            plane, margin = front - s, taper * (s + 1)
            if not max(low + margin, 0) <= plane < min(high - margin, first_span.shape[1] - 1):
                continue
            for span in range(first_span[s, plane], first_span[s, plane + 1]):
                start, stop = starts[span], stops[span]
                if step <= Step.BLACK:
                    first = start + ((start ^ step) & 1)
                    relax(u, f, diagonal, edges, strides, first, stop, omega)
                elif step <= Step.ONE:
                    fill(u, start, stop, float(step - Step.ZERO))
                elif step == Step.PROLONG:
                    prolong(u, strides, start, stop, coarse_u, frame, line)
                else:
                    corner, axes, weight, odd = parents(start, strides, frame)
                    squares += span_residual(u, f, diagonal, edges, strides, start, stop, odd, line)
                    columns = (stop - start + odd) // 2 + 1
                    restrict(line, columns, corner, axes, weight, coarse_f, frame)
    return squares
