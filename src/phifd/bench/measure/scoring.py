"""The discretisation error of a run, kept apart from the algebraic error of its solver."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from phifd._util.arrays import Floats
from phifd.bench.measure.conditioning import condition_numbers, krylov_steps
from phifd.bench.measure.errors.boundaries import fitted_fluxes, flux_error, has_flux, null_space_of
from phifd.bench.measure.errors.norms import (
    REGIONAL_NORMS,
    Errors,
    absolute_errors,
    pointwise_errors,
    regional_errors,
    relative_errors,
)
from phifd.bench.measure.errors.true_norms import FIT_NORMS, TRUE_NORMS, true_errors
from phifd.bench.measure.run import Setup
from phifd.bench.measure.spectrum import spectra
from phifd.driver import Driver, SolvedSystem
from phifd.errors import InputError, RunError, catch_warnings, warn
from phifd.geometry import Domain
from phifd.geometry.field import resample
from phifd.geometry.grid import cell_corners
from phifd.geometry.partition import partition_of
from phifd.problem import Problem
from phifd.problem.case import GRADIENT_LINF, NORMS
from phifd.schemes import Answer, fd
from phifd.schemes.null_space import NullSpace
from phifd.solvers import DEFAULT, Result, load_solver

# Every relative error that a record can hold. `phifd diff` compares them all.
ERRORS_ON_REQUEST = (*TRUE_NORMS, *FIT_NORMS, *REGIONAL_NORMS)
ERRORS = (*NORMS, GRADIENT_LINF, "flux", *ERRORS_ON_REQUEST)
ALLOWED_EFFECT = 0.01  # the fraction by which the algebraic error may change a norm of the error
_REFINEMENTS = 3
_CONVERGED = 1e-8  # a solver that reaches this residual also solves for the corrections


class Scorer:
    """Measures the errors of a driver's answer, at the nodes or at the method's own points."""

    def __init__(self, setup: Setup, driver: Driver) -> None:
        self._setup, self._driver = setup, driver

    def score(self, answer: Answer) -> dict[str, Any]:
        """The record's fields on errors, on the solver, and on whatever the run asks for."""
        run = self._setup.run
        measured: dict[str, Any] = {}
        if isinstance(answer, SolvedSystem):
            system, result = answer.system, answer.result
            answer, measured["solver_effect"] = self._refined(answer)
            measured |= {"how": result.how, "iterations": result.iterations}
            measured |= {"residual": result.residual, "history": result.history}
            if result.bytes_moved:
                measured["bytes_moved"] = result.bytes_moved
            if run.cond:
                measured |= condition_numbers(system)
            if run.spectrum:
                measured |= spectra(self._setup, self._driver.domain, system)
            if run.krylov:
                measured |= krylov_steps(system)
        measured |= {"unknowns": answer.unknowns, **self._errors(answer)}
        measured |= self._absolute_errors(answer)
        if run.true_norms:
            measured |= self._true_errors(answer)
        if answer.points is not None:
            return measured | {"own_points": len(answer.points)}
        if has_flux(self._setup.case) and run.ranks == 1 and not run.timed:
            measured["flux"] = flux_error(self._fluxes(answer), self._setup.case)
        if run.regions:
            measured |= regional_errors(
                self._values(answer), self._exact, self._domain, self._problem
            )
        if run.error_map:
            errors = (self._values(answer) - self._exact) / np.abs(self._exact).max()
            measured["error_map"] = _section(self._domain.spread(errors))
        return measured

    def _refined(self, answer: SolvedSystem) -> tuple[SolvedSystem, float | None]:
        """The answer to score, and the fraction by which an exact solve would change its errors.

        The fraction is estimated by a step of iterative refinement. If the run measures the method,
        steps are kept while it exceeds `ALLOWED_EFFECT`. Otherwise the answer stays as it is.
        """
        errors = self._errors(answer)
        keep = self._setup.measures_the_method
        steps = self._driver.refinements(answer, self._inner_solver(answer))
        for _ in range(_REFINEMENTS if keep else 1):
            try:
                with catch_warnings():
                    better = next(steps)
            except RunError:
                warn("the solver's share of the error could not be found, and may not be small")
                return answer, None
            before, errors = errors, self._errors(better)
            effect = _change(before, errors)
            if effect <= ALLOWED_EFFECT:
                return answer, effect
            if keep:
                answer = better
        warn(
            "the error is so small that rounding in the solver changes it by more than 1%"
            if keep
            else "the solver stopped so early that it changes the error by more than 1%"
        )
        return answer, effect

    def _inner_solver(self, answer: SolvedSystem) -> Callable[[Floats], Result] | None:
        """The solver for the corrections of iterative refinement. None means the run's own."""
        system, result = answer.system, answer.result
        if self._setup.solver.reusable and (result.residual or 0) <= _CONVERGED:
            return None
        return lambda rhs: load_solver(DEFAULT).prepare(system, rtol=1e-6)(rhs)

    def _errors(self, answer: Answer) -> Errors:
        if answer.points is not None:
            exact = self._setup.case.exact()(*answer.points.T)
            offsets = self._offsets(answer.values - exact, answer.points)
            return pointwise_errors(answer.values - offsets, exact)
        return relative_errors(self._values(answer), self._exact, self._domain, self._problem)

    def _absolute_errors(self, answer: Answer) -> Errors:
        """The absolute norms. For a cell-centred method they include the cut cells."""
        domain, values, points = self._domain, answer.values, answer.points
        partition, volume = partition_of(domain), domain.grid.h**domain.grid.dim
        if points is not None:
            volume *= len(domain.nodes) / len(points)
        elif self._setup.method.cell_centred and domain is self._driver.domain:
            values, points = _in_cells(answer, domain)
        else:
            errors = (self._values(answer) - self._exact)[partition.owns(domain.nodes)]
            return absolute_errors(errors, volume, partition.ranks)
        try:
            errors = values - self._setup.case.exact()(*points.T)
        except InputError as error:
            warn(f"there are no absolute errors, which need u in all cut cells: {error}")
            return {}
        return absolute_errors(errors - self._offsets(errors, points), volume, partition.ranks)

    def _true_errors(self, answer: Answer) -> Errors:
        setup, driver = self._setup, self._driver
        if answer.points is not None and not answer.evaluate:
            warn(f"{setup.method.name} has no true norms: it gives values at its own points only")
            return {}
        values, exact = driver.nodal_values(answer), setup.case.exact()
        evaluate = answer.evaluate
        if self._null_space:
            values, evaluate = values - self._offsets(values - driver.domain.sample(exact)), None
        branches = setup.case.exact_branches() if self._problem.materials else ()
        return true_errors(
            values, evaluate, setup.method.order, exact, driver.domain, self._problem, branches
        )

    def _fluxes(self, answer: Answer) -> Floats:
        """The flux through each boundary part: the method's own, or else that of a fit."""
        if answer.totals:
            own = answer.totals().fluxes
            return np.array([own[part.name] for part in self._problem.parts])
        degree = math.ceil(self._setup.method.order or 2)
        return fitted_fluxes(self._problem, self._driver.domain, answer.values, degree)

    def _offsets(self, errors: Floats, points: Floats | None = None) -> Floats | float:
        """The error's component in the null space, at the nodes or at `points`.

        On a pure-Neumann component u is known only up to a constant, so the mean error there does
        not count.
        """
        null_space = self._null_space
        if null_space is None:
            return 0.0
        if points is not None:
            from scipy.spatial import KDTree

            domain = self._driver.domain
            nearest = KDTree(np.transpose(domain.grid.points(domain.nodes))).query(points)[1]
            null_space = null_space[nearest]
        return errors - null_space.centred(errors)

    def _values(self, answer: Answer) -> Floats:
        """The solution at the inside nodes of the grid on which the run is scored."""
        if self._domain is self._driver.domain:
            values = answer.values
            return values - self._offsets(values - self._exact) if self._null_space else values
        match answer:
            case SolvedSystem(system=fd.GridSystem() as system) if not self._null_space:
                array, grid = system.to_grid(answer.result.x), self._driver.domain.grid
                return resample(array, grid, self._domain.grid, 1)[self._domain.inside]
        raise InputError("score_n is for finite differences only, with no free constant")

    @cached_property
    def _domain(self) -> Domain:
        domain, n = self._driver.domain, self._setup.run.score_n
        return domain if n is None else Domain(domain.phi, self._setup.grid(n))

    @cached_property
    def _problem(self) -> Problem:
        return self._setup.case.problem()

    @cached_property
    def _null_space(self) -> NullSpace | None:
        return null_space_of(self._problem, self._driver.domain)

    @cached_property
    def _exact(self) -> Floats:
        return self._domain.sample(self._setup.case.exact())


