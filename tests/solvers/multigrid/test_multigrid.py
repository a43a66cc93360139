"""The multigrid's rate, its answers, its two stopping rules and its fallbacks."""

import functools

import numpy as np
import pytest
from helpers import discretised, record
from multigrid_problems import (
    annulus,
    assert_agrees_with_direct,
    ball,
    data,
    domain_of,
    flower,
    nothing,
    plate,
    slit,
    solution,
    source,
    system_on,
    torus,
)

from phifd._util import threads
from phifd.errors import InputError, RunError
from phifd.geometry import Field
from phifd.problem import Problem
from phifd.schemes import MatrixSystem, fd
from phifd.solvers import load_solver, multigrid

SCHEMES = [
    *((method, {"gamma": gamma}) for method in ("phi_fd", "phi_fd2") for gamma in (1.0, 10.0)),
    ("shortley_weller", {}),
    ("ghost_fluid", {}),
]
every_scheme = pytest.mark.parametrize(("method", "params"), SCHEMES, ids=str)


@every_scheme
@pytest.mark.parametrize("phi", [flower, annulus, slit, plate, torus])
def test_iterations_are_few_whatever_h(phi, method, params):
    # With g = 0 the right-hand side is at its smallest, and so the demand at its highest.
    for n in (37, 80) if phi is torus else (128, 301, 700):
        system = system_on(phi, method, n, nothing, **params)
        result = solution(system, 1e-9)
        assert result.how == "multigrid"
        assert result.iterations <= 14
        assert system.residual(result.x, system.rhs) <= 1.01e-9


@every_scheme
@pytest.mark.parametrize(("phi", "n"), [(flower, 97), (slit, 150), (plate, 130), (torus, 31)])
def test_agrees_with_direct(phi, n, method, params):
    system = system_on(phi, method, n, **params)
    assert_agrees_with_direct(system, solution(system))


@pytest.mark.parametrize("method", ["phi_fd", "phi_fd2", "shortley_weller"])
@pytest.mark.parametrize("phi", [flower, ball])
def test_any_n(phi, method):
    for n in range(2, 19):
        system = system_on(phi, method, n)
        assert_agrees_with_direct(system, solution(system))


@pytest.mark.parametrize(
    ("phi", "box", "n"),
    [
        (lambda x, y: ((x - 3) / 1.9) ** 2 + (y / 0.07) ** 2 - 1, [(1, 5), (-0.1, 0.1)], 700),
        (lambda x, y: (x / 0.02) ** 2 + (y / 0.9) ** 2 - 1, [(-0.1, 0.1), (-1, 1)], 333),
        (lambda x, y: np.hypot(x, y) - 4e-40, [(-5e-40, 5e-40)] * 2, 90),
        (torus, [(-0.5, 0.5), (-0.45, 0.7), (-0.16, 0.15)], 41),
        (lambda x: abs(x) - 0.31, [(-0.5, 0.5)], 100),
    ],
)
def test_any_box(phi, box, n):
    system = discretised("phi_fd2", phi, n=n, box=box)[1]
    assert_agrees_with_direct(system, solution(system))


def test_history_holds_the_systems_own_residual():
    system = system_on(flower, "shortley_weller", 200)
    result = solution(system, 1e-6)
    assert [step for step, _ in result.history] == list(range(result.iterations + 1))
    assert result.history[-1][1] == pytest.approx(system.residual(result.x, system.rhs), rel=1e-6)
    assert result.history[-2][1] > 1e-6 >= result.history[-1][1]


def test_stops_at_the_rounding_floor():
    system = system_on(flower, "phi_fd", 300, nothing)
    result = solution(system, 1e-17)
    assert result.how == "multigrid"
    assert result.iterations <= 16
    assert_agrees_with_direct(system, result, 1e-11)


