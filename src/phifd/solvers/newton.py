"""Newton's method with damping for F(x) = Ax + V·reaction(x) − b = 0, where V holds the volumes.

A step x − tδ, with δ = J⁻¹F(x), is taken if the next correction J⁻¹F(x − tδ) is the smaller; if
not, t is reduced. That is the natural monotonicity test of Deuflhard, Newton Methods for Nonlinear
Problems (2004). While corrections shrink fast, J is kept, and with it the solver's set-up.

The start moves with the boundary data, and every threshold goes by the range of x. So neither the
unit of u nor an offset changes the result, beyond the digits that the offset takes up.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from phifd._util.arrays import Bools, Floats
from phifd.errors import InputError, RunError, catch_warnings, warn
from phifd.geometry import Domain, Field
from phifd.geometry.field import describe
from phifd.geometry.partition import partition_of
from phifd.geometry.roots import normal
from phifd.problem import Problem
from phifd.schemes import System, fd
from phifd.solvers import Result
from phifd.solvers._support.stopping import EPSILON, row_sizes

TOLERANCE = 1e-10  # on the last correction, as a fraction of the range of x
_STAGNATION = 1e3  # within this many tolerances, a correction that does not shrink is only rounding
_KEEP = 0.05  # J is kept while each correction is at most this fraction of the one before
_MAX_SOLVES = 80  # from each start
_LEAST_DAMPING = 1e-12
_TOWARDS_POLE = 0.9  # the fraction of the way that one step may go
# The least slope at the start, as a fraction of the smallest eigenvalue with Dirichlet data.
_FLOOR = 1e-3
_ROW_SUM = 16  # bounds the sum of a row's magnitudes, over the row's size

SolveSystem = Callable[[System, Floats], Result]


def solve_nonlinear(
    system: System, problem: Problem, domain: Domain, solve: SolveSystem, tolerance: float
) -> tuple[System, Result]:
    """The last linear system, with a right side that the solution meets, and the solution.

    `solve` must reuse its set-up for as long as it is given one system.
    """
    equations = _Equations(system, problem)
    tried: list[Floats] = []
    causes = []
    for start in _starts(equations, problem, domain, solve):
        if any(equations.everywhere(start == earlier) for earlier in tried):
            continue
        tried.append(start)
        if not equations.everywhere(np.isfinite(equations.reaction(start))):
            continue
        try:
            with (
                catch_warnings() as cautions
            ):  # those of a start that fails are not true of the result
                solved = _Iteration(equations, solve, start, tolerance).run()
        except RunError as error:
            causes.append(str(error))
            continue
        for caution in dict.fromkeys(cautions):
            warn(caution)
        return solved
    if causes:
        raise RunError(
            f"Newton's method did not converge: {causes[0]}; with this reaction there may be no "
            "solution, or it takes a start that is closer to one"
        )
    nodes = np.flatnonzero(~np.isfinite(equations.reaction(tried[0])))[:1]
    own = [f"at {describe(equations.points[:, i])} for u = {tried[0][i]:.6g}" for i in nodes]
    place = max(system.ranks.gather(own))[0]
    raise InputError(
        f"reaction is not finite {place}, where Newton's method starts; give a start at which it is"
    )


class _Equations:
    """F and its Jacobian. On several ranks, each holds its own rows, and all must call."""

    def __init__(self, system: System, problem: Problem) -> None:
        assert problem.reaction
        self.system, self._reaction = system, problem.reaction
        self._ranks, self._count = system.ranks, system.ranks.sum(system.size)
        self._may_be_free = any(part.kind != "dirichlet" for part in problem.parts)
        volumes, self.points = system.cells()
        self._acts = np.flatnonzero(volumes)
        self._volumes, self._where = volumes[self._acts], self.points[:, self._acts]
        self._row_sums = system.apply(np.ones(system.size))
        self._row_sizes = np.maximum(row_sizes(system), system.typical_diagonal())

    def everywhere(self, condition: Bools) -> bool:
        return all(self._ranks.gather(condition.all()))

    def largest(self, values: Floats) -> float:
        """The largest magnitude, where NaN counts as infinite."""
        own = np.abs(values).max(initial=0)
        return float(self._ranks.max(own if np.isfinite(own) else np.inf))

    def range(self, x: Floats) -> float:
        return self._ranks.max(x.max(initial=-np.inf)) + self._ranks.max(-x.min(initial=np.inf))

    def reaction(self, x: Floats) -> Floats:
        """V·reaction(x), which may not be finite."""
        term = np.zeros(len(x))
        with np.errstate(all="ignore"):
            term[self._acts] = self._volumes * self._reaction(x[self._acts], *self._where)
        return term

    def residual(self, x: Floats) -> Floats:
        """F(x). A is applied to x less its mean, whose rounding would otherwise drown the rest."""
        with np.errstate(all="ignore"):
            mean = self._ranks.sum(x.sum()) / self._count
            linear = self.system.apply(x - mean) + (mean * self._row_sums - self.system.rhs)
            return linear + self.reaction(x)

    def short_of_poles(self, x: Floats, y: Floats) -> Floats | None:
        """y, with the unknowns stopped short that would cross a pole from x; None if none would.

        Behind a pole of the reaction the equations often have a solution with no physical meaning.
        """
        poles = np.full(len(x), np.nan)
        poles[self._acts] = self._reaction.poles(x[self._acts], y[self._acts], *self._where)
        if self.everywhere(np.isnan(poles)):
            return None
        return np.where(np.isnan(poles), y, x + _TOWARDS_POLE * (poles - x))

    def hold(self, x: Floats, error: float) -> bool:
        """Whether an `error` in the unknowns would explain what is left of each equation.

        This does not rely on J, which makes all corrections small if it is much too large.
        """
        here = self.reaction(x)
        with np.errstate(all="ignore"):
            changes = [np.abs(self.reaction(x + shift) - here) for shift in (-error, error)]
            allowed = _ROW_SUM * error * self._row_sizes + 4 * EPSILON * np.abs(here)
            allowed += np.nan_to_num(changes, posinf=0).sum(axis=0)
        return self.everywhere(np.isfinite(here) & (np.abs(self.residual(x)) <= allowed))

    def jacobian(self, x: Floats, residual: Floats, first: bool = False) -> System:
        system = self.system
        # At a constant x, the length of a Jacobi step is all that tells the scale of u.
        scale = self.range(x) or self.largest(residual / self._row_sizes)
        slope = self._reaction.slope(x[self._acts], *self._where, scale=scale)
        if first and self._may_be_free:  # With u³ on an insulated piece, J would be singular.
            across = self._count ** (1 / len(self.points))
            floor = _FLOOR * system.typical_diagonal() / across**2
            slope = np.where(np.abs(slope) < floor, floor, slope)
        diagonal = np.zeros(len(x))
        diagonal[self._acts] = slope
        return system.with_c(diagonal)


class _Iteration:
    """The steps from one start. A `RunError` gives the bare cause of a failure."""

    def __init__(
        self, equations: _Equations, solve: SolveSystem, start: Floats, tolerance: float
    ) -> None:
        self._equations, self._solve = equations, solve
        self._start, self._tolerance = start, tolerance
        self._least_error = EPSILON**2 * equations.largest(start)  # for a solution that is 0
        self._results: list[Result] = []
        self._steps = self._set_ups = 0

    def run(self) -> tuple[System, Result]:
        x, fresh, largest = self._start, True, self._equations.largest
        jacobian, correction = self._linearised(x)
        while True:
            size, error = largest(correction), self._error(x, self._tolerance)
            if size <= error and self._equations.hold(x - correction, error):
                return self._result(jacobian, x - correction)
            stopped = self._equations.short_of_poles(x, x - correction)
            if stopped is not None:
                x, self._steps = stopped, self._steps + 1
                (jacobian, correction), fresh = self._linearised(x), True
                continue
            rounding = self._error(x, TOLERANCE) * _STAGNATION
            damping, following = self._damped(jacobian, x, correction, fresh and size > rounding)
            if following is not None:
                x = x - damping * correction
                self._steps += 1
                if damping == 1 and error < size and largest(following) <= _KEEP * size:
                    correction, fresh = following, False
                    continue
            elif fresh:
                if size <= rounding and self._equations.hold(x, rounding):
                    return self._result(jacobian, x)
                raise RunError("no damped step brings it closer")
            (jacobian, correction), fresh = self._linearised(x), True

    def _error(self, x: Floats, tolerance: float) -> float:
        """The error that x may keep: a fraction of its range, and its last digits."""
        rounding = 4 * EPSILON * self._equations.largest(x) + self._least_error
        return tolerance * self._equations.range(x) + rounding

    def _linearised(self, x: Floats) -> tuple[System, Floats]:
        """A new J, and its correction."""
        residual = self._equations.residual(x)
        jacobian = self._equations.jacobian(x, residual, first=self._set_ups == 0)
        self._set_ups += 1
        return jacobian, self._correction(jacobian, residual)

    def _damped(
        self, jacobian: System, x: Floats, correction: Floats, may_damp: bool
    ) -> tuple[float, Floats | None]:
        """The damping that passes the test, and the next correction; or None if none passes."""
        equations = self._equations
        damping, size = 1.0, equations.largest(correction)
        while size and damping >= _LEAST_DAMPING:
            residual, growth = equations.residual(x - damping * correction), np.inf
            if equations.everywhere(np.isfinite(residual)):
                following = self._correction(jacobian, residual)
                growth = equations.largest(following) / size
                if growth <= 1 - damping / 4:
                    return damping, following
            if not may_damp:
                break
            damping /= 2 if growth < 10 else 8
        return damping, None

    def _correction(self, jacobian: System, residual: Floats) -> Floats:
        if len(self._results) == _MAX_SOLVES:
            raise RunError(f"it is not done after {_MAX_SOLVES} linear solves")
        try:
            result = self._solve(jacobian, residual)
        except RunError as error:
            raise RunError(f"a linear solve failed ({str(error).partition(';')[0]})") from None
        self._results.append(replace(result, x=np.empty(0)))
        return result.x

    def _result(self, jacobian: System, x: Floats) -> tuple[System, Result]:
        jacobian.rhs = jacobian.apply(x) - self._equations.residual(x)
        last, counts = self._results[-1], [result.iterations for result in self._results]
        set_ups = "1 set-up" if self._set_ups == 1 else f"{self._set_ups} set-ups"
        return jacobian, replace(
            last,
            x=x,
            how=f"Newton in {self._steps} steps with {set_ups} of {last.how}",
            iterations=None if None in counts else sum(filter(None, counts)),
            history=[],
            bytes_moved=None,
            residual=jacobian.residual(x, jacobian.rhs),
        )


def _starts(
    equations: _Equations, problem: Problem, domain: Domain, solve: SolveSystem
) -> Iterator[Floats]:
    """The user's start, or else ours in the order in which they are tried."""
    system = equations.system
    if problem.reaction and problem.reaction.start:
        yield _at_unknowns(problem.reaction.start, domain, equations.points)
        return
    level = _boundary_level(problem, domain)
    constant = np.full(system.size, level or 0.0)
    yield constant
    if level is not None or problem.c:  # else the system is singular without the reaction
        with suppress(RunError):
            with catch_warnings():
                without_reaction = solve(system, system.rhs).x
            yield without_reaction
    if level is None:
        yield np.full(system.size, _balancing_constant(equations))
    elif equations.short_of_poles(constant, np.zeros(system.size)) is None:
        yield np.zeros(system.size)


