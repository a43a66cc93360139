"""From the arguments of `phifd.prepare` to a `Model`: a domain, an equation and a method."""

import copy
import os
from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, fields, replace
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from phifd._util import threads
from phifd.driver import Settings
from phifd.errors import InputError, catch_warnings
from phifd.expressions.formula import number
from phifd.geometry import Domain, Field, Grid
from phifd.geometry.level_set import LevelSet
from phifd.plugins.parameters import Value
from phifd.problem import Problem
from phifd.problem.boundary_conditions import Condition
from phifd.problem.build import build_problem
from phifd.problem.materials import Interface, Material
from phifd.problem.materials.slips import check_materials
from phifd.schemes.method import Method, load_method
from phifd.shapes import Placement, Selection, Shape, locate
from phifd.shapes.samples import interpolant
from phifd.shapes.snapshot import Snapshots
from phifd.solution.checks.resolution import check_level_set
from phifd.solution.checks.thin_things import check_thin_things
from phifd.solution.data.inputs import completed_by_shape, read_input
from phifd.solution.data.reader import FieldReader, is_formula
from phifd.solution.discretisation import Discretisation
from phifd.solution.estimate import tolerance
from phifd.solution.progress import step
from phifd.solution.solution import cropped
from phifd.solvers import load_solver

Boundary = Mapping[str, Condition]

_FAST, _CONSERVATIVE = "phi_fd2", "cut_cell"  # the default methods
_EQUATION = ("a", "c", "reaction", "boundary", "materials", "interfaces")
_WATCHED = 16  # nodes at which a prepared problem notices that a function has changed
_CHUNK = 100_000  # nodes at which φ is evaluated at once


@dataclass(frozen=True)
class Arguments:
    """The arguments of `phifd.prepare`, as the user gave them. `phifd.solve` explains each."""

    phi: object
    n: int | None = None
    box: ArrayLike | None = None
    method: str | os.PathLike[str] | None = None
    solver: str = "auto"
    a: object = None
    c: object = None
    reaction: object = None
    boundary: Boundary | None = None
    materials: Mapping[str, Material] | None = None
    interfaces: Mapping[str, Interface] | None = None
    spacing: ArrayLike | None = None
    origin: ArrayLike | None = None
    channel: int | str | None = None
    phase: ArrayLike | None = None
    threshold: float | None = None
    voxels: bool = False
    flip: bool = False
    estimate: bool = False
    params: Mapping[str, Value] | None = None
    rtol: float | None = None
    options: Mapping[str, Value] | None = None
    threads: int | None = None

    @classmethod
    def among(cls, variables: Mapping[str, Any]) -> "Arguments":
        """Pick them from the local variables of a function that takes them all."""
        return cls(**{field.name: variables[field.name] for field in fields(cls)})

    def thread_limit(self) -> AbstractContextManager[None]:
        """The context in which all work is held to `threads`, if that is given."""
        count = self.threads
        if count is None:
            return nullcontext()
        if isinstance(count, bool) or not isinstance(count, Integral) or count < 1:
            raise InputError(f"threads must be a whole number from 1 on, not {count!r}")
        return threads.pinned(int(count))


