"""The finite difference schemes of order 4 and 6."""

import numpy as np
import pytest
from helpers import discretised, order, record, solved
from scipy.sparse.linalg import splu

from phifd import PhifdWarning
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


@pytest.mark.parametrize("crossing", ["exact", "polynomial", "none"])
@pytest.mark.parametrize("method", ["phi_fd4", "phi_fd6"])
def test_exact_on_a_polynomial_that_must_be_found_from_phi_alone(method, crossing):
    q = ORDERS[method] - 2

    def f(x, y):
        """−Δ of φ·x^q."""
        laplacian, along_x = sum(2 / a**2 for a in AXES[:2]), 2 * (x - CENTRE[0]) / AXES[0] ** 2
        parts = laplacian * x**2 + 2 * q * along_x * x + q * (q - 1) * ellipsoid(x, y)
        return -parts * x ** (q - 2)

    domain, values = solved(method, ellipsoid, f, n=30, box=SQUARE, crossing=crossing)
    u = domain.sample(Field("u", lambda x, y: ellipsoid(x, y) * x**q))
    assert values == pytest.approx(u, abs=1e-10)


def disk(radius):
    return lambda x, y: ((x - 0.5) ** 2 + (y - 0.5) ** 2) / radius**2 - 1


def largest_error(method, phi, u, f, n, away=lambda x, y: 1.0, **params):
    """On the unit square, with g = u + φ·`away`."""

    def g(x, y):
        return u(x, y) + phi(x, y) * away(x, y)

    domain, values = solved(method, phi, f, g, n=n, box=SQUARE, **params)
    return np.abs(values - domain.sample(Field("u", u))).max()


WAVE = lambda x, y: np.sin(3 * x + 4 * y), lambda x, y: 25 * np.sin(3 * x + 4 * y)


@pytest.mark.parametrize("crossing", ["exact", "polynomial", "none"])
@pytest.mark.parametrize("method", ["phi_fd4", "phi_fd6"])
def test_exact_where_a_line_grazes_the_domain_in_one_node(method, crossing):
    p = ORDERS[method]
    u, f = lambda *x: ramp(*x) ** p, lambda *x: -p * (p - 1) * 13 / 36 * ramp(*x) ** (p - 2)
    assert largest_error(method, disk(0.301), u, f, 20, ramp, crossing=crossing) < 1e-11


@pytest.mark.parametrize("crossing", ["exact", "polynomial"])
def test_g_is_read_on_the_boundary_only(crossing):
    plain, wild = (
        largest_error("phi_fd4", disk(0.37), *WAVE, 40, away, crossing=crossing)
        for away in (ramp, lambda x, y: np.cos(200 * x))
    )
    assert wild == pytest.approx(plain, rel=1e-5)
    assert wild < 3 * largest_error("shortley_weller4", disk(0.37), *WAVE, 40)


def test_the_polynomial_crossing_reads_phi_at_the_nodes_only():
    def spoilt(x, y):
        return disk(0.37)(x, y) + 0.1 * (np.sin(40 * np.pi * x) ** 2 + np.sin(40 * np.pi * y) ** 2)

    u, f = WAVE
    smooth, rough = (
        solved("phi_fd4", phi, f, u, n=40, box=SQUARE, crossing="polynomial")[1]
        for phi in (disk(0.37), spoilt)
    )
    assert rough == pytest.approx(smooth, abs=1e-12)


def test_the_error_on_a_thin_ring_does_not_swing_with_the_grid():
    errors = []
    for dx, dy in np.random.default_rng(0).uniform(-0.02, 0.02, (12, 2)):

        def ring(x, y, dx=dx, dy=dy):
            return disk(0.17)(x - dx, y - dy) * disk(0.41)(x - dx, y - dy)

        errors.append(largest_error("phi_fd6", ring, *WAVE, 22))
    assert max(errors) < 5 * min(errors)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("method", ["phi_fd4", "phi_fd6"])
def test_a_thin_ring_warns_only_if_it_may_fall_to_second_order(method):
    def ring(inner):
        return lambda x, y: disk(inner)(x, y) * disk(0.41)(x, y)

    wide, narrow = ring(0.25), ring(0.32)
    assert largest_error(method, wide, *WAVE, 22) < largest_error("phi_fd2", wide, *WAVE, 22) / 3
    with pytest.warns(PhifdWarning, match="less than 3 nodes across"):
        largest_error(method, narrow, *WAVE, 22)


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
