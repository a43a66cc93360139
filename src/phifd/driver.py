"""From a problem to its values. The benchmark and `phifd.solve` both go this one way."""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np

from phifd._util import compiler
from phifd._util.arrays import Floats
from phifd._util.mpi import ALONE, Ranks
from phifd.errors import InputError, RunError, warn
from phifd.geometry import Domain
from phifd.geometry.partition import Slab
from phifd.plugins.parameters import Value
from phifd.problem import Problem
from phifd.schemes import Answer, System, fd
from phifd.schemes.answer import Totals, checked_answer
from phifd.schemes.distributed import joined
from phifd.schemes.fv.system import FluxSystem
from phifd.schemes.method import Method
from phifd.solvers import Result, Solve, Solver
from phifd.solvers._support.near_singular import RESONANCE, WEAK_LEVEL, warn_if_nearly_singular
from phifd.solvers._support.traits import contrast, contrast_of, extreme_contrast
from phifd.solvers.newton import TOLERANCE, solve_nonlinear
from phifd.solvers.newton.equations import NonlinearSystem, nonlinear_defect

# To sample is to evaluate φ and the data, such as a and f, at the points where they are needed.
Stage = Literal["sample", "assemble", "solve"]
# Wraps each stage, to show progress or to take the memory. It is told what is being done.
Watch = Callable[[Stage, str], AbstractContextManager[object]]
Defect = Callable[[Floats], Floats]  # x → b − Ax

_FLUX_CONTRAST = 1e4  # from this contrast of a on, the rounding of u shows in the fluxes
_FLUX_ERROR = 1e-5  # of a flux; a larger bound on its error calls for a correction


@dataclass(frozen=True)
class Settings:
    """A method with its parameters, and a linear solver with its options."""

    method: Method
    params: dict[str, Value]
    solver: Solver
    options: dict[str, Value]


@dataclass(frozen=True, eq=False, kw_only=True)
class SolvedSystem(Answer):
    """The answer of a method that assembles, with its `system` and the solver's `result`."""

    system: System
    result: Result