@pytest.mark.parametrize("method", ["phi_fd", "phi_fd2", "shortley_weller"])
@pytest.mark.parametrize(("case", "n"), [("disk", 400), ("star", 300), ("torus", 70)])
def test_default_stops_at_the_discretisation_error(case, n, method):
    early = record(case, method, n, "multigrid")
    tight = record(case, method, n, "multigrid", options={"rtol": 1e-12})
    assert "discretisation error" in early["how"]
    assert early["iterations"] < tight["iterations"]
    for norm in ("l2", "linf", "h1"):
        assert early[norm] == pytest.approx(tight[norm], rel=0.1)


def test_default_goes_on_where_the_scheme_is_exact():
    domain, system = discretised(
        "shortley_weller", lambda x, y: x**2 + y**2 - 0.2, n=200, box=[(-0.5, 0.5)] * 2
    )
    exact = -domain.sample(domain.phi) / 4
    assert np.abs(solution(system, None).x - exact).max() < 1e-12


@pytest.mark.parametrize(("phi", "n"), [(annulus, 1100), (ball, 96)])
def test_threads_change_nothing(phi, n):
    system = system_on(phi, "phi_fd", n)
    results = []
    for count in (1, 3):
        with threads.pinned(count):
            results.append(solution(system, 1e-11))
    alone, together = results
    assert together.iterations == alone.iterations
    assert system.residual(together.x, system.rhs) <= 1.01e-11
    assert np.abs(together.x - alone.x).max() < 1e-9


def test_traffic_is_a_few_words_per_unknown_and_cycle():
    system = system_on(flower, "phi_fd", 1100)
    solve = multigrid.prepare(system, rtol=1e-9)
    result = solve(system.rhs)
    assert 3 * 8 < result.bytes_moved / (system.size * result.iterations) < 16 * 8
    assert solve(system.rhs).bytes_moved == result.bytes_moved


def plugin(add_terms, n=150):
    """A scheme that the solver has never seen."""
    domain = domain_of(flower, n)
    problem = Problem(domain.phi, Field("f", source), Field("g", data))
    scheme = fd.Scheme(problem, domain)
    add_terms(scheme, fd.cut_edges(domain))
    return scheme.system()


def staircase(scheme, cut):
    scheme.add(cut, {1: 1})


def robin(scheme, cut, conductance=0.01):
    scheme.detach(cut)
    scheme.add(cut, {0: conductance})


def one_sided(scheme, cut):
    """Outside unknowns whose rows are no penalty: u₁ = −u₀/2."""
    scheme.add(cut, {0: 0.5, 1: 1}, row=1)


def indefinite(scheme, cut):
    scheme.detach(cut)
    scheme.add(cut, {0: -0.02})


@pytest.mark.parametrize("terms", [staircase, robin, one_sided])
def test_a_users_scheme(terms):
    system = plugin(terms)
    assert_agrees_with_direct(system, solution(system))


def test_krylov_takes_over_where_cycles_fail():
    system = plugin(indefinite)
    result = solution(system)
    assert "GCR" in result.how
    assert result.history[-1][0] == result.iterations
    assert_agrees_with_direct(system, result)


def test_exact_band_takes_over_where_the_incomplete_one_fails(monkeypatch):
    monkeypatch.setitem(multigrid.band._DROP, 2, 1e9)  # which leaves only the diagonal
    system = system_on(flower, "phi_fd2", 150, gamma=1e4)
    result = solution(system)
    assert "exact band" in result.how
    assert_agrees_with_direct(system, result, 1e-7)


@pytest.mark.parametrize("rtol", [None, 1e-10])
def test_no_convergence_is_an_error(rtol):
    pure_neumann = plugin(functools.partial(robin, conductance=0.0), n=60)
    with pytest.raises(RunError, match="did not converge"):
        solution(pure_neumann, rtol)


@pytest.mark.parametrize("n", [20, 40])
def test_a_singular_band_is_an_error(n):
    with pytest.raises(RunError, match="singular"):
        record("ball", "phi_fd2", n, "multigrid", {"sigma": 0.0, "fallback": False})


def test_refuses_a_system_without_a_grid():
    system = system_on(flower, "phi_fd", 20)
    with pytest.raises(InputError, match="finite differences only"):
        load_solver("multigrid").prepare(MatrixSystem(system.matrix, system.rhs, system.to_nodes))
