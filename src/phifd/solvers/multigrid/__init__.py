"""Geometric multigrid for finite differences, matrix-free away from the boundary.

docs/solvers.md explains the method. `hierarchy` is the place to start reading.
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

COLOUR = "#332288"
MARKER = "h"
ACCEPTS = ("grid",)
NEEDS_MATRIX = False
REQUIRES = ("numba",)

_SLOW = 0.1  # two cycles that leave more than this of the residual call for Krylov's help
_TIGHT = 1e-10  # stands in for rtol=None where the errors cannot be estimated
_TIGHTEST = 1e-13  # likewise at a high order, whose errors can be smaller than that
_HIDDEN = 1e-6  # the error that a large contrast of a may then hide
_FEW = 3  # directions that GCR keeps at a high order; more save no step
_WORTHWHILE = 1e-4  # if GCR leaves more of the residual by a restart, algebraic multigrid is faster
_LARGEST_EXACT = 200_000  # rows of a band in 3D, whose exact LU may fill in as that of a solid does
_ENOUGH = ", to the discretisation error"


def prepare(system: fd.GridSystem, *, rtol: float | None = None) -> Solve:
    """Cycle until `System.residual` is below `rtol`, or by default to the discretisation error."""
    return set_up(system, rtol=rtol)


def set_up(system: fd.GridSystem, *, rtol: float | None = None, patient: bool = True) -> Solve:
    """`prepare`. Unless `patient`, a solve fails once algebraic multigrid promises to be faster."""
    if system.domain.grid.dim == 1:
        return direct.prepare(system)
    kind = WeightedHierarchy if traits.weighted(system) else Hierarchy
    hierarchy = kind(system, threads.count(), exact_band=False)
    # The cycles know the plain Laplacian and take a row's diagonal for its size.
    high_order, skewed = bool(system.operator.surplus), bool(system.skewed_rows[0].size)
    tolerance, kept = rtol or (_TIGHTEST if high_order else _TIGHT), _FEW if high_order else STEPS
    accuracy = None
    if rtol is None and (contrast := traits.contrast(system)) > traits.MILD_CONTRAST:
        tolerance = min(tolerance, _HIDDEN / contrast)
    elif rtol is None and system.order:
        accuracy = Accuracy(hierarchy, system.order)
    stronger = functools.cache(lambda: kind(system, threads.count(), exact_band=True))
    one_at_a_time = threading.Lock()  # the levels' arrays serve every solve

    def solve(rhs: Floats) -> Result:
        rhs = np.ascontiguousarray(rhs, dtype=float)
        with one_at_a_time:
            result, converged = Result(rhs, "", 0, [(0, 1.0)]), False
            if not (high_order or skewed):
                result, converged = _cycle(hierarchy, rhs, tolerance, accuracy)
            elif accuracy:
                result, converged = _to_accuracy(hierarchy, rhs, tolerance, accuracy, kept)
            if converged:
                return result
            try:
                how = "multigrid + GCR"
                return _accelerate(hierarchy, rhs, tolerance, result, how, kept, patient=patient)
            except RunError:
                if not patient or (system.dim == 3 and len(hierarchy.band.nodes) > _LARGEST_EXACT):
                    raise
                how = "multigrid with an exact band + GCR"
                return _accelerate(stronger(), rhs, tolerance, result, how, STEPS)

    return solve


def _cycle(
    hierarchy: Hierarchy, rhs: Floats, rtol: float, accuracy: Accuracy | None
) -> tuple[Result, bool]:
    """Plain cycles while they pay, and whether they converged."""
    if not hierarchy.start(rhs):
        return Result(np.zeros_like(rhs), "multigrid", 0, [(0, 0.0)], rhs.nbytes), True
    residuals, how = [1.0], None
    while how is None:
        residuals.append(hierarchy.cycle(full=len(residuals) == 1))
        *_, before, now = residuals
        if stopping.converged(now, before, rtol, hierarchy.rounding_floor):
            how = "multigrid"
        elif accuracy and accuracy.reached(residuals, hierarchy.fine.u[accuracy.places]):
            how = "multigrid" + _ENOUGH
        elif len(residuals) > 3 and not now < _SLOW * residuals[-3]:
            break
    history = list(enumerate(residuals))
    x, moved = hierarchy.solution(), hierarchy.bytes_moved
    return Result(x, how or "", len(history) - 1, history, moved, residuals[-1]), how is not None


def _to_accuracy(
    hierarchy: Hierarchy, rhs: Floats, rtol: float, accuracy: Accuracy, kept: int
) -> tuple[Result, bool]:
    """GCR without restarts, and whether it got to the discretisation error or to `rtol`."""
    system, how = hierarchy.system, None
    if not (scale := stopping.magnitude(system, rhs)):
        return Result(np.zeros_like(rhs), "multigrid + GCR", 0, [(0, 0.0)]), True
    size, residuals = system.rhs_norm(rhs / scale), []
    for x, norm in iterates(system, hierarchy.precondition, rhs / scale, kept):
        residuals.append(norm / size)
        if accuracy.reached(residuals, x[accuracy.unknowns]):
            how = "multigrid + GCR" + _ENOUGH
        elif residuals[-1] <= rtol:
            how = "multigrid + GCR"
        if how:
            break
    x *= scale
    # The residual that GCR updates falls on where rounding holds the true one up.
    own, residuals[-1] = residuals[-1], system.residual(x, rhs)
    converged = how is not None and residuals[-1] <= max(2 * own, stopping.HIGHEST_FLOOR)
    history = list(enumerate(residuals))
    return Result(x, how or "", len(history) - 1, history, tolerance=own), converged


def _accelerate(
    hierarchy: Hierarchy,
    rhs: Floats,
    rtol: float,
    tried: Result,
    how: str,
    kept: int,
    *,
    patient: bool = True,
) -> Result:
    """Take the cycle as a preconditioner, and go on from what was `tried` if that has helped."""
    spent, left = tried.history[-1]
    start = tried.x if left < 1 else None

    def correct(rhs: Floats, size: float) -> tuple[Floats, list[float]]:
        x, norms = gcr(hierarchy.system, hierarchy.precondition, rhs, size, kept)
        if not (patient or norms[-1] <= max(size, _WORTHWHILE * norms[0])):
            raise RunError(f"{how} converges slowly")
        return x, norms

    with np.errstate(all="ignore"):
        result = stopping.checked(hierarchy.system, correct, rtol, how, start)(rhs)
    history = [(k, r) for k, r in tried.history if np.isfinite(r)]
    history += [(spent + k, r) for k, r in result.history[1:]]
    return replace(result, iterations=history[-1][0], history=history)
