"""A linear system's condition numbers in the 2-norm, and the steps that BiCGStab needs on it."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, eigsh

from phifd._util.arrays import Floats
from phifd.errors import RunError
from phifd.schemes import System, fd
from phifd.solvers import bicgstab
from phifd.solvers.direct import factorise

MOST_KRYLOV_STEPS = 5_000


def condition_numbers(system: System) -> dict[str, float | None]:
    """The spectral condition numbers σ_max / σ_min, under the names of a record's fields.

    `cond` is that of the matrix, and `cond_scaled` that after Jacobi scaling to a unit diagonal.
    The paper's `cond_box` is that of the matrix on the whole box, where each unused node has a unit
    row. Only finite differences have one.
    """
    matrix, diagonal = system.matrix, system.diagonal()
    low, high = extreme_singular_values(matrix)
    numbers = {"cond": high / low, "cond_box": None, "cond_scaled": None}
    if isinstance(system, fd.GridSystem):
        numbers["cond_box"] = max(high, 1) / min(low, 1)
    if diagonal.all():
        low, high = extreme_singular_values(sparse.diags_array(1 / diagonal) @ matrix)
        numbers["cond_scaled"] = high / low
    return numbers


def krylov_steps(system: System) -> dict[str, int | None]:
    """BiCGStab's steps to a residual of 1e-8; None where it does not get there."""
    steps: dict[str, int | None] = {}
    for name, scaled in (("krylov_plain", False), ("krylov_scaled", True)):
        solve = bicgstab.prepare(
            system, rtol=1e-8, scaled=scaled, max_steps=MOST_KRYLOV_STEPS, check_every=1
        )
        try:
            steps[name] = solve(system.rhs).iterations
        except RunError:
            steps[name] = None
    return steps


def extreme_singular_values(matrix: sparse.csr_array) -> tuple[float, float]:
    """σ_min and σ_max, by the Lanczos method (ARPACK) on (AᵀA)⁻¹ and on AᵀA.

    A⁻¹ comes from the LU factors of A with scaled rows, so σ_min keeps its digits even where
    uneven rows alone put the condition number beyond 1e16.
    """
    size, scale = matrix.shape[0], abs(matrix).max()
    matrix = matrix / scale
    inverse, transpose = factorise(matrix), matrix.T.tocsr()
    low = _largest_eigenvalue(lambda x: inverse(inverse(x, transposed=True)), size) ** -0.5
    high = _largest_eigenvalue(lambda x: transpose @ (matrix @ x), size) ** 0.5
    return float(low * scale), float(high * scale)


def _largest_eigenvalue(apply: Callable[[Floats], Floats], size: int) -> float:
    start = np.random.default_rng(0).standard_normal(size)
    if size == 1:
        return float(apply(start)[0] / start[0])
    operator = LinearOperator((size, size), apply, dtype=float)
    values = eigsh(operator, 1, v0=start, ncv=min(size, 30), tol=1e-8, return_eigenvectors=False)
    return float(values[0])
