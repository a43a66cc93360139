"""`phifd.solve` and `phifd.prepare`.

`_prepare` goes from the arguments to a domain, a problem and a method. `Prepared.solve` adds f and
g. `Discretisation.solve` gets the linear system from its `AssemblyCache`, which calls the method
through `Driver.discretise` unless it can reuse a matrix. `Driver.solve` then solves that system.
"""

import copy
import functools
import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from phifd.driver import Settings
from phifd.errors import InputError, catch_warnings
from phifd.geometry import Domain, Grid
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
from phifd.solution.prepared import Boundary, Prepared
from phifd.solution.progress import step
from phifd.solution.solution import Solution, cropped
from phifd.solvers import load_solver

_FAST, _CONSERVATIVE = "phi_fd2", "cut_cell"  # the default methods
_WATCHED = 16  # nodes at which a prepared problem notices that a function has changed
_CHUNK = 100_000  # nodes at which φ is evaluated at once


def solve(
    phi: object,
    f: object = None,
    g: object = None,
    n: int | None = None,
    box: ArrayLike | None = None,
    method: str | os.PathLike[str] | None = None,
    solver: str = "auto",
    *,
    start: object = None,
    a: object = None,
    c: object = None,
    reaction: object = None,
    boundary: Boundary | None = None,
    materials: Mapping[str, Material] | None = None,
    interfaces: Mapping[str, Interface] | None = None,
    spacing: ArrayLike | None = None,
    origin: ArrayLike | None = None,
    channel: int | str | None = None,
    phase: ArrayLike | None = None,
    threshold: float | None = None,
    voxels: bool = False,
    flip: bool = False,
    estimate: bool = False,
    params: Mapping[str, Value] | None = None,
    rtol: float | None = None,
    options: Mapping[str, Value] | None = None,
) -> Solution:
    """Solve −∇·(a∇u) + cu + reaction(u) = f where φ < 0; by default −Δu = f with u = g.

    Parameters
    ----------
    phi
        The shape. A level set, negative inside: an expression, a function of (x[, y[, z]]) or an
        array indexed [x, y, z]. A boolean array, true inside. A condition such as "x^2 + y^2 < 1".
        A polygon's (x, y) vertices, or a list of polygons. A case's name. Or a file: a case, an
        array, an image, a folder or list of slices, polygons or a closed surface.
    f, g : number, expression, function of (x[, y[, z]]), nodal array or .npy file
        The source, and the value of u wherever no part of `boundary` holds. A case brings its own.
        Otherwise g is 0, and f is required without `boundary` or `materials`. Where g jumps at
        the boundary, or is NaN in the domain, its value on the outside is meant.
    n : int
        Cells on the longest side of the box. By default an array or image keeps its own grid, and
        other shapes get 256, or 128 in 3D.
    box
        A (low, high) for each axis. By default that of the case, one around the surface, or one
        from 0 whose longest side is 1. A shape that reaches it is closed there.
    method, params
        A method's name or file, and its parameters. By default it is `phi_fd2`, and `cut_cell` for
        a boundary with parts, for voxels, for materials, for a condition in a, c or f, and for an
        a that is given by phases or in an array.
    solver, rtol, options
        A linear solver's name or file, the relative residual to reach, and its other options. By
        default it stops once its error is below that of the method.
    a, c
        The coefficients, 1 and 0 by default, in the forms of f or as {label: value} for the phases
        of an image. The phases of a are the shape, unless another is chosen.
    reaction
        An expression in u and the coordinates, or a function of (u) or (u, x[, y[, z]]).
    start : in the forms of f
        With a reaction, the u from which Newton's method starts, such as an earlier solution's.
    boundary
        Named parts: {name: Dirichlet, Neumann, Robin or Floating}. A point belongs to the first
        whose `where` holds, and u = g wherever none does.
    materials
        Named parts of the domain with their own a, c and f: {name: Material}. A point belongs to
        the first whose `where` holds, and otherwise to "rest", which a, c and f describe.
    interfaces
        Contact resistances and jumps between two materials: {name: Interface}.
    spacing, origin
        In place of `box` for an array or image: a number, or one for each axis.
        `spacing="file"` takes those that an image states.
    channel
        The channel of an image to read: a number from 0, or "red", "green", "blue" or "alpha".
    phase, threshold
        The shape is the part of an array or image with one of these labels, or above this value.
    voxels
        Take a mask as the union of its pixels or voxels, unsmoothed.
    flip
        Swap inside and outside.
    estimate
        Estimate the error by Richardson extrapolation from other grids.

    Returns
    -------
    Solution
        u at the nodes, with its gradient, point values, integral and fluxes.

    Raises
    ------
    InputError
        If an argument is wrong, or the method cannot treat the problem.
    RunError
        If the computation fails. A result that only needs care comes with a `PhifdWarning`.

    See Also
    --------
    prepare : for many solves on one shape.

    Examples
    --------
    >>> disk = solve("x**2 + y**2 - 1", f=4, box=[(-1.1, 1.1), (-1.1, 1.1)])
    >>> print(f"{disk.at(0, 0):.3f}")
    1.000
    """
    prepared = _prepare(
        phi,
        Placement(box, spacing, origin),
        Selection(channel, phase, threshold, bool(voxels)),
        bool(flip),
        n,
        {"a": a, "c": c, "reaction": reaction, "boundary": boundary}
        | {"materials": materials, "interfaces": interfaces},
        _Choices(method, params, solver, rtol, options, estimate),
        Snapshots(),  # none are needed of functions that are called only before this returns
    )
    return prepared.solve(f, g, start=start)


