"""hypre's BoomerAMG through petsc4py, under GMRES, or under CG where the matrix is symmetric."""

from typing import Any

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from phifd.arrays import Floats
from phifd.schemes import System
from phifd.solvers.result import Solve
from phifd.solvers.stopping import checked, symmetric

REQUIRES = ("petsc4py",)

_MAX_STEPS = 200


def prepare(system: System, *, rtol: float = 1e-10) -> Solve:
    cg = symmetric(system.matrix)
    weights = np.ones(system.size) if cg else system.row_weights
    matrix = sparse.diags_array(weights) @ system.matrix
    mat = PETSc.Mat().createAIJ(
        matrix.shape, csr=(matrix.indptr, matrix.indices, matrix.data), comm=PETSc.COMM_SELF
    )
    ksp = boomeramg(mat, cg=cg)

    def correct(rhs: Floats, size: float) -> tuple[Floats, list[float]]:
        x = np.zeros(system.size)
        ksp.setTolerances(rtol=0, atol=size)
        ksp.setConvergenceHistory(_MAX_STEPS + 1, reset=True)
        ksp.solve(*(PETSc.Vec().createWithArray(v, comm=mat.comm) for v in (weights * rhs, x)))
        return x, ksp.getConvergenceHistory().tolist()

    return checked(system, correct, rtol, f"BoomerAMG + {'CG' if cg else 'GMRES'}")


def boomeramg(mat: Any, *, cg: bool) -> Any:
    """A PETSc KSP, set up for `mat`, which may be distributed."""
    ksp = PETSc.KSP().create(mat.comm)
    ksp.setOperators(mat)
    ksp.setType("cg" if cg else "gmres")
    ksp.setNormType(PETSc.KSP.NormType.UNPRECONDITIONED)
    ksp.setTolerances(max_it=_MAX_STEPS)
    ksp.getPC().setType("hypre")
    ksp.setUp()
    return ksp
