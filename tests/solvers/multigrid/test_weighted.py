"""The multigrid with coefficients and natural conditions, and `auto` where it falls short."""

import functools
import warnings

import numpy as np
import pytest
from helpers import record
from scipy import ndimage

import phifd
from phifd._util import threads
from phifd.errors import PhifdWarning, RunError
from phifd.geometry import Domain, Field, Grid
from phifd.problem import Problem
from phifd.problem.boundary_conditions import Part
from phifd.schemes import fd
from phifd.schemes.method import load_method
from phifd.solvers import Result, auto, direct, load_solver, multigrid


def square(x):
    return sum(c**2 for c in x)


def ball(*x):
    return square(x) - 0.43**2


def shell(*x):
    return (square(x) - 0.17**2) * (square(x) - 0.41**2)


def star(x, y):
    return np.hypot(x, y) - 0.32 - 0.08 * np.sin(5 * np.arctan2(y, x))


def two_balls(x, *rest):
    return (np.abs(x) - 0.25) ** 2 + square(rest) - 0.21**2


def inner(*x):
    return square(x) < 0.09


NOISE = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(60, 60)), 2, mode="wrap")


def noise(x, y):
    points = 60 * np.array(np.broadcast_arrays(x, y))
    return ndimage.map_coordinates(NOISE / NOISE.std(), points, order=1, mode="grid-wrap")


def field(value):
    return Field("data", value if callable(value) else lambda *x: value)


def part(kind, where=None, beta=None, **rest):
    return (Part("wall", kind, where, beta=beta and field(beta), **rest),)


def problem_of(phi, boundary=(), **coefficients):
    f, g = (
        field(lambda *x: np.sin(5 * x[-1]) if len(x) > 1 else abs(x[0]) - 0.25),
        field(lambda *x: np.exp(x[0]) * np.sin(3 * x[-1] + 1)),
    )
    fields = {name: field(value) for name, value in coefficients.items()}
    return Problem(field(phi), f, g, boundary=boundary, **fields)


def system_of(problem, method, dim, n):
    with warnings.catch_warnings(action="ignore"):  # of coarse grids
        domain = Domain(problem.phi, Grid.over([(-0.5, 0.5)] * dim, n))
        return load_method(method).discretise(problem, domain)


def solution(system, rtol):
    return multigrid.prepare(system, rtol=rtol)(system.rhs)


def gap(system, result):
    """The relative distance from LU's solution, without the null space's constants."""
    both = result.x, direct.prepare(system)(system.rhs).x
    own, lu = (
        system.to_nodes(system.null_space.centred(x) if system.null_space else x) for x in both
    )
    return np.abs(own - lu).max() / np.abs(lu).max()


NATURAL = {
    "neumann": problem_of(ball, part("neumann")),
    "pieces": problem_of(two_balls, part("neumann")),
    "neumann with c": problem_of(ball, part("neumann"), c=1.0),
    **{f"robin {b:g}": problem_of(ball, part("robin", beta=b)) for b in (1e-3, 5.0, 20.0, 1e4)},
    "mixed": problem_of(shell, part("neumann", inner)),
    "junction": problem_of(ball, part("neumann", lambda x, *rest: x < 0.1)),
    "mixed with a": problem_of(shell, part("neumann", inner), a=lambda x, *rest: np.exp(11 * x)),
}
DIRICHLET = {
    "a": problem_of(shell, a=lambda x, *rest: np.exp(11 * x)),
    "small a": problem_of(shell, a=1e-4),
    "large c": problem_of(shell, c=lambda *x: 1e5 * square(x)),
    "negative c": problem_of(ball, c=-25.0),  # the least eigenvalue in 2D is 31
}
SIZES = [(2, 40), (2, 111), (2, 320), (3, 24), (3, 40)]


def assert_few_steps(problem, method, sizes=SIZES):
    for dim, n in sizes:
        system = system_of(problem, method, dim, n)
        result = solution(system, 1e-8)
        assert result.iterations <= 14, (dim, n)
        assert system.residual(result.x, system.rhs) <= 1e-8, (dim, n)


@pytest.mark.parametrize("method", ["cut_cell", "phi_fd_neumann"])
@pytest.mark.parametrize("name", NATURAL)
def test_few_steps_with_natural_conditions(name, method):
    assert_few_steps(NATURAL[name], method)


def test_few_steps_with_a_floating_part():
    assert_few_steps(problem_of(shell, part("floating", inner, flux=1)), "cut_cell")


def test_few_steps_on_an_insulated_star():
    sizes = [(2, n) for n in (80, 160, 320, 640)]
    assert_few_steps(problem_of(star, part("neumann")), "cut_cell", sizes)


@pytest.mark.parametrize("method", ["phi_fd", "phi_fd2", "shortley_weller", "ghost_fluid"])
@pytest.mark.parametrize("name", DIRICHLET)
def test_few_steps_with_coefficients(name, method):
    assert_few_steps(DIRICHLET[name], method, SIZES[2:4])


@pytest.mark.parametrize("method", ["phi_fd4", "phi_fd6", "shortley_weller4"])
@pytest.mark.parametrize("name", ["large c", "negative c"])
def test_few_steps_at_a_high_order(name, method):
    assert_few_steps(DIRICHLET[name], method, [(2, 200)])


def test_a_scheme_that_is_not_built_in():
    problem = problem_of(ball, part("neumann"), c=1.0)
    domain = Domain(problem.phi, Grid.over([(-0.5, 0.5)] * 2, 150))
    staircase = fd.Scheme(problem, domain)
    staircase.detach(fd.cut_edges(domain))
    system = staircase.system()
    result = solution(system, 1e-8)
    assert result.iterations <= 14
    assert gap(system, result) < 1e-7


