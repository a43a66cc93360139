"""Finite elements with coefficients and every kind of condition, against known solutions."""

import numpy as np
import pytest
from helpers import order

from phifd.driver import Driver, Settings
from phifd.errors import InputError
from phifd.geometry import Domain, Grid
from phifd.problem.case import load_case
from phifd.schemes.method import load_method
from phifd.solvers import load_solver

pytestmark = pytest.mark.needs("dolfinx", "gmsh", "skimage")
both = pytest.mark.parametrize("method", ["fem", "cutfem"])

PLANE = "format = 2\nbox = [[-1, 1], [-1, 1]]\n"
RING = PLANE + 'phi = "(x^2 + y^2 - 0.09)*(x^2 + y^2 - 0.64)"\n'
WAVE = 'u = "exp(x)*sin(2*y) + x*y"\ng = "u*(1 + phi)"\n'
MATERIAL = '[equation]\na = "2 + sin(x + 2*y)"\nc = "3 + x"\n'
HOLES = PLANE + 'phi = "max(x^2 + y^2 - 0.81, 0.04 - (abs(x) - 0.4)^2 - y^2)"\n'
DISKS = PLANE + 'phi = "(abs(x) - 0.5)^2 + y^2 - 0.13"\n'
INNER = "x^2 + y^2 < 0.3"


def part(name, kind, where=None, **data):
    entries = {"kind": kind, "where": where} | data
    return f"[boundary.{name}]\n" + "".join(f'{k} = "{v}"\n' for k, v in entries.items() if v)


@pytest.fixture
def solve(tmp_path):
    def solve(text, method, n):
        """The error at the nodes if u is known, the answer, and the domain."""
        (path := tmp_path / "case.toml").write_text(text, "utf-8")
        case = load_case(str(path))
        problem, grid = case.problem(), Grid.over(case.box, n)
        settings = Settings(load_method(method), {}, load_solver("direct"), {})
        driver = Driver(settings, lambda: Domain(problem.phi, grid))
        answer, domain = driver.solve(problem), driver.domain
        return answer.values - (domain.sample(case.exact()) if case.u else 0), answer, domain

    return solve


def converges(solve, text, method, sizes, centred=False):
    errors = [solve(text, method, n)[0] for n in sizes]
    return order(sizes, [e.std() if centred else np.sqrt(np.mean(e**2)) for e in errors])


@pytest.mark.parametrize(("method", "least"), [("fem", 1.8), ("cutfem", 1.8), ("fem_p3", 3.5)])
def test_three_kinds_of_condition_that_meet(solve, method, least):
    parts = part("in", "robin", INNER, beta="5 + y") + part("side", "neumann", "x > 0.2")
    assert converges(solve, RING + WAVE + MATERIAL + parts, method, (20, 40, 80)) > least


def test_phi_fem_with_coefficients(solve):
    assert converges(solve, RING + WAVE + MATERIAL, "phi_fem", (20, 40, 80)) > 1.8


@both
def test_mixed_conditions_in_3d(solve, method):
    text = 'format = 2\nbox = [[-1, 1], [-1, 1], [-1, 1]]\nphi = "x^2 + y^2 + z^2 - 0.7"\n'
    text += 'u = "exp(x)*sin(y + z)"\ng = "u"\n' + part("top", "robin", "z > 0.3", beta=2)
    assert converges(solve, text + part("side", "neumann", "x > 0"), method, (8, 12, 18)) > 1.7


@both
def test_pure_neumann_has_mean_0_on_each_component(solve, method):
    sizes, errors = (24, 48, 96), []
    for n in sizes:
        error, answer, domain = solve(DISKS + WAVE + part("all", "neumann"), method, n)
        left = domain.grid.points(domain.nodes)[0] < 0
        errors.append(error[left].std() + error[~left].std())
    assert order(sizes, errors) > 1.8
    assert [answer.values[side].mean() for side in (left, ~left)] == pytest.approx([0, 0], abs=5e-3)


@both
def test_fluxes_sum_to_the_source(solve, method):
    text = RING + 'f = "1"\n' + part("in", "robin", INNER, beta=5, g=1)
    fluxes = solve(text + part("side", "neumann", "x > 0.2", g=2), method, 60)[1].totals().fluxes
    plain = solve(RING + 'f = "1"\n', method, 60)[1].totals().fluxes
    assert plain["rest"] == pytest.approx(-np.pi * (0.64 - 0.09), rel=3e-3)
    assert sum(fluxes.values()) == pytest.approx(plain["rest"], rel=1e-10)
    assert fluxes["side"] == pytest.approx(2 * 1.6 * np.arccos(0.25), rel=2e-2)


@pytest.mark.parametrize(("method", "rel"), [("fem", 2e-3), ("cutfem", 3e-3), ("fem_p3", 1e-6)])
def test_a_coaxial_capacitance(solve, method, rel):
    text = RING + 'f = "0"\n' + part("core", "dirichlet", INNER, g=1)
    totals, exact = solve(text, method, 60)[1].totals(), 2 * np.pi / np.log(0.8 / 0.3)
    found = totals.fluxes["core"], -totals.fluxes["rest"], totals.energy
    assert found == pytest.approx([exact] * 3, rel=rel)


@both
def test_a_charged_core_floats(solve, method):
    text = RING + 'f = "0"\n' + part("core", "floating", INNER) + "flux = 2\n"
    totals = solve(text, method, 60)[1].totals()
    assert totals.fluxes["core"] == pytest.approx(2, rel=1e-10)
    assert totals.constants["core"] == pytest.approx([np.log(0.8 / 0.3) / np.pi], rel=3e-3)


@both
@pytest.mark.parametrize("insulated", [False, True])
def test_each_component_of_a_floating_part_has_its_own_constant(solve, method, insulated):
    text = HOLES + WAVE + part("holes", "floating", "x^2 + y^2 < 0.5")
    if insulated:
        text += part("rim", "neumann")
    assert converges(solve, text, method, (24, 48, 96), centred=insulated) > 1.8
    assert len(solve(text, method, 24)[1].totals().constants["holes"]) == 2


def test_a_jump_does_not_make_high_degrees_indefinite(solve):
    text = RING + 'f = "1"\n[equation]\na = "where(x > 0.11, 1e6, 1)"\nc = "1 + x"\n'
    values = solve(text, "fem_p3", 20)[1].values
    assert -1e-4 < values.min() < values.max() < 0.035  # the largest value with a = 1


@both
@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (part("far", "neumann", "x > 5"), "'far' matches nothing"),
        (part("all", "neumann"), "singular and has no solution"),
    ],
)
def test_a_bad_problem_is_named(solve, method, text, cause):
    with pytest.raises(InputError, match=cause):
        solve(RING + 'f = "1"\n' + text, method, 20)