def _in_cells(answer: Answer, domain: Domain) -> tuple[Floats, Floats]:
    """The values and centres of the cells that have an unknown, and a centre or corner inside."""
    grid = domain.grid
    if not (isinstance(answer, SolvedSystem) and isinstance(answer.system, fd.GridSystem)):
        return answer.values, np.transpose(grid.points(domain.nodes))
    nodes = answer.system.nodes
    centres, scored = np.transpose(grid.points(nodes)), domain.inside.take(nodes)
    corners = centres[~scored] + grid.h * (cell_corners(grid.dim)[:, None] - 0.5)
    scored[~scored] = (domain.phi(*corners.T) < 0).any(axis=1)
    return answer.result.x[scored], centres[scored]


def _change(before: Errors, after: Errors) -> float:
    """The largest relative change of any norm. The divisor is at least 1e-16."""
    pairs = ((before[norm] or 0.0, after[norm] or 0.0) for norm in before)
    return max(abs(old - new) / max(new, 1e-16) for old, new in pairs)


def _section(errors: Floats) -> list[list[float | None]]:
    """Rows of errors to three digits, with None outside.

    In 3D the plane is at 5/8 of the height, since a u that is odd in z has no error at mid-height.
    """
    if errors.ndim == 3:
        errors = errors[:, :, errors.shape[2] * 5 // 8]
    plane = errors.reshape(len(errors), -1)
    return [[None if np.isnan(e) else float(f"{e:.3g}") for e in row] for row in plane]
