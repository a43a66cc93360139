"""Aggregation multigrid: right on pores and jumps, in few steps, and what `auto` takes there."""

import numpy as np
import pytest
from helpers import record
from scipy.ndimage import gaussian_filter

import phifd
from phifd import Dirichlet, Floating, Neumann
from phifd._util import threads
from phifd.solvers import aggregation_multigrid, auto, direct
from phifd.solvers.aggregation_multigrid import graph

pytestmark = pytest.mark.filterwarnings("ignore::phifd.PhifdWarning")  # only the matrices matter

NAME = "aggregation_multigrid"
SQUARE = [(0, 1)] * 2
HELD = {"in": Dirichlet(1, "xmin"), "out": Dirichlet(0, "xmax")}
ENDS = HELD | {"walls": Neumann(0)}
DISKS = "sin(6*pi*x)^2 + 1.2*sin(5*pi*y)^2"


def image(n, dim=2, level=-0.05):
    return gaussian_filter(np.random.default_rng(1).standard_normal((n,) * dim), 1.5) > level


PLAIN = {"voxels": True, "boundary": ENDS}
PROBLEMS = {
    "pores": {"phi": image(100), **PLAIN},
    "pores in 3D": {"phi": image(24, 3, 0.01), **PLAIN},
    "grains": {"phi": image(90, 2, 0.05), "a": {True: 1e6, False: 1}, **PLAIN},
    "metal": {"phi": image(60, 2, 0.05), "a": {True: 1e11, False: 1}, **PLAIN},
    "cut cells": {"phi": -1, "n": 72, "box": SQUARE, "a": f"where({DISKS} > 1.65, 1e6, 1)"},
    "floating": {
        **{"phi": f"{DISKS} - 1.65", "n": 80, "box": SQUARE},
        "boundary": HELD | {"walls": Neumann(0, ["ymin", "ymax"]), "disks": Floating()},
    },
}


@pytest.fixture(autouse=True)
def _several_blocks(monkeypatch):
    monkeypatch.setattr(graph, "_LEAST_BLOCK", 1500)


@pytest.mark.parametrize("name", PROBLEMS)
def test_it_gives_the_values_and_fluxes_of_lu(name):
    given = {"boundary": ENDS} | PROBLEMS[name]
    own, lu = (phifd.solve(**given, solver=solver) for solver in (NAME, "direct"))
    assert own.u == pytest.approx(lu.u, abs=2e-6, nan_ok=True)
    assert own.fluxes == pytest.approx(lu.fluxes, rel=1e-6)
    assert own.report.iterations <= (45 if name == "metal" else 25)


def test_pure_neumann_pieces_and_a_residual_that_is_asked_for():
    pores = image(80)
    prepared = phifd.prepare(pores, voxels=True, boundary={"in": HELD["in"], "walls": Neumann(0)})
    system = prepared.system(0)
    assert system.null_space.count > 1
    rhs = np.random.default_rng(0).standard_normal(system.size)
    result = aggregation_multigrid.prepare(system, rtol=1e-11)(rhs)
    assert system.residual(result.x, rhs) < 1e-11
    assert result.x == pytest.approx(direct.prepare(system)(rhs).x, rel=1e-7)


def test_a_leak_beside_a_large_current_has_its_digits():
    labels = np.zeros((70, 70), int)
    labels[:, :20] = labels[20:50, 40:] = 1  # a wire, and an electrode that is apart from it
    parts = HELD | {"leak": Dirichlet(0.2, "ymax"), "walls": Neumann(0)}
    given = {"a": {0: 1, 1: 5e3}, "voxels": True, "boundary": parts}
    own, lu = (phifd.solve(labels, **given, solver=solver) for solver in (NAME, "direct"))
    assert own.flux("leak") == pytest.approx(lu.flux("leak"), rel=1e-6)


def test_the_rounding_of_the_weights_leaves_no_residual():
    grains = image(90, 2, 0.05)
    given = {"a": {True: 1234.5, False: 1.1}, "voxels": True, "boundary": ENDS}
    system = phifd.prepare(grains, **given).system(0)
    heat = 1.0 * grains.ravel()
    assert system.residual(aggregation_multigrid.prepare(system)(heat).x, heat) < 1e-6


@pytest.mark.parametrize(
    "given",
    [
        {"phi": "abs(x - 0.5) - 0.4", "n": 2500, "box": SQUARE[:1], "a": "1 + x"},
        {"phi": np.indices((6, 6)).sum(axis=0) % 2 == 0, "voxels": True},  # has no edges
        {"phi": "hypot(x - 0.5, y - 0.5) - 0.4", "n": 40, "box": SQUARE, "c": -5},
        {"phi": image(40), "voxels": True, "boundary": ENDS, "reaction": "u^3 + u"},
    ],
)
def test_unusual_systems(given):
    own, lu = (phifd.solve(f=1, method="cut_cell", solver=s, **given) for s in (NAME, "direct"))
    assert own.u == pytest.approx(lu.u, rel=1e-5, nan_ok=True)


def test_a_users_solver_of_that_name_is_theirs_alone(tmp_path, monkeypatch):
    (tmp_path / "solvers").mkdir()
    (tmp_path / "solvers" / f"{NAME}.py").write_text(
        "from scipy.sparse.linalg import factorized\n"
        "def prepare(system):\n    return factorized(system.matrix.tocsc())\n"
    )
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(auto, "_SMALL", {2: 0})
    assert phifd.solve(**PROBLEMS["pores"], solver=NAME).report.iterations is None
    assert phifd.solve(**PROBLEMS["pores"]).report.how.startswith("aggregation multigrid + CG")


def test_a_periodic_box():
    given = {"a": {True: 1e4, False: 1}, "voxels": True, "periodic": True}
    own, lu = (phifd.effective(image(60), **given, solver=s) for s in (NAME, "direct"))
    assert own == pytest.approx(lu, abs=1e-6 * lu.max())


def test_the_threads_change_no_bit():
    system = phifd.prepare(**PROBLEMS["grains"]).system()

    def solved(count):
        with threads.pinned(count):
            return aggregation_multigrid.prepare(system)(system.rhs).x

    assert np.array_equal(solved(1), solved(3))


@pytest.mark.parametrize("name", ["pores", "grains", "cut cells"])
def test_auto_takes_it_at_once(name, monkeypatch):
    monkeypatch.setattr(auto, "_SMALL", {2: 0})
    monkeypatch.delattr(auto, "_multigrid")
    solution = phifd.solve(**{"boundary": ENDS} | PROBLEMS[name])
    assert solution.report.how.startswith("aggregation multigrid")


@pytest.mark.parametrize("method", ["cut_cell", "ghost_fluid"])
def test_the_default_stop_of_auto_leaves_the_error_as_it_is(method, monkeypatch):
    monkeypatch.setattr(auto, "_SMALL", {2: 0})
    own, lu = (record("inclusion", method, 80, solver) for solver in ("auto", "direct"))
    for norm in ("l2", "linf", "h1"):
        assert own[norm] == pytest.approx(lu[norm], rel=1e-3)


def test_the_limit_of_high_contrast_is_kept_up_to_1e16():
    phases = np.random.default_rng(0).integers(1, 3, (60, 60))
    high, highest = (
        phifd.solve(phases, a={1: 1, 2: weak}, solver=NAME, **PLAIN) for weak in (1e-10, 1e-16)
    )
    assert highest.integral == pytest.approx(high.integral, rel=1e-5)
    assert highest.report.iterations < 50
