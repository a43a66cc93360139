"""The solver that suits the system's kind and size."""

import functools
from collections.abc import Callable, Iterator
from typing import TypeVar

from phifd.errors import RunError
from phifd.plugins.backends import petsc_unfit
from phifd.schemes import System
from phifd.solvers import load_solver
from phifd.solvers._support.result import Solve
from phifd.solvers._support.traits import dimension, weighted

COLOUR = "#777777"
MARKER = "*"
NEEDS_MATRIX = False
ACCEPTS = ("matrix", "distributed")
CHOOSES = True

Answer = TypeVar("Answer")

# Unknowns, by dimension. Up to the first, LU takes less time than loading another solver does.
_SMALL = {2: 20_000, 3: 5_000}
_AFFORDABLE = {2: 2_000_000, 3: 200_000}  # by LU, in a few GB


def prepare(system: System, *, rtol: float | None = None) -> Solve:
    """Take the first solver that suits the system, and the next whenever one fails."""
    options = {} if rtol is None else {"rtol": rtol}
    candidates = _suitable(system)
    chosen = next(candidates)
    prepared = functools.cache(lambda: chosen(system, **options))

    def attempt(task: Callable[[Solve], Answer]) -> Answer:
        nonlocal chosen
        while True:
            try:
                return task(prepared())
            except RunError:
                if (following := next(candidates, None)) is None:
                    raise
            chosen = following
            prepared.cache_clear()

    attempt(lambda solve: None)
    return lambda rhs: attempt(lambda solve: solve(rhs))


def _suitable(system: System) -> Iterator[Callable[..., Solve]]:
    """LU for small systems. Else geometric multigrid, then algebraic, then LU if it is affordable.

    Algebraic multigrid takes much longer to set up, but few steps on pores and large jumps of a.
    """
    if "distributed" in system.kinds:
        yield load_solver("hypre").prepare
        return
    dim = system.dim or dimension(system.matrix)
    if dim > 1 and system.size > _SMALL[dim]:
        if "grid" in system.kinds:
            from phifd.solvers import multigrid

            yield functools.partial(multigrid.set_up, patient=not weighted(system))
        yield load_solver("pyamg" if petsc_unfit("hypre") else "hypre").prepare
    if dim == 1 or system.size <= _AFFORDABLE[dim]:
        yield load_solver("direct").prepare
    elif weighted(system):
        yield load_solver("multigrid").prepare