@pytest.mark.parametrize(
    "problem",
    [
        NATURAL["pieces"],
        NATURAL["mixed with a"],
        problem_of(shell, part("floating", inner, flux=1)),
    ],
    ids=["pieces", "mixed with a", "floating"],
)
@pytest.mark.parametrize(("dim", "n"), [(1, 200), (2, 9), (2, 130), (3, 21)])
def test_agrees_with_direct(problem, dim, n):
    system = system_of(problem, "cut_cell", dim, n)
    assert gap(system, solution(system, 1e-12)) < 1e-8


def test_threads_and_a_second_right_side_change_nothing():
    system = system_of(NATURAL["mixed with a"], "cut_cell", 2, 1100)
    alone = solution(system, 1e-10)
    with threads.pinned(2):
        solve = multigrid.prepare(system, rtol=1e-10)
        solve(np.ones(system.size))
        both = solve(system.rhs)
    assert both.iterations == alone.iterations
    assert np.abs(both.x - alone.x).max() < 1e-9 * np.abs(alone.x).max()


WALL = '[boundary.wall]\nkind = "neumann"\n'
TABLES = {
    "neumann": WALL,
    "weak robin": '[boundary.wall]\nkind = "robin"\nbeta = 0.01\n',
    "mixed with a": WALL + 'where = "x < 0.1"\n[equation]\na = "exp(2*x)"\n',
    "large c": WALL + "[equation]\nc = 1e4\n",
}


def case_file(folder, dim, tables):
    path = folder / "case.toml"
    squares = " + ".join(f"{axis}^2" for axis in "xyz"[:dim])
    path.write_text(
        f'format = 2\nbox = {[[-0.5, 0.5]] * dim}\nphi = "{squares} - 0.43^2"\n'
        f'u = "exp(x)*sin(4*y + 1)"\n{tables}'
    )
    return path


@pytest.mark.parametrize(("dim", "n"), [(2, 300), (3, 40)])
@pytest.mark.parametrize("name", TABLES)
def test_default_stops_at_the_discretisation_error(name, dim, n, tmp_path):
    run = functools.partial(
        record, case_file(tmp_path, dim, TABLES[name]), "cut_cell", n, "multigrid"
    )
    early, converged = run(), run(options={"rtol": 1e-10})
    assert early["how"].endswith("to the discretisation error")
    assert early["iterations"] < converged["iterations"]
    assert early["l2"] == pytest.approx(converged["l2"], rel=0.1)


def test_the_default_stop_does_not_change_the_error_at_an_interface():
    solve = functools.partial(phifd.solve, "inclusion", n=160, solver="multigrid")
    assert solve().u == pytest.approx(solve(rtol=1e-12).u, abs=1e-7, nan_ok=True)


@pytest.mark.parametrize(
    "boundary",
    [(), part("neumann"), part("robin", beta=5.0)],
    ids=["dirichlet", "neumann", "robin"],
)
def test_order_four_takes_few_steps_and_no_matrix(boundary):
    problem = problem_of(star, boundary, a=lambda x, y: 2 + np.sin(5 * x + 3 * y), c=1.0)
    system = system_of(problem, "iim4", 2, 128)
    result = solution(system, 1e-10)
    assert result.iterations <= 14
    assert "matrix" not in vars(system)
    assert gap(system, result) < 1e-6


def test_newtons_jacobians(tmp_path):
    case = case_file(tmp_path, 2, WALL + 'where = "x < 0"\n[equation]\nreaction = "u^3 - u"\n')
    own, lu = (record(case, "cut_cell", 100, solver) for solver in ("multigrid", "direct"))
    assert own["l2"] == pytest.approx(lu["l2"], rel=1e-4)


def with_jumps(contrast):
    problem = problem_of(shell, a=lambda *x: np.where(noise(*x) > 0.5, contrast, 1.0))
    return system_of(problem, "cut_cell", 2, 230)


def test_auto_is_right_on_pores():
    def pores(x, y):
        return np.maximum(noise(2 * x, 2 * y) - 0.1, 10 * np.maximum(abs(x), abs(y)) - 4.7)

    problem = problem_of(pores, part("neumann", lambda x, y: abs(x) < 0.46), c=1e-2)
    system = system_of(problem, "cut_cell", 2, 240)
    result = auto.prepare(system)(system.rhs)
    assert not result.how.startswith("LU")
    assert gap(system, result) < 1e-6


def test_a_residual_that_a_contrast_makes_worthless_is_not_trusted():
    system, solver = with_jumps(1e12), load_solver("direct")
    with pytest.raises(RunError, match="did not converge"):
        solution(system, 1e-6)
    unverified = Result(solver.prepare(system)(system.rhs).x, "a plugin")
    with pytest.warns(PhifdWarning, match=r"a varies by a factor of 1e\+12"):
        solver.checked(unverified, system, system.rhs, {})


@pytest.mark.parametrize("contrast", [1e-3, 1e3])
def test_order_four_takes_few_steps_across_an_interface(contrast):
    petals = "sqrt(x^2 + y^2) - 0.22 - 0.04*cos(5*atan2(y, x))"
    given = {"box": [(-0.5, 0.5)] * 2, "materials": {"petals": phifd.Material(petals, a=contrast)}}
    given |= {"f": "1 + 10*sin(5*x + 3*y)", "boundary": {"walls": phifd.Dirichlet("x + y^2")}}
    solved = phifd.solve(-1, n=300, method="iim4", solver="multigrid", rtol=1e-10, **given)
    assert solved.report.iterations <= 14
    assert solved.report.residual <= 1e-10
