"""One shape on one grid, solved to an accuracy that goes by the variation of u, not its size."""

from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from phifd.driver import Driver, Outcome, Settings
from phifd.errors import catch_warnings
from phifd.expressions.formula import Formula
from phifd.geometry import Domain, Field, Grid
from phifd.geometry.components import Components
from phifd.geometry.level_set import is_voxels
from phifd.problem import Problem
from phifd.problem.boundary_conditions import Part
from phifd.schemes import System
from phifd.schemes.answer import BoundaryFluxes
from phifd.shapes import Shape, locate
from phifd.solution.boundary_data import BoundaryData
from phifd.solution.contents import MAX_ORDER, Account, Report
from phifd.solution.fluxes import FluxIntegrator, owners
from phifd.solution.progress import step
from phifd.solution.reassembly import Reassembly
from phifd.solution.solution import Solution

_DISPARITY = 10  # between the size of u and its variation, up to which one plain solve is enough
_LOST = 1e3  # and beyond which rounding begins to show in the fluxes
_REFINEMENTS = 6
_ROUNDING = 1e-13


@dataclass(frozen=True, eq=False)
class _Posed:
    """What problems with the boundary data of `stated` have in common on one grid."""

    stated: Problem
    level: float  # a constant that dominates g, or 0
    whole: Reassembly  # for g as the methods may read it
    lowered: Reassembly  # for g less the level


