"""Properties of the finite difference schemes, and the inputs on which they break."""

import numpy as np
import pytest
from helpers import discretised, order, record, solved

from phifd import InputError, PhifdWarning, RunError
from phifd._util import threads
from phifd.bench.measure.errors.coarse_grid import warn_of_coarse_grid
from phifd.bench.measure.run import Run
from phifd.geometry import Domain, Field, Grid, Nodal
from phifd.problem import Problem
from phifd.schemes import fd
from phifd.schemes.fd import terms
from phifd.solvers import load_solver

METHODS = ["phi_fd", "phi_fd2", "shortley_weller", "ghost_fluid"]
SQUARE = [(0, 1), (0, 1)]
CENTRE, AXES = (0.47, 0.52, 0.49), (0.37, 0.29, 0.33)


def ellipsoid(*x):
    return sum(((xi - c) / a) ** 2 for xi, c, a in zip(x, CENTRE, AXES, strict=False)) - 1


def linear(*x):
    return 1 + sum((i + 2) * xi for i, xi in enumerate(x))


def quadratic(*x):
    return linear(*x) + x[0] * x[-1] * (len(x) > 1) + 3 * x[0] ** 2


def wavy(*x):
    return np.sin(sum((i + 1) * xi for i, xi in enumerate(x)))


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize(
    ("method", "u", "f"),
    [(method, linear, 0) for method in METHODS] + [("shortley_weller", quadratic, -6)],
)
def test_exact_on_polynomials(method, u, f, dim):
    domain, values = solved(method, ellipsoid, lambda *x: f, u, n=17, box=[(0, 1)] * dim)
    assert values == pytest.approx(domain.sample(Field("u", u)), abs=1e-11)


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_phi_fd2_is_exact_on_a_quadratic_that_it_must_find_from_phi_alone(dim):
    f = -sum(2 / a**2 for a in AXES[:dim])
    domain, values = solved(
        "phi_fd2", ellipsoid, lambda *x: f, n=17, box=[(0, 1)] * dim, fallback=False
    )
    assert values == pytest.approx(domain.sample(domain.phi), abs=1e-10)


@pytest.mark.parametrize("scale", [1e-200, 1e-80, 7, 1e80, 1e200])
@pytest.mark.parametrize("method", METHODS)
def test_scaling_phi_changes_nothing(method, scale):
    _, plain = solved(method, ellipsoid, wavy, linear, n=20, box=SQUARE)
    _, scaled = solved(method, lambda *x: scale * ellipsoid(*x), wavy, linear, n=20, box=SQUARE)
    assert scaled == pytest.approx(plain, rel=1e-10)


@pytest.mark.parametrize(
    ("move", "back"),
    [
        (lambda x, y, z: (y, x, z), lambda u: u.transpose(1, 0, 2)),
        (lambda x, y, z: (x, z, y), lambda u: u.transpose(0, 2, 1)),
        (lambda x, y, z: (1 - x, y, z), lambda u: u[::-1]),
        (lambda x, y, z: (x, y, 1 - z), lambda u: u[:, :, ::-1]),
    ],
)
@pytest.mark.parametrize("method", METHODS)
def test_swapping_or_mirroring_axes_changes_nothing(method, move, back):
    data, grid = (ellipsoid, wavy, quadratic), {"n": 13, "box": [(0, 1)] * 3}
    domain, values = solved(method, *data, **grid)
    moved, others = solved(method, *(lambda *x, d=d: d(*move(*x)) for d in data), **grid)
    np.testing.assert_allclose(back(moved.spread(others)), domain.spread(values), rtol=1e-10)


@pytest.mark.parametrize("case", ["segment", "ellipse", "annulus", "square"])
@pytest.mark.parametrize("method", METHODS)
def test_second_order_with_non_zero_data(method, case):
    sizes = [40, 80, 160, 320]
    errors = [record(case, method, n)["l2"] for n in sizes]
    assert order(sizes, errors) > 1.8
    assert errors[-1] < 1e-4


@pytest.mark.parametrize("method", METHODS)
def test_the_matrix_is_the_structure_written_out(method):
    _, system = discretised(method, ellipsoid, n=12, box=[(0, 1), (0, 0.9), (0, 1)])
    x = np.random.default_rng(0).standard_normal(system.size)
    product = system.apply(x)
    np.testing.assert_allclose(system.matrix @ x, product, atol=1e-9)
    np.testing.assert_allclose(system.matrix.diagonal(), system.diagonal())


def test_unknowns_are_the_active_nodes():
    def phi(x, y):
        return (x - 0.5) ** 2 + (y - 0.5) ** 2 - 0.07  # a cross of five nodes at n = 4

    assert discretised("phi_fd", phi, n=4, box=SQUARE)[1].size == 5 + 8
    assert discretised("shortley_weller", phi, n=4, box=SQUARE)[1].size == 5


