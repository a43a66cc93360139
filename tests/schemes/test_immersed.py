"""The immersed interface method: walls, interfaces, thin parts and corners."""

import json
import math

import numpy as np
import pytest
from helpers import order

import phifd
from phifd import InputError
from phifd.driver import Driver, Settings
from phifd.errors import catch_warnings
from phifd.geometry import Domain, Grid
from phifd.problem.case import FORMAT, load_case
from phifd.schemes.method import load_method
from phifd.solvers import load_solver

RING = "(r - 0.17)*(r - 0.41)"
ROBIN = {"boundary.rest.kind": "robin", "boundary.rest.beta": "5 + x"}
SQUARE = {"box": [(-1, 1), (-1, 1)], "n": 24}
INSULATED_HOLE = {"boundary.hole.where": "r < 0.3", "boundary.hole.kind": "neumann"}


@pytest.fixture
def case(tmp_path):
    """A case around a point that is no node. Its g is right on the boundary only."""

    def make(keys, dim=2):
        shared = {
            "format": FORMAT,
            "box": [[-0.491, 0.509], [-0.507, 0.493], [-0.497, 0.503]][:dim],
            "define.Y": "y" if dim > 1 else 0,
            "define.Z": "z" if dim > 2 else 0,
            "define.r": "sqrt(x**2 + Y**2 + Z**2)",
            "define.s": "0.3 + x + Y/2 - Z/3",
            "phi": "r - 0.41",
            "u": "exp(x)*sin(7*Y + 1) + cos(9*x + 4*x*Y)",
            "g": "u*(1 + phi)",
        }
        lines = (f"{key} = {json.dumps(value)}\n" for key, value in (shared | keys).items())
        (tmp_path / "case.toml").write_text("".join(lines))
        return load_case(str(tmp_path / "case.toml"))

    return make


def solve(case, method, n):
    """The relative error in the maximum norm, the warnings, and the answer."""
    problem, settings = case.problem(), Settings(load_method(method), {}, load_solver("direct"), {})
    with catch_warnings() as warnings:
        driver = Driver(settings, lambda: Domain(problem.phi, Grid.over(case.box, n)))
        answer = driver.solve(problem)
    exact = driver.domain.sample(case.exact())
    if answer.system.null_space:
        exact -= exact.mean()
    return np.abs(answer.values - exact).max() / np.abs(exact).max(), warnings, answer


def errors(case, method, sizes):
    found = [solve(case, method, n) for n in sizes]
    assert not [message for _, warnings, _ in found for message in warnings]
    return [error for error, _, _ in found]


@pytest.mark.parametrize("walls", [{}, ROBIN], ids=["dirichlet", "robin"])
@pytest.mark.parametrize(
    ("method", "degree", "dim", "n"),
    [
        *(
            (method, degree, dim, 24)
            for dim in (1, 2)
            for method, degree in [("iim2", 2), ("iim4", 5), ("iim6", 7)]
        ),
        ("iim2", 2, 3, 12),
        ("iim4", 5, 3, 12),
    ],
)
def test_exact_on_polynomials(case, method, degree, dim, n, walls):
    keys = {"u": f"s**{degree}", "equation.a": 3, "equation.c": "1 + x"}
    assert errors(case(keys | walls, dim), method, [n])[0] < 1e-9


@pytest.mark.parametrize(
    "keys",
    [
        {"equation.a": "2 + sin(5*x + 3*y)"} | ROBIN,
        {"boundary.rest.kind": "neumann"},
        {"equation.reaction": "5*u**3"} | INSULATED_HOLE,
    ],
    ids=["a", "pure neumann", "reaction"],
)
def test_order_four_on_a_ring(case, keys):
    assert order([64, 256], errors(case({"phi": RING} | keys), "iim4", [64, 256])) > 3.7


def test_the_equation_in_the_fits_resolves_the_flow_round_a_hole(case):
    keys = {"phi": "max(0.125 - r, r - 0.45)", "u": "x*(1 + 0.125**2/r**2)"}
    assert errors(case(keys | INSULATED_HOLE), "iim4", [64])[0] < 2e-4


def test_the_tips_of_a_star_give_no_outliers(case):
    """With the usual cloud in the tips, the error on this grid is ten times as large."""
    shift = (np.random.default_rng(30).random(2) - 0.5) / 64
    keys = {
        "box": [[d - 0.5, d + 0.5] for d in shift.tolist()],
        "phi": "r - 0.3 - 0.15*cos(6*atan2(y, x))",
        "equation.a": "2 + sin(5*x + 3*y)",
    }
    assert solve(case(keys | ROBIN), "iim4", 64)[0] < 1.5e-5


def test_a_node_next_to_the_wall_does_not_spoil_the_condition_number():
    for gap in (1e-2, 1e-12, -1e-12):
        system = solve(load_case("disk", {"R": 0.3 + gap}), "iim4", 40)[2].system
        assert np.linalg.cond(system.matrix.toarray()) < 2e3


@pytest.mark.parametrize(
    ("method", "contrast", "resistance", "least"),
    [
        ("iim4", 1e-3, 0, 3.7),
        ("iim4", 1e3, 0, 3.7),
        ("iim4", 10, 0.1, 3.7),
        ("iim2", 1e-6, 0, 1.8),
        ("iim2", 1e6, 0, 1.8),
    ],
)
def test_order_on_a_cylinder_in_a_uniform_field(case, method, contrast, resistance, least):
    coated = contrast / (1 + 4 * resistance * contrast)
    dipole = (1 - coated) / (1 + coated)
    keys = {
        "phi": "max(abs(x), abs(y)) - 0.45",
        "u": f"(1 + {dipole}/(4*r)**2)*(0.8*x + 0.6*y)",
        "material.core.where": "r < 0.25",
        "material.core.a": contrast,
        "material.core.u": f"{(1 + dipole) * coated / contrast}*(0.8*x + 0.6*y)",
        "interface.skin.between": ["core", "rest"],
        "interface.skin.resistance": resistance,
    }
    assert order([40, 120], errors(case(keys), method, [40, 120])) > least


