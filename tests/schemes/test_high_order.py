"""The finite difference schemes of order 4 and 6."""

import numpy as np
import pytest
from helpers import discretised, order, record, solved
from scipy.sparse.linalg import splu

from phifd.geometry import Field
from phifd.schemes import fd
from phifd.solvers import load_solver

ORDERS = {"phi_fd4": 4, "phi_fd6": 6, "shortley_weller4": 4}
CENTRE, AXES = (0.47, 0.52, 0.49), (0.41, 0.36, 0.39)
SQUARE = [(0, 1), (0, 1)]


def ellipsoid(*x):
    return sum(((xi - c) / a) ** 2 for xi, c, a in zip(x, CENTRE, AXES, strict=False)) - 1


def brick(*x):
    sides = [abs(xi - c) - a for xi, c, a in zip(x, CENTRE, AXES, strict=False)]
    return np.max(np.broadcast_arrays(*sides), axis=0)


def ramp(*x):
    return 0.3 + sum(xi / (i + 2) for i, xi in enumerate(x))


def test_difference_formulas():
    assert fd.difference(3, start=1) == {1: 1, 0: -3, -1: 3, -2: -1}
    central = fd.minus_second_derivative({k: k for k in range(-2, 3)})
    assert np.multiply(12, list(central.values())) == pytest.approx([1, -16, 30, -16, 1])


@pytest.mark.parametrize(("dim", "n"), [(1, 20), (2, 30), (3, 21)])
@pytest.mark.parametrize("method", ORDERS)
def test_exact_on_polynomials_of_their_degree(method, dim, n):
    p = ORDERS[method]
    slope = sum(1 / (i + 2) ** 2 for i in range(dim))
    u, f = lambda *x: ramp(*x) ** p, lambda *x: -p * (p - 1) * slope * ramp(*x) ** (p - 2)
    # Shortley–Weller cannot be exact on a chord of two nodes, and a brick has none.
    shape = brick if method == "shortley_weller4" else ellipsoid
    domain, values = solved(method, shape, f, u, n=n, box=[(0, 1)] * dim)
    assert values == pytest.approx(domain.sample(Field("u", u)), abs=1e-10)


@pytest.mark.parametrize("method", ["phi_fd4", "phi_fd6"])
def test_exact_on_a_polynomial_that_must_be_found_from_phi_alone(method):
    q = ORDERS[method] - 2

    def f(x, y):
        """−Δ of φ·x^q."""
        laplacian, along_x = sum(2 / a**2 for a in AXES[:2]), 2 * (x - CENTRE[0]) / AXES[0] ** 2
        parts = laplacian * x**2 + 2 * q * along_x * x + q * (q - 1) * ellipsoid(x, y)
        return -parts * x ** (q - 2)

    domain, values = solved(method, ellipsoid, f, n=30, box=SQUARE)
    u = domain.sample(Field("u", lambda x, y: ellipsoid(x, y) * x**q))
    assert values == pytest.approx(u, abs=1e-10)


@pytest.mark.parametrize(
    ("case", "sizes"),
    [
        ("disk", [80, 160, 320, 640]),
        ("ellipse", [40, 57, 80, 113, 160]),
        ("annulus", [57, 80, 113, 160]),
        ("star", [80, 113, 160, 226]),
        ("sphere", [20, 28, 40]),
    ],
)
@pytest.mark.parametrize("method", ["phi_fd4", "shortley_weller4"])
def test_fourth_order_in_each_norm(method, case, sizes):
    records = [record(case, method, n, "auto") for n in sizes]
    for norm in ("l2", "linf", "h1"):
        assert order(sizes, [r[norm] for r in records]) > 3.7


@pytest.mark.parametrize("case", ["disk", "ellipse"])
def test_sixth_order_in_each_norm(case):
    sizes = [28, 40, 57, 80, 113]
    records = [record(case, "phi_fd6", n) for n in sizes]
    for norm in ("l2", "linf", "h1"):
        assert order(sizes, [r[norm] for r in records]) > 5.5


@pytest.mark.parametrize("method", ORDERS)
def test_the_condition_number_does_not_depend_on_the_cut(method):
    def condition(gap):
        def phi(x, y):
            return (x - 0.5) ** 2 + (y - 0.5) ** 2 - (0.3 + gap) ** 2

        matrix = discretised(method, phi, n=20, box=SQUARE)[1].matrix.toarray()
        if method == "shortley_weller4":  # as of order 2, its rows need scaling
            matrix /= matrix.diagonal()[:, None]
        return np.linalg.cond(matrix)

    ordinary = condition(0.02)
    assert max(map(condition, [1e-3, 1e-6, 1e-12, 0, -1e-12, -1e-6])) < 10 * ordinary


def rough_shape(seed):
    """Blobs, necks and holes down to the size of a cell, kept off the box's sides."""
    random = np.random.default_rng(seed)
    waves, phases = random.normal(0, random.uniform(8, 30), (12, 2)), random.uniform(0, 7, 12)

    def phi(x, y):
        noise = sum(np.sin(a * x + b * y + c) for (a, b), c in zip(waves, phases, strict=True))
        return np.maximum(noise / 3 - 0.3, 20 * ((x - 0.5) ** 2 + (y - 0.5) ** 2 - 0.2))

    return phi


@pytest.mark.filterwarnings("ignore::phifd.PhifdWarning")
@pytest.mark.parametrize(
    ("method", "count"), [("phi_fd4", 300), ("phi_fd6", 60), ("shortley_weller4", 30)]
)
def test_no_rough_shape_makes_the_matrix_singular(method, count):
    for seed in range(count):
        domain, system = discretised(
            method, rough_shape(seed), lambda *x: 0, ramp, n=24, box=SQUARE
        )
        values = system.to_nodes(splu(system.matrix.tocsc()).solve(system.rhs))
        assert np.abs(values - domain.sample(Field("u", ramp))).max() < 1e-8, seed


@pytest.mark.parametrize(("dim", "n"), [(2, 60), (2, 240), (3, 32)])
@pytest.mark.parametrize("method", ORDERS)
def test_the_multigrid_takes_at_most_twenty_steps(method, dim, n):
    _, system = discretised(method, ellipsoid, g=ramp, n=n, box=[(0, 1)] * dim)
    result = load_solver("multigrid").prepare(system, rtol=1e-12)(system.rhs)
    assert system.residual(result.x, system.rhs) < 1e-11
    assert result.iterations <= 20
