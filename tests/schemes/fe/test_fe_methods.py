"""The finite element methods, against published values and known solutions."""

import csv
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from helpers import discretised, order, record, solved

import phifd
from phifd._util.files import BUILT_IN
from phifd.driver import Driver, Settings
from phifd.errors import InputError
from phifd.expressions.derivatives import gradient
from phifd.geometry import Domain, Field, Grid
from phifd.problem.case import load_case
from phifd.schemes.method import load_method
from phifd.solvers import load_solver

pytestmark = pytest.mark.needs("dolfinx", "gmsh", "skimage")
every_method = pytest.mark.parametrize("method", ["phi_fem", "phi_fem_dual", "fem", "sbm"])
NGSXFEM = pytest.param("ngsxfem", marks=pytest.mark.needs("ngsolve", "xfem"))
OTHER_METHODS = ["cutfem", "sbm", "fem_p2", "fem_p3", "phi_fem_p2", NGSXFEM]
every_dimension = pytest.mark.parametrize("dim", [2, 3])

BOX = [(-1.0, 1.0), (2.0, 3.3), (-0.9, 0.6)]


def ellipsoid(x, y, z=-0.1):
    return (x / 0.83) ** 2 + ((y - 2.6) / 0.47) ** 2 + ((z + 0.1) / 0.55) ** 2 - 1


def plane(x, y, z=0.0):
    return 1 + 2 * x - 3 * y + z / 2


def published(case, method, n, quantity):
    with (BUILT_IN / "config/published/values.csv").open() as file:
        rows = {
            (row["case"], row["method"], row["n"], row["quantity"]): row["value"]
            for row in csv.DictReader(file)
        }
    return float(rows[case, method, str(n), quantity])


@pytest.mark.parametrize(
    ("case", "sizes", "params", "quantities", "tolerance"),
    [
        ("disk", (10, 20, 40, 80), {"f_degree": 1, "project": True}, ("l2", "linf", "h1"), 1e-5),
        ("disk", (10, 20, 40, 80), {"f_degree": 1, "phi_degree": 1}, ("cond",), 1e-5),
        ("ball", (12, 16, 20), {"f_degree": 3, "project": True}, ("l2", "h1"), 2e-3),
    ],
)
def test_phi_fem_gives_the_published_values(case, sizes, params, quantities, tolerance):
    for n in sizes:
        ours = record(case, "phi_fem", n, params=params, cond="cond" in quantities)
        for key in quantities:
            assert ours[key] == pytest.approx(published(case, "phi_fem", n, key), rel=tolerance)


@pytest.mark.parametrize("n", [10, 20, 40, 80])
def test_fem_is_within_a_factor_2_of_the_published_values(n):
    ours = record("disk", "fem", n, params={"size": 0.8, "f_degree": 1}, cond=True)
    for key in ("l2", "linf", "h1", "cond"):
        assert 0.5 < ours[key] / published("disk", "fem", n, key) < 2


@every_method
@every_dimension
def test_a_linear_solution_is_exact(method, dim):
    def g(*x):
        return plane(*x) + 5 * ellipsoid(*x)

    domain, values = solved(method, ellipsoid, lambda *x: 0.0, g, n=14, box=BOX[:dim])
    assert values == pytest.approx(domain.sample(plane), abs=1e-9)


def test_phi_fem_is_exact_on_phi_times_a_plane():
    def phi(x, y):
        return x**2 + y**2 - 0.6

    def f(x, y):
        return -4 - 16 * x + 24 * y - 2

    domain, values = solved("phi_fem", phi, f, lambda x, y: x**2, n=11, box=[(-1, 1)] * 2)
    exact = domain.sample(lambda x, y: phi(x, y) * plane(x, y) + x**2)
    assert values == pytest.approx(exact, abs=1e-11)


@every_method
@every_dimension
def test_the_scale_of_phi_changes_nothing(method, dim):
    def values(scale):
        return solved(method, lambda *x: scale * ellipsoid(*x), g=plane, n=12, box=BOX[:dim])[1]

    expected = values(1)
    assert values(1e-100) == pytest.approx(expected, abs=1e-10)
    assert values(1e100) == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize(
    ("method", "case", "sizes", "ceiling"),
    [
        ("phi_fem", "annulus", (32, 64, 128), 1e-4),
        ("phi_fem_dual", "annulus", (32, 64, 128), 4e-4),
        ("fem", "annulus", (32, 64, 128), 4e-5),
        ("phi_fem", "torus", (16, 24, 32), 1.5e-3),
        ("phi_fem_dual", "torus", (16, 24, 32), 1e-2),
        ("fem", "torus", (16, 24, 32), 1.5e-3),
    ],
)
def test_second_order_with_boundary_data(method, case, sizes, ceiling):
    errors = [record(case, method, n)["l2"] for n in sizes]
    assert order(sizes, errors) > 1.8
    assert errors[-1] < ceiling


