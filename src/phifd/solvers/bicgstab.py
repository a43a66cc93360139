"""SciPy's BiCGStab, with or without diagonal scaling."""

from collections.abc import Callable
from contextlib import suppress
from typing import Literal

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import bicgstab

from phifd._util.arrays import Floats
from phifd.errors import InputError, RunError
from phifd.schemes import System, fd
from phifd.solvers._support import stopping, traits
from phifd.solvers._support.result import Result, Solve

_RESTARTS = 5


def prepare(
    system: System,
    *,
    rtol: float = 1e-10,
    scaled: bool = True,
    stop: Literal["residual", "paper"] = "residual",
    max_steps: int = 20_000,
    check_every: int = 10,
) -> Solve:
    """Set up the stabilised biconjugate gradient method, which starts from zero.

    Parameters
    ----------
    rtol : float
        The tolerance of the rule that `stop` names.
    scaled : bool
        Whether to divide each row by its diagonal first.
    stop : "residual" or "paper"
        With r = b − Ax, stop when ‖Wr‖ ≤ rtol·‖Wb‖ (see `stopping`); or, as in the φ-FD paper's
        multigrid figure, when ‖r on inside rows‖ ≤ rtol·√Σ|f|.
    max_steps : int
        The steps after which it fails.
    check_every : int
        The steps between two checks of the rule. A check costs half a step.

    References
    ----------
    van der Vorst, Bi-CGSTAB: a fast and smoothly converging variant of Bi-CG for the solution of
    nonsymmetric linear systems, SIAM J. Sci. Stat. Comput. 13 (1992).
    """
    if check_every < 1:
        raise InputError(f"check_every must be at least 1, got {check_every}")
    if stop == "paper" and "grid" not in system.kinds:
        raise InputError("the paper's stopping rule is for finite differences only")
    diagonal = np.abs(system.diagonal())
    factors = 1 / np.where(diagonal > 0, diagonal, system.typical_diagonal() or 1) if scaled else 1
    matrix = sparse.diags_array(factors) @ system.matrix if scaled else system.matrix
    how = "BiCGStab, diagonal scaling" if scaled else "BiCGStab"

    def correct(rhs: Floats, size: float) -> tuple[Floats, list[float]]:
        def norm(x: Floats) -> float:
            return system.norm(system.row_weights * (rhs - system.apply(x)))

        zero = np.zeros(system.size)
        x, steps = iterate(
            matrix, factors * rhs, zero, max_steps, lambda x, _: not norm(x) > size, check_every
        )
        return x, [norm(zero), *[np.nan] * (steps - 1), norm(x)]

    if stop == "residual" and traits.high_contrast(system):
        return stopping.checked(system, correct, min(rtol, traits.trusted_residual(system)), how)

    def solve(rhs: Floats) -> Result:
        history: list[tuple[int, float]] = []
        x, taken = np.zeros(system.size), 0

        def converged(x: Floats, step: int) -> bool:
            size = (
                system.residual(x, rhs) if stop == "residual" else _paper_residual(system, x, rhs)
            )
            history.append((taken + step, size))
            return not size > rtol

        # A breakdown, or a recurrence that has drifted from the true residual, needs a restart.
        for _ in range(_RESTARTS):
            x, steps = iterate(matrix, factors * rhs, x, max_steps - taken, converged, check_every)
            converged(x, steps)
            taken += steps
            if history[-1][1] <= rtol:
                return Result(x, how, taken, history, tolerance=system.residual(x, rhs))
        raise RunError(
            f"BiCGStab did not converge: residual {history[-1][1]:.1e} after {taken} steps"
        )

    return solve


def iterate(
    matrix: sparse.csr_array,
    rhs: Floats,
    start: Floats,
    max_steps: int,
    converged: Callable[[Floats, int], bool] = lambda x, step: False,
    every: int = 10,
) -> tuple[Floats, int]:
    """Run BiCGStab until `converged`, a breakdown or `max_steps`. Returns x and the steps taken."""
    residual = rhs - matrix @ start
    scale = np.abs(residual).max()  # SciPy takes a small right-hand side for a breakdown
    if not 0 < scale < np.inf or max_steps < 1:
        return start, 0
    correction, steps = np.zeros_like(start), 0

    def watch(current: Floats) -> None:
        nonlocal correction, steps
        correction, steps = current, steps + 1
        if steps % every == 0 and converged(start + scale * current, steps):
            raise StopIteration

    with suppress(StopIteration), np.errstate(all="ignore"):
        correction, _ = bicgstab(
            matrix, residual / scale, rtol=1e-15, maxiter=max_steps, callback=watch
        )
    return start + scale * correction, steps


def _paper_residual(system: System, x: Floats, rhs: Floats) -> float:
    """The paper's measure of the residual, ‖b − Ax on inside rows‖/√Σ|f|."""
    assert isinstance(system, fd.GridSystem)
    inside = slice(len(system.domain.nodes))
    residual = (rhs - system.apply(x))[inside]
    return float(np.linalg.norm(residual) / np.sqrt(np.abs(rhs[inside]).sum() or 1))
