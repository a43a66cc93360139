"""What every solver promises, and what each adds."""

import subprocess
import sys

import numpy as np
import pytest
from helpers import discretised, record
from scipy import sparse

from phifd.bench.measure.bandwidth import bandwidth
from phifd.errors import InputError, PhifdWarning, RunError, UnavailableError
from phifd.schemes import MatrixSystem
from phifd.solvers import auto, direct, load_solver
from phifd.solvers._support.traits import dimension, symmetric

needs_petsc = pytest.mark.needs("petsc4py")
ALGEBRAIC = ["pyamg", pytest.param("hypre", marks=needs_petsc)]
ITERATIVE = ["bicgstab", "multigrid", *ALGEBRAIC]
CONVERGENT = ["auto", "direct", *ITERATIVE]
LIBRARIES = ["superlu", pytest.param("mumps", marks=needs_petsc)]


def system_of(method="phi_fd", n=60, dim=2, radius=0.31, **params):
    def phi(*x):
        return sum((c - 0.5) ** 2 for c in x) - radius**2

    def g(*x):
        return 1 + x[0]

    return discretised(method, phi, lambda *x: 20 * x[0], g, n=n, box=[(0, 1)] * dim, **params)[1]


def plain(system):
    return MatrixSystem(system.matrix, system.rhs, system.to_nodes)


def solve(name, system, **options):
    return load_solver(name).prepare(system, **options)(system.rhs)


def gap(system, result):
    """The distance from the LU solution at the nodes, relative to that solution."""
    expected = system.to_nodes(solve("direct", system).x)
    return np.abs(system.to_nodes(result.x) - expected).max() / np.abs(expected).max()


@pytest.mark.parametrize(("dim", "n"), [(1, 90), (2, 6), (2, 60), (3, 22)])
@pytest.mark.parametrize("method", ["phi_fd", "phi_fd2", "shortley_weller", "ghost_fluid"])
@pytest.mark.parametrize("name", ITERATIVE)
def test_meets_rtol(name, method, dim, n):
    system = system_of(method, n, dim)
    result = solve(name, system, rtol=1e-11)
    assert system.residual(result.x, system.rhs) <= 1.01e-11
    assert gap(system, result) < 1e-8


@pytest.mark.parametrize("name", ITERATIVE)
def test_reports_its_iterations(name):
    system = system_of()
    loose, tight = (solve(name, system, rtol=rtol) for rtol in (1e-3, 1e-9))
    assert 0 < loose.iterations < tight.iterations
    steps, residual = tight.history[-1]
    assert steps == tight.iterations
    assert residual == pytest.approx(system.residual(tight.x, system.rhs), rel=1e-3)


@pytest.mark.parametrize("method", ["shortley_weller", "ghost_fluid"])
@pytest.mark.parametrize("name", ITERATIVE)
def test_huge_rows_cannot_fake_convergence(name, method):
    system = system_of(method, radius=0.3 + 1e-13)
    assert np.abs(system.rhs).max() > 1e10 * system.typical_diagonal()
    assert gap(system, solve(name, system, rtol=1e-9)) < 1e-7


@pytest.mark.parametrize("name", CONVERGENT)
def test_one_set_up_serves_any_right_hand_side(name):
    system = system_of()
    prepared, rhs = load_solver(name).prepare(system, rtol=1e-11), system.rhs.copy()
    first = prepared(rhs).x
    kept = first.copy()
    assert not prepared(0 * rhs).x.any()
    for factor in (1e-290, -3.0, 1e290):
        assert prepared(factor * rhs).x / factor == pytest.approx(kept, rel=1e-7)
    noise = np.random.default_rng(0).standard_normal(system.size)
    assert system.residual(prepared(noise).x, noise) <= 1.01e-11
    assert np.array_equal(prepared(rhs).x, kept)
    assert np.array_equal(first, kept)
    assert np.array_equal(rhs, system.rhs)


@pytest.mark.parametrize("name", ["multigrid", *ALGEBRAIC])
def test_an_rtol_beyond_rounding_stops_at_the_floor(name):
    system = system_of()
    assert gap(system, solve(name, system, rtol=1e-30)) < 1e-12


@pytest.mark.parametrize("name", ["multigrid", *ALGEBRAIC])
def test_a_bad_right_hand_side_is_refused(name):
    system = system_of()
    prepared = load_solver(name).prepare(system)
    with pytest.raises(InputError, match="shape"):
        prepared(system.rhs[1:])
    with pytest.raises(InputError, match="NaN"):
        prepared(np.where(np.arange(system.size) == 7, np.nan, system.rhs))


@pytest.mark.parametrize("name", ["auto", "direct", "bicgstab", *ALGEBRAIC])
def test_a_system_without_a_solution_is_an_error(name):
    difference = sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(299, 300))
    with pytest.raises(RunError, match=r"singular|did not converge|failed"):
        solve(name, MatrixSystem(difference.T @ difference, np.linspace(1, 2, 300), np.copy))


@pytest.mark.parametrize(("dim", "n"), [(2, 250), (3, 40)])
@pytest.mark.parametrize("gamma", [1.0, 10.0])
@pytest.mark.parametrize("name", ALGEBRAIC)
def test_algebraic_multigrid_is_effective(name, gamma, dim, n):
    assert solve(name, system_of(n=n, dim=dim, gamma=gamma), rtol=1e-10).iterations <= 30


@pytest.mark.parametrize("name", ALGEBRAIC)
def test_cg_where_symmetric(name):
    assert solve(name, system_of("ghost_fluid")).how.endswith("+ CG")
    assert not solve(name, system_of("phi_fd")).how.endswith("+ CG")


