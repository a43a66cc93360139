"""What users wrote for the second release, and what it stored for them, still gives its numbers.

The files in release/6eba171/saved were made by that commit from the rest of that folder, whose
`copied_` methods are its built-in ones, word for word. Never edit or remake any of them.
"""

import json
import pickle
import pkgutil
import shutil
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pytest
from helpers import measured

import phifd
from phifd import Dirichlet, Floating, Neumann, Robin
from phifd._util import files
from phifd.bench.suite.plan import make_plan
from phifd.bench.suite.suite import load_suite
from phifd.cli import main
from phifd.schemes.method import catalogue, load_method
from phifd.solvers import load_solver

RELEASE = Path(__file__).with_name("release") / "6eba171"
SAVED = RELEASE / "saved"
ERRORS = ("l2", "linf", "h1", "true_l2", "true_h1")
# The names that its methods and solvers take from phifd, and what those of a module need.
IMPORTS = (SAVED / "imports.txt").read_text().split()
NEEDS = {"schemes:fe": "dolfinx", "ngsolve": "xfem", "petsc": "petsc4py", "hypre": "petsc4py"}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(RELEASE, tmp_path / "project"))


def test_no_renaming_or_formatting_has_touched_these_files():
    found = RELEASE.glob("[!.]*/**/[!.]*.*")
    paths = [path for path in found if "__pycache__" not in path.parts]
    contents = sorted(path.read_bytes().replace(b"\r\n", b"\n").hex() for path in paths)
    assert files.digest(contents) == "b7ef9b36dc1f8913"


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=pytest.mark.needs(*(NEEDS[k] for k in NEEDS if k in name)))
        for name in IMPORTS
    ],
)
def test_a_name_that_its_plugins_import_is_still_there(name):
    module, _, attributes = name.partition(":")
    imported = attributes.partition(".")[0]
    exec(f"from {module} import {imported}", {})
    assert pkgutil.resolve_name(name) is not None


@pytest.mark.parametrize(
    ("suite", "count"),
    [
        ("second", 17),
        pytest.param("elements", 6, marks=pytest.mark.needs("dolfinx", "gmsh", "skimage", "xfem")),
    ],
)
def test_its_suites_cases_and_plugins_give_the_same_records_under_the_same_names(suite, count):
    _, store, points = measured(suite)
    now = {store.record(point.setup).relative_to(store.results): point.record for point in points}
    then = {
        path.relative_to(SAVED / suite): json.loads(path.read_bytes())
        for path in (SAVED / suite).rglob("*.json")
    }
    assert now.keys() == then.keys()
    assert len(then) == count
    for name, old in then.items():
        new = now[name]
        assert new.keys() >= old.keys()
        for key in ("schema", "status", "case", "method", "params", "solver", "h", "unknowns"):
            assert new[key] == old[key], (name, key)
        assert len(new["warnings"]) == len(old["warnings"]), name
        for key in filter(old.get, ERRORS):
            assert new[key] == pytest.approx(old[key], rel=1e-7, abs=1e-12), (name, key)
        # That release integrated the exact flux, and one from nodal values, at a low order.
        if old.get("flux"):
            assert new["flux"] <= 1.0001 * old["flux"], name

    assert sorted(phifd.results(SAVED / suite).l2) == sorted(old["l2"] for old in then.values())
    assert main(["check", "--suite", suite, "--baseline", str(SAVED / suite)]) == 0


def test_its_declarations_mean_what_they_did():
    def declared(name):
        method = load_method(name)
        return method.label, method.family, method.supports, method.grids, method.resolve({})["arm"]

    assert declared("declaring") == (
        "Declaring",
        "finite differences",
        ("c", "reaction"),
        {3: (8, 12, 16)},
        2,
    )
    assert declared("declaring_wider") == ("Seven points", "wide differences", (), {2: (20, 40)}, 3)
    assert load_method("phi_fd6").path.name == "copied_phi_fd4.py"
    assert "stencils" not in catalogue()
    solver = load_solver("weighted_lu")
    assert (solver.accepts, solver.factorises) == (("matrix", "grid"), True)


