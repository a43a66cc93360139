"""hypre's PFMG, a multigrid for stencils on a box, under CG if A is symmetric, else BiCGStab."""

import ctypes
import math
from typing import Any, Literal

import numpy as np

from phifd._util.arrays import Bools, Floats
from phifd.errors import InputError, UnavailableError
from phifd.plugins.backends import require_petsc
from phifd.schemes import fd
from phifd.schemes.fd.operator import Offset
from phifd.solvers._support.hypre_struct import Box, Struct
from phifd.solvers._support.petsc import PETSc
from phifd.solvers._support.result import Solve
from phifd.solvers._support.stopping import MAX_STEPS, checked

REQUIRES = ("petsc4py", "mpi4py")
ACCEPTS = ("grid",)
NEEDS_MATRIX = False

_RELAXATIONS = {"jacobi": 1, "red-black": 2}  # hypre's numbers
_UNSUITED = (
    "solver pfmg is for schemes that tie each inside node to its neighbours on the axes only, "
    "as the ghost fluid method and Shortley–Weller do; this one has {}"
)


def prepare(
    system: fd.GridSystem,
    *,
    rtol: float = 1e-10,
    relaxation: Literal["red-black", "jacobi"] = "red-black",
    galerkin: bool = False,
) -> Solve:
    """Set up PFMG as the preconditioner of CG if the matrix is symmetric, or else of BiCGStab.

    PFMG is a semicoarsening multigrid, and each application is one V(1, 1) cycle. It suits the
    schemes that tie each inside node to its neighbours on the axes only. It works on the smallest
    box around the domain, with unit rows at the nodes outside.

    Parameters
    ----------
    rtol : float
        Stop when ‖W(b − Ax)‖ ≤ rtol·‖Wb‖, or at the rounding floor (see `stopping`).
    relaxation : "red-black" or "jacobi"
        The smoother: red-black Gauss–Seidel, or weighted Jacobi.
    galerkin : bool
        Whether the coarse operators are RAP, rather than keeping the stencil of the finest. RAP is
        too wide for two colours, so the smoother is then Jacobi's.

    References
    ----------
    Ashby and Falgout, A parallel multigrid preconditioned conjugate gradient algorithm for
    groundwater flow simulations, Nucl. Sci. Eng. 124 (1996).
    """
    require_petsc("solver pfmg", "hypre")
    if np.dtype(PETSc.IntType) != np.intc:
        raise UnavailableError("solver pfmg needs a PETSc and a hypre with 32-bit indices")
    if system.dim == 1:
        raise InputError("solver pfmg is for 2D and 3D only")
    inside = system.domain.inside[system.domain.bounds]
    entries, cg = _stencil(system, inside)
    area = system.domain.grid.h**2
    scale = area * (1.0 if cg else system.row_weights)
    if not cg:  # The rows are scaled by W, as in `stopping.krylov_weights`.
        for values in entries.values():
            values[inside] *= system.row_weights
    box = Box(inside.shape)
    matrix, b, x = box.matrix(entries, symmetric=cg), box.vector(), box.vector()
    del entries

    if galerkin:  # hypre would keep red-black, and silently drop Galerkin's operators
        relaxation = "jacobi"
    cycle = Struct("PFMG").set(
        MaxIter=1, Tol=0.0, RAPType=int(not galerkin), RelaxType=_RELAXATIONS[relaxation]
    )
    cycle.call("SetZeroGuess")
    krylov = Struct("PCG").set(TwoNorm=1) if cg else Struct("BiCGSTAB")
    krylov.set(Tol=0.0, MaxIter=MAX_STEPS)
    krylov.call("SetPrecond", cycle.function("Solve"), cycle.function("Setup"), cycle)
    krylov.call("Setup", matrix, b, x)

    def correct(rhs: Floats, size: float) -> tuple[Floats, list[float]]:
        values, steps = np.zeros(inside.shape), ctypes.c_int()
        box.write(x, values)
        values[inside] = scale * rhs
        box.write(b, values)
        krylov.set(AbsoluteTol=area * size).call("Solve", matrix, b, x)
        krylov.call("GetNumIterations", ctypes.byref(steps))
        return box.read(x)[inside], [math.nan] * (steps.value + 1)

    name = "PFMG (Galerkin, Jacobi)" if galerkin else "PFMG"
    return checked(system, correct, rtol, f"{name} + {'CG' if cg else 'BiCGStab'}")


def _stencil(system: fd.GridSystem, inside: Bools) -> tuple[dict[Offset, Floats], bool]:
    """h²A as an array for each offset, and whether it is symmetric; if so, as its lower half."""
    if system.outside.size:
        raise InputError(_UNSUITED.format("unknowns outside the domain"))
    if not system.operator.plain:
        raise InputError(_UNSUITED.format("coefficients a or c"))
    if system.operator.correction:
        raise InputError(_UNSUITED.format("a wider stencil"))
    domain, terms = system.domain, system.extra.tocoo()
    rows, columns = (np.array(domain.grid.indices(domain.nodes[end])) for end in terms.coords)
    if (np.abs(columns - rows).sum(axis=0) > 1).any():
        raise InputError(_UNSUITED.format("a wider stencil near the boundary"))
    symmetric = (rows == columns).all() or not (system.extra != system.extra.T).nnz

    steps = np.eye(inside.ndim, dtype=int)
    places = rows - [[side.start] for side in domain.bounds]
    padded, entries = np.pad(inside, 1), dict[Offset, Any]()
    for offset in [0 * steps[0], *-steps, *([] if symmetric else steps)]:
        there = padded[tuple(map(slice, 1 + offset, 1 + offset + inside.shape))]
        if offset.any():
            values = np.where(inside & there, -1.0, 0.0)
        else:
            values = np.where(inside, 2.0 * inside.ndim, 1.0)
        chosen = (offset == (columns - rows).T).all(axis=1)
        values[tuple(places[:, chosen])] += terms.data[chosen]
        entries[tuple(offset.tolist())] = values
    return entries, bool(symmetric)