class Driver:
    """Assembles and solves any number of problems on one domain, and times the stages.

    Parameters
    ----------
    settings : the method and the solver
    locate : finds the domain; it is called at once, and timed as sampling
    watch : gives a context for each stage
    ranks : the MPI processes that solve together

    Attributes
    ----------
    seconds : the time spent so far in each stage, not counting the checks of the results
    """

    def __init__(
        self,
        settings: Settings,
        locate: Callable[[], Domain],
        watch: Watch = lambda stage, doing: nullcontext(),
        ranks: Ranks = ALONE,
    ) -> None:
        self.settings, self._watch, self._ranks = settings, watch, ranks
        self.seconds: dict[Stage, float] = Counter()  # type: ignore[assignment]
        self._set_up: tuple[object, Solve] | None = None  # a matrix's signature, and its solver
        with self._stage("sample", "finding the shape on the grid"):
            self.domain = locate()

    def solve(self, problem: Problem, system: System | None = None) -> Answer:
        """Assemble and solve `problem`. `system` is its system, if the caller has it already."""
        method = self.settings.method
        if method.solves_itself:
            problem.nodal_a(self.domain)  # refuses an a that is not positive
            with self._stage("solve", f"solving with {method.name}", problem):
                return method.solve(problem, self.domain, **self.settings.params)
        system = system or self.discretise(problem)
        if problem.reaction:
            rtol = self.settings.options.get("rtol")
            tolerance = max(rtol, TOLERANCE) if isinstance(rtol, float) else TOLERANCE
            with self._stage("solve", "taking Newton's steps"):
                solved = solve_nonlinear(system, problem, self.domain, self.solve_system, tolerance)
            jacobian, result = solved
            if not isinstance(jacobian, FluxSystem):  # Only finite volumes correct their totals.
                return self.answer(jacobian, result)
            # The user's function may have changed by the time the totals are asked for.
            jacobian.reaction = NonlinearSystem(system, problem).reaction(result.x)
            defect = partial(nonlinear_defect, system, jacobian, result.x, jacobian.reaction)
            return self.answer(jacobian, result, defect)
        try:
            result = self._solve_linear(system)
        except RunError as error:
            cause = self._ill_posed(problem, system, singular="singular" in str(error))
            if cause:
                raise RunError(f"{str(error).partition(';')[0]}; {cause}") from None
            raise
        warn_if_nearly_singular(system, problem, self.domain, partial(self._inverse, system))
        return self.answer(system, result)

    def _ill_posed(self, problem: Problem, system: System, singular: bool) -> str | None:
        """How the problem itself may have made a solver fail, or find its matrix singular."""
        if np.min(problem.nodal_c(self.domain), initial=0) < 0:
            return RESONANCE
        if singular and extreme_contrast(system):
            return (
                f"at a contrast of {contrast(system):.0e}, rounding may keep this method from "
                "finding u in a good conductor; use cut_cell, or lower the contrast to 1e9"
            )
        if singular and problem.has_natural_part:
            return WEAK_LEVEL
        return None

    def _solve_linear(self, system: System) -> Result:
        """Solve, and enforce the compatibility condition where assembly could not.

        A pure-Neumann component is solvable only for b − λV, with V the cell volumes. If the matrix
        is not symmetric, λ comes from a second solve. It is chosen so that u vanishes at the
        *pinned* node, the one in each component that is to be held at 0.
        """
        result = self.solve_system(system, system.rhs)
        null_space = system.null_space
        if null_space is None or null_space.compatible:
            return result
        response = self.solve_system(system, null_space.volumes * (null_space.label > 0)).x
        pinned = null_space.pinned
        multiplier = null_space.sums(result.x * pinned) / null_space.sums(response * pinned)
        system.null_space, system.rhs = null_space.made_compatible(
            system.rhs, np.abs(system.rhs), multiplier
        )
        return replace(result, x=result.x - null_space.spread(multiplier) * response)

    def discretise(self, problem: Problem) -> System:
        """Call the method, which assembles the linear system."""
        method = self.settings.method
        with self._stage("assemble", f"assembling {method.name}", problem):
            system = method.discretise(problem, self.domain, **self.settings.params)
            if isinstance(self.domain, Slab):
                order, system = system.order, joined(system, self.domain.partition)
                system.order = order
            elif self.settings.solver.needs_matrix:
                _ = system.matrix  # is built now, so that it is timed as assembly
            # A grid's operator has checked that a is positive, and knows its contrast.
            if not isinstance(system, fd.GridSystem) or "contact" in problem.needs:
                system.contrast = contrast_of(problem, self.domain)
            return system

    def solve_system(self, system: System, rhs: Floats) -> Result:
        """Solve, and check the residual. The set-up is reused while the matrix stays the same."""
        signature = system.signature
        with self._stage("solve", f"solving for {system.size:,} unknowns"):
            result = self._solver_for(system, signature)(rhs)
        return self.settings.solver.checked(result, system, rhs, self.settings.options)

    def _solver_for(self, system: System, signature: object) -> Solve:
        solver = self.settings.solver
        set_up = self._set_up if solver.reusable else None
        if set_up is None or set_up[0] != signature:
            set_up = self._set_up = None  # two set-ups may not fit in memory
            set_up = self._set_up = signature, solver.prepare(system, **self.settings.options)
        return set_up[1]

    def _inverse(self, system: System, rhs: Floats) -> Floats:
        """A⁻¹b for a check or for the fluxes: it is not timed, and its residual is not judged."""
        return self._solver_for(system, system.signature)(rhs).x

    def refinements(
        self, solved: SolvedSystem, solve: Callable[[Floats], Result] | None = None
    ) -> Iterator[SolvedSystem]:
        """Iterative refinement: yield the answer after each step x ← x + A⁻¹(b − Ax), without end.

        The caller has the stopping rule. `solve` applies A⁻¹; by default the driver's solver does.
        See Higham, Accuracy and Stability of Numerical Algorithms, 2nd ed. (2002), chapter 12.
        """
        system, result = solved.system, solved.result
        solve = solve or partial(self.solve_system, system)
        while True:
            correction = solve(system.defect(result.x))
            x = result.x + correction.x
            iterations = result.iterations and result.iterations + (correction.iterations or 0)
            residual = system.residual(x, system.rhs)
            result = replace(result, x=x, iterations=iterations, residual=residual, flux_error=None)
            yield self.answer(system, result)

    def answer(self, system: System, result: Result, defect: Defect | None = None) -> SolvedSystem:
        """The nodal values of a solved system, with mean 0 on each pure-Neumann component.

        If `system` is a Jacobian, `defect` is that of the nonlinear equations.
        """
        with self._stage("solve", "taking the values at the nodes"):
            x = system.null_space.centred(result.x) if system.null_space else result.x
            values = system.to_nodes(x)
        return SolvedSystem(
            checked_answer(values, self.domain, "to_nodes").values,
            unknowns=int(system.ranks.sum(system.size)),
            evaluate=system.evaluate and partial(system.evaluate, x),
            totals=system.totals
            and partial(self._totals, system, x, defect or system.defect, result.flux_error),
            system=system,
            result=result,
        )

    def _totals(
        self, system: System, x: Floats, defect: Defect, flux_error: float | None
    ) -> Totals:
        """The totals of a conservative method.

        In a good conductor, the differences of u that carry them may be below the rounding of u.
        Finite volumes then take them from a correction of x, which is kept apart from it. They also
        do so if the solver's bound `flux_error` × Σ|flux| exceeds `_FLUX_ERROR` of the least flux.
        """
        assert system.totals
        if not isinstance(system, FluxSystem) or (
            flux_error is None and contrast(system) < _FLUX_CONTRAST
        ):
            return system.totals(system, x)
        if flux_error is not None:
            found = system.totals(system, x)
            sizes = np.abs([*found.fluxes.values(), *found.interface_fluxes.values()])
            if (flux_error * sizes.sum() <= _FLUX_ERROR * sizes[sizes > 0]).all():
                return found
        try:
            x = x + self._inverse(system, defect(x))
            return system.totals(system, x, self._inverse(system, defect(x)))
        except RunError as error:
            warn(f"the fluxes in the good conductors may be far off, since {error}")
            return system.totals(system, x)

    def nodal_values(self, answer: Answer) -> Floats:
        """The values at the domain's nodes, of a method that may have given others."""
        if answer.points is None:
            return answer.values
        name, domain = self.settings.method.name, self.domain
        if answer.evaluate is None:
            raise InputError(f"{name} gives values at its own points only, and not at the nodes")
        values, _ = answer.evaluate(*domain.grid.points(domain.nodes))
        return checked_answer(values, domain, name).values

    @contextmanager
    def _stage(self, stage: Stage, doing: str, problem: Problem | None = None) -> Iterator[None]:
        """Time a stage. What it spends in evaluating the problem's data counts as sampling."""
        with self._watch(stage, doing):
            start = self._clock()
            sampled = problem.seconds if problem else 0.0
            before = self.seconds[stage]  # an inner stage of the same name is not counted twice
            yield
            sampling = problem.seconds - sampled if problem else 0.0
            self.seconds[stage] = before + self._clock() - start - sampling
            self.seconds["sample"] += sampling

    def _clock(self) -> float:
        self._ranks.gather(None)  # a stage ends when its last rank does
        return compiler.clock()
