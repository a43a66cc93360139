"""A shape on a grid with its equation and solver set up, for any number of right-hand sides."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from phifd.errors import InputError, PhifdError, catch_warnings
from phifd.problem import Problem
from phifd.problem.boundary_conditions import Condition
from phifd.schemes import System
from phifd.shapes.reading import as_path
from phifd.solution import build_problem
from phifd.solution.data import Reader
from phifd.solution.discretisation import Discretisation
from phifd.solution.estimate import estimate_error
from phifd.solution.solution import Solution
from phifd.solvers import Result

Boundary = Mapping[str, Condition]


class Prepared:
    """`phifd.prepare` makes one. The first `solve` sets the solver up, and later ones reuse it.

    Attributes
    ----------
    inside : boolean array, indexed [x, y, z]
    axes, h : the coordinates of the nodes on each axis, and their spacing
    """

    def __init__(
        self, read: Reader, stated: Problem, discrete: Discretisation, estimate: bool
    ) -> None:
        self._read, self._stated, self._discrete = read, stated, discrete
        self._estimates = estimate
        self._last: tuple[object, Problem] | None = None  # a g, and the problem with it
        self.inside = read.inside.copy()
        self.axes, self.h = tuple(axis.copy() for axis in read.grid.axes), read.grid.h
        if read.recording.count:  # a rehearsal takes the values of the user's functions
            with catch_warnings(), suppress(PhifdError):  # a real solve will tell
                self.solve(0)
            self._last = None
        read.recording.running = False

    def solve(
        self,
        f: object = None,
        g: object = None,
        boundary: Boundary | None = None,
        *,
        start: object = None,
    ) -> Solution:
        """Solve for this f and g, from this `start`. They take the forms of `phifd.solve`.

        `boundary` gives parts new conditions. A part whose `where` is left out keeps its own.
        """
        problem = self._problem(f, g, boundary)
        if start is not None:
            problem = build_problem.started(self._read, problem, start)
        solution = self._discrete.solve(problem)
        if self._estimates:
            solution.estimate = estimate_error(self._discrete, problem, solution)
        return solution

    def system(self, f: object = None, g: object = None) -> System:
        """The linear system, unsolved: `matrix` is a SciPy array and `rhs` a vector."""
        if self._stated.reaction:
            raise InputError("a problem with a reaction term is not a linear system")
        return self._discrete.system(self._problem(f, g, None))

    def solution(self, system: System, x: ArrayLike) -> Solution:
        """The solution for an `x` with `system.matrix @ x = system.rhs`, found by other means."""
        if (x := np.asarray(x, dtype=float)).shape != system.rhs.shape:
            raise InputError(f"x has shape {x.shape}, but the system has {system.size} unknowns")
        result = Result(x.copy(), "the user's solver", residual=system.residual(x, system.rhs))
        outcome = self._discrete.driver.outcome(system, result)
        return self._discrete.solution(self._stated, outcome, "external")

    def _problem(self, f: object, g: object, boundary: Boundary | None) -> Problem:
        """Boundary data that have not changed stay the same objects, which spares work."""
        fixed = boundary is None and isinstance(g, int | float | str | None) and not as_path(g)
        if fixed and (last := self._last) and last[0] == g:
            problem = last[1]
        else:
            problem = build_problem.completed(self._read, self._stated, g, boundary)
            self._last = (g, problem) if fixed else None
        return replace(problem, f=build_problem.source(self._read, problem, f))
