"""ctypes bindings to hypre's Struct interface, for stencils on a box, which petsc4py lacks."""

import ctypes
import functools
import weakref
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from mpi4py import MPI

from phifd._util.arrays import Floats
from phifd.errors import RunError, UnavailableError
from phifd.schemes.fd.operator import Offset
from phifd.solvers._support.petsc import PETSc

_NO_CONVERGENCE = 256  # hypre's error flag; it is ignored, since the true residual is checked


class Struct:
    """An object of hypre's: `Struct("PCG", ...).call("SetTol", 0.1)` is HYPRE_StructPCGSetTol.

    It keeps alive the objects that it has been given.
    """

    def __init__(self, kind: str, *arguments: Any, parallel: bool = True) -> None:
        self._kind, self._as_parameter_ = kind, ctypes.c_void_p()
        self._given = set(arguments)
        alone = [ctypes.c_void_p(MPI.COMM_SELF.handle)] if parallel else []
        _call(f"{kind}Create", *alone, *arguments, ctypes.byref(self._as_parameter_))
        # At exit MPI may be gone before this object is.
        weakref.finalize(self, self.function("Destroy"), self._as_parameter_).atexit = False

    def function(self, name: str) -> Any:
        return getattr(_library(), f"HYPRE_Struct{self._kind}{name}")

    def call(self, name: str, *arguments: Any) -> None:
        self._given.update(a for a in arguments if isinstance(a, Struct))
        _call(self._kind + name, self, *arguments)

    def set(self, **settings: float) -> "Struct":
        for name, value in settings.items():
            self.call(f"Set{name}", value)
        return self


class Box:
    """The grid of arrays of one shape. hypre's axes run the other way round than NumPy's."""

    def __init__(self, shape: Sequence[int]) -> None:
        self.shape = tuple(shape)
        self._corners = _integers([0] * len(shape)), _integers([side - 1 for side in shape[::-1]])
        self._grid = Struct("Grid", len(shape))
        self._grid.call("SetExtents", *self._corners)
        self._grid.call("Assemble")

    def matrix(self, entries: Mapping[Offset, Floats], *, symmetric: bool) -> Struct:
        """The matrix with these entries by offset. If `symmetric`, give one of each ± pair."""
        stencil = Struct("Stencil", len(self.shape), len(entries), parallel=False)
        for k, offset in enumerate(entries):
            stencil.call("SetElement", k, _integers(offset[::-1]))
        matrix = Struct("Matrix", self._grid, stencil).set(Symmetric=int(symmetric))
        matrix.call("Initialize")
        for k, values in enumerate(entries.values()):
            matrix.call("SetBoxValues", *self._corners, 1, _integers([k]), values.ctypes)
        matrix.call("Assemble")
        return matrix

    def vector(self) -> Struct:
        vector = Struct("Vector", self._grid)
        vector.call("Initialize")
        vector.call("Assemble")
        return vector

    def write(self, vector: Struct, values: Floats) -> None:
        vector.call("SetBoxValues", *self._corners, values.ctypes)

    def read(self, vector: Struct) -> Floats:
        values = np.empty(self.shape)
        vector.call("GetBoxValues", *self._corners, values.ctypes)
        return values


def _call(name: str, *arguments: Any) -> None:
    typed = (ctypes.c_double(a) if isinstance(a, float) else a for a in arguments)
    flags = getattr(_library(), f"HYPRE_Struct{name}")(*typed)
    if flags:
        _library().HYPRE_ClearAllErrors()
    if flags & ~_NO_CONVERGENCE:
        raise RunError(f"HYPRE_Struct{name} failed with hypre's error {flags}")


def _integers(values: Sequence[int]) -> ctypes.Array[ctypes.c_int]:
    return (ctypes.c_int * len(values))(*values)


@functools.cache
def _library() -> ctypes.CDLL:
    """The hypre that PETSc links to. A library's handle also finds its dependencies' symbols."""
    library = ctypes.CDLL(PETSc.__file__)
    if not hasattr(library, "HYPRE_StructPFMGCreate"):
        raise UnavailableError("solver pfmg needs a PETSc that links to hypre as a shared library")
    library.HYPRE_Initialize()
    return library
