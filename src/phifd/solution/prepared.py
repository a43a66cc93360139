"""A shape on a grid with its equation and solver set up, for any number of right-hand sides."""

import numpy as np
from numpy.typing import ArrayLike

from phifd.errors import InputError
from phifd.problem import Problem
from phifd.schemes import System
from phifd.solution.data.inputs import warn_of_empty_parts
from phifd.solution.estimate import estimate_error
from phifd.solution.model import Boundary, Model
from phifd.solution.solution import Solution
from phifd.solvers import Result


class Prepared:
    """A problem that lacks only f and g. `phifd.prepare` makes one.

    The first `solve` sets the solver up, and later ones reuse its factors or grids.

    Attributes
    ----------
    inside : boolean array, indexed [x, y, z]
        The nodes in the domain. Arrays for f and g have this shape.
    axes : tuple of arrays
        The coordinates of the nodes on each axis.
    h : float
        Their spacing.
    """

    def __init__(self, model: Model) -> None:
        self._model = model
        self.inside = model.reader.inside.copy()
        self.axes = tuple(axis.copy() for axis in model.reader.grid.axes)
        self.h = model.reader.grid.h

    def solve(
        self,
        f: object = None,
        g: object = None,
        boundary: Boundary | None = None,
        *,
        start: object = None,
    ) -> Solution:
        """Solve for this source and these boundary data.

        Parameters
        ----------
        f, g : number, expression, function of (x[, y[, z]]), nodal array or .npy file
            The source, and the value of u wherever no part of the boundary holds. A case brings
            its own. Otherwise g is 0, and f is required unless there are parts or materials.
        boundary : {name: Dirichlet, Neumann, Robin or Floating}
            New conditions for some of the parts, in this solve only. A part whose `where` is left
            out keeps its own.
        start : in the forms of f
            With a reaction, the u from which Newton's method starts.
        """
        with self._model.given.thread_limit():
            problem = self._problem(f, g, boundary, start)
            discretisation = self._model.discretisation_for(problem)
            solution = discretisation.solve(problem)
            if self._model.given.estimate:
                solution.estimate = estimate_error(discretisation, problem, solution)
        return solution

    def system(self, f: object = None, g: object = None) -> System:
        """The linear system, unsolved: `matrix` is a SciPy sparse array and `rhs` a vector.

        Parameters
        ----------
        f, g
            As for `solve`.
        """
        if self._model.problem.reaction:
            raise InputError("a problem with a reaction term is not a linear system")
        with self._model.given.thread_limit():
            problem = self._problem(f, g)
            return self._model.discretisation_for(problem).system(problem)

    def solution(self, system: System, x: ArrayLike) -> Solution:
        """The solution for a vector that your own solver has found.

        Parameters
        ----------
        system
            What `Prepared.system` returned.
        x : array of the shape of `system.rhs`
            The solution of `system.matrix @ x = system.rhs`.
        """
        x = np.array(x, dtype=float)
        if x.shape != system.rhs.shape:
            raise InputError(f"x has shape {x.shape}, but the system has {system.size} unknowns")
        result = Result(x, "the user's solver", residual=system.residual(x, system.rhs))
        base = self._model.problem
        discretisation = self._model.discretisation_for(getattr(system, "problem", base))
        return discretisation.solution(
            base, discretisation.driver.answer(system, result), "external"
        )

    def _problem(
        self, f: object, g: object, boundary: Boundary | None = None, start: object = None
    ) -> Problem:
        model, base = self._model, self._model.problem
        model.snapshots.check()
        problem = model.with_data(f=f, g=g, start=start, new_conditions=boundary)
        if boundary:
            warn_of_empty_parts(problem)
        if f is None and not (
            model.reader.shape.case or base.boundary or base.has_stated_materials
        ):
            raise InputError("f is missing: give the right-hand side of −Δu = f")
        return problem
