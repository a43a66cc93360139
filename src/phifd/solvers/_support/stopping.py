"""The stopping rule that the iterative solvers have in common.

With D the diagonal of A and d its typical size, a solve stops when

    ρ = ‖W(b − Ax)‖ / ‖Wb‖ ≤ rtol,    W = min(1, d/|D|).

W keeps the huge rows of a boundary that grazes a node from hiding the others. A solve also stops at
the rounding floor: when ρ has shrunk by less than 4 since the last check, and

    ρ ≤ min(2ε ‖WDx‖ / ‖Wb‖, 1e-6).
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import sparse

from phifd._util import threads
from phifd._util.arrays import Floats
from phifd.errors import InputError, RunError
from phifd.schemes import System
from phifd.schemes.system import SKEW
from phifd.solvers._support.result import Result, Solve
from phifd.solvers._support.traits import symmetric

EPSILON = float(np.finfo(float).eps)
# The floor grows with x, and on a singular system x grows without end. A floor above this one
# therefore counts as a failure.
HIGHEST_FLOOR = 1e-6
MAX_STEPS = 120  # of a Krylov method, between two checks
_RESTARTS = 8
_CHUNK = 100_000  # entries that a second look finds in the cache

# (r, size) → (c, norms): solves Ac = r from zero until ‖W(r − Ac)‖ ≤ size, or gives up. `norms`
# holds the method's own measure of the residual, at the start and after each step, or NaN where
# the method does not tell.
Correct = Callable[[Floats, float], tuple[Floats, list[float]]]


def magnitude(system: System, rhs: Floats) -> float:
    """‖rhs‖∞. A right-hand side with the wrong shape, NaN or infinity is refused."""
    if rhs.shape != (system.size,):
        raise InputError(f"the right-hand side has shape {rhs.shape}, not ({system.size},)")
    chunks = np.array_split(rhs, len(rhs) // _CHUNK + 1)
    ends = threads.over(lambda chunk: (chunk.max(initial=0), -chunk.min(initial=0)), chunks)
    largest = system.ranks.max(np.max(ends))
    if not np.isfinite(largest):
        raise InputError("the right-hand side holds NaN or infinity")
    return float(largest)


def converged(residual: float, before: float, rtol: float, floor: Callable[[], float]) -> bool:
    """Whether the residual meets `rtol`, or has stalled where rounding explains it."""
    return residual <= rtol or (before / 4 < residual <= HIGHEST_FLOOR and residual <= floor())


def rounding_floor(system: System, x: Floats, rhs: Floats) -> float:
    """2ε ‖WDx‖ / ‖Wb‖ with D the rows' sizes: a bound on the residual of x rounded to doubles."""
    scaled = system.row_weights * row_sizes(system) * x
    return 2 * EPSILON * system.norm(scaled) / (system.rhs_norm(rhs) or 1.0)


def row_sizes(system: System) -> Floats:
    """The magnitude of each row's diagonal, or of its largest entry if the row has a huge one."""
    sizes = np.abs(system.diagonal())
    rows, largest = system.large_rows(SKEW * system.typical_diagonal())
    sizes[rows] = largest
    return sizes


def krylov_form(system: System) -> tuple[sparse.csr_array, Floats, bool]:
    """The matrix for a Krylov method, the weights of its rows, and whether it is symmetric.

    That is WA, whose plain residual is the weighted one of A. But a symmetric A is left as it is,
    for CG; its plain residual bounds the weighted one.
    """
    cg = symmetric(system.matrix)
    weights = np.ones(system.size) if cg else system.row_weights
    matrix = system.matrix
    values = matrix.data * np.repeat(weights, np.diff(matrix.indptr))
    return sparse.csr_array((values, matrix.indices, matrix.indptr), matrix.shape), weights, cg


def checked(
    system: System, correct: Correct, rtol: float, how: str, start: Floats | None = None
) -> Solve:
    """Iterative refinement: x += `correct`(b − Ax), from 0 or `start`, until `converged`.

    A Krylov method's own residual drifts from the true one, so that is computed at each restart.
    """

    def solve(rhs: Floats) -> Result:
        x = np.zeros(system.size)
        scale = magnitude(system, rhs)
        if not scale:
            return Result(x, how, 0, [(0, 0.0)])
        rhs = remainder = rhs / scale
        size = system.rhs_norm(rhs)
        history = [(0, 1.0)]
        if start is not None:
            x = start / scale
            remainder = rhs - system.apply(x)
            history = [(0, system.norm(system.row_weights * remainder) / size)]
        for _ in range(_RESTARTS):
            steps, before = history[-1]
            with np.errstate(all="ignore"):
                correction, norms = correct(remainder, max(rtol, EPSILON) * size)
            if system.ranks.max(not np.isfinite(correction).all()):
                break
            x += correction
            remainder = rhs - system.apply(x)
            residual = system.norm(system.row_weights * remainder) / size
            between = enumerate(norms[1:-1], steps + 1)
            history += [(k, before * r / norms[0]) for k, r in between if not np.isnan(r)]
            history.append((steps + max(len(norms) - 1, 1), residual))
            if converged(residual, before, rtol, partial(rounding_floor, system, x, rhs)):
                return Result(scale * x, how, history[-1][0], history)
            if not residual < before / 2:
                break
        steps, residual = history[-1]
        raise RunError(f"{how} did not converge: residual {residual:.1e} after {steps} steps")

    return solve
