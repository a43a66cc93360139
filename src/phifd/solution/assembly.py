"""The cache of `phifd.solve`: what problems that differ only in f have in common on one grid."""

import copy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from phifd._util.arrays import Floats, Ints
from phifd.driver import Driver
from phifd.errors import catch_warnings
from phifd.expressions.formula import Formula, number
from phifd.geometry import Field
from phifd.problem import Problem
from phifd.problem.boundary_conditions import Part
from phifd.schemes import System
from phifd.schemes.fd import GridSystem
from phifd.schemes.fv.patches import jumps_of
from phifd.solution.data.boundary_data import BoundaryData
from phifd.solution.data.reader import Spline
from phifd.solution.fluxes import FluxIntegrator

# The ratio of the size of u to its variation up to which one plain solve is accurate enough.
SIZE_TO_VARIATION = 10
_FEW = 8  # a g with at most this many values counts as piecewise constant, as on electrodes


class AssemblyCache:
    """The boundary data of `problem` as the methods read them, and the systems assembled from them.

    Attributes
    ----------
    baseline : a constant that dominates g, or 0
    g_varies : whether u is prescribed as more than a few constants
    unshifted : gives the systems for u
    shifted : gives the systems for u − `baseline`; it is `unshifted` itself if that is 0
    """

    def __init__(self, driver: Driver, problem: Problem, boundary_data: BoundaryData) -> None:
        self._domain, self._problem, self._boundary_data = driver.domain, problem, boundary_data
        self.g_varies = False
        self._integrator: FluxIntegrator | None = None
        g, low, high = self._extended(problem.g, len(problem.boundary))
        parts = tuple(self._extended_part(index) for index in range(len(problem.boundary)))
        on_grid = replace(problem, phi=driver.domain.phi, g=g, boundary=parts)
        self.baseline = 0.0
        self.unshifted = self.shifted = RhsUpdater(driver, on_grid)
        if can_shift(problem) and not parts and abs(low) > SIZE_TO_VARIATION * (high - low):
            self.baseline = low
            self.shifted = RhsUpdater(driver, shift_problem(on_grid, low))

    def serves(self, problem: Problem) -> bool:
        """Whether it has the same boundary data and materials. Equal formulas are one object."""
        own = self._problem
        same_materials = own.layout is problem.layout
        return (
            same_materials
            and own.g.function is problem.g.function
            and own.boundary is problem.boundary
        )

    def flux_integrator(self, order: int, corners: list[tuple[float, ...]]) -> FluxIntegrator:
        """The integrator, made once, since its arguments depend on the method and shape alone."""
        if self._integrator is None:
            self._integrator = FluxIntegrator(self._domain, self.unshifted.problem, order, corners)
        return self._integrator

    def _extended_part(self, index: int) -> Part:
        part = self._problem.boundary[index]
        if self._boundary_data.are_patch_outlines(jumps_of(part)):
            return part  # Its data jump along the boundary, and an extension would blur that.
        g = part.g and self._extended(part.g, index)[0]
        beta = part.beta and self._extended(part.beta, index)[0]
        return replace(part, g=g, beta=beta)

    def _extended(self, g: Field, index: int) -> tuple[Field, float, float]:
        """Data of one part, with their least and greatest value on it.

        Methods also evaluate g at inside nodes. If it jumps across the boundary, its outside values
        are therefore extended inwards.
        """
        if g.constant is not None:
            return g, g.constant, g.constant
        field, values = self._boundary_data.extended(
            g, applies=lambda points: self._problem.part_at(points) == index
        )
        if index < len(self._problem.parts) and self._problem.parts[index].essential:
            self.g_varies |= len(np.unique(values.astype(np.float32))) > _FEW
        return field, float(np.fmin.reduce(values)), float(np.fmax.reduce(values))


class RhsUpdater:
    """The systems of `problem` for any f, without reassembly where the method allows it.

    A method that declares `NODAL_SOURCE` has the right-hand side b(f) = b(0) + f at the inside
    nodes, and a matrix that does not depend on f.
    """

    def __init__(self, driver: Driver, problem: Problem) -> None:
        self._driver, self.problem = driver, replace(problem, memo={})
        self._system: GridSystem | None = None  # the latest, if only its rhs depends on f

    def system(self, f: Field) -> System:
        problem = replace(self.problem, f=f)
        if self._system is not None:
            updated = copy.copy(self._system)  # with all that it has worked out about its matrix
            updated.problem, updated.rhs = problem, self._rhs(f, updated.size)
            self._system = updated
            return updated
        system = self._driver.discretise(problem)
        # Newton's method changes a system, and its totals and its null space depend on f too.
        only_rhs = not (problem.reaction or system.totals or system.null_space)
        declared = self._driver.settings.method.nodal_source
        if declared and only_rhs and isinstance(system, GridSystem):
            self._system = system
        return system

    @cached_property
    def _boundary_terms(self) -> tuple[Ints, Floats]:
        """The rows in which b(0) is not zero, and its values there."""
        with catch_warnings():  # the first assembly has given them
            rhs = self._driver.discretise(replace(self.problem, f=Field("f", number(0)))).rhs
        rows = np.flatnonzero(rhs)
        return rows, rhs[rows]

    def _rhs(self, f: Field, size: int) -> Floats:
        domain, rhs = self._driver.domain, np.zeros(size)
        inside = rhs[: len(domain.nodes)]
        if f.constant is not None:
            inside[:] = f.constant
        elif isinstance(f.function, Spline) and f.function.grid.h == domain.grid.h:
            inside[:] = f.function.inside
        else:
            domain.sample(f, out=inside)
        rows, terms = self._boundary_terms
        rhs[rows] += terms
        return rhs


def can_shift(problem: Problem) -> bool:
    """Whether a constant added to u changes only the boundary data."""
    return not (problem.c or problem.reaction)


@dataclass(frozen=True, eq=False)
class _Shifted:
    """g − baseline, or g − β·baseline on a Robin part."""

    g: Field
    baseline: float
    beta: Field | None

    @property
    def steps(self) -> list[Formula]:
        """The subexpressions of g, among which `jumps_of` finds the outlines of its patches."""
        return getattr(self.g.function, "steps", [])

    def __call__(self, *point: Floats) -> Floats:
        return self.g(*point) - self.baseline * (self.beta(*point) if self.beta else 1)


def shift_problem(problem: Problem, baseline: float) -> Problem:
    """The problem that u − `baseline` solves."""

    def minus_baseline(g: Field, beta: Field | None = None) -> Field:
        return Field(g.name, _Shifted(g, baseline, beta))

    parts = tuple(
        replace(part, g=minus_baseline(part.g, part.beta))
        if part.g and (part.beta or part.dirichlet)
        else part
        for part in problem.boundary
    )
    return replace(problem, g=minus_baseline(problem.g), boundary=parts)
