"""The solver that suits the system's kind and size."""

import functools
from collections.abc import Callable, Iterator

from phifd.plugins.backends import petsc_unfit
from phifd.schemes import System
from phifd.solvers import load_solver
from phifd.solvers._support.fallback import first_that_works
from phifd.solvers._support.result import Solve
from phifd.solvers._support.traits import contrast, dimension, weighted

COLOUR = "#777777"
MARKER = "*"
NEEDS_MATRIX = False
ACCEPTS = ("matrix", "distributed")
CHOOSES = True

# Unknowns, by dimension. Up to the first, LU takes less time than loading another solver does.
_SMALL = {2: 20_000, 3: 5_000}
_AFFORDABLE = {2: 2_000_000, 3: 200_000}  # by LU, in a few GB
_ONLY_LU = 1e13  # Beyond this contrast, rounding spoils the coarse levels of any multigrid.


def prepare(system: System, *, rtol: float | None = None) -> Solve:
    """Set up the first solver that suits the system, and the next whenever one fails.

    Small systems get LU. Large ones get geometric multigrid if they are on a grid, then algebraic
    multigrid, which takes much longer to set up but few steps on pores and large jumps of a, and
    then LU if it is affordable. `rtol` is passed on, if it is given.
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
        if "grid" in system.kinds:
            from phifd.solvers import multigrid

            yield functools.partial(multigrid.set_up, patient=not weighted(system))
        yield load_solver("pyamg").prepare if petsc_unfit("hypre") else _hypre(system)
    if dim == 1 or system.size <= _AFFORDABLE[dim]:
        yield load_solver("direct").prepare
    elif weighted(system):
        yield load_solver("multigrid").prepare


def _hypre(system: System) -> Callable[..., Solve]:
    """hypre's `prepare`. The boundary rows of a high order may be too much for Gauss–Seidel."""
    smoother = "ilu" if (system.order or 2) > 2 else "sor"
    return functools.partial(load_solver("hypre").prepare, smoother=smoother)
