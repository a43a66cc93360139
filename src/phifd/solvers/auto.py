"""The solver that suits the system's kind and size."""

from phifd.schemes import System
from phifd.solvers import direct
from phifd.solvers.result import Solve

NEEDS_MATRIX = False


def prepare(system: System, *, rtol: float | None = None) -> Solve:
    return direct.prepare(system)
