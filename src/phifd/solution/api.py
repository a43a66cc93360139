"""`phifd.solve` and `phifd.prepare`."""

import os
from collections.abc import Mapping
from typing import Any

from numpy.typing import ArrayLike

from phifd.driver import Settings
from phifd.errors import InputError
from phifd.plugins.parameters import Value
from phifd.problem import Problem
from phifd.schemes.method import Method, load_method
from phifd.shapes import Placement, Selection, Shape, locate, read_shape
from phifd.shapes.clip_to_box import warn_of_closing
from phifd.shapes.remembered import one_call, remembered
from phifd.solution.build_problem import state
from phifd.solution.contents import cropped
from phifd.solution.data import Reader, is_formula
from phifd.solution.discretisation import Discretisation
from phifd.solution.estimate import tolerance
from phifd.solution.prepared import Boundary, Prepared
from phifd.solution.progress import step
from phifd.solution.resolution import check_level_set
from phifd.solution.solution import Solution
from phifd.solvers import load_solver

_FAST, _CONSERVATIVE = "phi_fd2", "cut_cell"  # the default methods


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
    **more: Any,
) -> Solution:
    """Solve −∇·(a∇u) + cu + reaction(u) = f where φ < 0; by default −Δu = f with u = g.

    Parameters
    ----------
    phi, n, box, method, solver, **more
        As for `prepare`.
    f, g : number, expression, function of (x[, y[, z]]), nodal array or .npy file
        A case brings its own. Otherwise g is 0, and f is required unless `boundary` is given.
        Where g jumps at the boundary, or is NaN in the domain, its value on the outside is meant.
    start : in the forms of f
        With a reaction, the u from which Newton's method starts, such as an earlier solution's.

    Examples
    --------
    >>> disk = solve("x**2 + y**2 - 1", f=4, box=[(-1.1, 1.1), (-1.1, 1.1)])
    >>> print(f"{disk.at(0, 0):.3f}")
    1.000
    """
    with one_call():
        return prepare(phi, n, box, method, solver, **more).solve(f, g, start=start)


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

    Parameters
    ----------
    phi
        The shape. A level set, negative inside: an expression, a function of (x[, y[, z]]) or an
        array indexed [x, y, z]. A boolean array, true inside. A condition such as "x^2 + y^2 < 1".
        A polygon's (x, y) vertices, or a list of polygons. A case's name. Or a file: a case, an
        array, an image, a folder or list of slices, polygons or a closed surface.
    n
        Cells on the longest side of the box. By default an array or image keeps its own grid, and
        other shapes get 256, or 128 in 3D.
    box
        A (low, high) for each axis. By default that of the case, one around the surface, or one
        from 0 whose longest side is 1. A shape that reaches it is closed there.
    method, params
        A method's name or file, and its parameters. By default it is `phi_fd2`, and `cut_cell` for
        a boundary with parts, for voxels, and for an a that is given by phases or in an array.
    solver, rtol, options
        A solver's name, the relative residual to reach, and its other options.
    a, c
        The coefficients, 1 and 0 by default, in the forms of f or as {label: value} for the phases
        of an image. The phases of a are the shape, unless another is chosen.
    reaction
        An expression in u and the coordinates, or a function of (u) or (u, x[, y[, z]]).
    boundary
        Named parts: {name: Dirichlet, Neumann, Robin or Floating}. A point belongs to the first
        whose `where` holds, and u = g wherever none does.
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
        Estimate each solution's error from other grids.
    """
    scheme = None if method is None else load_method(os.fspath(method))
    chosen = load_solver(os.fspath(solver))
    resolved = chosen.resolve(dict(options or {}) | ({} if rtol is None else {"rtol": rtol}))
    if isinstance(a, Mapping) and phase is None and threshold is None and not flip:
        phase = list(a)
    with step("reading the shape"):
        selection = Selection(channel, phase, threshold, bool(voxels))
        shape = read_shape(phi, Placement(box, spacing, origin), bool(flip), selection)
        grid = shape.grid(n)
        if callable(phi):
            shape = remembered(shape, grid)
    with step("finding the shape on the grid"):
        domain = locate(shape, grid)
    read = Reader(shape, grid, cropped(domain.inside, grid.shape))
    problem = state(read, domain.phi, a, c, reaction, boundary)
    warn_of_closing(problem, grid)

    scheme = scheme or _default_method(problem, shape, jumps=not (a is None or is_formula(a)))
    if reason := scheme.refusal(problem):
        raise InputError(reason)
    if estimate and "rtol" in resolved:
        resolved["rtol"] = min(float(resolved["rtol"] or 1), tolerance(scheme.order))
    settings = Settings(scheme, scheme.resolve(params or {}), chosen, resolved)
    discrete = Discretisation(shape, grid, domain, settings)
    if shape.voxels is None:  # a mask has given its own warning
        check_level_set(domain, discrete.order)
    return Prepared(read, problem, discrete, estimate)


def _default_method(problem: Problem, shape: Shape, jumps: bool) -> Method:
    """Only finite volumes give fluxes that balance, and are exact at steps of a and of voxels."""
    fast, stepped = load_method(_FAST), jumps or (shape.voxels and shape.voxels.plain)
    if problem.boundary or stepped or fast.refusal(problem):
        return load_method(_CONSERVATIVE)
    return fast
