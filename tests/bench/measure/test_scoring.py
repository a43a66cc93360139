"""Scores, times and error estimates, against values that are worked out on paper."""

import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import record

import phifd
from phifd.bench.measure.errors.boundaries import flux_error
from phifd.bench.measure.errors.norms import pointwise_errors
from phifd.driver import Driver, Settings
from phifd.geometry import Domain, Field, Grid
from phifd.problem import Problem
from phifd.problem.case import load_case
from phifd.schemes.method import load_method
from phifd.solvers import load_solver

# Its outward fluxes are −0.5 on the left and 1.6 on the right.
PARABOLA = """
format = 2
box = [[0, 1]]
phi = "(x - 0.25)*(x - 0.8)"
u = "x**2"
g = "u"
boundary.left = { where = "x < 0.5", kind = "dirichlet" }
"""
# A method that knows the answer, and gives it with an error of our choice.
ORACLE = """
SUPPORTS = ("parts", "neumann")
def solve(problem, domain, *, factor=1.0, offset=0.0):
    return domain.sample(lambda x: factor * x**2 + offset)
"""
# With nodes at both ends, the three-point scheme errs by h²x(1 − x) on it.
QUARTIC = 'box = [[-0.5, 1.5]]\nphi = "x*(x - 1)"\nu = "x**4"\ng = "u"'
BIASED = """
import numpy as np
def prepare(system):
    def solve(rhs):
        x = np.linalg.solve(system.matrix.toarray(), rhs)
        return x + {bias} if np.array_equal(rhs, system.rhs) else x
    return solve
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("parabola.toml").write_text(PARABOLA, "utf-8")
    Path("oracle.py").write_text(ORACLE, "utf-8")


def test_flux_errors_of_opposite_signs_add_up():
    found = flux_error(np.array([-0.4, 1.4]), load_case("parabola.toml"))
    assert found == pytest.approx((0.1 + 0.2) / (0.5 + 1.6))


def test_a_solution_that_is_a_tenth_too_large_has_that_error_in_every_norm():
    made = record("parabola.toml", "oracle.py", 32, params={"factor": 1.1}, true_norms=True)
    norms = ("l2", "linf", "h1", "flux", "true_l2", "true_h1")
    assert {norm: made[norm] for norm in norms} == pytest.approx(dict.fromkeys(norms, 0.1))


def test_an_offset_is_an_error_unless_the_problem_leaves_it_free():
    def error():
        return record("parabola.toml", "oracle.py", 32, params={"offset": 0.1})["linf"]

    assert error() == pytest.approx(0.1 / (25 / 32) ** 2)
    Path("parabola.toml").write_text(PARABOLA.replace("dirichlet", "neumann"), "utf-8")
    assert error() == pytest.approx(0.1 / (25 / 32) ** 2)
    with Path("parabola.toml").open("a") as case:
        case.write('boundary.right.kind = "neumann"')
    assert error() == pytest.approx(0, abs=1e-14)


@pytest.mark.parametrize("fraction", [0.009, 0.011])
def test_the_solvers_effect_is_the_largest_change_of_a_norm(fraction):
    """A solver that adds a constant to the solution changes L2 most, and H1 not at all."""
    Path("quartic.toml").write_text(QUARTIC, "utf-8")
    x = np.arange(1, 32) / 32
    error = x * (1 - x) / 32**2
    bias = fraction * (error @ error) / error.sum()  # L2 then rises by that, to first order
    Path("biased.py").write_text(BIASED.format(bias=bias), "utf-8")
    made = record("quartic.toml", "shortley_weller", 64, "biased.py", timed=True)
    assert made["solver_effect"] == pytest.approx(fraction, rel=2e-3)
    assert any("more than 1%" in warning for warning in made["warnings"]) == (fraction > 0.01)


def test_errors_at_a_methods_own_points():
    errors = pointwise_errors(np.array([1.3, 2, -2.4]), np.array([1.0, 2, -2]))
    assert errors == pytest.approx({"l2": 0.5 / 3, "linf": 0.4 / 2, "h1": None})


def test_sampling_is_timed_apart_from_assembly(monkeypatch):
    clock = SimpleNamespace(now=0.0)
    monkeypatch.setattr(time, "perf_counter", lambda: clock.now)

    def f(x):
        clock.now += 5
        return x

    def discretise(problem, domain):
        clock.now += 2
        problem.f(np.zeros(1))
        return system

    phi, zero = Field("φ", lambda x: abs(x - 0.5) - 0.3), Field("0", lambda x: 0 * x)
    domain = Domain(phi, Grid.over([(0, 1)], 16))
    system = load_method("phi_fd").discretise(Problem(phi, zero, zero), domain)
    method = SimpleNamespace(name="slow", discretise=discretise)
    driver = Driver(Settings(method, {}, load_solver("direct"), {}), lambda: domain)
    driver.discretise(Problem(phi, Field("f", f), zero))
    assert driver.seconds == {"sample": 5, "assemble": 2}


@pytest.mark.parametrize("a", [1, 2])
def test_richardsons_estimate_of_an_error_of_pure_second_order(a):
    """With nodes at both ends, the three-point scheme errs by h²x(1 − x) on u = x⁴."""
    problem = {"f": f"-12*{a}*x^2", "g": "x^4", "a": a, "box": [(-0.5, 1.5)]}
    s = phifd.solve("x*(x - 1)", **problem, n=64, method="shortley_weller", estimate=True)
    assert s.at(0.5) - 0.5**4 == pytest.approx(s.h**2 / 4)
    # Poisson's equation has its change split. The two outermost nodes put 24h⁴ of it into the
    # boundary's part, which is extrapolated at third order.
    expected = s.h**2 / 4 - (24 * s.h**4 * (1 / 3 - 1 / 7) if a == 1 else 0)
    assert s.estimate.linf * np.ptp(s.u[s.inside]) == pytest.approx(expected, rel=1e-5)
    assert s.estimate.order == pytest.approx(2, abs=0.1)


def test_richardsons_estimate_of_the_error_of_a_quadrature():
    """The nodal values of u = x(1 − x) are exact, so only the integral changes with the grid."""
    problem = {"f": 2, "box": [(-0.5, 1.5)], "method": "shortley_weller"}
    s = phifd.solve("x*(x - 1)", **problem, n=64, estimate=True)
    middle, coarse = (phifd.solve("x*(x - 1)", **problem, n=n, estimate=False) for n in (32, 16))
    change = max(abs(s.integral - middle.integral), abs(middle.integral - coarse.integral) / 4)
    assert s.estimate.integral * s.u[s.inside].sum() * s.h == pytest.approx(change / 3)