@pytest.mark.filterwarnings("ignore::phifd.PhifdWarning")
def test_thin_parts_need_the_fallback_of_phi_fd2():
    grid, singular = Grid.over(SQUARE, 16), 0
    for seed in range(30):
        noise = np.random.default_rng(seed).normal(0, 0.4, grid.shape)
        level = np.pad((ellipsoid(*np.ix_(*grid.axes)) + noise)[1:-1, 1:-1], 1, constant_values=1)
        problem = {
            "phi": Nodal(level, grid),
            "f": lambda *x: 0,
            "g": linear,
            "n": 16,
            "box": SQUARE,
        }
        domain, values = solved("phi_fd2", **problem)
        assert values == pytest.approx(domain.sample(Field("u", linear)), abs=1e-8)
        try:
            _, values = solved("phi_fd2", **problem, fallback=False)
        except RunError:
            singular += 1
        else:
            assert values == pytest.approx(domain.sample(Field("u", linear)), abs=1e-4)
    assert singular > 5


def test_a_gap_of_one_node_warns():
    def slit(x, y):
        return np.maximum(ellipsoid(x, y), np.minimum(0.01 - abs(y - 0.5), x - 0.5))

    with pytest.warns(PhifdWarning, match="too coarse"):
        warn_of_coarse_grid(Domain(Field("φ", slit), Grid.over(SQUARE, 20)))


def test_grazing_a_concave_boundary_does_not_warn():
    assert [record("annulus", "phi_fd", n)["warnings"] for n in range(20, 60)] == [[]] * 40


def test_a_small_gamma_on_a_concave_boundary_warns():
    assert "concave" in record("annulus", "phi_fd", 40, params={"gamma": 1})["warnings"][0]
    assert record("ellipse", "phi_fd", 40, params={"gamma": 1})["warnings"] == []


def papers_square(x, y):
    return -x * (x - 1) * y * (y - 1)


@pytest.mark.parametrize(
    ("phi", "f", "box", "cause"),
    [
        (lambda x, y: 1 + x, wavy, SQUARE, "the domain is empty"),
        (lambda x, y: x - 0.5, wavy, SQUARE, "reaches the box at x = 0"),
        (papers_square, wavy, [(-0.25, 1.25)] * 2, "reaches the box"),
        (lambda x, y: np.log(x - 0.3), wavy, SQUARE, "φ is not finite at"),
        (ellipsoid, lambda x, y: 1 / (x - 0.5), SQUARE, r"f is not finite at \(0.5, "),
        (ellipsoid, lambda x, y: 1j * x, SQUARE, "f must give real numbers"),
    ],
)
def test_bad_problems_are_refused(phi, f, box, cause):
    with pytest.raises(InputError, match=cause):
        discretised("phi_fd", phi, f, n=20, box=box)


def test_the_papers_square_in_its_own_box_is_solved():
    def f(x, y):
        return 2 * np.pi**2 * np.sin(np.pi * x) * np.sin(np.pi * y)

    domain, values = solved("phi_fd", papers_square, f, n=40, box=SQUARE)
    assert values == pytest.approx(domain.sample(Field("f", f)) / (2 * np.pi**2), abs=1e-3)


def test_no_penalty_is_singular():
    with pytest.raises(RunError, match="singular"):
        record("disk", "phi_fd", 20, params={"gamma": 0})


def test_an_outside_node_without_an_equation_is_named():
    problem = Problem(Field("φ", ellipsoid), Field("f", wavy), Field("g", wavy))
    with pytest.raises(RunError, match=r"outside node at \(.*\) lacks an equation"):
        fd.Scheme(problem, Domain(problem.phi, Grid.over(SQUARE, 10))).system()


def test_a_boundary_a_rounding_error_from_a_node():
    for method in METHODS:
        _, system = discretised(
            method,
            lambda x: (x - 0.25 + 1e-16) * (x - 0.75),
            lambda x: 0,
            linear,
            n=8,
            box=[(0, 1)],
        )
        values = system.to_nodes(load_solver("direct").prepare(system)(system.rhs).x)
        assert values == pytest.approx([1.5, 1.75, 2, 2.25])


def test_the_sum_of_the_terms_has_the_same_bits_on_any_number_of_threads(monkeypatch):
    monkeypatch.setattr(terms, "_THREADED_FROM", 0)
    setup = Run("ball", "phi_fd6", 24).load()
    problem = setup.case.problem()
    domain, found = Domain(problem.phi, setup.grid()), []
    for count in (1, 3):
        with threads.pinned(count):
            found.append(setup.method.discretise(problem, domain, **setup.run.params).signature)
    assert found[0] == found[1]
