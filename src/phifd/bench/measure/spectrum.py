"""The eigenvalues of a method, in two forms that no scaling of its rows can change.

Those of the bare matrix A would say little: a row may be multiplied by any number, also a negative
one, and the method stays the same.

- The *operator's* solve Av = λMv, where M is the factor of c in the method's matrix for −Δu + cu.
  They approximate those of −Δ with g = 0, and the method's own heat equation Mu′ = −Au is stable if
  all have a positive real part. Rows that only state a boundary condition give λ = ∞, and drop out.
- The *scaled matrix* is D⁻¹A, with D the diagonal of A. If all its eigenvalues have a positive real
  part, the Jacobi iteration converges with enough damping.
"""

from dataclasses import replace

import numpy as np

from phifd.bench.measure.run import Setup
from phifd.errors import InputError
from phifd.expressions.formula import number
from phifd.geometry import Domain, Field
from phifd.schemes import System
from phifd.solvers.direct import factorise

Eigenvalues = list[tuple[float, float]]  # real and imaginary parts; one of each conjugate pair
SPECTRA = {"eigenvalues": "operator", "eigenvalues_scaled": "scaled matrix"}  # by a record's field
MOST_UNKNOWNS = 3_000
_INFINITE = 1e6  # times the least |λ|; rounding cannot tell a greater one from ∞


def spectra(setup: Setup, domain: Domain, system: System) -> dict[str, Eigenvalues | None]:
    """Both sets, under the names of a record's fields. One that is not defined is None."""
    if system.size > MOST_UNKNOWNS:
        raise InputError(
            f"a spectrum is taken of at most {MOST_UNKNOWNS:,} unknowns, and this system has "
            f"{system.size:,}; lower n"
        )
    if system.null_space:
        raise InputError("a spectrum needs a problem that leaves no constant of u free")
    diagonal, scaled = system.diagonal(), None
    if diagonal.all():
        scaled = _listed(np.linalg.eigvals(system.matrix.toarray() / diagonal[:, None]))
    return {"eigenvalues": _of_operator(setup, domain), "eigenvalues_scaled": scaled}


def _of_operator(setup: Setup, domain: Domain) -> Eigenvalues | None:
    """Solve Av = λMv by shift and invert: (A + cM)⁻¹M has the eigenvalues 1/(λ + c).

    c lies below the least λ. M is the difference of the method's matrices for 2c and c, over c.
    """
    problem = setup.case.problem()
    if "c" not in setup.method.supports or problem.c or problem.reaction or problem.layout:
        return None
    a = float(np.min(problem.nodal_a(domain)))
    c = a / (domain.grid.n * domain.grid.h) ** 2
    once, twice = (
        setup.method.discretise(
            replace(problem, c=Field("c", number(k * c))), domain, **setup.run.params
        ).matrix
        for k in (1, 2)
    )
    solve, mass = factorise(once), (twice - once).toarray() / c
    inverses = np.linalg.eigvals([solve(column) for column in np.ascontiguousarray(mass.T)])
    finite = inverses[np.abs(inverses) > np.abs(inverses).max() / _INFINITE]
    return _listed(1 / finite - c)


def _listed(values: np.ndarray) -> Eigenvalues:
    upper = np.sort_complex(values[values.imag >= 0])
    return [(float(f"{z.real:.5g}"), float(f"{z.imag:.5g}")) for z in upper]
