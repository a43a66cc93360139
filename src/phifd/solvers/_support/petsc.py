"""SciPy's and NumPy's data as PETSc's, on this process alone."""

from typing import Any

import petsc4py.PETSc
from scipy import sparse

from phifd._util.arrays import Floats

PETSc: Any = petsc4py.PETSc  # whose type stubs do not describe it


def mat(matrix: sparse.csr_array) -> Any:
    indices = (part.astype(PETSc.IntType, copy=False) for part in (matrix.indptr, matrix.indices))
    return PETSc.Mat().createAIJ(matrix.shape, csr=(*indices, matrix.data), comm=PETSc.COMM_SELF)


def vec(values: Floats) -> Any:
    """A vector that shares the memory of `values`."""
    return PETSc.Vec().createWithArray(values, comm=PETSc.COMM_SELF)
