"""A shape on a grid with its solver set up, for any number of f and g."""

import warnings
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from phifd.arrays import Floats
from phifd.errors import InputError, PhifdError, PhifdWarning
from phifd.parameters import Value
from phifd.problem import Field, Grid, Problem
from phifd.schemes import System
from phifd.schemes.method import Method, nodal_values
from phifd.shapes import Shape, locate
from phifd.solution.data import as_field
from phifd.solution.estimate import (
    Change,
    Estimate,
    check_resolution,
    check_thickness,
    coarsened,
    richardson,
    unresolved,
)
from phifd.solution.progress import step
from phifd.solution.solution import Report, Solution, cropped
from phifd.solvers import Result, Solve, Solver

_NOT_REUSABLE = ("two_grid",)  # its set-up includes a coarse solve with f and g


@dataclass(frozen=True)
class Settings:
    method: Method
    params: dict[str, Value]
    solver: Solver
    options: dict[str, Value]
    estimate: bool


class Prepared:
    """`phifd.prepare` makes one. The first `solve` sets the solver up, and later ones reuse it.

    Attributes
    ----------
    inside : boolean array, indexed [x, y, z]
    axes, h : the coordinates of the nodes on each axis, and their spacing
    """

    def __init__(self, shape: Shape, grid: Grid, settings: Settings) -> None:
        self._shape, self._grid, self._settings = shape, grid, settings
        with step(f"finding the shape on the grid with n = {grid.n}"):
            self._domain = locate(shape, grid)
        check_thickness(self._domain)
        self._inverse: Solve | None = None
        self.inside = cropped(self._domain.inside, grid.shape).copy()
        self.axes, self.h = tuple(axis.copy() for axis in grid.axes), grid.h

    def solve(self, f: object = None, g: object = None) -> Solution:
        """Solve −Δu = f with u = g on the boundary. They take the forms of `phifd.solve`."""
        data = self._data(f, g)
        solution = self._solve(*data)
        if self._settings.estimate:
            solution.estimate = self._estimate(solution, *data)
        return solution

    def system(self, f: object = None, g: object = None) -> System:
        """The linear system, unsolved: `matrix` is a SciPy array and `rhs` a vector."""
        return self._assemble(*self._data(f, g))

    def solution(self, system: System, x: ArrayLike) -> Solution:
        """The solution for an `x` with `system.matrix @ x = system.rhs`, found by other means."""
        if (x := np.asarray(x, dtype=float)).shape != system.rhs.shape:
            raise InputError(f"x has shape {x.shape}, but the system has {system.size} unknowns")
        return self._finish(system, Result(x.copy(), "the user's solver"), "external")

    def _data(self, f: object, g: object) -> tuple[Field, Field]:
        f, g = (self._shape.f if f is None else f), ((self._shape.g or 0) if g is None else g)
        if f is None:
            raise InputError("f is missing: give the right-hand side of −Δu = f")
        return as_field("f", f, self._grid, self.inside), as_field("g", g, self._grid, self.inside)

    def _assemble(self, f: Field, g: Field) -> System:
        problem, settings = Problem(self._domain.phi, f, g), self._settings
        with step(f"assembling {settings.method.name}"):
            return settings.method.discretise(problem, self._domain, **settings.params)

    def _solve(self, f: Field, g: Field) -> Solution:
        system, solver = self._assemble(f, g), self._settings.solver
        with step(f"solving for {system.size:,} unknowns"):
            if self._inverse is None or solver.name in _NOT_REUSABLE:
                self._inverse = solver.prepare(system, **self._settings.options)
            return self._finish(system, self._inverse(system.rhs), solver.name)

    def _finish(self, system: System, result: Result, solver: str) -> Solution:
        values = nodal_values(system, result.x, self._domain)
        report = Report(
            method=self._settings.method.name,
            params=dict(self._settings.params),
            solver=solver,
            how=result.how,
            unknowns=system.size,
            iterations=result.iterations,
            residual=system.residual(result.x, system.rhs),
        )
        return Solution(self._grid, self._domain, values, report, system)

    def _estimate(self, solution: Solution, f: Field, g: Field) -> Estimate | None:
        try:
            # What coarser grids warn of is not true of this one.
            with warnings.catch_warnings(action="ignore", category=PhifdWarning):
                middle, coarse = self._coarser, self._coarser._coarser
                u2, u4 = middle._solve(f, g).u, coarse._solve(f, g).u
                last = Change.between(solution.u, u2, middle._poisson)
                before = Change.between(u2, u4, coarse._poisson)
        except PhifdError as error:
            unresolved(f"a coarser one fails ({str(error).partition(';')[0]})")
            return None
        estimate = richardson(solution.u, last, before)
        check_resolution(estimate, self.inside, middle.inside)
        return estimate

    def _poisson(self, source: Floats) -> Floats:
        return self._solve(*self._data(source / self.h**2, 0)).u

    @cached_property
    def _coarser(self) -> "Prepared":
        return Prepared(self._shape, coarsened(self._grid), self._settings)
