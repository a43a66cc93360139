"""With a PETSc or a dolfinx that does not fit, solvers choose around it and the rest is refused."""

import numpy as np
import pytest
from scipy import sparse

from phifd.errors import UnavailableError
from phifd.plugins import backends
from phifd.schemes.system import MatrixSystem
from phifd.solvers import load_solver

pytestmark = pytest.mark.needs("petsc4py")


@pytest.fixture(params=["complex128", "built with"])
def cause(request, monkeypatch):
    """A complex PETSc, or one with no external packages."""
    from petsc4py import PETSc

    if request.param == "complex128":
        monkeypatch.setattr(PETSc, "ScalarType", np.complex128)
    else:
        monkeypatch.setattr(PETSc, "Sys", type("Sys", (), {"hasExternalPackage": lambda _: False}))
    return request.param


@pytest.fixture(scope="module")
def system():
    """Large enough for MUMPS and hypre to be chosen. Its solution is all ones."""
    line = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(150, 150))
    matrix = sparse.csr_array(sparse.kronsum(line, line))
    return MatrixSystem(matrix, matrix.sum(axis=1), lambda x: x)


@pytest.mark.parametrize(("solver", "library"), [("direct", "SuperLU"), ("auto", "Ruge–Stüben")])
def test_solvers_choose_another_library(cause, system, solver, library):
    result = load_solver(solver).prepare(system)(system.rhs)
    assert library in result.how
    assert result.x == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize(("solver", "options"), [("direct", {"library": "mumps"}), ("hypre", {})])
def test_a_library_that_is_asked_for_is_refused(cause, system, solver, options):
    with pytest.raises(UnavailableError, match=f"needs a PETSc.*{cause}.*run in a clone"):
        load_solver(solver).prepare(system, **options)


@pytest.mark.needs("dolfinx")
@pytest.mark.parametrize(
    ("name", "value"),
    [("__version__", "0.10.0"), ("__version__", "0.110.0"), ("default_scalar_type", np.complex128)],
)
def test_another_dolfinx_is_refused(monkeypatch, name, value):
    backends.require_dolfinx()
    monkeypatch.setattr(f"dolfinx.{name}", value)
    with pytest.raises(UnavailableError, match=r"need dolfinx 0\.11 for float64, and this is"):
        backends.require_dolfinx()
