"""BoomerAMG + GMRES on a system that is spread over ranks."""

from typing import Any

import numpy as np

from phifd.arrays import Floats
from phifd.errors import RunError
from phifd.schemes.shared import SharedSystem
from phifd.solvers.hypre import boomeramg
from phifd.solvers.result import Result, Solve


def prepare(system: SharedSystem, *, rtol: float | None = None, **settings: Any) -> Solve:
    rtol = rtol or 1e-10
    mat = system.mat.copy()
    mat.diagonalScale(system.vec(system.row_weights))
    ksp = boomeramg(mat, max(system.dim, 2), **settings)

    def solve(rhs: Floats) -> Result:
        x = np.zeros(system.size)
        ksp.setTolerances(rtol=rtol)
        ksp.solve(system.vec(system.row_weights * rhs), system.vec(x))
        if not system.residual(x, rhs) <= 2 * rtol:
            raise RunError("BoomerAMG + GMRES did not converge")
        return Result(x, "BoomerAMG + GMRES", ksp.getIterationNumber())

    return solve
