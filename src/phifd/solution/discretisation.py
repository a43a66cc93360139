"""Solve on one grid.

A large constant in u, its *baseline*, is subtracted first, as in u = 300 K ± 0.01. In this
*shifted* problem, the solver's tolerance applies to the variation of u and not to its size.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import islice

import numpy as np

from phifd.driver import Driver, Settings, SolvedSystem
from phifd.errors import catch_warnings
from phifd.geometry import Domain, Field, Grid
from phifd.geometry.level_set import is_voxels
from phifd.geometry.reconstruction.singular import Singularity
from phifd.problem import Problem
from phifd.schemes import Answer, System
from phifd.schemes.answer import Totals
from phifd.schemes.fd import GridSystem
from phifd.shapes import Shape, locate
from phifd.solution.assembly import SIZE_TO_VARIATION, AssemblyCache, can_shift, shift_problem
from phifd.solution.checks.boundary_values import check_boundary_values
from phifd.solution.checks.conservation import check_balance, net_source
from phifd.solution.data.boundary_data import BoundaryData
from phifd.solution.data.sources import source_on_grid, warn_of_sampling
from phifd.solution.fluxes import FluxIntegrator, calls_the_user
from phifd.solution.grid_function import MAX_ORDER, GridFunction, fitted_phi
from phifd.solution.progress import step
from phifd.solution.report import Report
from phifd.solution.solution import Solution

_CANCELLATION = 1e3  # the ratio of size to variation beyond which rounding shows in the fluxes
_REFINEMENTS = 6
_ROUNDING = 1e-13  # relative to the size of u


@dataclass(eq=False)
class Discretisation:
    """One shape on one grid, with a method and a solver.

    Attributes
    ----------
    grid : the grid that was asked for; that of `domain` is padded if the shape reaches its box
    order : the method's order of convergence, as a whole number from 2 on. It is also the degree of
        the fits between the nodes, and the number of nodes that a stencil reaches inwards.
    solution_domain : the domain that solutions keep: `domain`, or a copy without the user's φ
    is_too_thin : whether a layer, a plate or the like is known to be too thin for the grid
    """

    shape: Shape
    grid: Grid
    domain: Domain
    settings: Settings
    solution_domain: Domain
    is_too_thin: bool = False

    def __post_init__(self) -> None:
        self.driver = Driver(self.settings, lambda: self.domain, lambda _, doing: step(doing))
        self.order = int(np.clip(np.ceil(self.settings.method.order or 2), 2, MAX_ORDER))
        self._cache: AssemblyCache | None = None

    def solve(self, problem: Problem) -> Solution:
        """Assemble, solve and refine for u − baseline, and add the baseline back.

        The baseline is known from g or else, if the boundary has parts, from a first solve.
        """
        method = self.settings.method
        source = source_on_grid(problem, self.domain, method)
        cache, f = self._cache_for(problem), source.f
        system = None if method.solves_itself else cache.shifted.system(f)
        shifted_problem = replace(cache.shifted.problem, f=f, reaction=problem.reaction)
        answer, baseline = self.driver.solve(shifted_problem, system), cache.baseline
        warn_of_sampling(problem, self.domain, source, method.name, system)
        if not problem.boundary:  # With parts, every method misses g at their junctions.
            check_boundary_values(shifted_problem, self.domain, answer, g_may_jump=True)

        # With parts, the baseline is not known from g. If u has one, subtract it and solve again.
        if problem.boundary and can_shift(problem):
            values = answer.values
            if abs(values[0]) > _CANCELLATION * np.ptp(values):
                baseline = float(values[0])
                with catch_warnings():
                    answer = self.driver.solve(shift_problem(shifted_problem, baseline))
        if isinstance(answer, SolvedSystem) and not problem.reaction:
            answer = self._refined(answer, has_parts=bool(problem.boundary))

        solution = self.solution(problem, answer, self.settings.solver.name, baseline)
        if baseline and system:  # The user is shown the system of u itself, and not a shifted one.
            with catch_warnings():
                solution.system = cache.unshifted.system(f) if cache.baseline else system
        return solution

    def system(self, problem: Problem) -> System:
        """A newly assembled system, which the caller may change."""
        f = source_on_grid(problem, self.domain, self.settings.method).f
        problem = replace(self._cache_for(problem).unshifted.problem, f=f)
        system = self.driver.discretise(problem)
        if system.null_space and not system.null_space.compatible:
            self.driver.solve(problem, system)  # Only a solve makes its right-hand side compatible.
        return system

    def solution(
        self, problem: Problem, answer: Answer, solver: str, baseline: float = 0.0
    ) -> Solution:
        """The solution u, from the `answer` for u − `baseline` that `solver` has found."""
        values, singular = self.driver.nodal_values(answer) + baseline, self._singularities(answer)
        corners = [corner.vertex for corner in singular]
        integrator = self._cache_for(problem).flux_integrator(self.order, corners)
        domain, phi = self.solution_domain, self._smooth_phi
        u = GridFunction(domain, values, self.order, lambda: integrator.regions, singular, phi)
        report = Report.of(answer, self.settings, solver)
        solution = Solution(
            self.grid, u, report, self._totals(problem, answer, u, baseline, integrator)
        )
        solution.system = _system_of(answer)
        return solution

    @cached_property
    def coarser(self) -> "Discretisation":
        """With spacing 2h: on every other node, and one more if that is needed to cover the box."""
        return self.thinned(2, [0] * self.grid.dim)

    def thinned(self, stride: int, leads: Sequence[int]) -> "Discretisation":
        """On every `stride`-th node, starting `leads` nodes before the first along each axis."""
        h, axes = self.grid.h, []
        for x, lead in zip(self.grid.axes, leads, strict=True):
            before, after = np.arange(-lead, 0), np.arange(1, (1 - lead - len(x)) % stride + 1)
            axes.append(np.concatenate([x[0] + h * before, x, x[-1] + h * after])[::stride])
        return self._on(Grid(tuple(axes), stride * h))

    @cached_property
    def finer(self) -> "Discretisation":
        """With spacing h/2: the cell around each node is halved along every axis."""
        h = self.grid.h
        axes = (np.add.outer(x, [-h / 4, h / 4]).ravel() for x in self.grid.axes)
        return self._on(Grid(tuple(axes), h / 2))

    def _on(self, grid: Grid) -> "Discretisation":
        domain = locate(self.shape, grid)
        return Discretisation(self.shape, grid, domain, self.settings, domain)

    def _cache_for(self, problem: Problem) -> AssemblyCache:
        cache = self._cache  # read once, since another thread may replace it
        if cache is None or not cache.serves(problem):
            cache = self._cache = AssemblyCache(self.driver, problem, self._boundary_data)
        return cache

    @cached_property
    def _boundary_data(self) -> BoundaryData:
        return BoundaryData(self.domain, self.order)

    def _refined(self, answer: SolvedSystem, has_parts: bool) -> SolvedSystem:
        """Iterative refinement, until the last correction is comparable to the variation of u.

        An iterative solver leaves an error in proportion to the largest value that it solves for.
        The variation is the smallest among the connected components. If the boundary `has_parts`,
        u may be constant on one, as in a closed pore, so the largest is taken instead.
        """
        if not (answer.result.iterations and self.settings.solver.reusable):
            return answer
        values = answer.values
        size = max(values.max(), -values.min())

        def converged(correction: float) -> bool:
            low, high = self.domain.components.ranges(answer.values)
            spans = np.where(high > low, high - low, np.abs(high))
            variation = spans.max() if has_parts else spans.min()
            return bool(correction <= max(SIZE_TO_VARIATION * variation, _ROUNDING * size))

        if converged(size):  # the first solve is a correction of u = 0
            return answer
        for refined in islice(self.driver.refinements(answer), _REFINEMENTS):
            correction = np.abs(refined.values - answer.values).max()
            answer = refined
            if converged(correction):
                break
        return answer

    def _singularities(self, answer: Answer) -> list[Singularity]:
        """The singular terms that a method has found at corners, where the fits can use them."""
        if not (isinstance(answer, SolvedSystem) and hasattr(answer.system, "singularities")):
            return []
        found = answer.system.singularities(answer.result.x)
        return [corner for corner in found if corner.reach(self.grid.h, self.order) > 0]

    def _totals(
        self,
        problem: Problem,
        answer: Answer,
        u: GridFunction,
        baseline: float,
        integrator: FluxIntegrator,
    ) -> Callable[[], Totals] | None:
        """A function that finds the totals on demand, or None if the solution can do that itself.

        The user's functions may change before it is called, so they are sampled now.
        """
        system = _system_of(answer)
        if not (answer.totals or problem.a or problem.boundary or problem.materials):
            return None
        is_finite_volumes = answer.totals is not None and isinstance(system, GridSystem)
        if calls_the_user(problem) or self.solution_domain is not self.domain:
            integrator.sample_data(surfaces=not is_finite_volumes)

        if answer.totals is None:  # The method is not conservative, so all are integrated.
            if isinstance(system, GridSystem) and problem.boundary and "jumps" not in problem.needs:
                source = net_source(replace(problem, f=system.problem.f), self.domain, u.values)
                return lambda: check_balance(integrator.totals(u), source, u)
            return lambda: integrator.totals(u)

        own = partial(_unshifted, answer.totals, baseline)
        if not is_finite_volumes:
            return lambda: integrator.completed(own(), u)
        # Two-point fluxes miss the energy of a gradient along the boundary, in the cells beside it.
        if self._cache_for(problem).g_varies and not is_voxels(self.domain):
            return lambda: replace(own(), energy=integrator.energy(u))
        return own

    @cached_property
    def _smooth_phi(self) -> Field | None:
        if self.solution_domain is self.domain or self.order <= 2:
            return None
        return fitted_phi(self.solution_domain, self.grid, self.order)


def _unshifted(find_totals: Callable[[], Totals], baseline: float) -> Totals:
    """The totals of u, from those of u − `baseline`. Only the floating constants differ."""
    totals = find_totals()
    constants = {name: values + baseline for name, values in totals.constants.items()}
    return replace(totals, constants=constants)


def _system_of(answer: Answer) -> System | None:
    return answer.system if isinstance(answer, SolvedSystem) else None
