"""Closed forms, orders of convergence, and the error estimate."""

import numpy as np
import pytest
from helpers import order
from scipy import ndimage
from scipy.integrate import dblquad

import phifd
from phifd import PhifdWarning
from phifd.problem.case import load_case

SIZES = (25, 50, 100)


def u(x, y):
    return np.exp(x) * np.sin(3 * y) + np.cos(4 * x * y)


def f(x, y):
    return 8 * np.exp(x) * np.sin(3 * y) + 16 * (x**2 + y**2) * np.cos(4 * x * y)


def gradient(x, y):
    wave = 4 * np.sin(4 * x * y)
    return np.array(
        [np.exp(x) * np.sin(3 * y) - y * wave, 3 * np.exp(x) * np.cos(3 * y) - x * wave]
    )


def nodes(solution):
    return np.meshgrid(*solution.axes, indexing="ij")


@pytest.mark.parametrize(
    ("phi", "box", "constant"),
    [
        ("(x/2)**2 + y**2 - 1", [(-2.1, 2.1), (-1.1, 1.1)], 8 * np.pi / 5),
        ("max(-y, y + sqrt(3)*(abs(x) - 0.5))", [(-0.55, 0.55), (-0.1, 0.9)], np.sqrt(3) / 80),
        ("max(abs(x), abs(y)) - 0.5", [(-0.57, 0.55), (-0.6, 0.6)], 0.1406),
    ],
    ids=["ellipse", "triangle", "square"],
)
def test_torsion(phi, box, constant):
    assert 2 * phifd.solve(phi, 2, n=400, box=box).integral == pytest.approx(constant, rel=1e-3)


def test_gradient_point_values_and_integral_are_second_order_up_to_the_boundary():
    def phi(x, y):
        return x**2 + y**2 - 0.37**2

    angles = np.linspace(0, 2 * np.pi, 2000)
    rim = 0.37 * np.cos(angles), 0.37 * np.sin(angles)
    total, _ = dblquad(lambda r, t: r * u(r * np.cos(t), r * np.sin(t)), 0, 2 * np.pi, 0, 0.37)
    errors = []
    for n in SIZES:
        s = phifd.solve(phi, f, lambda *p: u(*p) + phi(*p), n, [(-0.45, 0.55)] * 2)
        slopes = (s.gradient - gradient(*nodes(s)))[:, s.inside]
        values = s.at(*rim) - u(*rim)
        errors.append([abs(slopes).max(), abs(values).max(), abs(s.integral - total)])
        assert np.isnan(s.gradient[:, ~s.inside]).all()
    assert min(order(SIZES, errors)) > 1.85
    assert max(errors[-1]) < 2e-3


def test_calculus_in_three_dimensions():
    ball = phifd.solve("x**2 + y**2 + z**2 - 1", 0, "1 + x + 2*y + 3*z", 24, [(-1.1, 1.2)] * 3)
    assert ball.integral == pytest.approx(4 * np.pi / 3, rel=1e-2)
    assert np.allclose(ball.gradient[:, ball.inside].T, [1, 2, 3], atol=1e-6)
    assert ball.at(0.6, 0, 0.8) == pytest.approx(4)


def test_points_outside_have_no_value():
    disk = phifd.solve("x**2 + y**2 - 1", 4, n=40, box=[(-1.1, 1.1)] * 2)
    values = disk.at([[0.5], [1.01], [-50], [np.nan]], [0, 0])
    assert values.shape == (4, 2)
    assert np.allclose(values[0], 0.75, atol=2e-3)
    assert np.isnan(values[1:]).all()


