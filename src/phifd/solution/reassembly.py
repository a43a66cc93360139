"""The systems of problems that differ only in f, without assembling each anew."""

import copy
from dataclasses import replace
from functools import cached_property

import numpy as np

from phifd._util.arrays import Floats, Ints
from phifd.driver import Driver
from phifd.errors import catch_warnings
from phifd.expressions.formula import Formula, number
from phifd.geometry import Field
from phifd.problem import Problem
from phifd.schemes import System
from phifd.schemes.fd import GridSystem
from phifd.solution.data import Spline


class Reassembly:
    """Most finite differences only add f to the right side of the inside nodes' rows.

    A method is free to do otherwise. So when a second system is asked for, the method is tried on
    f = 0 and on an erratic f, and is spared further work only if it passes.
    """

    def __init__(self, driver: Driver, problem: Problem) -> None:
        self._driver, self.problem = driver, problem
        self._last: System | None = None

    def __call__(self, f: Field) -> System:
        problem, last = replace(self.problem, f=f), self._last
        # Newton's method changes a system, and a balance or a free piece holds more of f.
        plain = last and not (problem.reaction or last.balance or last.pieces)
        if plain and isinstance(last, GridSystem) and self._loads:
            system = copy.copy(last)  # with all that it has worked out about its matrix
            system.problem, system.rhs = problem, self._rhs(f, last.size, *self._loads)
            self._last = system
            return system
        self._last = assembled = self._driver.discretise(problem)
        return assembled

    @cached_property
    def _loads(self) -> tuple[Ints, Floats] | None:
        """The rows and values of the right side for f = 0, if the method passes."""
        zero, erratic = Field("f", number(0)), Field("f", _erratic)
        try:
            with catch_warnings(), np.errstate(all="ignore"):
                blank = self._driver.discretise(replace(self.problem, f=zero))
                tried = self._driver.discretise(replace(self.problem, f=erratic))
        except Exception:  # these are not the user's data
            return None
        rows = np.flatnonzero(blank.rhs)
        expected = self._rhs(erratic, blank.size, rows, blank.rhs[rows])
        same = self._last and blank.signature == tried.signature == self._last.signature
        passes = same and np.allclose(tried.rhs, expected, rtol=1e-13, atol=1e-13)
        return (rows, blank.rhs[rows]) if passes else None

    def _rhs(self, f: Field, size: int, rows: Ints, loads: Floats) -> Floats:
        domain, rhs, given = self._driver.domain, np.zeros(size), f.function
        inside = rhs[: len(domain.nodes)]
        if isinstance(given, Formula) and given.value is not None:
            inside[:] = given.value
        elif isinstance(given, Spline) and given.grid.h == domain.grid.h:
            inside[:] = given.inside
        else:
            domain.sample(f, out=inside)
        rhs[rows] += loads
        return rhs


def _erratic(*point: Floats) -> Floats:
    """Values between −1 and 1 that follow no pattern, at any scale of the coordinates."""
    digits = sum(np.frexp(x)[0] * k for x, k in zip(point, (7919, 6113, 4567), strict=False))
    return np.sin(1.0 + digits)
