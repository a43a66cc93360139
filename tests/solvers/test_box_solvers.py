"""The solvers for stencils on a box: what they solve, and what they refuse."""

import pytest
from helpers import record
from test_solvers import gap, solve, system_of

from phifd.errors import InputError, UnavailableError

needs_hypre = pytest.mark.needs("petsc4py")


@needs_hypre
@pytest.mark.parametrize("radius", [0.31, 0.3 + 1e-13])
@pytest.mark.parametrize(("dim", "n"), [(2, 6), (2, 90), (3, 20)])
@pytest.mark.parametrize(
    ("method", "krylov"), [("ghost_fluid", "CG"), ("shortley_weller", "BiCGStab")]
)
def test_pfmg_meets_rtol_in_few_steps(method, krylov, dim, n, radius):
    system = system_of(method, n, dim, radius)
    result = solve("pfmg", system, rtol=1e-10)
    assert result.how == f"PFMG + {krylov}"
    assert result.iterations <= 25
    assert result.history[-1] == (result.iterations, pytest.approx(0, abs=1e-10))
    assert gap(system, result) < 1e-8


@needs_hypre
def test_galerkin_operators_take_effect_whatever_the_relaxation():
    system = system_of("shortley_weller", 40, 2)
    plain, jacobi, galerkin, both = (
        solve("pfmg", system, rtol=1e-4, **options)
        for options in (
            {},
            {"relaxation": "jacobi"},
            {"galerkin": True},
            {"relaxation": "jacobi", "galerkin": True},
        )
    )
    assert galerkin.how == "PFMG (Galerkin, Jacobi) + BiCGStab"
    assert galerkin.history == both.history
    assert galerkin.history not in (plain.history, jacobi.history)


@needs_hypre
def test_pfmg_keeps_the_axes_apart():
    ours, lu = (record("torus", "ghost_fluid", 24, solver) for solver in ("pfmg", "direct"))
    assert ours["l2"] == pytest.approx(lu["l2"], rel=1e-6)


@needs_hypre
@pytest.mark.parametrize(
    ("method", "dim", "reason"),
    [
        ("phi_fd", 2, "unknowns outside"),
        ("shortley_weller4", 2, "wider stencil"),
        ("ghost_fluid", 1, "2D and 3D"),
    ],
)
def test_pfmg_refuses_with_a_reason(method, dim, reason):
    with pytest.raises(InputError, match=reason):
        solve("pfmg", system_of(method, 20, dim))


@needs_hypre
def test_pfmg_is_unavailable_where_petsc_lacks_hypre(monkeypatch):
    monkeypatch.setattr("phifd.plugins.backends.petsc_unfit", lambda package: f"needs {package}")
    with pytest.raises(UnavailableError, match="solver pfmg needs hypre"):
        solve("pfmg", system_of("ghost_fluid", 20))


@pytest.mark.parametrize(("case", "n"), [("full_square", 30), ("full_cube", 11)])
def test_sine_transform_solves_a_full_box(case, n):
    ours, lu = (record(case, "ghost_fluid", n, solver) for solver in ("sine", "direct"))
    assert ours["residual"] < 1e-12
    assert ours["l2"] == pytest.approx(lu["l2"], rel=1e-9)


@pytest.mark.parametrize("case", ["disk", "square"])
def test_sine_transform_refuses_other_domains(case):
    with pytest.raises(InputError, match="on a box"):
        record(case, "ghost_fluid", 20, "sine")