@pytest.mark.parametrize(("method", "degree"), [("iim2", 2), ("iim4", 5)])
@pytest.mark.parametrize(("dim", "n"), [(1, 40), (2, 32)])
def test_exact_across_jumps_and_a_resistance(case, method, degree, dim, n):
    keys = {
        "u": f"s**{degree}",
        "material.core.where": "r < 0.2",
        "material.core.a": 1.5,
        "material.core.u": f"2 - (1 - x)**{degree}",
        "interface.skin.between": ["rest", "core"],
        "interface.skin.resistance": 0.05,
    }
    assert errors(case(keys, dim), method, [n])[0] < 1e-8


@pytest.mark.parametrize("method", ["iim4", "iim6"])
@pytest.mark.parametrize("cells", [2.5, 3.2, 3.7, 4.5, 5.5])
def test_strips_and_islands_of_a_few_cells_leave_the_rows_regular(case, method, cells):
    """With the equation in their fits, these rows are singular."""
    for shape in (f"(y/{cells / 40})**8 + (x/0.4)**8 - 1", f"r - {cells / 40}"):
        keys = {"phi": shape, "u": "exp(x)*sin(2*y + 1)", "box": [[-0.523, 0.477]] * 2} | ROBIN
        assert solve(case(keys), method, 20)[0] < 1e-2


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"phi": "max(0.06 - r, r - 0.45)"} | INSULATED_HOLE, "radius is below 4 cells"),
        ({"material.pore.where": "r < 0.06", "material.pore.a": 0.01}, "radius is below 4 cells"),
        ({"phi": "max(abs(y) - 0.02, abs(x) - 0.4)"} | ROBIN, "too thin"),
        ({"material.foil.where": "abs(y) < 0.02", "material.foil.a": 1.5}, "too thin"),
        ({"material.glue.where": "abs(x) < 0.002", "material.glue.a": 0.01}, "too thin"),
        ({"equation.a": "11 + 10*tanh(1e4*x)"}, "a jumps near"),
        ({"corners": [[0.1, 0.1]]}, "is not on the boundary"),
    ],
)
def test_it_warns_of_its_limits(case, keys, words):
    assert [message for message in solve(case(keys), "iim4", 40)[1] if words in message]


def test_it_warns_of_a_small_step_in_a_function():
    with pytest.warns(phifd.PhifdWarning, match="a jumps near"):
        phifd.solve("x^2 + y^2 - 0.8", 1, a=lambda x, y: 1 + (x > 0.1) / 5, method="iim4", **SQUARE)


def test_order_six_refuses_a_robin_wall_in_3d(case):
    with pytest.raises(InputError, match="use iim4"):
        solve(case(ROBIN, dim=3), "iim6", 12)


@pytest.mark.parametrize("degrees", [200, 270, 300])
def test_order_four_at_a_re_entrant_corner(case, degrees):
    half, power = math.radians(degrees / 2), 180 / degrees
    terms = (f"r**{m * power}*sin({m * power}*theta)" for m in (1, 2, 4, 5))
    keys = {
        "define.theta": f"atan2(y, x) + {half}",
        "phi": f"max(r - 0.45, x*{-math.sin(half)} + abs(y)*{math.cos(half)})",
        "u": "exp(x + y) + " + " + ".join(terms),
        "corners": [[0, 0]],
    }
    coarse, fine = errors(case(keys), "iim4", [40, 120])
    assert fine < 1e-6
    assert order([40, 120], [coarse, fine]) > 3.3
    solved = solve(case(keys), "iim4", 80)[2]
    (found,) = solved.system.singularities(solved.result.x)
    assert found.coefficients[0] / found.radius**power == pytest.approx(1, rel=1e-3)


def rectangle_series(width, height):
    """∫u for −Δu = 1 in a rectangle (Timoshenko and Goodier, Theory of Elasticity, chapter 10)."""
    k = np.arange(1, 2000, 2.0)
    series = np.sum(np.tanh(k * np.pi * width / (2 * height)) / k**5)
    return width * height**3 / 12 * (1 - 192 * height / (np.pi**5 * width) * series)


@pytest.mark.parametrize(
    ("vertices", "integral"),
    [
        ([(0, 0), (2, 0), (2, 1), (0, 1)], rectangle_series(2, 1)),
        ([(0, 0), (1, 0), (0.5, 3**0.5 / 2)], 3**0.5 / 320),
        # These two are from NGSolve, with elements of degree 10 on twelve graded layers.
        ([(-1, -1), (0, -1), (0, 0), (1, 0), (1, 1), (-1, 1)], 0.21407580269),
        ([(0, 0), (1, 0.2), (0.45, 0.45), (0.3, 1), (-0.2, 0.6)], 0.0075721698090),
    ],
    ids=["rectangle", "triangle", "L", "dart"],
)
def test_a_quarter_of_the_torsion_constant_to_eight_digits(vertices, integral):
    solution = phifd.solve(np.array(vertices, dtype=float), f=1, n=150, method="iim4")
    assert solution.integral == pytest.approx(integral, rel=1e-8)
