"""The solver that suits the system's kind and size."""

from phifd.schemes import System, fd
from phifd.solvers import direct
from phifd.solvers.result import Solve

NEEDS_MATRIX = False


def prepare(system: System, *, rtol: float | None = None) -> Solve:
    if isinstance(system, fd.GridSystem) and system.size > 20_000:
        from phifd.solvers import multigrid

        return multigrid.prepare(system, rtol=rtol)
    return direct.prepare(system)
