"""Sparse LU factorisation: MUMPS for large systems if PETSc has it, else SuperLU."""

from collections.abc import Callable
from typing import Literal

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from phifd._util.arrays import Floats
from phifd.errors import RunError
from phifd.plugins.backends import petsc_unfit, require_petsc
from phifd.schemes import System
from phifd.solvers._support.conductors import deflation_basis
from phifd.solvers._support.result import Result, Solve
from phifd.solvers._support.stopping import EPSILON
from phifd.solvers._support.traits import dimension, high_contrast

FACTORISES = True

Library = Literal["auto", "superlu", "mumps"]
Substitute = Callable[[Floats, bool], Floats]  # (b, transposed) → x

# MUMPS is two or three times as fast. From this many entries on, that repays loading PETSc.
_MUMPS_FROM = 100_000
# If the inverse of the row-scaled matrix enlarges a random vector this much, no digit is left.
_SINGULAR_GROWTH = 1e13
SINGULAR = (
    "the matrix is singular; the usual causes are a stabilisation or penalty weight of 0, "
    "and a part of the domain too thin for the method's stencil"
)


def prepare(
    system: System,
    *,
    rtol: float | None = None,
    library: Literal["auto", "superlu", "mumps"] = "auto",
) -> Solve:
    """Factorise the matrix by sparse LU, after scaling each row to a 1-norm of 1.

    A solve is one forward and one back substitution, so `rtol` has no effect. The matrix is
    refused as singular if the factors enlarge a random vector by 1e13 or more. At an extreme
    contrast, each floating conductor first gets an unknown for its level (see `conductors`).

    Parameters
    ----------
    library : "auto", "superlu" or "mumps"
        "auto" takes MUMPS from 100,000 entries on, if PETSc has it. SuperLU stands in whenever
        MUMPS gives up.

    References
    ----------
    Demmel, Eisenstat, Gilbert, Li and Liu, A supernodal approach to sparse partial pivoting, SIAM
    J. Matrix Anal. Appl. 20 (1999).

    Amestoy, Duff, L'Excellent and Koster, A fully asynchronous multifrontal solver using
    distributed dynamic scheduling, SIAM J. Matrix Anal. Appl. 23 (2001).
    """
    basis, matrix = deflation_basis(system) or (None, system.matrix)
    inverse, name = _factorise(matrix, library)

    def solve(rhs: Floats) -> Result:
        x = inverse(rhs) if basis is None else basis @ inverse(basis.T @ rhs)
        return Result(x, f"LU ({name})", tolerance=EPSILON, verified=high_contrast(system))

    return solve


def factorise(matrix: sparse.csr_array, library: Library = "auto") -> Callable[..., Floats]:
    """The function b → A⁻¹b, or A⁻ᵀb with `transposed`. A singular A is refused."""
    return _factorise(matrix, library)[0]


def _factorise(matrix: sparse.csr_array, library: Library) -> tuple[Callable[..., Floats], str]:
    """`factorise`, and the name of the library that did it."""
    scaled = sparse.csr_array(matrix, dtype=float, copy=True)
    scaled.sum_duplicates()
    scaled.eliminate_zeros()
    rows = np.repeat(np.arange(matrix.shape[0]), np.diff(scaled.indptr))
    sums = np.bincount(rows, np.abs(scaled.data), matrix.shape[0])
    if not sums.all():
        raise RunError(SINGULAR)
    scaled.data *= (1 / sums)[rows]
    del rows
    if library == "mumps":
        require_petsc("MUMPS", "mumps")
    large = library == "auto" and matrix.nnz >= _MUMPS_FROM and not petsc_unfit("mumps")
    # Whatever makes MUMPS give up, SuperLU has the last word.
    mumps = _mumps(scaled) if large or library == "mumps" else None
    substitute = mumps or _superlu(scaled)
    probe = np.random.default_rng(0).uniform(-1, 1, len(sums))
    if not np.abs(substitute(probe, False)).max() < _SINGULAR_GROWTH:
        raise RunError(SINGULAR)

    def inverse(rhs: Floats, *, transposed: bool = False) -> Floats:
        return substitute(rhs, True) / sums if transposed else substitute(rhs / sums, False)

    return inverse, "MUMPS" if mumps else "SuperLU"


def _superlu(matrix: sparse.csr_array) -> Substitute:
    try:
        # The patterns are close to symmetric, which this ordering and pivoting exploit.
        # Their supernodes are small, so narrow panels are faster than the default ones.
        lu = splu(
            matrix.tocsc(),
            "MMD_AT_PLUS_A",
            diag_pivot_thresh=0.01,
            relax=1,
            panel_size=4,
            options={"SymmetricMode": True},
        )
    except RuntimeError:
        raise RunError(SINGULAR) from None
    return lambda rhs, transposed: lu.solve(rhs, "T" if transposed else "N")


def _mumps(matrix: sparse.csr_array) -> Substitute | None:
    """The substitution with MUMPS's factors, or None if it gives up."""
    from phifd.solvers._support import petsc

    lu = petsc.PETSc.PC().create(petsc.PETSc.COMM_SELF)
    lu.setOperators(petsc.mat(matrix))
    lu.setType("lu")
    try:
        lu.setFactorSolverType("mumps")
        lu.setFactorSetUpSolverType()
        # The ordering: METIS repays its cost with the fill of 3D, and AMF is better elsewhere.
        lu.getFactorMatrix().setMumpsIcntl(7, 5 if dimension(matrix) == 3 else 2)
        lu.setUp()
    except petsc.PETSc.Error:
        return None
    if lu.getFailedReason():
        return None

    def substitute(rhs: Floats, transposed: bool) -> Floats:
        x = np.empty(len(rhs))
        (lu.applyTranspose if transposed else lu.apply)(petsc.vec(rhs.astype(float)), petsc.vec(x))
        return x

    return substitute
