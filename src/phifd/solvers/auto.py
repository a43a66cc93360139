"""The solver that suits the system's kind and size."""

import functools
from collections.abc import Callable, Iterator
from typing import Any

from phifd.plugins.backends import petsc_unfit
from phifd.schemes import System, fd
from phifd.solvers import direct, load_solver
from phifd.solvers._support.fallback import first_that_works
from phifd.solvers._support.result import Solve
from phifd.solvers._support.traits import contrast, dimension, two_point, weighted

NEEDS_MATRIX = False
ACCEPTS = ("matrix", "distributed")
CHOOSES = True

# Unknowns, by dimension. Up to the first, LU takes less time than loading another solver does.
_SMALL = {2: 20_000, 3: 5_000}
_AFFORDABLE = {2: 2_000_000, 3: 200_000}  # by LU, in a few GB
_ONLY_LU = 1e13  # Beyond this contrast, rounding spoils the coarse levels of any multigrid.
_JUMP = 5  # Beyond this contrast, the geometric multigrid needs more expensive cycles.
_POROUS = 2  # A porous domain has over this many times the cut edges of a cube of its volume.


def prepare(system: System, *, rtol: float | None = None) -> Solve:
    """Set up the first solver that suits the system, and the next whenever one fails.

    Small systems get LU. Large ones on a grid get aggregation multigrid if they have pores or jumps
    of a, and else geometric multigrid. Classical algebraic multigrid takes the others, and then LU
    if it is affordable. `rtol` is passed on, if it is given.
    """
    options = {} if rtol is None else {"rtol": rtol}
    set_ups = (functools.partial(each, system, **options) for each in _suitable(system))
    return first_that_works(set_ups)


def _suitable(system: System) -> Iterator[Callable[..., Solve]]:
    """The `prepare` of each solver that suits the system, in the order in which to try them."""
    if "distributed" in system.kinds:
        yield _hypre(system)
        return
    dim = system.dim or dimension(system.matrix)
    small = _AFFORDABLE if contrast(system) > _ONLY_LU else _SMALL
    if dim > 1 and system.size > small[dim]:
        if "grid" in system.kinds and not _is_for_aggregation(system):
            yield _multigrid
        if two_point(system):
            yield _aggregation
        yield load_solver("pyamg").prepare if petsc_unfit("hypre") else _hypre(system)
    if dim == 1 or system.size <= _AFFORDABLE[dim]:
        yield direct.prepare
    elif weighted(system):
        yield load_solver("multigrid").prepare


def _is_for_aggregation(system: System) -> bool:
    """Whether it has what coarser grids cannot resolve: jumps of a, or pores."""
    if not (isinstance(system, fd.GridSystem) and weighted(system)):
        return False
    dim = system.domain.grid.dim
    cube = 2 * dim * system.size ** (1 - 1 / dim)
    is_porous = len(system.domain.cuts[0]) > _POROUS * cube
    return (is_porous or contrast(system) > _JUMP) and two_point(system)


def _aggregation(system: Any, rtol: float | None = None) -> Solve:
    from phifd.solvers import aggregation_multigrid  # `load_solver` might find a user's own

    return aggregation_multigrid.prepare(system, rtol=rtol)


def _multigrid(system: Any, rtol: float | None = None) -> Solve:
    from phifd.solvers import multigrid

    return multigrid.set_up(system, rtol=rtol, patient=not weighted(system))


def _hypre(system: System) -> Callable[..., Solve]:
    """hypre's `prepare`. The boundary rows of a high order may be too much for Gauss–Seidel."""
    smoother = "ilu" if (system.order or 2) > 2 else "sor"
    return functools.partial(load_solver("hypre").prepare, smoother=smoother)