class Model:
    """A shape on a grid, with its equation, method and solver. Only f and g are still to come.

    Parameters
    ----------
    given : the user's arguments
    is_kept : whether it serves later calls, by which time the user's functions may have changed
    periodic : whether the box repeats, which joins what is thin at one face to the opposite one

    Attributes
    ----------
    reader : turns the user's data into fields on this grid
    problem : the equation, with f and g of the case or else 0
    discretisation : what solves it
    snapshots : the copies of the user's functions
    """

    def __init__(self, given: Arguments, *, is_kept: bool = False, periodic: bool = False) -> None:
        self.given, self.snapshots = given, Snapshots()
        # A mistyped name is refused before any slow work.
        method = None if given.method is None else load_method(os.fspath(given.method))
        self._solver = load_solver(os.fspath(given.solver))
        rtol = {} if given.rtol is None else {"rtol": given.rtol}
        self._options = self._solver.resolve(dict(given.options or {}) | rtol)

        phi, equation = self._functions(is_kept)
        a = equation["a"]
        placement = Placement(given.box, given.spacing, given.origin)
        selection = Selection(given.channel, given.phase, given.threshold, bool(given.voxels))
        with step("reading the shape"):
            shape = read_input(phi, placement, bool(given.flip), selection, given.n, equation)
            grid = shape.grid(given.n)
        with step("finding the shape on the grid"):
            domain = self._domain = locate(shape, grid)
        watched = np.linspace(0, len(domain.nodes) - 1, _WATCHED).astype(int)
        self.snapshots.watch(np.array(domain.grid.points(domain.nodes[watched])))

        self.reader = FieldReader(shape, grid, cropped(domain.inside, grid.shape))
        base = Problem(domain.phi, Field("f", number(0)), Field("g", number(0)))
        if shape.case:
            base = replace(shape.case.problem(), phi=domain.phi)
        problem = build_problem(self.reader, base, **equation)
        if equation["materials"] is not None or equation["interfaces"] is not None:
            check_materials(problem)
        problem = self.problem = completed_by_shape(shape, grid, problem)
        is_mask = shape.voxels is not None
        thin = check_thin_things(problem, domain, is_mask=is_mask, periodic=periodic)
        self._is_too_thin = bool(thin)
        self._solution_domain = _with_nodal_phi(shape, grid, domain) if callable(phi) else domain

        # `params` without a method are phi_fd2's, so materials (a `layout`) then do not switch it.
        self._may_switch = method is None and not given.params
        a_may_jump = not (a is None or is_formula(a)) or (self._may_switch and bool(problem.layout))
        self.discretisation = self._solved_by(method or _default_method(problem, shape, a_may_jump))
        if not is_mask and not shape.corners:  # A mask has warned, and a polygon is exact.
            settings = self.discretisation.settings
            by_nodes = settings.method.has_nodal_phi(settings.params)
            check_level_set(domain, self.discretisation.order, by_nodes=by_nodes)

    def with_data(self, **data: Any) -> Problem:
        """The problem with these keywords of `build_problem` in place of its own."""
        return build_problem(self.reader, self.problem, **data)

    def discretisation_for(self, problem: Problem) -> Discretisation:
        """What solves a problem of `with_data`, where a condition in f may have made materials."""
        is_fast = self.discretisation.settings.method.name == _FAST
        if problem.layout and self._may_switch and is_fast:
            return self._conservative
        return self.discretisation

    @cached_property
    def _conservative(self) -> Discretisation:
        return self._solved_by(load_method(_CONSERVATIVE))

    def _functions(self, is_kept: bool) -> tuple[object, dict[str, Any]]:
        """φ and the keywords of `build_problem`, with snapshots of what is called later on."""
        phi, take = self.given.phi, self.snapshots.take
        equation = {key: getattr(self.given, key) for key in _EQUATION}
        if is_kept:
            phi = take("φ", phi)
            equation |= {key: take(key, equation[key]) for key in ("a", "c")}
            equation["boundary"] = _with_snapshots(self.snapshots, equation["boundary"])
        for key in ("materials", "interfaces"):  # of which a solution asks long after the solve
            equation[key] = _with_snapshots(self.snapshots, equation[key])
        return phi, equation

    def _solved_by(self, method: Method) -> Discretisation:
        if reason := method.refusal(self.problem):
            raise InputError(reason)
        options = dict(self._options)
        if self.given.estimate and "rtol" in options:
            options["rtol"] = min(float(options["rtol"] or 1), tolerance(method.order))
        settings = Settings(method, method.resolve(self.given.params or {}), self._solver, options)
        shape, grid = self.reader.shape, self.reader.grid
        return Discretisation(
            shape, grid, self._domain, settings, self._solution_domain, self._is_too_thin
        )


def _default_method(problem: Problem, shape: Shape, a_may_jump: bool) -> Method:
    """Only finite volumes give fluxes that balance, and are exact at jumps of a and on voxels."""
    fast = load_method(_FAST)
    plain_voxels = shape.voxels and shape.voxels.plain
    if problem.boundary or a_may_jump or plain_voxels or fast.refusal(problem):
        return load_method(_CONSERVATIVE)
    return fast


def _with_snapshots(snapshots: Snapshots, named: Any) -> Any:
    """Parts, materials or interfaces by name, with snapshots of their functions."""
    if not isinstance(named, Mapping):
        return named  # which is None, or which `build_problem` refuses
    copies = dict(named)
    for name, entry in named.items():
        if isinstance(entry, Condition | Material | Interface):
            data = {k: snapshots.take(f"{k} of {name!r}", v) for k, v in vars(entry).items()}
            copies[name] = replace(entry, **data)
    return copies


def _with_nodal_phi(shape: Shape, grid: Grid, domain: Domain) -> Domain:
    """A copy of `domain` whose φ interpolates the nodal values, and never calls the user's.

    A solution reads φ long after the solve, to integrate and to tell which points are inside.
    """
    closed = domain.grid.shape != grid.shape
    phi = shape.level_set(grid) if closed else domain.phi
    values = np.empty(grid.shape)
    x, *other_axes = np.ix_(*grid.axes)
    planes = max(_CHUNK * len(x) // grid.size, 1)
    for start in range(0, len(x), planes):
        values[start : start + planes] = phi(x[start : start + planes], *other_axes)
    spline = interpolant(values, np.array(grid.box)[:, 0], grid.h)

    nodal = copy.copy(domain)
    nodal.phi = LevelSet(spline)
    if closed:  # after interpolating, which would round off the corners at the box
        with catch_warnings():
            nodal.phi = locate(replace(shape, level_set=lambda _: spline), grid).phi
    return nodal
