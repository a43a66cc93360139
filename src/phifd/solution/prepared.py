"""A shape on a grid with its equation and solver set up, for any number of right-hand sides."""

import os
from dataclasses import replace
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import ArrayLike

from phifd.driver import Settings
from phifd.errors import InputError, warn
from phifd.expressions.formula import number
from phifd.geometry import Field
from phifd.problem import Problem
from phifd.problem.build import build_problem
from phifd.problem.materials.adjacency import check_materials
from phifd.schemes import System
from phifd.schemes.method import Method, load_method
from phifd.shapes import Shape, locate
from phifd.shapes.snapshot import Snapshots
from phifd.solution.arguments import Arguments, Boundary
from phifd.solution.checks.resolution import check_level_set
from phifd.solution.checks.widths import check_widths
from phifd.solution.data.inputs import completed_by_shape, read_input, warn_of_empty_parts
from phifd.solution.data.reader import FieldReader, is_formula
from phifd.solution.discretisation import Discretisation
from phifd.solution.estimate import estimate_error, tolerance
from phifd.solution.grid_function import cropped, with_nodal_phi
from phifd.solution.progress import step
from phifd.solution.solution import Solution
from phifd.solvers import Result, load_solver

_FAST, _CONSERVATIVE = "phi_fd2", "cut_cell"  # the default methods
_EQUATION = ("a", "c", "reaction", "boundary", "materials", "interfaces")
_WATCHED = 16  # nodes at which a prepared problem notices that a function has changed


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

    def __init__(self, given: Arguments, *, is_kept: bool = False, periodic: bool = False) -> None:
        """Put the shape on its grid, read the equation, and choose the method.

        If it `is_kept` for later calls, the user's functions may have changed by then. If
        the box is `periodic`, the check for thin layers joins its opposite faces. `phifd.effective`
        and datasets build on `reader`, `problem` and `discretisation`, which are not public.
        """
        # A mistyped name is refused before any slow work.
        method = None if given.method is None else load_method(os.fspath(given.method))
        self._solver = load_solver(os.fspath(given.solver))
        self._options = self._solver.resolve(given.solver_options())
        self._problem_of: WeakKeyDictionary[System, Problem] = WeakKeyDictionary()
        self._snapshots = Snapshots()
        given = self._given = given.with_snapshots(self._snapshots, is_kept)

        with step("reading the shape"):
            shape = read_input(given)
            grid = shape.grid(given.n)
        with step("finding the shape on the grid"):
            domain = locate(shape, grid)
        watched = np.linspace(0, len(domain.nodes) - 1, _WATCHED).astype(int)
        self._snapshots.watch(np.array(domain.grid.points(domain.nodes[watched])))
        self.reader = FieldReader(shape, grid, cropped(domain.inside, grid.shape))
        self.inside = self.reader.inside.copy()
        self.axes, self.h = tuple(axis.copy() for axis in grid.axes), grid.h

        problem = self.problem = _equation(given, self.reader, domain.phi)
        is_mask = shape.voxels is not None
        thin = check_widths(problem, domain, is_mask=is_mask, periodic=periodic)

        settings = self._settings(method or _default_method(given, problem, shape))
        # A solution must not call the user's φ later on, so it gets φ's values at the nodes.
        stored = with_nodal_phi(shape, grid, domain) if callable(given.phi) else domain
        self.discretisation = Discretisation(shape, grid, domain, settings, stored, bool(thin))
        # A mask has had its own checks, and a polygon's level set is exact.
        if not is_mask and not shape.corners:
            by_nodes = settings.method.has_nodal_phi(settings.params)
            check_level_set(domain, self.discretisation.order, by_nodes=by_nodes)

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
        with self._given.thread_limit():
            problem = self._problem(f, g, boundary, start)
            discretisation = self._discretisation_for(problem)
            solution = discretisation.solve(problem)
            if self._given.estimate:
                solution.estimate = estimate_error(discretisation, problem, solution)
        return solution

    def system(self, f: object = None, g: object = None) -> System:
        """The linear system, unsolved: `matrix` is a SciPy sparse array and `rhs` a vector.

        Parameters
        ----------
        f, g
            As for `solve`.
        """
        if self.problem.reaction:
            raise InputError("a problem with a reaction term is not a linear system")
        with self._given.thread_limit():
            problem = self._problem(f, g)
            system = self._discretisation_for(problem).system(problem)
        self._problem_of[system] = problem
        return system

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
        problem = self._problem_of.get(system) or getattr(system, "problem", self.problem)
        discretisation = self._discretisation_for(problem)
        answer = discretisation.driver.answer(system, result)
        return discretisation.solution(problem, answer, "external")

    def _problem(
        self, f: object, g: object, boundary: Boundary | None = None, start: object = None
    ) -> Problem:
        base = self.problem
        self._snapshots.check()
        problem = build_problem(self.reader, base, f=f, g=g, start=start, new_conditions=boundary)
        if boundary:
            warn_of_empty_parts(problem)
        if f is None and not (self.reader.shape.case or base.boundary or base.has_stated_materials):
            raise InputError("f is missing: give the right-hand side of −Δu = f")
        return problem

    def _discretisation_for(self, problem: Problem) -> Discretisation:
        """A predicate in f, such as x < 0, makes materials, which call for finite volumes."""
        is_fast = self.discretisation.settings.method.name == _FAST
        if is_fast and _switches_method(self._given, problem):
            return self._conservative
        return self.discretisation

    @cached_property
    def _conservative(self) -> Discretisation:
        return replace(self.discretisation, settings=self._settings(load_method(_CONSERVATIVE)))

    def _settings(self, method: Method) -> Settings:
        if reason := method.refusal(self.problem):
            raise InputError(reason)
        given, options = self._given, dict(self._options)
        tunes_solver = given.solver != "auto" or given.rtol is not None or given.options
        if method.solves_itself and tunes_solver:
            warn(f"{method.name} solves by itself, so solver, rtol and options have no effect")
        if given.estimate and "rtol" in options:
            options["rtol"] = min(float(options["rtol"] or 1), tolerance(method.order))
        return Settings(method, method.resolve(given.params or {}), self._solver, options)


def _equation(given: Arguments, reader: FieldReader, phi: Field) -> Problem:
    """The problem, with the f and g of the case or else 0."""
    shape = reader.shape
    if shape.case:
        base = replace(shape.case.problem(), phi=phi)
    else:
        base = Problem(phi, Field("f", number(0)), Field("g", number(0)))
    problem = build_problem(reader, base, **{key: getattr(given, key) for key in _EQUATION})
    if given.materials is not None or given.interfaces is not None:
        check_materials(problem)
    return completed_by_shape(shape, reader.grid, problem)


def _default_method(given: Arguments, problem: Problem, shape: Shape) -> Method:
    """Only finite volumes give fluxes that balance, and are exact at jumps of a and on voxels."""
    fast = load_method(_FAST)
    a_may_jump = not (given.a is None or is_formula(given.a)) or _switches_method(given, problem)
    unsmoothed = shape.voxels and shape.voxels.unsmoothed
    if problem.boundary or a_may_jump or unsmoothed or fast.refusal(problem):
        return load_method(_CONSERVATIVE)
    return fast


def _switches_method(given: Arguments, problem: Problem) -> bool:
    """Whether to change to finite volumes because there are materials.

    Not if the user gave a method, or `params`, which may be meant for phi_fd2.
    """
    return bool(problem.layout) and given.method is None and not given.params
