"""What is read off a solution: near walls, at high order, in pickles and in threads."""

import pickle
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import order
from scipy.special import iv

import phifd
from phifd import PhifdWarning

DISK = "(x - 0.5)**2 + (y - 0.5)**2 - 0.16"


@pytest.mark.filterwarnings("ignore::phifd.PhifdWarning")
def test_nothing_is_drawn_from_behind_a_wall():
    x, y = np.ix_(np.arange(60.0), np.arange(45.0))
    channel = np.maximum(abs(x - 30) - 25.5, abs(y - 20) - 15.5)
    slot = np.maximum(abs(x - 30) - 5.5, abs(y - 38) - 0.5)
    both, alone = (phifd.solve(phi, 1, spacing=1) for phi in (np.minimum(channel, slot), slot))
    assert both.gradient[1][30, 38] == pytest.approx(0, abs=1e-12)
    np.testing.assert_allclose(both.gradient[..., 38], alone.gradient[..., 38], atol=1e-9)
    heights = [37.6, 38, 38.4]
    np.testing.assert_allclose(both.at(30.3, heights), alone.at(30.3, heights), atol=1e-9)


@pytest.mark.parametrize(("method", "p"), [("phi_fd4", 4), ("shortley_weller4", 4), ("phi_fd6", 6)])
def test_all_that_is_read_off_keeps_up_with_the_order(method, p):
    def u(x, y):
        return np.exp(3 * x + 4 * y)

    def phi(x, y):
        return (x / 0.41) ** 2 + (y / 0.41) ** 2 - 1

    angles, radii = np.linspace(0, 2 * np.pi, 200), np.linspace(0, 0.41, 12)[:, None]
    points = radii * np.cos(angles), radii * np.sin(angles)
    sizes, errors = (32, 48, 64, 96), []
    for n in sizes:
        s = phifd.solve(phi, lambda *x: -25 * u(*x), u, n, [(-0.47, 0.53)] * 2, method, "direct")
        exact = u(*np.meshgrid(*s.axes, indexing="ij"))
        errors.append(
            [
                np.nanmax(abs(s.gradient - np.multiply.outer([3, 4], exact))),
                abs(s.at(*points) - u(*points)).max(),
                abs(s.integral - 2 * np.pi * 0.41 * iv(1, 5 * 0.41) / 5),
            ]
        )
    slopes, values, integrals = np.transpose(errors)
    assert min(order(sizes, slopes), order(sizes, values)) > p - 0.5
    # A signed error passes through 0 and has no steady order, so it is held to that of the values.
    assert (integrals < values * np.pi * 0.41**2 / 2).all()


@pytest.mark.parametrize("method", ["phi_fd4", "shortley_weller4", "phi_fd6"])
def test_the_estimate_keeps_up_with_the_order(method):
    u = "sin(7*x + 1)*sin(9*y)"
    s = phifd.solve(DISK, f"130*{u}", u, 120, method=method, estimate=True)
    x, y = np.meshgrid(*s.axes, indexing="ij")
    exact = (np.sin(7 * x + 1) * np.sin(9 * y))[s.inside]
    error = np.linalg.norm(s.u[s.inside] - exact) / np.linalg.norm(exact - exact.mean())
    assert 1 / 3 < s.estimate.l2 / error < 3


def test_a_mask_says_that_its_peak_gradient_cannot_be_trusted():
    x, y = np.ogrid[-32:33, -32:33]
    with pytest.warns(PhifdWarning, match="gradient within three pixels of it cannot be trusted"):
        ux, uy = phifd.solve(np.hypot(x, y) < 30.3, 2, spacing=1).gradient
    deep = np.hypot(x, y) < 27.3
    assert np.hypot(ux, uy)[deep].max() == pytest.approx(27.3, rel=0.03)


def test_the_estimate_covers_the_integral():
    strip = "max(abs(x) - 50, abs(y) - 1.5)"
    s = phifd.solve(strip, 2, n=512, box=[(-51, 51), (-2.1, 2.1)], estimate=True)
    error = abs(s.integral / (100 * 3**3 / 6 * (1 - 0.630 * 3 / 100)) - 1)
    assert 0.5 < s.estimate.integral / error < 3


def test_the_estimate_raises_no_alarm_on_a_resolved_wall():
    ring = "max(sqrt(x^2 + y^2) - 50, 45 - sqrt(x^2 + y^2))"
    assert phifd.solve(ring, 2, box=[(-52, 52)] * 2, estimate=True).estimate.l2 < 1e-3


@pytest.mark.parametrize("n", [None, 128])
def test_the_estimate_raises_one_for_narrow_pores(n):
    x, y = np.ogrid[:64, :64]
    pores = ((x % 8 < 4) | (y % 8 < 4)) & (abs(x - 31.5) < 24) & (abs(y - 31.5) < 24)
    with pytest.warns(PhifdWarning) as said:
        phifd.solve(pores, 1, n=n, estimate=True)
    assert "under five" in str(said[-1].message)


@pytest.mark.parametrize(
    "phi", ["disk", DISK, lambda x, y: np.hypot(x - 0.5, y - 0.5) - 0.4, [(0, 0), (1, 0), (0, 1)]]
)
def test_a_solution_pickles(phi):
    s = phifd.solve(phi, lambda x, y: x, n=64, estimate=True)
    back = pickle.loads(pickle.dumps(s))
    assert (back.report, back.estimate, back.integral) == (s.report, s.estimate, s.integral)
    np.testing.assert_array_equal(back.gradient, s.gradient)
    assert back.at(0.4, 0.45) == s.at(0.4, 0.45)


@pytest.mark.parametrize(
    "method", ["phi_fd2", pytest.param("fem", marks=pytest.mark.needs("dolfinx", "gmsh"))]
)
def test_threads_neither_crash_nor_change_the_filters(method):
    def centre(k):
        return phifd.solve(DISK, k, n=48 + k, method=method, estimate=True).at(0.5, 0.5) / k

    centre(1)  # libraries add filters of their own as they are imported
    before = list(warnings.filters)
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(centre, range(1, 7))) == pytest.approx([0.04] * 6, rel=5e-3)
    assert warnings.filters == before


@pytest.mark.parametrize("solver", ["direct", "multigrid"])
def test_threads_may_share_a_prepared_shape(solver):
    prepared = phifd.prepare(DISK, n=200, solver=solver, rtol=1e-10)
    with ThreadPoolExecutor(4) as pool:
        centres = pool.map(lambda k: prepared.solve(k).at(0.5, 0.5) / k, range(1, 13))
    assert list(centres) == pytest.approx([0.04] * 12)
