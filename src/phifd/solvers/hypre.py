"""hypre's BoomerAMG through petsc4py, under GMRES, or under CG where the matrix is symmetric."""

from collections.abc import Callable
from typing import Any, Literal

import numpy as np

from phifd._util.arrays import Floats
from phifd.errors import RunError
from phifd.plugins.backends import require_petsc
from phifd.schemes import System
from phifd.schemes.distributed import DistributedSystem
from phifd.solvers._support import petsc, stopping
from phifd.solvers._support.petsc import PETSc
from phifd.solvers._support.result import Solve
from phifd.solvers._support.stopping import LEFT_STEPS, MAX_STEPS, Krylov
from phifd.solvers._support.traits import dimension

REQUIRES = ("petsc4py",)
ACCEPTS = ("matrix", "distributed")

_PREFIX = "phifd_"
_COARSENING = {"coarsen_type": "HMIS", "no_CF": True}
# By dimension. In 2D, aggressive coarsening keeps the rate only if it asks for two paths.
_INTERPOLATION: dict[int, dict[str, object]] = {
    2: {"agg_num_paths": 2},
    3: {"interp_type": "ext+i", "P_max": 4},
}
_SMOOTHERS: dict[str, dict[str, object]] = {
    "sor": {},  # PETSc's default: symmetric Gauss–Seidel
    "ilu": {"smooth_type": "ILU", "smooth_num_levels": 1},
}


def prepare(
    system: System,
    *,
    rtol: float = 1e-10,
    aggressive: int = 1,
    smoother: Literal["sor", "ilu"] = "sor",
) -> Solve:
    """Set up BoomerAMG as the preconditioner of GMRES, or of CG if the matrix is symmetric.

    It is classical algebraic multigrid with HMIS coarsening, in 3D with extended+i interpolation.
    Each step does one V-cycle. At a high contrast, GMRES has it on the left (see `krylov_weights`).

    Parameters
    ----------
    rtol : float
        Stop when ‖W(b − Ax)‖ ≤ rtol·‖Wb‖, or at the rounding floor (see `stopping`).
    aggressive : int
        The number of levels that coarsen aggressively.
    smoother : "sor" or "ilu"
        The smoother of the finest level: symmetric Gauss–Seidel, or an incomplete LU.

    References
    ----------
    Henson and Yang, BoomerAMG: a parallel algebraic multigrid solver and preconditioner, Appl.
    Numer. Math. 41 (2002).

    De Sterck, Yang and Heys, Reducing complexity in parallel algebraic multigrid preconditioners,
    SIAM J. Matrix Anal. Appl. 27 (2006).
    """
    require_petsc("solver hypre", "hypre")
    vec: Callable[[Floats], Any]
    if isinstance(system, DistributedSystem):
        weights, krylov = stopping.krylov_weights(system, is_symmetric=False)
        vec, dim = system.vec, max(system.dim or 2, 2)
        mat = system.mat.copy()
        mat.diagonalScale(vec(weights))
    else:
        matrix, weights, krylov = stopping.krylov_form(system)
        vec, mat = petsc.vec, petsc.mat(matrix)
        dim = dimension(matrix)
    settings = _COARSENING | _INTERPOLATION[dim] | _SMOOTHERS[smoother] | {"agg_nl": aggressive}
    ksp = _boomeramg(mat, krylov, settings)

    def correct(rhs: Floats, size: float) -> tuple[Floats, list[float]]:
        x = np.zeros(system.size)
        if krylov == "left":
            ksp.setTolerances(rtol=size / system.norm(system.row_weights * rhs), atol=0)
        else:
            ksp.setTolerances(rtol=0, atol=size)
        ksp.setConvergenceHistory(2 * MAX_STEPS, reset=True)
        try:
            ksp.solve(vec(weights * rhs), vec(x))
        except PETSc.Error as error:
            raise RunError(f"BoomerAMG failed with PETSc's error {error.ierr}") from error
        return x, ksp.getConvergenceHistory().tolist()

    how = "BoomerAMG + CG" if krylov == "cg" else "BoomerAMG + GMRES"
    return stopping.checked(system, correct, rtol, how)


def _boomeramg(mat: Any, krylov: Krylov, settings: dict[str, object]) -> Any:
    """A PETSc KSP that is set up for `mat`, which may be distributed."""
    ksp = PETSc.KSP().create(mat.comm)
    ksp.setOptionsPrefix(_PREFIX)
    ksp.setOperators(mat)
    ksp.setType("cg" if krylov == "cg" else "gmres")
    if krylov == "left":  # which is PETSc's default
        ksp.setGMRESRestart(LEFT_STEPS)
        ksp.setTolerances(max_it=LEFT_STEPS)
    else:
        ksp.setNormType(PETSc.KSP.NormType.UNPRECONDITIONED)
        ksp.setTolerances(max_it=MAX_STEPS)
    ksp.getPC().setType("hypre")

    # Most of BoomerAMG's settings can be reached only through PETSc's global options.
    options = PETSc.Options(f"{_PREFIX}pc_hypre_boomeramg_")
    for name, value in settings.items():
        options[name] = value
    try:
        ksp.getPC().setFromOptions()
        ksp.setUp()
    except PETSc.Error as error:
        raise RunError(f"BoomerAMG's set-up failed with PETSc's error {error.ierr}") from error
    finally:
        for name in settings:
            del options[name]
    return ksp
