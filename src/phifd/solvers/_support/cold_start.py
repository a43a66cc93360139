"""`auto` for a new process that solves a few systems and is not timed, as in `phifd compare`.

The time to load a solver counts there too, so LU stays the quickest up to larger sizes.
"""

from phifd.schemes import System
from phifd.solvers import auto, direct
from phifd.solvers._support.result import Solve

NEEDS_MATRIX = False
CHOOSES = True

# Unknowns, by dimension, up to which LU takes about as long as loading Numba and its kernels.
_SMALL = {2: 50_000, 3: 12_000}


def prepare(system: System, *, rtol: float | None = None) -> Solve:
    if system.size > _SMALL.get(system.dim or 0, 0):
        return auto.prepare(system, rtol=rtol)
    # In 2D, MUMPS would not repay loading PETSc either.
    return direct.prepare(system, library="superlu" if system.dim == 2 else "auto")
