"""Solve on one grid.

A large constant in u, its *baseline*, is subtracted first, as in u = 300 K ± 0.01. In this
*shifted* problem, the solver's tolerance applies to the variation of u and not to its size.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, lru_cache
from itertools import islice

import numpy as np

from phifd._util.arrays import Floats
from phifd.driver import Driver, Settings, SolvedSystem
from phifd.errors import catch_warnings
from phifd.geometry import Domain, Field, Grid
from phifd.geometry.level_set import LevelSet, is_voxels
from phifd.geometry.reconstruction.fit import fitted
from phifd.geometry.reconstruction.singular import Singularity
from phifd.problem import Problem
from phifd.schemes import Answer, System
from phifd.schemes.answer import BoundaryFluxes
from phifd.schemes.fd import GridSystem
from phifd.shapes import Shape, locate
from phifd.solution.assembly import SIZE_TO_VARIATION, AssemblyCache, can_shift, shifted
from phifd.solution.checks.conservation import check_balance, net_source
from phifd.solution.data.boundary_data import BoundaryData
from phifd.solution.data.sources import AveragedSource, source_on_grid, warn_of_sampling
from phifd.solution.fluxes import FluxIntegrator
from phifd.solution.interfaces import calls_the_user
from phifd.solution.progress import step
from phifd.solution.report import MAX_ORDER, Report
from phifd.solution.solution import FluxEvaluator, Integrands, Solution

_CANCELLATION = 1e3  # the ratio of size to variation beyond which rounding shows in the fluxes
_REFINEMENTS = 6
_ROUNDING = 1e-13  # relative to the size of u


class Discretisation:
    """One shape on one grid, with a method and a solver.

    Attributes
    ----------
    grid : the grid that was asked for; that of `domain` is padded if the shape reaches its box
    order : the degree of the polynomials that reconstruct a solution between the nodes
    solution_domain : the domain that solutions keep: `domain`, or a copy without the user's φ
    is_too_thin : whether a layer, a wall or the like is known to be too thin for the grid
    """

    def __init__(
        self,
        shape: Shape,
        grid: Grid,
        domain: Domain,
        settings: Settings,
        solution_domain: Domain | None = None,
        is_too_thin: bool = False,
    ) -> None:
        self.shape, self.grid, self.domain, self.settings = shape, grid, domain, settings
        self.solution_domain, self.is_too_thin = solution_domain or domain, is_too_thin
        self.driver = Driver(settings, lambda: domain, lambda _, doing: step(doing))
        self.order = int(np.clip(np.ceil(settings.method.order or 2), 2, MAX_ORDER))
        self._cache: AssemblyCache | None = None

    def solve(self, problem: Problem) -> Solution:
        """Assemble, solve and refine for u − baseline, and add the baseline back.

        The baseline is known from g or else, if the boundary has parts, from a first solve.
        """
        source = self._source(problem)
        cache, f = self._cache_for(problem), source.f
        system = None if self.settings.method.solves_itself else cache.shifted.system(f)
        answer = self.driver.solve(
            replace(cache.shifted.problem, f=f, reaction=problem.reaction), system
        )
        system = answer.system if isinstance(answer, SolvedSystem) else None
        warn_of_sampling(problem, self.domain, source, self.settings.method.name, system)

        baseline = cache.baseline
        if baseline and system:
            with catch_warnings():
                system = cache.unshifted.system(f)  # the user is shown the system of u itself
        elif problem.boundary and can_shift(problem):
            values = answer.values
            if abs(values[0]) > _CANCELLATION * np.ptp(values):
                baseline = float(values[0])
                again = replace(shifted(cache.unshifted.problem, baseline), f=f)
                with catch_warnings():
                    answer = self.driver.solve(again)

        if isinstance(answer, SolvedSystem) and not problem.reaction:
            answer = self._refined(answer, per_component=not problem.boundary)
        solution = self.solution(problem, answer, self.settings.solver.name, baseline)
        solution.system = system
        return solution

    def system(self, problem: Problem) -> System:
        """A newly assembled system, which the caller may change."""
        return self.driver.discretise(
            replace(self._cache_for(problem).unshifted.problem, f=self._source(problem).f)
        )

    def solution(
        self, problem: Problem, answer: Answer, solver: str, baseline: float = 0.0
    ) -> Solution:
        """The solution u, from the `answer` for u − `baseline` that `solver` has found."""
        result = answer.result if isinstance(answer, SolvedSystem) else None
        report = Report(
            method=self.settings.method.name,
            params=dict(self.settings.params),
            solver=solver if result else None,
            how=result.how if result else "the method's own solver",
            unknowns=answer.unknowns,
            iterations=result.iterations if result else None,
            residual=result.residual if result else None,
        )
        values = self.driver.nodal_values(answer) + baseline
        singular = self._singularities(answer)
        corners = [corner.vertex for corner in singular]
        integrator = self._cache_for(problem).flux_integrator(self.order, corners)
        solution = Solution(
            self.grid,
            self.solution_domain,
            values,
            report,
            self.order,
            self._flux_evaluator(problem, answer, values, baseline, integrator),
            regions=lambda: integrator.regions,
            singularities=singular,
            smooth_phi=self._smooth_phi,
        )
        solution.system = answer.system if isinstance(answer, SolvedSystem) else None
        return solution

    @cached_property
    def coarser(self) -> "Discretisation":
        """With spacing 2h: on every other node, and one more if that is needed to cover the box."""
        return self.thinned(2, [0] * self.grid.dim)

    def thinned(self, step: int, leads: Sequence[int]) -> "Discretisation":
        """On every `step`-th node, from `leads` before the first ones, until the box is covered."""
        h, axes = self.grid.h, []
        for x, lead in zip(self.grid.axes, leads, strict=True):
            before, after = np.arange(-lead, 0), np.arange(1, (1 - lead - len(x)) % step + 1)
            axes.append(np.concatenate([x[0] + h * before, x, x[-1] + h * after])[::step])
        return self._on(Grid(tuple(axes), step * h))

    @cached_property
    def finer(self) -> "Discretisation":
        """With spacing h/2: the cell around each node is halved along every axis."""
        h = self.grid.h
        axes = (np.add.outer(x, [-h / 4, h / 4]).ravel() for x in self.grid.axes)
        return self._on(Grid(tuple(axes), h / 2))

    def _source(self, problem: Problem) -> AveragedSource:
        return source_on_grid(problem, self.domain, self.settings.method)

    def _on(self, grid: Grid) -> "Discretisation":
        return Discretisation(self.shape, grid, locate(self.shape, grid), self.settings)

    def _cache_for(self, problem: Problem) -> AssemblyCache:
        cache = self._cache  # read once, since another thread may replace it
        if cache is None or not cache.serves(problem):
            cache = self._cache = AssemblyCache(self.driver, problem, self._boundary_data)
        return cache

    @cached_property
    def _boundary_data(self) -> BoundaryData:
        return BoundaryData(self.domain, self.order)

    def _refined(self, answer: SolvedSystem, per_component: bool) -> SolvedSystem:
        """Iterative refinement, until the last correction is comparable to the variation of u.

        An iterative solver leaves an error in proportion to the largest value that it solves for.
        `per_component` goes by the connected component in which u varies least, and not most. That
        is futile where u may be constant on one, as in a closed pore.
        """
        if not (answer.result.iterations and self.settings.solver.reusable):
            return answer
        values = answer.values
        size = max(values.max(), -values.min())

        def converged(correction: float) -> bool:
            low, high = self.domain.components.ranges(answer.values)
            spans = np.where(high > low, high - low, np.abs(high))
            variation = spans.min() if per_component else spans.max()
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
        """The singular parts that a method has found at corners, if it has room for them."""
        if not (isinstance(answer, SolvedSystem) and hasattr(answer.system, "singularities")):
            return []
        found = answer.system.singularities(answer.result.x)
        return [corner for corner in found if corner.reach(self.grid.h, self.order) > 0]

    def _flux_evaluator(
        self,
        problem: Problem,
        answer: Answer,
        values: Floats,
        baseline: float,
        integrator: FluxIntegrator,
    ) -> FluxEvaluator | None:
        """A conservative method gives its own totals. What it leaves out is integrated.

        The work waits until it is asked for, unless it would then call a user's function.
        """
        balance = answer.balance
        if not (balance or problem.a or problem.boundary or problem.materials):
            return None
        system = answer.system if isinstance(answer, SolvedSystem) else None
        complete = balance and isinstance(system, GridSystem)  # as finite volumes are
        # Two-point fluxes miss the energy of a gradient along the boundary, in the cells beside it.
        lacks_energy = complete and self._cache_for(problem).g_varies and not is_voxels(self.domain)
        if calls_the_user(problem) or self.solution_domain is not self.domain:
            integrator.sample_data(surfaces=not complete)
        if balance is None:
            if (
                not (problem.boundary and isinstance(system, GridSystem))
                or "jumps" in problem.needs
            ):
                return lambda integrands: integrator(*integrands())
            source = net_source(replace(problem, f=system.problem.f), self.domain, values)

            def checked(integrands: Integrands) -> BoundaryFluxes:
                u, quadrature = integrands()
                totals = integrator(u, quadrature)
                check_balance(totals, source, u, quadrature)
                return totals

            return checked

        def evaluate(integrands: Integrands) -> BoundaryFluxes:
            totals = _with_baseline(balance(), baseline)
            if lacks_energy:
                totals = replace(totals, energy=integrator.energy(*integrands()))
            if complete:
                return totals
            interface_fluxes = totals.interface_fluxes or integrator.interface_fluxes(
                integrands()[0]
            )
            return replace(totals, interface_fluxes=interface_fluxes, areas=integrator.areas())

        return evaluate

    @cached_property
    def _smooth_phi(self) -> Field | None:
        """Fits of the order to φ at the nodes, if solutions keep only a cubic spline of it."""
        if self.solution_domain is self.domain or self.order <= 2:
            return None
        phi, grid, order = self.solution_domain.phi, self.grid, self.order
        spline = phi.walls[0] if isinstance(phi, LevelSet) and phi.walls else phi
        fits = lru_cache(lambda: fitted(spline(*np.ix_(*grid.axes)), grid, order))
        return Field("φ", lambda *point: fits()(*point))


def _with_baseline(fluxes: BoundaryFluxes, baseline: float) -> BoundaryFluxes:
    """Of all the totals, only the constants of floating parts change with the baseline."""
    return replace(fluxes, constants={name: u + baseline for name, u in fluxes.constants.items()})
