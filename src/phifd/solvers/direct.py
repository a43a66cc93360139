"""Sparse LU factorisation."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from phifd.arrays import Floats
from phifd.errors import RunError
from phifd.schemes import System
from phifd.solvers.result import Result, Solve

# A random vector that the inverse of the row-scaled matrix enlarges this much leaves no digit.
_SINGULAR_GROWTH = 1e13
SINGULAR = (
    "the matrix is singular; the usual causes are a stabilisation or penalty weight of 0, "
    "and a part of the domain too thin for the method's stencil"
)


def prepare(system: System, *, rtol: float | None = None) -> Solve:
    """Factorise. `rtol` is accepted, as by every solver, and has no effect."""
    inverse = factorise(system.matrix)
    return lambda rhs: Result(inverse(rhs), "LU (SuperLU)")


def factorise(matrix: sparse.csr_array) -> Callable[..., Floats]:
    """The function b → A⁻¹b, or A⁻ᵀb with `transposed`. A singular A is refused."""
    sums = abs(matrix).sum(axis=1)
    if not sums.all():
        raise RunError(SINGULAR)
    scaled = (sparse.diags_array(1 / sums) @ matrix).tocsc()
    try:
        # The patterns are close to symmetric, which this ordering and pivoting turn to account.
        lu = splu(scaled, "MMD_AT_PLUS_A", diag_pivot_thresh=0.01, options={"SymmetricMode": True})
    except RuntimeError:
        raise RunError(SINGULAR) from None
    probe = np.random.default_rng(0).uniform(-1, 1, len(sums))
    if not np.abs(lu.solve(probe)).max() < _SINGULAR_GROWTH:
        raise RunError(SINGULAR)

    def inverse(rhs: Floats, *, transposed: bool = False) -> Floats:
        return lu.solve(rhs, "T") / sums if transposed else lu.solve(rhs / sums)

    return inverse