def prepare(
    phi: object,
    n: int | None = None,
    box: ArrayLike | None = None,
    method: str | os.PathLike[str] | None = None,
    solver: str = "auto",
    *,
    a: object = None,
    c: object = None,
    reaction: object = None,
    boundary: Boundary | None = None,
    materials: Mapping[str, Material] | None = None,
    interfaces: Mapping[str, Interface] | None = None,
    spacing: ArrayLike | None = None,
    origin: ArrayLike | None = None,
    channel: int | str | None = None,
    phase: ArrayLike | None = None,
    threshold: float | None = None,
    voxels: bool = False,
    flip: bool = False,
    estimate: bool = False,
    params: Mapping[str, Value] | None = None,
    rtol: float | None = None,
    options: Mapping[str, Value] | None = None,
) -> Prepared:
    """Put a shape on a grid, to solve on it for any number of f and g.

    `prepare(phi, ...).solve(f, g)` equals `solve(phi, f, g, ...)`, and `help(phifd.solve)` explains
    each parameter. Functions other than `reaction` are copied with the variables that they read,
    so a later change of those has no effect.

    Parameters
    ----------
    phi, channel, phase, threshold, voxels, flip
        The shape.
    n, box, spacing, origin
        The grid.
    a, c, reaction, materials, interfaces, boundary
        The equation with its materials, and the parts of the boundary with their conditions.
    method, params, solver, rtol, options, estimate
        The discretisation, the linear solver, and whether to estimate each solution's error.

    Returns
    -------
    Prepared
        Its `solve(f, g)` reuses the domain, the matrix and the solver's set-up.
    """
    snapshots = Snapshots()
    phi, a, c = snapshots.take("φ", phi), snapshots.take("a", a), snapshots.take("c", c)
    boundary = _with_snapshots(snapshots, boundary)
    return _prepare(
        phi,
        Placement(box, spacing, origin),
        Selection(channel, phase, threshold, bool(voxels)),
        bool(flip),
        n,
        {"a": a, "c": c, "reaction": reaction, "boundary": boundary}
        | {"materials": materials, "interfaces": interfaces},
        _Choices(method, params, solver, rtol, options, estimate),
        snapshots,
    )


@dataclass(frozen=True)
class _Choices:
    """The arguments that choose the method and the solver, as the user gave them."""

    method: str | os.PathLike[str] | None
    params: Mapping[str, Value] | None
    solver: str
    rtol: float | None
    options: Mapping[str, Value] | None
    estimate: bool


def _prepare(
    phi: object,
    placement: Placement,
    selection: Selection,
    flip: bool,
    n: int | None,
    equation: dict[str, Any],
    choices: _Choices,
    snapshots: Snapshots,
) -> Prepared:
    # A mistyped name is refused before any slow work.
    method = None if choices.method is None else load_method(os.fspath(choices.method))
    solver = load_solver(os.fspath(choices.solver))
    rtol = {} if choices.rtol is None else {"rtol": choices.rtol}
    options = solver.resolve(dict(choices.options or {}) | rtol)

    # A solution asks where the materials are long after the solve.
    equation |= {k: _with_snapshots(snapshots, equation[k]) for k in ("materials", "interfaces")}
    a = equation["a"]
    with step("reading the shape"):
        shape = read_input(phi, placement, flip, selection, n, equation)
        grid = shape.grid(n)
    with step("finding the shape on the grid"):
        domain = locate(shape, grid)
    watched = np.linspace(0, len(domain.nodes) - 1, _WATCHED).astype(int)
    snapshots.watch(np.array(domain.grid.points(domain.nodes[watched])))

    reader = FieldReader(shape, grid, cropped(domain.inside, grid.shape))
    defaults = shape.case.problem() if shape.case else None
    problem = build_problem(reader, domain.phi, defaults, **equation)
    if equation["materials"] is not None or equation["interfaces"] is not None:
        check_materials(problem)
    problem = completed_by_shape(shape, grid, problem)
    is_too_thin = bool(check_thin_things(problem, domain, is_mask=shape.voxels is not None))

    solution_domain = _with_nodal_phi(shape, grid, domain) if callable(phi) else domain

    def discretisation_by(method: Method) -> Discretisation:
        if reason := method.refusal(problem):
            raise InputError(reason)
        solver_options = dict(options)
        if choices.estimate and "rtol" in options:
            solver_options["rtol"] = min(float(options["rtol"] or 1), tolerance(method.order))
        settings = Settings(method, method.resolve(choices.params or {}), solver, solver_options)
        discrete = Discretisation(shape, grid, domain, settings)
        discrete.solution_domain, discrete.is_too_thin = solution_domain, is_too_thin
        return discrete

    # Parameters without a method are those of the fast one, which materials then do not displace.
    may_switch = method is None and not choices.params
    a_may_jump = not (a is None or is_formula(a)) or (may_switch and problem.layout is not None)
    discrete = discretisation_by(method or _default_method(problem, shape, a_may_jump))
    if shape.voxels is None and not shape.corners:  # A mask has warned, and a polygon is exact.
        by_nodes = discrete.settings.params.get("crossing") in ("polynomial", "none")
        check_level_set(domain, discrete.order, by_nodes=by_nodes)

    @functools.cache
    def for_materials() -> Discretisation:
        """What solves once a condition in f has made materials."""
        if may_switch and discrete.settings.method.name == _FAST:
            return discretisation_by(load_method(_CONSERVATIVE))
        return discrete

    return Prepared(reader, problem, discrete, for_materials, choices.estimate, snapshots)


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
