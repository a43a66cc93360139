"""Damped Newton's method for problems with a reaction term.

`equations` holds F and its Jacobian, and `initial_guess` the points from which it starts.
"""

from dataclasses import replace

import numpy as np

from phifd._util.arrays import Floats
from phifd.errors import InputError, RunError, catch_warnings, warn
from phifd.geometry import Domain
from phifd.geometry.field import describe
from phifd.problem import Problem
from phifd.schemes import System
from phifd.solvers import Result
from phifd.solvers._support.stopping import EPSILON
from phifd.solvers.newton.equations import NonlinearSystem, SolveSystem
from phifd.solvers.newton.initial_guess import initial_guesses

TOLERANCE = 1e-10  # on the last correction, as a fraction of max x − min x
_STAGNATION = 1e3  # within this many tolerances, a correction that does not shrink is only rounding
_CONTRACTION = 0.05  # J is kept while each correction is at most this fraction of the one before
_MAX_SOLVES = 80  # linear solves from each start
_LEAST_DAMPING = 1e-12


def solve_nonlinear(
    system: System, problem: Problem, domain: Domain, solve: SolveSystem, tolerance: float
) -> tuple[System, Result]:
    """Solve F(x) = Ax + V·reaction(x) − b = 0 by Newton's method with damping.

    A step goes to x − tδ, with the correction δ = J⁻¹F(x). The damping t starts at 1 and is reduced
    until the natural monotonicity test holds,

        ‖J⁻¹F(x − tδ)‖∞ ≤ (1 − t/4) ‖δ‖∞.

    While corrections shrink fast, J is kept, and with it the solver's set-up. The iteration stops
    when F(x) is small too and, up to rounding,

        ‖δ‖∞ ≤ tolerance · (max x − min x).

    If it fails, it starts again from the next of `initial_guesses`. Those move with the boundary
    data, so neither the unit of u nor an offset changes the result beyond rounding.

    `system` is the linear part, Ax = b. `solve` must reuse its set-up for as long as it is given
    one system. Returns the last Jacobian, with a right-hand side that the solution meets, and that
    solution.

    References
    ----------
    Deuflhard, Newton Methods for Nonlinear Problems, Springer (2004).
    """
    equations = NonlinearSystem(system, problem)
    tried: list[Floats] = []
    failures = []
    for start in initial_guesses(equations, problem, domain, solve):
        if any(equations.everywhere(start == earlier) for earlier in tried):
            continue
        tried.append(start)
        if not equations.everywhere(np.isfinite(equations.reaction(start))):
            continue
        try:
            # The warnings from a start that fails are not true of the result.
            with catch_warnings() as messages:
                solved = _Newton(equations, solve, start, tolerance).run()
        except RunError as error:
            failures.append(str(error))
            continue
        for message in dict.fromkeys(messages):
            warn(message)
        return solved
    if failures:
        raise RunError(
            f"Newton's method did not converge: {failures[0]}; with this reaction there may be no "
            "solution, or it takes a start that is closer to one"
        )
    raise InputError(
        f"reaction is not finite {_where_not_finite(equations, tried[0])}, "
        "where Newton's method starts; give a start at which it is"
    )


def _where_not_finite(equations: NonlinearSystem, x: Floats) -> str:
    """A point at which the reaction is not finite, in the same words on every rank."""
    nodes = np.flatnonzero(~np.isfinite(equations.reaction(x)))[:1]
    found = [f"at {describe(equations.points[:, i])} for u = {x[i]:.6g}" for i in nodes]
    return max(equations.system.ranks.gather(found))[0]


