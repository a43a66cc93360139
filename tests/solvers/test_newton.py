"""Newton's method: units and offsets of u, its starts, and the check of F."""

import functools

import numpy as np
import pytest
from scipy.integrate import solve_bvp

import phifd
from phifd import InputError, Neumann, Robin, RunError
from phifd.cli import main
from phifd.problem.reaction import Reaction

DISK, BOX = "x^2 + y^2 - 1", [(-1.1, 1.1)] * 2
UPPER = "3*(1 - x^2 - y^2)"  # near the upper of the two solutions of −Δu = eᵘ
BRATU = [np.log(8 * (3 + sign * np.sqrt(8))) for sign in (-1, 1)]  # their values at the centre


def solve(reaction, f=0, g=None, n=16, **more):
    return phifd.solve(DISK, f, g, n=n, box=BOX, reaction=reaction, **more)


@functools.cache
def values(reaction, f, g, kind, unit, offset):
    """U = (u − offset)/unit at the inside nodes, from the problem as it is written for u."""
    term = f"({unit})*({reaction})".replace("U", f"((u - ({offset}))/({unit}))")
    level = unit * g + offset
    walls = {"robin": Robin(2, 2 * level), "neumann": Neumann(0)}
    data = {"boundary": {"wall": walls[kind]}} if kind in walls else {"g": level}
    s = solve(term, unit * f, **data)
    return (s.u[s.inside] - offset) / unit


@pytest.mark.parametrize(("unit", "offset"), [(1e-7, 0), (1e9, 0), (1, 1e5), (1, -3), (-1e-3, 300)])
@pytest.mark.parametrize(
    ("reaction", "f", "g", "kind"),
    [
        ("20*sinh(3*U)", 0, 1, "dirichlet"),
        ("2000*U^3", 0, 0.1, "dirichlet"),
        ("-1.5*exp(U)", 0, 0, "dirichlet"),  # which has two solutions
        ("sinh(U)", 1e6, 0, "dirichlet"),
        ("1e4*U/(1e-3 + U)", 0, 1, "dirichlet"),
        ("sqrt(U)", 4, 0, "dirichlet"),
        ("50*tanh(20*U)", 0, 1, "robin"),
        ("sinh(U) + x", 3, 0, "neumann"),
    ],
)
def test_the_unit_and_the_offset_of_u_change_nothing(reaction, f, g, kind, unit, offset):
    plain = values(reaction, f, g, kind, 1, 0)
    assert values(reaction, f, g, kind, unit, offset) == pytest.approx(plain, abs=1e-8)


@pytest.mark.parametrize("method", ["phi_fd", "phi_fd2", "cut_cell"])
@pytest.mark.parametrize("reaction", [lambda u: 2 * np.sqrt(u), lambda u: 0.5 / u**2])
def test_reactions_that_are_singular_at_zero(reaction, method):
    r = np.linspace(0, 1, 20)
    radial = solve_bvp(
        lambda r, y: np.array([y[1], reaction(y[0])]),
        lambda centre, rim: [centre[1], rim[0] - 1],
        r,
        np.array([1 + 0 * r, 0 * r]),
        S=np.diag([0.0, -1]),
        tol=1e-6,
    )
    s = solve(reaction, g=1, n=64, method=method)
    assert s.at(0, 0) == pytest.approx(radial.y[0, 0], rel=2e-3)


def test_the_solution_without_the_reaction_is_the_next_start():
    s = solve("log(u) - log(1 - x^2 - y^2)", f=4, method="shortley_weller")
    assert s.at(0, 0) == pytest.approx(1, rel=1e-9)


def test_saturating_uptake_stays_on_this_side_of_its_pole():
    """The equations have a second solution, with u ≈ −2500 at the centre."""
    assert solve("1e4*u/(1e-3 + u)", g=1).at(0, 0) == pytest.approx(0, abs=1e-9)


def test_a_membrane_beyond_pull_in_has_no_solution():
    with pytest.raises(RunError, match="did not converge"):
        solve("5/u^2", g=1)


@pytest.mark.parametrize(
    ("function", "pole"),
    [
        (lambda u: u / (1e-3 + u), -1e-3),
        (lambda u: 1 / u**2, 0),
        (np.sin, np.nan),
        (lambda u: u**3 - 9 * u, np.nan),
    ],
)
def test_poles_are_told_from_turns(function, pole):
    (found,) = Reaction(function).poles(np.array([1.0]), np.array([-4.1]))
    assert found == pytest.approx(pole, abs=1e-6, nan_ok=True)


def test_an_insulated_body_finds_its_level():
    s = solve("log(u)", f=2, boundary={"wall": Neumann(0)})
    assert s.u[s.inside] == pytest.approx(np.exp(2), rel=1e-12)


def test_small_corrections_are_not_taken_for_a_solution(monkeypatch):
    monkeypatch.setattr(Reaction, "slope", lambda self, u, *_, scale: np.full(len(u), 1e30))
    with pytest.raises(RunError, match="did not converge"):
        solve("u^3", g=1)


def test_the_slope_suits_each_point():
    u = np.array([1e-14, 1e-7, 1, 1e3])
    assert Reaction(np.log).slope(u, scale=1e3) == pytest.approx(1 / u, rel=2e-3)


def test_a_start_chooses_the_solution():
    prepared = phifd.prepare(DISK, 64, BOX, reaction="-exp(u)")
    upper = prepared.solve(0, start=UPPER)
    centres = [s.at(0, 0) for s in (prepared.solve(0), upper)]
    assert centres == pytest.approx(BRATU, rel=5e-3)
    again = solve("-exp(u)", n=64, start=upper.u, estimate=True)
    assert again.at(0, 0) == pytest.approx(centres[1], rel=1e-8)
    assert again.estimate.linf < 0.01  # so the coarser grids have found the same solution


def test_a_start_leads_to_a_solution_that_is_zero():
    assert np.nanmax(np.abs(solve("u + u^3", start=1).u)) < 1e-30


def test_the_command_takes_a_start(tmp_path):
    words = ["solve", DISK, "-f", "0", "-n", "64", "--box", "-1.1", "1.1", "-1.1", "1.1"]
    output = str(tmp_path / "u.npz")
    assert main([*words, "--reaction", "-exp(u)", "--start", UPPER, "-o", output]) == 0
    assert np.nanmax(np.load(output)["u"]) == pytest.approx(BRATU[1], rel=5e-3)


@pytest.mark.parametrize(
    ("reaction", "start", "cause"),
    [
        (None, 1, "only a reaction term"),
        ("log(u)", -1, "not finite at .* for u = -1"),
        ("log(-1 - u^2)", None, "not finite at .* give a start"),
        ("u^3", np.ones((3, 3)), "start: the array is 3"),
    ],
)
def test_a_bad_start_gets_its_cause(reaction, start, cause):
    with pytest.raises(InputError, match=cause):
        solve(reaction, f=1, start=start)


@pytest.mark.parametrize("start", [1, 1e-9])
def test_a_solution_that_is_zero_has_a_small_residual(start):
    solution = phifd.solve("disk", 0, 0, reaction="u + u^3", start=start, n=16)
    assert np.nanmax(np.abs(solution.u)) < 1e-20 * start
    assert solution.report.residual < 1e-10