class Discretisation:
    def __init__(self, shape: Shape, grid: Grid, domain: Domain, settings: Settings) -> None:
        self.shape, self.grid, self.domain, self.settings = shape, grid, domain, settings
        with (
            catch_warnings() if is_voxels(domain) else nullcontext()
        ):  # thin voxels are still exact
            self.driver = Driver(settings, lambda: domain, lambda _, doing: step(doing))
        self.order = int(np.clip(np.ceil(settings.method.order or 2), 2, MAX_ORDER))
        self._posed: _Posed | None = None
        self._gauge: tuple[Problem, FluxIntegrator] | None = None

    @cached_property
    def components(self) -> Components:
        return Components(self.domain)

    @cached_property
    def coarser(self) -> "Discretisation":
        """On every other node, and as many more as it takes to reach beyond the last."""
        h = self.grid.h
        axes = (x[::2] if len(x) % 2 else np.append(x[::2], x[-1] + h) for x in self.grid.axes)
        return self._on(Grid(tuple(axes), 2 * h))

    @cached_property
    def finer(self) -> "Discretisation":
        """On the centres of the halves of the cells around the nodes."""
        h = self.grid.h
        axes = (np.add.outer(x, [-h / 4, h / 4]).ravel() for x in self.grid.axes)
        return self._on(Grid(tuple(axes), h / 2))

    def system(self, stated: Problem) -> System:
        return self.driver.discretise(replace(self._pose(stated).whole.problem, f=stated.f))

    def solve(self, stated: Problem) -> Solution:
        """Solve for u less a constant that dominates it, so that no error goes by that constant.

        It is known from g, or else, if the boundary has parts, from a first solve.
        """
        posed, f = self._pose(stated), stated.f
        system = None if self.settings.method.solves_itself else posed.lowered(f)
        problem = replace(posed.lowered.problem, f=f, reaction=stated.reaction)
        outcome = self.driver.solve(problem, system)
        level, system = posed.level, outcome.system
        if level and system:
            with catch_warnings():
                system = posed.whole(f)
        elif stated.boundary and _shifts(stated):
            values = outcome.answer.values
            if abs(values[0]) > _LOST * np.ptp(values):
                level = float(values[0])
                with catch_warnings():
                    outcome = self.driver.solve(replace(_lowered(posed.whole.problem, level), f=f))
        if not stated.reaction:
            outcome = self._refined(outcome, each_piece=not stated.boundary)
        outcome = replace(outcome, system=system)
        return self.solution(stated, outcome, self.settings.solver.name, level)

    def solution(
        self, stated: Problem, outcome: Outcome, solver: str, level: float = 0.0
    ) -> Solution:
        result = outcome.result
        report = Report(
            method=self.settings.method.name,
            params=dict(self.settings.params),
            solver=solver if result else None,
            how=result.how if result else "the method's own solver",
            unknowns=outcome.answer.unknowns,
            iterations=result.iterations if result else None,
            residual=result.residual if result else None,
        )
        values = self.driver.nodal_values(outcome.answer) + level
        account = self._account(stated, outcome, level)
        solution = Solution(self.grid, self.domain, values, report, self.order, account)
        solution.system = outcome.system
        return solution

    def _on(self, grid: Grid) -> "Discretisation":
        return Discretisation(self.shape, grid, locate(self.shape, grid), self.settings)

    def _account(self, stated: Problem, outcome: Outcome, level: float) -> Account | None:
        if balance := outcome.answer.balance:
            return lambda _: _raised(balance(), level)
        if not (stated.a or stated.boundary):
            return None
        if (known := self._gauge) is None or known[0].boundary is not stated.boundary:
            known = self._gauge = stated, FluxIntegrator(self.domain, stated)
        return known[1]

    def _pose(self, stated: Problem) -> _Posed:
        posed = self._posed
        if posed and posed.stated.g is stated.g and posed.stated.boundary is stated.boundary:
            return posed
        g, low, high = self._continued(stated.g, stated, len(stated.boundary))
        shifts = _shifts(stated) and not stated.boundary
        level = low if shifts and abs(low) > _DISPARITY * (high - low) else 0.0
        parts = tuple(self._part(stated, k) for k in range(len(stated.boundary)))
        whole = replace(stated, phi=self.domain.phi, g=g, boundary=parts)
        lowered = _lowered(whole, level) if level else whole
        assemblies = (Reassembly(self.driver, problem) for problem in (whole, lowered))
        self._posed = posed = _Posed(stated, level, *assemblies)
        return posed

    def _part(self, stated: Problem, k: int) -> Part:
        part = stated.boundary[k]
        g, beta = (field and self._continued(field, stated, k)[0] for field in (part.g, part.beta))
        return replace(part, g=g, beta=beta)

    def _continued(self, g: Field, stated: Problem, k: int) -> tuple[Field, float, float]:
        """A datum of part number `k` read as boundary data, with its least and greatest value."""
        if isinstance(g.function, Formula) and (value := g.function.value) is not None:
            return g, value, value
        field, values = self._boundary_data.continued(g, lambda at: owners(stated, at) == k)
        return field, float(np.fmin.reduce(values)), float(np.fmax.reduce(values))

    @cached_property
    def _boundary_data(self) -> BoundaryData:
        return BoundaryData(self.domain, self.order)

    def _refined(self, outcome: Outcome, each_piece: bool) -> Outcome:
        """Iterative refinement, until the last change is comparable to the variation of u.

        An iteration leaves an error in proportion to the largest values that it solves for. It is
        futile to ask this of `each_piece` where u may be constant on some, as in closed pores.
        """
        system, result = outcome.system, outcome.result
        if not (system and result and result.iterations and self.settings.solver.reusable):
            return outcome
        low, high = self.components.ranges(outcome.answer.values)
        size = change = max(high.max(), -low.min())
        for _ in range(_REFINEMENTS):
            spans = np.where(high > low, high - low, np.abs(high))
            variation = spans.min() if each_piece else spans.max()
            if change <= max(_DISPARITY * variation, _ROUNDING * size):
                break
            more = self.driver.solve_system(system, system.rhs - system.apply(result.x))
            x, steps = result.x + more.x, (result.iterations or 0) + (more.iterations or 0)
            result = replace(result, x=x, iterations=steps, residual=system.residual(x, system.rhs))
            before, outcome = outcome.answer.values, self.driver.outcome(system, result)
            change = np.abs(outcome.answer.values - before).max()
            low, high = self.components.ranges(outcome.answer.values)
        return outcome


def _shifts(problem: Problem) -> bool:
    """Whether a constant added to u changes only the boundary data."""
    return not (problem.c or problem.reaction)


def _lowered(problem: Problem, level: float) -> Problem:
    """The problem that u − `level` solves."""

    def less(g: Field, beta: Field | None = None) -> Field:
        return Field(g.name, lambda *point: g(*point) - level * (beta(*point) if beta else 1))

    parts = tuple(
        replace(part, g=less(part.g, part.beta))
        if part.g and (part.beta or part.kind == "dirichlet")
        else part
        for part in problem.boundary
    )
    return replace(problem, g=less(problem.g), boundary=parts)


def _raised(balance: BoundaryFluxes, level: float) -> BoundaryFluxes:
    return replace(balance, constants={k: u + level for k, u in balance.constants.items()})
