"""Geometric multigrid for finite differences, matrix-free away from the boundary.

`prepare` states the algorithm. Its parts are in these modules, in the order in which to read them:

    hierarchy    the cycle on the finest level
    coarse       the coarse operators, and the V-cycle on them
    band         the smoother near the boundary
    weighted     the coarse operators for coefficients and for other conditions than Dirichlet's
    krylov       GCR
    accuracy     the stopping rule at the discretisation error
    level, lattice, huge_pages
                 one grid, and how its values are stored
    kernels      the compiled loops: the interior's smoother, restriction and prolongation
"""

import functools
import threading
from dataclasses import replace

import numpy as np

from phifd._util import threads
from phifd._util.arrays import Floats
from phifd.errors import RunError
from phifd.schemes import fd
from phifd.solvers import direct
from phifd.solvers._support import stopping, traits
from phifd.solvers._support.result import Result, Solve
from phifd.solvers.multigrid.accuracy import Accuracy
from phifd.solvers.multigrid.hierarchy import Hierarchy
from phifd.solvers.multigrid.krylov import STEPS, gcr, iterates
from phifd.solvers.multigrid.weighted import WeightedHierarchy

ACCEPTS = ("grid",)
NEEDS_MATRIX = False
REQUIRES = ("numba",)

_SLOW = 0.1  # if two cycles leave more than this fraction of the residual, GCR takes over
_SLOW_GCR = 1e-4  # if GCR leaves more than this by a restart, algebraic multigrid is faster
_DEFAULT_RTOL = 1e-10  # ends a solve that has not stopped at the discretisation error
_HIGH_ORDER_RTOL = 1e-13  # likewise at a high order, whose errors can be smaller than that
_HIGH_ORDER_DIRECTIONS = 3  # search directions that GCR keeps at a high order; more save no step
_LARGEST_EXACT = 200_000  # rows of a band in 3D, whose exact LU may fill in as that of a solid does
_AT_ACCURACY = ", to the discretisation error"


def prepare(system: fd.GridSystem, *, rtol: float | None = None) -> Solve:
    """Set up a geometric multigrid for `system`; in 1D, factorise it.

    The smoother is red-black SOR in the interior, and block relaxation by an incomplete LU in a
    band along the boundary. Restriction is full weighting, and prolongation is multilinear. The
    coarse operators keep the stencil, with a diagonal that is fitted to a smooth test vector. The
    first iteration is full multigrid, and the others are V-cycles.

    At a high order, or if two cycles gain less than a digit, the cycle becomes the preconditioner
    of GCR. If that fails too, the band gets an exact LU.

    It stops at the residual `rtol` (see `stopping`), or by default at the discretisation error (see
    `Accuracy`).

    References
    ----------
    Trottenberg, Oosterlee and Schüller, Multigrid, Academic Press (2001).
    """
    return set_up(system, rtol=rtol)


def set_up(system: fd.GridSystem, *, rtol: float | None = None, patient: bool = True) -> Solve:
    """`prepare`. Unless `patient`, a solve fails once algebraic multigrid promises to be faster."""
    if system.domain.grid.dim == 1:
        return direct.prepare(system)
    kind = WeightedHierarchy if traits.weighted(system) else Hierarchy
    hierarchy = kind(system, threads.count(), exact_band=False)
    # Cycles alone will not do for a wide stencil, or for rows with huge entries off the diagonal.
    high_order = bool(system.operator.correction)
    needs_gcr = high_order or bool(system.skewed_rows[0].size)
    # At order 6, Neumann rows leave slow modes, which GCR removes only if it keeps all directions.
    few = high_order and (system.operator.interior.order <= 4 or system.problem.all_dirichlet)
    kept = _HIGH_ORDER_DIRECTIONS if few else STEPS
    tolerance = rtol or (_HIGH_ORDER_RTOL if high_order else _DEFAULT_RTOL)
    accuracy, high_contrast = None, traits.high_contrast(system)
    if high_contrast:
        tolerance = min(tolerance, traits.trusted_residual(system))
    elif rtol is None and system.order and not system.problem.materials:
        # At an interface u has a kink, which the estimate would take for a large error.
        accuracy = Accuracy(hierarchy, system.order)
    with_exact_band = functools.cache(lambda: kind(system, threads.count(), exact_band=True))
    one_at_a_time = threading.Lock()  # the levels' arrays serve every solve

    def solve(rhs: Floats) -> Result:
        rhs = np.ascontiguousarray(rhs, dtype=float)
        with one_at_a_time:
            result, converged = Result(rhs, "", 0, [(0, 1.0)]), False
            if not needs_gcr:
                result, converged = _stationary(hierarchy, rhs, tolerance, accuracy)
            elif accuracy:
                result, converged = _gcr_to_accuracy(hierarchy, rhs, tolerance, accuracy, kept)
            if converged and not high_contrast:
                return result
            if (
                converged
                and result.history[-1][1] <= tolerance
                and not traits.extreme_contrast(system)
            ):
                return replace(result, verified=True)
            try:
                how = "multigrid + GCR"
                return _restarted_gcr(hierarchy, rhs, tolerance, result, how, kept, patient=patient)
            except RunError:
                if not patient or (system.dim == 3 and len(hierarchy.band.nodes) > _LARGEST_EXACT):
                    raise
                how = "multigrid with an exact band + GCR"
                return _restarted_gcr(with_exact_band(), rhs, tolerance, result, how, STEPS)

    return solve


