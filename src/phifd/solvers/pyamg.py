"""PyAMG's Ruge–Stüben multigrid, under BiCGStab, or under CG where the matrix is symmetric."""

import numpy as np
import pyamg
from scipy import sparse

from phifd.arrays import Floats
from phifd.schemes import System
from phifd.solvers.result import Solve
from phifd.solvers.stopping import checked, symmetric

REQUIRES = ("pyamg",)

_MAX_STEPS = 200


def prepare(system: System, *, rtol: float = 1e-10) -> Solve:
    cg = symmetric(system.matrix)
    weights = np.ones(system.size) if cg else system.row_weights
    matrix = sparse.diags_array(weights) @ system.matrix
    cycle = pyamg.ruge_stuben_solver(matrix).aspreconditioner()
    krylov = pyamg.krylov.cg if cg else pyamg.krylov.bicgstab

    def correct(rhs: Floats, size: float) -> tuple[Floats, list[float]]:
        norms: list[float] = []
        rhs = weights * rhs
        tol = size / np.linalg.norm(rhs)
        return krylov(matrix, rhs, tol=tol, maxiter=_MAX_STEPS, M=cycle, residuals=norms)[0], norms

    return checked(system, correct, rtol, f"Ruge–Stüben + {'CG' if cg else 'BiCGStab'}")