class _Newton:
    """The iteration from one start. A `RunError` gives the bare cause of a failure."""

    def __init__(
        self, equations: NonlinearSystem, solve: SolveSystem, start: Floats, tolerance: float
    ) -> None:
        self._equations = equations
        self._solve = solve
        self._start = start
        self._tolerance = tolerance
        self._least_error = EPSILON**2 * equations.max_norm(start)  # for a solution that is 0
        self._first_residual = equations.system.rhs_norm(equations.residual(start))
        self._results: list[Result] = []  # of the linear solves
        self._steps = 0
        self._set_ups = 0

    def run(self) -> tuple[System, Result]:
        x = self._start
        while True:
            residual = self._equations.residual(x)
            jacobian = self._equations.jacobian(x, residual, first=self._set_ups == 0)
            self._set_ups += 1
            x, converged = self._steps_with(jacobian, x, self._correction(jacobian, residual))
            if converged:
                return self._result(jacobian, x)

    def _steps_with(self, jacobian: System, x: Floats, correction: Floats) -> tuple[Floats, bool]:
        """Take steps as long as one Jacobian serves. Returns x, and whether it is the solution."""
        equations = self._equations
        fresh = True  # whether the Jacobian is that of the present x
        while True:
            size = equations.max_norm(correction)
            allowed = self._allowed_error(x, self._tolerance)
            if size <= allowed and equations.satisfied(x - correction, allowed):
                return x - correction, True

            stopped = equations.short_of_poles(x, x - correction)
            if stopped is not None:
                self._steps += 1
                return stopped, False

            noise = _STAGNATION * self._allowed_error(x, TOLERANCE)
            step = self._line_search(jacobian, x, correction, may_damp=fresh and size > noise)
            if step is None:
                if not fresh:
                    return x, False
                if size <= noise and equations.satisfied(x, noise):
                    return x, True
                raise RunError("no damped step brings it closer")

            damping, next_correction = step
            x = x - damping * correction
            self._steps += 1
            contracts = equations.max_norm(next_correction) <= _CONTRACTION * size
            if not (damping == 1 and size > allowed and contracts):
                return x, False
            correction, fresh = next_correction, False

    def _line_search(
        self, jacobian: System, x: Floats, correction: Floats, *, may_damp: bool
    ) -> tuple[float, Floats] | None:
        """The first damping that passes the monotonicity test, and the next correction; or None."""
        equations = self._equations
        size = equations.max_norm(correction)
        damping = 1.0
        while size and damping >= _LEAST_DAMPING:
            residual = equations.residual(x - damping * correction)
            growth = np.inf
            if equations.everywhere(np.isfinite(residual)):
                next_correction = self._correction(jacobian, residual)
                growth = equations.max_norm(next_correction) / size
                if growth <= 1 - damping / 4:
                    return damping, next_correction
            if not may_damp:
                break
            damping /= 2 if growth < 10 else 8
        return None

    def _allowed_error(self, x: Floats, tolerance: float) -> float:
        """The error that x may keep: a fraction of its variation, and its last digits."""
        rounding = 4 * EPSILON * self._equations.max_norm(x) + self._least_error
        return tolerance * self._equations.variation(x) + rounding

    def _correction(self, jacobian: System, residual: Floats) -> Floats:
        """J⁻¹ times `residual`."""
        if len(self._results) == _MAX_SOLVES:
            raise RunError(f"it is not done after {_MAX_SOLVES} linear solves")
        try:
            result = self._solve(jacobian, residual)
        except RunError as error:
            raise RunError(f"a linear solve failed ({str(error).partition(';')[0]})") from None
        self._results.append(replace(result, x=np.empty(0)))
        return result.x

    def _result(self, jacobian: System, x: Floats) -> tuple[System, Result]:
        """What `solve_nonlinear` returns, with the iterations of all linear solves added up."""
        jacobian.rhs = jacobian.apply(x) - self._equations.residual(x)
        residual = jacobian.residual(x, jacobian.rhs)
        # A solution that is 0 has no right-hand side, but for what rounding leaves of the start.
        size, least = jacobian.rhs_norm(jacobian.rhs), EPSILON * self._first_residual
        if size < least:
            residual *= size / least
        last = self._results[-1]
        counts = [result.iterations for result in self._results]
        set_ups = "1 set-up" if self._set_ups == 1 else f"{self._set_ups} set-ups"
        return jacobian, replace(
            last,
            x=x,
            how=f"Newton in {self._steps} steps with {set_ups} of {last.how}",
            iterations=None if None in counts else sum(filter(None, counts)),
            history=[],
            bytes_moved=None,
            residual=residual,
        )
