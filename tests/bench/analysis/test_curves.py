"""Which runs make one curve, and which curves are compared with each other."""

import csv
from pathlib import Path

import pytest
from invented import invented

from phifd._util import files
from phifd.bench.analysis.curves import by_problem, curves
from phifd.bench.analysis.tables import TABLES
from phifd.bench.report.figures import compose
from phifd.bench.report.findings import findings
from phifd.bench.report.outputs import figures_of
from phifd.bench.suite.plan import make_plan

CASE = """
format = 3
box = [[-1, 1], [-1, 1]]
phi = "x^2 + y^2 - p^2"
u = "cos(k*x) * exp(y)"
g = "u * (1 + phi)"
define.k = 1
random.p = [0.6, 0.8]
"""


@pytest.fixture
def study(tmp_path, monkeypatch):
    """The plan and the invented points of a suite with one study."""
    monkeypatch.chdir(tmp_path)
    Path("waves.toml").write_text(CASE)

    def study(kind, keys, methods=("phi_fd", "shortley_weller"), n=(16, 32), change=lambda p: {}):
        top = f'cases = "waves.toml"\nmethods = {list(methods)}\nn = {list(n)}\n'
        Path("suite.toml").write_text(f'{top}[study.one]\nkind = "{kind}"\n{keys}')
        plan = make_plan("suite.toml")
        return plan, invented(plan, change)

    return study


def labels(points):
    return [curve.label for curve in curves(points)]


def panels(plan, points):
    [figure] = figures_of(plan).values()
    return compose(figure, points).panels


def test_series_join_unless_they_overlap(study):
    series = "series.weak.params.phi_fd.gamma = 0.01\nseries.strong.params.phi_fd.gamma = 100\n"
    _, points = study("convergence", series, ["phi_fd"])
    assert labels(points) == ["φ-FD, weak", "φ-FD, strong"]
    _, points = study("convergence", f"{series}series.strong.n = 64", ["phi_fd"])
    assert labels(points) == ["φ-FD"]


def test_values_that_agree_to_six_digits_stay_apart(study):
    _, points = study("convergence", "define.k = [1.0000001, 1.0000002]", ["phi_fd"])
    assert labels(points) == ["φ-FD, k=1.0000001", "φ-FD, k=1.0000002"]


def test_a_copy_that_keeps_its_label_is_told_from_the_original(study):
    Path("mine.py").write_bytes((files.BUILT_IN / "methods/phi_fd.py").read_bytes())
    _, points = study("overview", "targets = 0.01", ["phi_fd", "mine.py"])
    rows = TABLES["overview"](points).rows
    assert {row["method"] for row in rows} == {"φ-FD (phi_fd)", "φ-FD (mine)"}


def test_solvers_are_compared_on_each_methods_own_system(study):
    series = 'series.a.solver = "direct"\nseries.b.solver = "bicgstab"'
    _, points = study("solvers", series, n=[16])
    rows = TABLES["solvers"](points).rows
    assert len({row["solver"] for row in rows}) == 4
    assert {row["seconds_to_error_ratio"] for row in rows} == {1}


@pytest.mark.parametrize(
    ("kind", "keys", "names"),
    [
        ("convergence", "define.k = [1, 12]", ["k=1", "k=12"]),
        ("convergence", "samples = 2", ["member=0", "member=1"]),
        ("timing", "shifts = 2", ["shift=0", "shift=1"]),
        ("wavenumber", "wavenumber = [2, 8]", ["n=16", "n=32"]),
    ],
)
def test_methods_are_compared_within_each_problem(study, kind, keys, names):
    found = by_problem(curves(study(kind, keys)[1]))
    assert list(found) == [("one", f"waves ({name})") for name in names]
    assert [len(methods) for methods in found.values()] == [2, 2]


def test_an_overview_averages_a_method_over_the_members(study):
    _, points = study("overview", "samples = 3\ntargets = 0.005")
    assert [row["method"] for row in TABLES["overview"](points).rows] == ["φ-FD", "Shortley–Weller"]
    assert any(found.text.startswith("Of 2 methods, φ-FD has") for found in findings(points))


def test_a_method_with_no_result_is_not_said_to_reach_an_error(study):
    def fail(point):
        return {"status": "failed", "l2": None} if point.setup.method.name == "phi_fd2" else {}

    _, points = study("timing", "", ["phi_fd", "phi_fd2", "shortley_weller"], change=fail)
    assert any("all 2 methods with a result reach" in found.text for found in findings(points))


def test_one_wavenumber_leaves_a_list_of_parameters_apart(study):
    _, points = study(
        "wavenumber", "wavenumber = 4\nparams.phi_fd.gamma = [1, 9]", ["phi_fd"], [16]
    )
    assert labels(points) == ["φ-FD, gamma=1", "φ-FD, gamma=9"]


@pytest.mark.parametrize(
    ("keys", "x", "columns"),
    [
        ('define.k = [4, "2^1", 1]', [1, 2, 4], []),
        ("params.shortley_weller.crossing = ['exact', 'linear']", [0, 1], ["exact", "linear"]),
        ("define.k = [0, 0.5]", [0, 1], ["0", "0.5"]),
    ],
)
def test_a_sweep_draws_every_value(study, keys, x, columns):
    first = panels(*study("sweep", keys, ["shortley_weller"], [16]))[0]
    assert (list(first.traces[0].x), list(first.categories)) == (x, columns)


def test_each_panel_of_a_sweep_names_its_own_list(study):
    found = panels(*study("sweep", "define.k = [1, 2]\nparams.phi_fd.gamma = [1, 9]", n=[16]))
    assert [panel.x_label for panel in found] == ["γ", "γ", "k", "k"]


@pytest.mark.parametrize("kind", ["contrast", "cut"])
def test_a_study_of_the_case_runs_along_its_definition(study, kind):
    _, points = study(kind, "define.k = [1, 2]\nparams.phi_fd.gamma = [1, 9]", n=[16])
    assert labels(points) == ["φ-FD, gamma=1", "φ-FD, gamma=9", "Shortley–Weller"]


@pytest.mark.parametrize("kind", ["sweep", "contrast", "cut", "shifts", "shifted_orders"])
def test_true_norms_are_drawn_if_the_study_takes_them(study, kind):
    found = panels(*study(kind, "true_norms = true\ndefine.k = [1, 2]\nshifts = 2"))
    assert any(panel.traces and panel.y_label == "relative true L2 error" for panel in found)


def test_the_table_of_errors_has_each_shift_with_its_orders_and_true_norms(study):
    _, points = study("convergence", "shifts = 2\ntrue_norms = true", ["phi_fd"])
    rows = list(csv.DictReader(TABLES["errors"](points).csv().splitlines()))
    fine = {row["shift"]: float(row["true_l2_order"]) for row in rows if row["n"] == "32"}
    assert fine == pytest.approx({"0": 2, "1": 2})