@every_method
def test_a_domain_that_fills_its_box(method):
    """All boundary nodes have φ = 0, and there is no node beyond them."""

    def wave(x, y):
        return np.sin(np.pi * x) * np.sin(np.pi * y)

    def phi(x, y):
        return -x * (1 - x) * y * (1 - y)

    domain, values = solved(method, phi, lambda *x: 2 * np.pi**2 * wave(*x), n=40, box=[(0, 1)] * 2)
    assert values == pytest.approx(domain.sample(wave), abs=3e-3)


@pytest.mark.parametrize("method", ["fem", "cutfem", "sbm"])
def test_by_default_fast_waves_lose_nothing_to_the_interpolation_of_f(method):
    usual, linear = (
        record("disk", method, 30, wavenumber=20, params=p)["l2"] for p in ({}, {"f_degree": 1})
    )
    assert usual < linear / 1.5


@pytest.mark.parametrize("method", ["phi_fem", "phi_fem_dual", "cutfem"])
def test_the_condition_number_does_not_depend_on_the_cut(method):
    radii = [0.3 + side * gap for side in (-1, 1) for gap in (1e-3, 1e-8, 1e-14)]
    numbers = [record("disk", method, 20, define={"R": R}, cond=True)["cond"] for R in radii]
    assert max(numbers) < 3 * min(numbers)


def test_without_its_ghost_penalty_cutfem_depends_on_the_cut():
    run = {"define": {"R": 0.3 + 1e-5}, "cond": True}
    stable, bare = (record("disk", "cutfem", 20, params=p, **run) for p in ({}, {"sigma": 0.0}))
    assert bare["cond"] > 1e3 * stable["cond"]


def answer(method, case, n, scale=1.0, **params):
    problem = case.problem()
    problem = replace(problem, phi=Field("φ", lambda *x: scale * case.phi(*x)))
    settings = Settings(load_method(method), params, load_solver("direct"), {})
    driver = Driver(settings, lambda: Domain(problem.phi, Grid.over(case.box, n)))
    return driver.domain, driver.solve(problem)


def errors_between_nodes(method, name, n):
    """The root mean square errors of u and of ∇u at random points of the domain."""
    case = load_case(name)
    points = np.random.default_rng(0).uniform(*np.transpose(case.box), (3000, case.dim)).T
    points = points[:, case.phi(*points) < 0]
    domain, found = answer(method, case, n)
    assert found.evaluate(*domain.grid.points(domain.nodes))[0] == pytest.approx(found.values)
    exact = case.u(*points), [slope(*points) for slope in gradient(case.u)[: case.dim]]
    pairs = zip(found.evaluate(*points), exact, strict=True)
    return [np.sqrt(np.mean((ours - np.array(true)) ** 2)) for ours, true in pairs]


@pytest.mark.parametrize("method", ["fem", "phi_fem", "phi_fem_dual", *OTHER_METHODS])
def test_the_declared_order_holds_between_the_nodes(method):
    sizes, declared = (20, 30, 45), load_method(method).orders["l2"]
    values, slopes = np.transpose([errors_between_nodes(method, "annulus", n) for n in sizes])
    assert order(sizes, values) > declared - 0.2
    assert order(sizes, slopes) > declared - 1.2


@pytest.mark.parametrize(("method", "sizes"), [("cutfem", (16, 28)), ("fem_p3", (7, 12))])
def test_the_declared_order_holds_in_3d(method, sizes):
    errors = [errors_between_nodes(method, "sphere", n)[0] for n in sizes]
    assert order(sizes, errors) > load_method(method).orders["l2"] - 0.2


@pytest.mark.parametrize("method", OTHER_METHODS)
def test_the_other_methods_ignore_the_scale_of_phi(method):
    plain, scaled = (answer(method, load_case("ellipse"), 17, s)[1].values for s in (1, 100))
    assert scaled == pytest.approx(plain, abs=1e-10)


@pytest.mark.needs("ngsolve", "xfem")
def test_ngsxfem_prints_nothing_and_lets_gmsh_work():
    code = """import phifd
for method, n in ("ngsxfem", 6), ("fem", 12):
    print(phifd.solve("ball", method=method, n=n, estimate=False).integral)"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    exact = 8 * 0.3**3 * (1 - 8 / np.pi**2)
    assert list(map(float, done.stdout.split())) == pytest.approx([exact] * 2, rel=0.3)


def test_threads_get_what_one_thread_gets():
    def integral(n):
        return phifd.solve("disk", method="fem", n=n, estimate=False).integral

    sizes = range(21, 37, 2)
    expected, filters = list(map(integral, sizes)), list(warnings.filters)
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(integral, sizes)) == expected
    assert warnings.filters == filters


@pytest.mark.parametrize(
    ("method", "name", "value"),
    [
        ("phi_fem", "sigma", -1),
        ("phi_fem", "phi_degree", 0),
        ("phi_fem_dual", "gamma", 0),
        ("phi_fem_dual", "sigma", -1),
        ("cutfem", "gamma", 0),
        ("cutfem", "sigma", -1),
        ("sbm", "alpha", 0),
        ("fem", "size", 0),
        ("fem", "size", 1e-9),
    ],
)
def test_a_bad_parameter_is_named(method, name, value):
    with pytest.raises(InputError, match=name):
        discretised(
            method, ellipsoid, n=10, box=BOX[:2], **load_method(method).resolve({name: value})
        )
