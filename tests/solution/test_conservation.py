"""A solution meets its boundary values and balances its sources, or comes with a warning."""

import numpy as np
import pytest

import phifd
from phifd import Dirichlet, Neumann, PhifdWarning, Robin
from phifd.errors import catch_warnings
from phifd.shapes import load_case


def pipe(contrast, method, n=64, **more):
    return phifd.solve(
        "0.09 < x^2 + y^2 < 0.81",
        box=[(-1, 1)] * 2,
        n=n,
        a=f"where(x^2 + y^2 < 0.36, {contrast}, 1)",
        boundary={"in": Dirichlet(301, "x^2 + y^2 < 0.2"), "out": Dirichlet(300)},
        method=method,
        **more,
    )


@pytest.mark.parametrize("method", ["iim2", "iim4"])
def test_a_flux_that_is_lost_in_rounding_gets_a_warning(method):
    exact = 2 * np.pi / (np.log(2) / 1e3 + np.log(1.5))
    assert pipe(1e3, method).flux("in") == pytest.approx(exact, rel=0.02)
    with pytest.warns(PhifdWarning, match="miss the balance"):
        pipe(1e12, method).flux("in")


@pytest.mark.parametrize("terms", [{"c": 5}, {"reaction": "u^3"}, {"a": "1 + x^2"}])
def test_sources_and_sinks_count_in_the_balance(terms):
    problem = {"f": 10, "box": [(-1, 1)] * 2, "n": 32, "boundary": {"air": Robin(2, 1)}} | terms
    fitted, conservative = (
        phifd.solve("x^2 + y^2 < 0.8", method=method, **problem) for method in ("iim4", "cut_cell")
    )
    assert fitted.flux("air") == pytest.approx(conservative.flux("air"), rel=0.01)


def test_a_may_vanish_on_the_axis():
    boundary = {"mantle": Dirichlet(0, "xmax"), "others": Neumann(0)}
    rod = phifd.solve(-1, "x", box=[(0, 1)] * 2, n=16, a="x", boundary=boundary, method="iim4")
    assert rod.flux("mantle") == pytest.approx(-0.5)


def test_an_estimate_does_not_hide_the_warning():
    with pytest.warns(PhifdWarning) as caught:
        pipe(1e12, "iim2", n=40, estimate=True)
    assert any("miss the balance" in str(warning.message) for warning in caught)


@pytest.mark.needs("dolfinx")
def test_a_solution_that_misses_its_boundary_values_gets_a_warning():
    case = load_case("random_shape", member=191)
    with pytest.warns(PhifdWarning, match="misses g by"):
        phifd.solve(case, n=16, method="phi_fem_dual")
    with catch_warnings() as caught:
        for g in ("where(x > 0, 1, 0)", "atan2(y, x)", lambda x, y: 1.0 * (x > 0.1)):
            phifd.solve("x^2 + y^2 - 0.64", 0, g, 24, [(-1, 1)] * 2, "phi_fem_dual")
    assert not [message for message in caught if "misses g" in message]
