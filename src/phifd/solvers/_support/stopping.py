"""The stopping rule that the iterative solvers have in common.

A solve stops when ρ = ‖W(b − Ax)‖ / ‖Wb‖ ≤ rtol, with W = `System.row_weights`, or when ρ stalls at
the `rounding_floor`. At a high contrast, ρ hardly shows a wrong level of a floating conductor, so
the solve is repeated for its residual until x has settled. See docs/solve/solvers.md.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Literal

import numpy as np
from scipy import sparse

from phifd._util import threads
from phifd._util.arrays import Floats
from phifd.errors import InputError, RunError
from phifd.schemes import System
from phifd.schemes.system import SKEW
from phifd.solvers._support.conductors import accurate_product
from phifd.solvers._support.result import Result, Solve
from phifd.solvers._support.traits import contrast, high_contrast, symmetric, trusted_residual

EPSILON = float(np.finfo(float).eps)
# The floor grows with x, and on a singular system x grows without end. A floor above this one
# therefore counts as a failure.
HIGHEST_FLOOR = 1e-6
MAX_STEPS = 120  # of a Krylov method, between two checks
LEFT_STEPS = 60  # likewise of GMRES with the preconditioner on the left, which does not restart
_RESTARTS = 8
_GAIN = 1e-4  # at a high contrast, each restart aims to shrink the residual by this at least
_SETTLED = 1e-5  # x has settled if it changes by less than this fraction of max x − min x
_LEAST_VARIATION = 1e-7  # the least max x − min x that is assumed, relative to ‖x‖∞
_NOISE = 4 * EPSILON
_CHUNK = 100_000  # entries, few enough to stay in the cache between `max` and `min`

# (r, size) → (c, norms): solves Ac = r from zero until ‖W(r − Ac)‖ ≤ size, or gives up. `norms`
# holds the method's own measure of the residual, at the start and after each step, or NaN where
# the method does not tell.
Correct = Callable[[Floats, float], tuple[Floats, list[float]]]
# CG, or a method for any matrix with the preconditioner on that side.
Krylov = Literal["cg", "left", "right"]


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


def krylov_form(system: System) -> tuple[sparse.csr_array, Floats, Krylov]:
    """The matrix for algebraic multigrid, the weights of its rows, and the Krylov method for it."""
    matrix = system.matrix
    weights, krylov = krylov_weights(system, symmetric(matrix))
    values = matrix.data * np.repeat(weights, np.diff(matrix.indptr))
    return sparse.csr_array((values, matrix.indices, matrix.indptr), matrix.shape), weights, krylov


def krylov_weights(system: System, is_symmetric: bool) -> tuple[Floats, Krylov]:
    """The weights of the rows for algebraic multigrid, and the Krylov method that suits them.

    As a rule they are W, so that the plain residual of WA is the weighted one of A. A symmetric A
    stays unscaled, for CG; its plain residual bounds the weighted one. Any other A of high contrast
    stays unscaled too, or a conductor's rows would not add up to its net flux. It gets GMRES with
    the preconditioner M on the left, whose residual M⁻¹(b − Ax) resembles the error.
    """
    if is_symmetric or high_contrast(system):
        return np.ones(system.size), "cg" if is_symmetric else "left"
    return system.row_weights, "right"


def checked(
    system: System, correct: Correct, rtol: float, how: str, start: Floats | None = None
) -> Solve:
    """Iterative refinement: x += `correct`(b − Ax), from 0 or `start`, until the rule is met.

    A Krylov method's own residual drifts from the true one, so that is computed at each restart.
    """
    verify = high_contrast(system)
    apply = accurate_product(system)

    def solve(rhs: Floats) -> Result:
        x = np.zeros(system.size)
        scale = magnitude(system, rhs)
        if not scale:
            return Result(x, how, 0, [(0, 0.0)])
        if verify:  # Dividing by a power of two rounds nothing.
            scale = 2.0 ** math.frexp(scale)[1] / 2
        rhs = remainder = rhs / scale
        size = system.rhs_norm(rhs)
        history, change = [(0, 1.0)], np.inf
        if start is not None:
            x = start / scale
            remainder = rhs - apply(x)
            history = [(0, system.norm(system.row_weights * remainder) / size)]
        for _ in range(_RESTARTS):
            steps, before = history[-1]
            goal = min(rtol, _GAIN * before) if verify else max(rtol, EPSILON)
            if not goal:  # The last x has left no residual at all.
                return Result(scale * x, how, steps, history, verified=True)
            with np.errstate(all="ignore"):
                correction, norms = correct(remainder, goal * size)
            if system.ranks.max(not np.isfinite(correction).all()):
                break
            x += correction
            remainder = rhs - apply(x)
            residual = system.norm(system.row_weights * remainder) / size
            between = enumerate(norms[1:-1], steps + 1)
            history += [(k, before * r / norms[0]) for k, r in between if not np.isnan(r)]
            history.append((steps + max(len(norms) - 1, 1), residual))
            floor = partial(rounding_floor, system, x, rhs)
            earlier = change
            if verify:
                change = system.ranks.max(np.abs(correction).max(initial=0))
                # A stalled Krylov method changes x little too, so its own residual must fall.
                reached = not norms[-1] / norms[0] > min(2 * rtol / before, 0.5)
                settled = _settled(system, x, rhs, change, earlier)
                stalled = before / 4 < residual <= HIGHEST_FLOOR
                done = reached and settled and (stalled or residual <= max(rtol, floor()))
                done = done or residual <= min(rtol, trusted_residual(system))
            else:
                done = converged(residual, before, rtol, floor)
            if done:
                return Result(scale * x, how, history[-1][0], history, verified=verify)
            if not (residual < before / 2 or change < earlier / 2):
                break
        steps, residual = history[-1]
        cause = f", at a contrast of {contrast(system):.0e}" if verify else ""
        raise RunError(
            f"{how} did not converge: residual {residual:.1e} after {steps} steps{cause}"
        )

    return solve


def _settled(system: System, x: Floats, rhs: Floats, change: float, earlier: float) -> bool:
    """Whether the last `change` of x is small, or has stalled where rounding b explains it."""
    high, low = (system.ranks.max(values.max(initial=-np.inf)) for values in (x, -x))
    if change <= _SETTLED * max(high + low, _LEAST_VARIATION * max(high, low)):
        return True
    return earlier / 4 < change <= _NOISE * system.norm(rhs) / system.typical_diagonal()