def test_a_suite_that_extends_ours_overrides_what_it_did():
    plan = make_plan("extending")
    assert not plan.broken

    def runs(study):
        return [point.setup.run for point in plan.points if point.study.name == study]

    assert {
        (point.setup.run.case, point.setup.run.method, point.setup.run.n)
        for point in plan.points
        if (point.study.name, point.series.name) == ("convergence", "2d")
    } >= {
        (case, method, n)
        for case in ("bean", "neumann_pieces", "robin_disk", "mixed_annulus")
        for method in ("cut_cell", "copied_cut_cell")
        for n in (10, 20)
    }
    assert {float(run.define["distance"]) for run in runs("cut_inside")} == {1e-3}
    assert {(run.method, run.timed) for run in runs("mine")} == {("cut_cell", True)}


@pytest.mark.parametrize(
    ("suite", "studies"), json.loads((SAVED / "studies.json").read_text()).items()
)
def test_each_study_and_series_that_it_had_can_still_be_overridden(suite, studies):
    """One that is renamed or dropped belongs in config/retired/."""
    lines = [f"extends = '{suite}'"]
    for study, parts in studies.items():
        lines += [f"[study.{study}]", "caption = 'Mine.'"]
        lines += [f"series.{part}.label = 'mine'" for part in parts]
    Path("mine.toml").write_text("\n".join(lines))
    found = {study.name: study for study in load_suite("mine.toml").studies}
    for study, parts in studies.items():
        assert found[study].caption == "Mine."
        assert {series.name for series in found[study].series if series.label == "mine"} == {*parts}


@pytest.mark.parametrize("name", ["solution.npz", "solution.pickle"])
def test_its_solution_opens_whole(name):
    path, then = SAVED / name, json.loads((SAVED / "solution.json").read_text())
    old = phifd.load(path) if path.suffix == ".npz" else pickle.loads(path.read_bytes())
    assert isinstance(old, phifd.Solution)
    with np.load(SAVED / "solution.npz") as stored:
        np.testing.assert_array_equal(old.u, stored["u"])
    for key in ("fluxes", "floating", "energy"):
        assert getattr(old, key) == then[key]
    for key in ("estimate", "report"):
        assert asdict(getattr(old, key)).items() >= then[key].items()
    assert old.integral == pytest.approx(then["integral"], rel=1e-9)
    assert old.at(0.5, 0.2) == pytest.approx(then["at"], rel=1e-9)
    assert old.gradient[:, 30, 24] == pytest.approx(then["gradient"], rel=1e-9)


def test_its_case_with_a_floating_part_is_solved_better_than_it_was():
    """That release moved the junction of two parts to the edge of its cell."""
    old, new = phifd.load(SAVED / "solution.npz"), phifd.solve("electrode", n=40)
    fine = phifd.solve("electrode", n=160).u[::4, ::4]
    np.testing.assert_array_equal(new.inside, old.inside)
    assert np.nanmax(abs(new.u - fine)) < 0.6 * np.nanmax(abs(old.u - fine))
    assert new.flux("core") == pytest.approx(old.flux("core"), rel=1e-9)
    assert new.flux("top") == pytest.approx(2 * np.sqrt(0.45), rel=1e-3)
    assert sum(new.fluxes.values()) == pytest.approx(sum(old.fluxes.values()), rel=1e-4)


def test_its_pickled_boundary_conditions_state_the_same_problem():
    old = pickle.loads((SAVED / "boundary.pickle").read_bytes())
    new = {
        "core": Floating(1.5, where="x^2 + y^2 < 0.3"),
        "top": Neumann(0, where="y > 0.5", q=[0, "1 + x"]),
        "side": Robin(2, "y", where="x > 0.6"),
        "ground": Dirichlet(0.5),
    }
    assert [*map(type, old.values())] == [*map(type, new.values())]
    ring = "0.1 < x^2 + y^2 < 0.7"
    solved = [phifd.solve(ring, 1, n=24, box=[(-1, 1)] * 2, boundary=parts) for parts in (old, new)]
    np.testing.assert_array_equal(solved[0].u, solved[1].u)