@pytest.mark.parametrize("scale", [1e-8, 1e8])
@pytest.mark.parametrize("method", ["phi_fd2", "shortley_weller"])
def test_closing_keeps_second_order_for_any_level_set(method, scale):
    top = 0.618  # on no grid line

    def phi(x, y):
        return np.exp(4 * x) * ((x - 0.7) ** 2 + (y - 0.4) ** 2 - 0.25)

    def g(x, y):
        return u(x, y) + phi(x, y) * y * (1 - x) * (y - top)

    errors = []
    for n in SIZES:
        with pytest.warns(PhifdWarning, match="x = 1, y = 0, y = 0.618 and is closed"):
            s = phifd.solve(lambda *p: scale * phi(*p), f, g, n, [(0, 1), (0, top)], method)
        assert s.u.shape == (n + 1, np.ceil(top * n) + 1)
        errors.append(np.nanmax(abs(s.u - u(*nodes(s)))))
    assert order(SIZES, errors) > 1.85
    assert errors[-1] < 1e-4


def test_closing_is_as_good_as_intersecting_true_distances():
    box = [(-1.1, 1.1), (-1.1, 0.9)]  # a cap is cut off between grid lines, at a shallow angle
    with pytest.warns(PhifdWarning, match="closed"):
        closed = phifd.solve("x**2 + y**2 - 1", 1, n=140, box=box)
    by_hand = phifd.solve("max(sqrt(x**2 + y**2) - 1, y - 0.9)", 1, n=140, box=box)
    np.testing.assert_allclose(closed.u, by_hand.u, atol=closed.h**2 / 10)


def test_a_whole_box_has_values_on_its_edges_and_corners():
    with pytest.warns(PhifdWarning, match="closed"):
        s = phifd.solve(-1, 0, "x + y", n=20, box=[(1, 3), (0, 1)])
    assert s.integral == pytest.approx(5)
    assert s.at([1, 3, 2], [0, 1, 1]) == pytest.approx([1, 4, 3])


SMOOTH = ("segment", "disk", "ellipse", "annulus", "flower", "star", "two_pieces")


@pytest.mark.parametrize(
    ("name", "n"),
    [(name, n) for name in SMOOTH for n in (101, 200)]
    + [(name, 45) for name in ("ball", "sphere", "shell", "torus")],
)
def test_the_estimate_is_within_a_factor_two(name, n):
    s = phifd.solve(name, n=n, estimate=True)
    exact = load_case(name).exact()(*nodes(s))[s.inside]
    error = s.u[s.inside] - exact
    labels, count = ndimage.label(s.inside)
    pieces = [exact[labels[s.inside] == k + 1] for k in range(count)]
    variation = np.concatenate([piece - piece.mean() for piece in pieces])
    assert 0.5 < s.estimate.l2 * np.linalg.norm(variation) / np.linalg.norm(error) < 2
    assert 0.5 < s.estimate.linf * max(map(np.ptp, pieces)) / abs(error).max() < 2
    assert 1.5 < s.estimate.order < 4


@pytest.mark.parametrize("source", [0, 4])
def test_an_exact_solution_has_no_order_and_no_warning(source):
    s = phifd.solve("x**2 + y**2 - 1", source, n=40, box=[(-1.2, 1.1)] * 2, estimate=True)
    assert s.estimate.order is None
    assert s.estimate.l2 < 1e-10


def test_the_estimate_warns_of_a_hole_that_only_this_grid_sees():
    phi = "max(x**2 + y**2 - 0.81, 0.02**2 - (x - 0.05)**2 - (y - 0.05)**2)"
    with pytest.warns(PhifdWarning) as caught:
        phifd.solve(phi, 1, n=40, box=[(-1, 1)] * 2, estimate=True)
    assert "does not resolve the shape" in str(caught[-1].message)


def test_a_wall_thinner_than_a_cell_is_noticed_without_an_estimate():
    with pytest.warns(PhifdWarning, match="does not resolve a wall"):
        phifd.solve("abs(sqrt(x**2 + y**2) - 0.8) - 0.01", 1, n=40, box=[(-1, 1)] * 2)


def test_the_solution_survives_an_estimate_that_fails():
    with pytest.warns(PhifdWarning, match="does not resolve.*empty"):
        s = phifd.solve("(x - 0.375)**2 + (y - 0.375)**2 - 0.01", 4, n=16, estimate=True)
    assert s.estimate is None
    assert s.at(0.375, 0.375) == pytest.approx(0.01, rel=1e-6)
