"""`phifd.solve` and `phifd.prepare`.

`Prepared` goes from the arguments to a domain, a problem and a method, and its `solve` adds f and
g. `Discretisation.solve` gets the linear system from `RhsUpdater.system`. Unless that can reuse a
matrix, `Driver.discretise` calls the `discretise` of a file in methods/. `Driver.solve` is next.
"""

import os
from collections.abc import Mapping

from numpy.typing import ArrayLike

from phifd.plugins.parameters import Value
from phifd.problem.materials import Interface, Material
from phifd.solution.arguments import Arguments, Boundary
from phifd.solution.prepared import Prepared
from phifd.solution.solution import Solution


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
    threads: int | None = None,
) -> Solution:
    """Solve −∇·(a∇u) + cu + reaction(u) = f where φ < 0; by default −Δu = f with u = g.

    Parameters
    ----------
    phi
        The shape. A level set, negative inside: an expression, a function of (x[, y[, z]]) or an
        array indexed [x, y, z]. A boolean array, true inside. A predicate such as "x^2 + y^2 < 1".
        A polygon's (x, y) vertices, or a list of polygons. A case's name. Or a file: a case, an
        array, an image, a folder or list of slices, polygons or a closed surface. A case is a
        whole problem, with its shape and data, that is built in or stated in a case file.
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
        a boundary with parts, for voxels, for materials, for a predicate such as x < 0 in a, c or
        f, and for an a that is given by phases or in an array. If `params` are given, materials
        and predicates alone do not change the method.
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
        Named parts of the boundary: {name: Dirichlet, Neumann, Robin or Floating}. A point belongs
        to the first whose `where` holds, and u = g wherever none does.
    materials
        Named regions of the domain with their own a, c and f: {name: Material}. A point belongs to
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
        A phase is all the pixels or voxels that have one label.
    voxels
        Take a mask as the union of its pixels or voxels, unsmoothed.
    flip
        Swap inside and outside.
    estimate
        Estimate the error by Richardson extrapolation from other grids.
    threads : int
        The most threads to use, also in BLAS and OpenMP. By default it is `OMP_NUM_THREADS`, or
        else every core. Give 1 to each of many solves that run in parallel.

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
    given = Arguments.among(locals())
    with given.thread_limit():
        prepared = Prepared(given)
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
    threads: int | None = None,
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
    threads
        The most threads to use, now and in each solve.

    Returns
    -------
    Prepared
        Its `solve(f, g)` reuses the domain, and the solver's set-up while the matrix stays the
        same. If only f changes, most finite differences assemble twice, and then never again.
    """
    given = Arguments.among(locals())
    with given.thread_limit():
        return Prepared(given, is_kept=True)
