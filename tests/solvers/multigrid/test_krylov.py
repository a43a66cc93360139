"""The multigrid as the preconditioner of GCR, on schemes of order 4 and 6."""

import numpy as np
import pytest
from helpers import record
from multigrid_problems import (
    annulus,
    assert_agrees_with_direct,
    flower,
    nothing,
    solution,
    system_on,
    torus,
)

every_scheme = pytest.mark.parametrize("method", ["phi_fd4", "phi_fd6", "shortley_weller4"])


@every_scheme
@pytest.mark.parametrize(("phi", "n"), [(flower, 61), (annulus, 90), (torus, 24)])
def test_the_product_is_the_matrixs_and_so_is_the_solution(phi, n, method):
    system = system_on(phi, method, n)
    x = np.random.default_rng(0).standard_normal(system.size)
    product, diagonal, result = system.apply(x), system.diagonal(), solution(system)
    assert "matrix" not in vars(system)
    assert np.abs((product - system.matrix @ x) / diagonal).max() < 1e-10
    assert diagonal == pytest.approx(system.matrix.diagonal())
    assert_agrees_with_direct(system, result)


@every_scheme
@pytest.mark.parametrize(("phi", "n"), [(flower, 80), (annulus, 640), (torus, 48)])
def test_at_most_twenty_steps_whatever_h(phi, n, method):
    result = solution(system_on(phi, method, n, nothing), 1e-12)
    assert result.how == "multigrid + GCR"
    assert result.iterations <= 20


@every_scheme
@pytest.mark.parametrize(("case", "n"), [("disk", 150), ("ellipse", 120), ("ball", 36)])
def test_default_stops_at_the_discretisation_error(case, n, method):
    early = record(case, method, n, "multigrid")
    tight = record(case, method, n, "multigrid", options={"rtol": 1e-14})
    assert early["iterations"] < tight["iterations"]
    for norm in ("l2", "linf", "h1"):
        assert early[norm] == pytest.approx(tight[norm], rel=0.1)


def test_a_zero_right_hand_side_takes_no_step():
    system = system_on(flower, "phi_fd4", 40)
    system.rhs[:] = 0
    result = solution(system, None)
    assert result.iterations == 0
    assert not result.x.any()
