"""The nonlinear equations F(x) = 0, and their Jacobian."""

from collections.abc import Callable

import numpy as np

from phifd._util.arrays import Bools, Floats
from phifd.problem import Problem
from phifd.schemes import System
from phifd.solvers import Result
from phifd.solvers._support.conductors import accurate_product
from phifd.solvers._support.stopping import EPSILON, row_sizes

_TOWARDS_POLE = 0.9  # the fraction of the way to a pole that one step may go
# The least slope at the start, as a fraction of the smallest eigenvalue with Dirichlet data.
_LEAST_SLOPE = 1e-3
_ROW_SUM = 16  # bounds the 1-norm of a row, in units of its `row_sizes`

SolveSystem = Callable[[System, Floats], Result]  # (A, b) → the solution of Ax = b


class NonlinearSystem:
    """F(x) = Ax + V·reaction(x) − b for the linear `system` Ax = b, where V holds the volumes.

    On several ranks each holds its own rows, and every method is collective.
    """

    def __init__(self, system: System, problem: Problem) -> None:
        assert problem.reaction
        self.system, self._reaction = system, problem.reaction
        self._ranks = system.ranks
        self._count = system.ranks.sum(system.size)
        self._may_be_singular = not problem.all_dirichlet
        volumes, self.points = system.cells()
        self._rows = np.flatnonzero(volumes)  # those in which the reaction appears
        self._volumes = volumes[self._rows]
        self._coordinates = self.points[:, self._rows]
        self._apply = accurate_product(system)
        self._row_sums = self._apply(np.ones(system.size))
        self._row_sizes = np.maximum(row_sizes(system), system.typical_diagonal())

    def everywhere(self, condition: Bools) -> bool:
        """Whether `condition` holds for all unknowns, on all ranks."""
        return all(self._ranks.gather(condition.all()))

    def max_norm(self, values: Floats) -> float:
        """‖values‖∞, where NaN counts as infinite."""
        own = np.abs(values).max(initial=0)
        return float(self._ranks.max(own if np.isfinite(own) else np.inf))

    def variation(self, x: Floats) -> float:
        """max x − min x."""
        return self._ranks.max(x.max(initial=-np.inf)) + self._ranks.max(-x.min(initial=np.inf))

    def reaction(self, x: Floats) -> Floats:
        """V·reaction(x), which may not be finite."""
        term = np.zeros(len(x))
        with np.errstate(all="ignore"):
            term[self._rows] = self._volumes * self._reaction(x[self._rows], *self._coordinates)
        return term

    def residual(self, x: Floats) -> Floats:
        """F(x). A is applied to x less its mean, so that a large offset costs no digits."""
        with np.errstate(all="ignore"):
            mean = self._ranks.sum(x.sum()) / self._count
            linear = self._apply(x - mean) + (mean * self._row_sums - self.system.rhs)
            return linear + self.reaction(x)

    def short_of_poles(self, x: Floats, y: Floats) -> Floats | None:
        """y, stopped short of the reaction's poles on the way from x; or None if there are none.

        Behind a pole the equations often have a solution with no physical meaning.
        """
        poles = np.full(len(x), np.nan)
        poles[self._rows] = self._reaction.poles(x[self._rows], y[self._rows], *self._coordinates)
        if self.everywhere(np.isnan(poles)):
            return None
        return np.where(np.isnan(poles), y, x + _TOWARDS_POLE * (poles - x))

    def satisfied(self, x: Floats, error: float) -> bool:
        """Whether an `error` in the unknowns would explain the residual of every equation.

        This does not rely on J, which makes all corrections small if it is much too large.
        """
        here = self.reaction(x)
        with np.errstate(all="ignore"):
            changes = [np.abs(self.reaction(x + shift) - here) for shift in (-error, error)]
            allowed = _ROW_SUM * error * self._row_sizes + 4 * EPSILON * np.abs(here)
            allowed += np.nan_to_num(changes, posinf=0).sum(axis=0)
        return self.everywhere(np.isfinite(here) & (np.abs(self.residual(x)) <= allowed))

    def jacobian(self, x: Floats, residual: Floats, *, first: bool) -> System:
        """J = A + V·reaction′(x), given the `residual` F(x).

        In the `first` Jacobian, slopes near 0 are raised if they could leave it singular.
        """
        system = self.system
        # At a constant x, the length of a Jacobi step is all that tells the scale of u.
        scale = self.variation(x) or self.max_norm(residual / self._row_sizes)
        slope = self._reaction.slope(x[self._rows], *self._coordinates, scale=scale)
        if first and self._may_be_singular:  # as with u³ on an insulated component, from u = 0
            cells_across = self._count ** (1 / len(self.points))
            floor = _LEAST_SLOPE * system.typical_diagonal() / cells_across**2
            slope = np.where(np.abs(slope) < floor, floor, slope)
        diagonal = np.zeros(len(x))
        diagonal[self._rows] = slope
        return system.with_c(diagonal)


def nonlinear_defect(
    system: System, jacobian: System, solution: Floats, reaction: Floats, x: Floats
) -> Floats:
    """−F(x) near the `solution`, with the linear part as accurate as `System.defect` makes it.

    The `reaction` term at the solution is continued with its slope in the `jacobian`.
    """
    step = x - solution
    return system.defect(x) - reaction - (jacobian.apply(step) - system.apply(step))