def _at_unknowns(start: Field, domain: Domain, points: Floats) -> Floats:
    """`start` at the inside nodes. Any further unknown takes the value of the nearest of those."""
    from scipy.spatial import KDTree

    values = domain.sample(start)
    inside, outside = np.split(points.T, [len(values)])
    nearest = KDTree(inside, balanced_tree=False).query(outside)[1]
    return np.concatenate([values, values[nearest]])


def _boundary_level(problem: Problem, domain: Domain) -> float | None:
    """The mean of the Dirichlet data, or else the ambient value of the Robin parts, if any."""
    share, cut = partition_of(domain), fd.cut_edges(domain)
    cut = cut[share.owns(cut.origin)]
    points = np.array(cut.point(cut.crossing()))
    found = problem.conditions(points, normal(domain.phi, points, domain.grid.h))
    for weights in (found.dirichlet, found.beta):
        if total := share.ranks.sum(weights.sum()):
            return float(share.ranks.sum(found.g[weights > 0].sum()) / total)
    return None


def _balancing_constant(equations: _Equations) -> float:
    """A constant u near 0 at which the reaction takes up all sources and fluxes; or else 0."""
    from scipy.optimize import bisect

    system = equations.system

    def sign(u: float) -> float:
        with np.errstate(all="ignore"):
            return np.sign(system.ranks.sum(equations.residual(np.full(system.size, u)).sum()))

    for low in 10.0 ** np.arange(-30, 30):
        for ends in ((low, 10 * low), (-10 * low, -low)):
            if sign(ends[0]) * sign(ends[1]) <= 0:
                with suppress(ValueError):  # the reaction has no value somewhere in between
                    return bisect(sign, *ends, xtol=EPSILON * low)
    return 0.0