def _stationary(
    hierarchy: Hierarchy, rhs: Floats, rtol: float, accuracy: Accuracy | None
) -> tuple[Result, bool]:
    """Repeat cycles while they converge fast. Returns the result, and whether it is final."""
    if not hierarchy.start(rhs):
        return Result(np.zeros_like(rhs), "multigrid", 0, [(0, 0.0)], rhs.nbytes), True
    residuals, how = [1.0], None
    while how is None:
        residuals.append(hierarchy.cycle(full=len(residuals) == 1))
        *_, before, now = residuals
        if stopping.converged(now, before, rtol, hierarchy.rounding_floor):
            how = "multigrid"
        elif accuracy and accuracy.reached(residuals, hierarchy.fine.u[accuracy.places]):
            how = "multigrid" + _AT_ACCURACY
        elif len(residuals) > 3 and not now < _SLOW * residuals[-3]:
            break
    history = list(enumerate(residuals))
    x = hierarchy.solution()
    result = Result(x, how or "", len(history) - 1, history, hierarchy.bytes_moved, residuals[-1])
    return result, how is not None


def _gcr_to_accuracy(
    hierarchy: Hierarchy, rhs: Floats, rtol: float, accuracy: Accuracy, kept: int
) -> tuple[Result, bool]:
    """GCR without restarts. Returns the result, and whether it meets `accuracy` or `rtol`."""
    system, how = hierarchy.system, None
    scale = stopping.magnitude(system, rhs)
    if not scale:
        return Result(np.zeros_like(rhs), "multigrid + GCR", 0, [(0, 0.0)]), True
    size, residuals = system.rhs_norm(rhs / scale), []
    for x, norm in iterates(system, hierarchy.precondition, rhs / scale, kept):
        residuals.append(norm / size)
        if accuracy.reached(residuals, x[accuracy.unknowns]):
            how = "multigrid + GCR" + _AT_ACCURACY
        elif residuals[-1] <= rtol:
            how = "multigrid + GCR"
        if how:
            break
    x *= scale
    # The residual that GCR updates keeps falling where rounding has stalled the true one.
    updated = residuals[-1]
    residuals[-1] = system.residual(x, rhs)
    converged = how is not None and residuals[-1] <= max(2 * updated, stopping.HIGHEST_FLOOR)
    history = list(enumerate(residuals))
    return Result(x, how or "", len(history) - 1, history, tolerance=updated), converged


def _restarted_gcr(
    hierarchy: Hierarchy,
    rhs: Floats,
    rtol: float,
    tried: Result,
    how: str,
    kept: int,
    *,
    patient: bool = True,
) -> Result:
    """Restarted GCR until `rtol`, from the result that was `tried` if that is better than 0."""
    spent, left = tried.history[-1]
    start = tried.x if left < 1 else None

    def correct(rhs: Floats, size: float) -> tuple[Floats, list[float]]:
        x, norms = gcr(hierarchy.system, hierarchy.precondition, rhs, size, kept)
        if not (patient or norms[-1] <= max(size, _SLOW_GCR * norms[0])):
            raise RunError(f"{how} converges slowly")
        return x, norms

    with np.errstate(all="ignore"):
        result = stopping.checked(hierarchy.system, correct, rtol, how, start)(rhs)
    history = [(k, r) for k, r in tried.history if np.isfinite(r)]
    history += [(spent + k, r) for k, r in result.history[1:]]
    return replace(result, iterations=history[-1][0], history=history)