@needs_petsc
def test_hypres_options_take_effect_and_leave_nothing_behind():
    system = system_of(n=150, gamma=1.0)
    usual, ilu = solve("hypre", system), solve("hypre", system, smoother="ilu", aggressive=0)
    assert ilu.iterations < usual.iterations
    assert solve("hypre", system).history == usual.history


@pytest.mark.needs("dolfinx", "gmsh")
@pytest.mark.parametrize("method", ["fem", "phi_fem", "phi_fem_dual"])
@pytest.mark.parametrize("name", ALGEBRAIC)
def test_finite_elements(name, method):
    expected = record("disk", method, 40)["l2"]
    assert record("disk", method, 40, name)["l2"] == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("library", LIBRARIES)
def test_factorise_solves_both_ways(library):
    matrix = system_of("shortley_weller", 20).matrix
    inverse = direct.factorise(matrix, library)
    x = np.random.default_rng(0).uniform(1, 2, matrix.shape[0])
    assert inverse(matrix @ x) == pytest.approx(x)
    assert inverse(matrix.T @ x, transposed=True) == pytest.approx(x)


@pytest.mark.parametrize("n", [20, 40])
@pytest.mark.parametrize("library", LIBRARIES)
def test_a_singular_matrix_is_refused(library, n):
    params = {"sigma": 0.0, "fallback": False}
    with pytest.raises(RunError, match="singular"):
        record("ball", "phi_fd2", n, "direct", params, options={"library": library})


@needs_petsc
def test_direct_takes_mumps_for_large_systems_if_it_can(monkeypatch):
    large = system_of(n=300)
    assert solve("direct", system_of()).how == "LU (SuperLU)"
    assert solve("direct", large).how == "LU (MUMPS)"
    monkeypatch.setitem(sys.modules, "petsc4py", None)
    assert solve("direct", large).how == "LU (SuperLU)"
    with pytest.raises(UnavailableError, match="petsc4py"):
        solve("direct", large, library="mumps")


@pytest.mark.parametrize(
    ("dim", "n", "how"),
    [(1, 50_000, "LU"), (2, 60, "LU"), (2, 300, "multigrid"), (3, 20, "LU"), (3, 40, "multigrid")],
)
def test_auto_chooses_by_size_and_is_tight(dim, n, how):
    system = system_of(n=n, dim=dim)
    result = solve("auto", system, rtol=1e-11)
    assert result.how.startswith(how)
    assert gap(system, result) < 1e-9


@pytest.mark.parametrize(
    ("lacking", "how"), [pytest.param(None, "BoomerAMG", marks=needs_petsc), ("it", "Ruge–Stüben")]
)
def test_auto_takes_the_best_algebraic_multigrid_at_hand(lacking, how, monkeypatch):
    monkeypatch.setattr(auto, "petsc_unfit", lambda package: lacking)
    system = plain(system_of(n=40, dim=3))
    result = solve("auto", system)
    assert result.how.startswith(how)
    assert gap(system, result) < 1e-8


def test_auto_falls_back_to_lu():
    grid = system_of("ghost_fluid", n=36, dim=3)
    shift = 0.4 * grid.typical_diagonal() * sparse.eye_array(grid.size)  # far from definite
    system = MatrixSystem(grid.matrix - shift, grid.rhs, grid.to_nodes)
    assert system.size > auto._SMALL[3]
    result = solve("auto", system)
    assert result.how.startswith("LU")
    assert system.residual(result.x, system.rhs) < 1e-9


def test_auto_and_direct_load_no_heavy_package():
    code = "import sys, phifd.solvers.auto; print({'numba', 'petsc4py'} & sys.modules.keys())"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


def test_traits():
    assert dimension(system_of("phi_fd2", 100).matrix) == 2
    assert dimension(system_of("phi_fd2", 36, 3).matrix) == 3
    assert symmetric(system_of("ghost_fluid").matrix)
    assert not symmetric(system_of("shortley_weller").matrix)


def test_bicgstab_gives_up_after_max_steps():
    with pytest.raises(RunError, match="after 5 steps"):
        solve("bicgstab", system_of(), max_steps=5)


def test_bicgstab_with_the_papers_rule():
    system = system_of()
    result = solve("bicgstab", system, rtol=1e-4, stop="paper", scaled=False)
    residual = system.to_nodes(system.rhs - system.matrix @ result.x)
    assert np.linalg.norm(residual) <= 1e-4 * np.abs(system.to_nodes(system.rhs)).sum() ** 0.5
    with pytest.raises(InputError, match="finite differences only"):
        solve("bicgstab", plain(system), stop="paper")


@pytest.mark.parametrize(("dim", "n"), [(2, 200), (3, 40)])
def test_two_grid_comes_close_and_says_that_it_stops_short(dim, n):
    system = system_of(n=n, dim=dim)
    with pytest.warns(PhifdWarning, match="short of convergence"):
        result = solve("two_grid", system, rtol=1e-9)
    assert result.iterations == 20
    assert 1e-8 < gap(system, result) < 1e-2


def test_bandwidth_counts_three_words_an_element(monkeypatch):
    ticks = iter(np.arange(1000) / 2)
    monkeypatch.setattr("phifd.bench.measure.bandwidth._ARRAY_BYTES", 8_000)
    monkeypatch.setattr("phifd.bench.measure.bandwidth.perf_counter", lambda: next(ticks))
    assert bandwidth(2) == 3 * 8_000 / 0.5


def test_pyamg_solves_rows_with_large_positive_entries():
    system = system_of("iim4", n=200)  # on which the first cycle fails
    result = load_solver("pyamg").prepare(system)(system.rhs)
    assert result.x == pytest.approx(direct.prepare(system)(system.rhs).x, abs=1e-7)
