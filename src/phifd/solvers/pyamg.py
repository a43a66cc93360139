"""PyAMG's Ruge–Stüben multigrid, under BiCGStab, or under CG where the matrix is symmetric."""

import warnings
from functools import partial

import numpy as np
import pyamg
from scipy import sparse
from scipy.sparse import linalg

from phifd._util.arrays import Floats
from phifd.errors import RunError, one_line
from phifd.schemes import System
from phifd.solvers._support.fallback import first_that_works
from phifd.solvers._support.result import Solve
from phifd.solvers._support.stopping import LEFT_STEPS, MAX_STEPS, checked, krylov_form
from phifd.solvers._support.traits import weighted

REQUIRES = ("pyamg",)

_COARSEST = 100  # unknowns


def prepare(system: System, *, rtol: float = 1e-10) -> Solve:
    """Set up classical algebraic multigrid as the preconditioner of BiCGStab, or of CG.

    It has Ruge–Stüben coarsening with the strength threshold 0.25, direct interpolation, and
    PyAMG's default V-cycle. CG is taken if the matrix is symmetric. Any other of high contrast
    gets GMRES, with the cycle on the left (see `krylov_weights`). `stopping` explains `rtol`.

    Large positive entries in the boundary rows of a high order can ruin the interpolation. If the
    solve fails at such an order, the cycle is built again without positive entries.

    References
    ----------
    Ruge and Stüben, Algebraic multigrid, in McCormick (ed.), Multigrid Methods, SIAM (1987).

    Bell, Olson and Schroder, PyAMG: algebraic multigrid solvers in Python, J. Open Source Softw. 7
    (2022).
    """
    tries = (False, True) if (system.order or 2) > 2 else (False,)
    return first_that_works(partial(_set_up, system, rtol, lumped=lumped) for lumped in tries)


def _set_up(system: System, rtol: float, *, lumped: bool) -> Solve:
    matrix, weights, krylov = krylov_form(system)
    coarsened = _m_matrix(matrix) if lumped else matrix
    # PyAMG takes 32-bit indices only, and may sort them in place, so it gets copies.
    coarsened.indptr = coarsened.indptr.astype(np.int32)
    coarsened.indices = coarsened.indices.astype(np.int32)
    # A penalty's positive entries are strong connections, and those of finite elements are not.
    strength = {"theta": 0.25, "norm": "abs" if "grid" in system.kinds else "min"}
    # Without a second pass, the steps grow with n at Neumann boundaries and at jumps of a.
    splitting = "RS", {"second_pass": weighted(system)}
    levels = pyamg.ruge_stuben_solver(
        coarsened, ("classical", strength), splitting, interpolation="direct", max_coarse=_COARSEST
    )
    cycle = levels.aspreconditioner()
    methods = {"cg": ("CG", _cg), "left": ("GMRES", _left_gmres), "right": ("BiCGStab", _bicgstab)}
    name, iterate = methods[krylov]

    def correct(rhs: Floats, size: float) -> tuple[Floats, list[float]]:
        measured = system.row_weights if krylov == "left" else weights
        length = float(np.linalg.norm(measured * rhs))
        try:
            with warnings.catch_warnings(record=True):  # of breakdowns, which `checked` reports
                x, norms = iterate(matrix, cycle, weights * rhs / length, size / length)
        except (ValueError, np.linalg.LinAlgError) as error:
            raise RunError(f"PyAMG failed: {one_line(error)}") from error
        return length * x, norms

    return checked(system, correct, rtol, f"Ruge–Stüben + {name}")


def _m_matrix(matrix: sparse.csr_array) -> sparse.csr_array:
    """The negative entries off the diagonal, with a diagonal that keeps each positive row sum."""
    negative = (matrix - sparse.diags_array(matrix.diagonal())).minimum(0)
    diagonal = np.maximum(matrix.sum(axis=1), 0) - negative.sum(axis=1)
    return sparse.csr_array(negative + sparse.diags_array(diagonal))


def _cg(
    matrix: sparse.csr_array, cycle: linalg.LinearOperator, rhs: Floats, rtol: float
) -> tuple[Floats, list[float]]:
    """SciPy's CG. PyAMG's recomputes its residual, and so never ends if rounding stalls that."""
    norms = []

    def precondition(residual: Floats) -> Floats:
        norms.append(float(np.linalg.norm(residual)))
        return cycle @ residual

    recording = linalg.LinearOperator(matrix.shape, precondition, dtype=float)
    x, failed = linalg.cg(matrix, rhs, rtol=rtol, maxiter=MAX_STEPS, M=recording)
    return x, [*norms, norms[-1] if failed else np.nan]


def _left_gmres(
    matrix: sparse.csr_array, cycle: linalg.LinearOperator, rhs: Floats, rtol: float
) -> tuple[Floats, list[float]]:
    """SciPy's GMRES for M⁻¹Ax = M⁻¹b. Given M, it would still stop on the residual of Ax = b."""
    norms = [1.0]
    x, _ = linalg.gmres(
        cycle @ linalg.aslinearoperator(matrix),
        cycle @ rhs,
        rtol=rtol,
        restart=LEFT_STEPS,
        maxiter=1,
        callback=norms.append,
        callback_type="pr_norm",
    )
    return x, norms


def _bicgstab(
    matrix: sparse.csr_array, cycle: linalg.LinearOperator, rhs: Floats, rtol: float
) -> tuple[Floats, list[float]]:
    norms: list[float] = []
    x, _ = pyamg.krylov.bicgstab(matrix, rhs, tol=rtol, maxiter=MAX_STEPS, M=cycle, residuals=norms)
    return x, norms
