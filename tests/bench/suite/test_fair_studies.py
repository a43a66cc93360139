"""Seeded solutions, rankings with ties, and the overview."""

import math
from dataclasses import replace

import numpy as np
import pytest
from helpers import measured

from phifd import InputError
from phifd._util import files
from phifd.bench.analysis import overview, tables, work_precision
from phifd.bench.analysis.curves import curves
from phifd.bench.analysis.gate import gate
from phifd.bench.analysis.rankings import beats, rankings
from phifd.bench.analysis.saved import from_csv
from phifd.bench.measure.record import new_record
from phifd.bench.report.findings import findings
from phifd.bench.report.studies.palette import Palette
from phifd.bench.report.studies.work_precision import overview as overview_chart
from phifd.bench.suite.plan import make_plan
from phifd.problem.case import load_case
from phifd.problem.case.audit import audit
from phifd.problem.case.waves import with_waves


@pytest.fixture
def suite(tmp_path, monkeypatch):
    def write(text):
        (path := tmp_path / "suite.toml").write_text(text, "utf-8")
        return str(path)

    monkeypatch.chdir(tmp_path)
    return write


def invented(path, values):
    points = make_plan(path).points
    return [replace(p, record=new_record(p.setup, "ok", **values(p.setup.run))) for p in points]


@pytest.mark.parametrize("name", ["segment", "annulus", "smooth_flower", "torus"])
def test_waves_solve_their_problem(name):
    case = with_waves(load_case(name), 6.0, 1)
    audit(replace(case, source={"expressions": {"f": "is checked if it is given"}}))
    point = np.full((case.dim, 1), 0.3)
    assert case.u(*point) == with_waves(load_case(name), 6.0, 1).u(*point)
    assert case.u(*point) != with_waves(load_case(name), 6.0, 2).u(*point)


def test_the_data_of_waves_are_level_along_the_normal():
    case, angle = with_waves(load_case("disk", {"R": 0.3}), 6.0, 0), np.arange(6.0)

    def slope(field):
        inner, outer = (
            0.5 + r * np.array([np.cos(angle), np.sin(angle)]) for r in (0.29999, 0.30001)
        )
        return np.abs(field(*outer) - field(*inner)).max() / 2e-5

    assert slope(case.g) < 1e-6 * slope(case.u)


def test_multiplying_phi_by_100_changes_no_rank(suite, tmp_path):
    source = (files.BUILT_IN / "cases/annulus.toml").read_text("utf-8")
    (tmp_path / "steep.toml").write_text(source.replace('phi = "', 'phi = "100*'), "utf-8")
    _, _, points = measured(
        suite("""
        cases = ["annulus", "steep.toml"]
        methods = ["phi_fd", "phi_fd2", "shortley_weller", "phi_fd4"]
        n = 40
        study.waves = { kind = "wavenumber", wavenumber = [2, 20], seeds = 2 }
        study.own = { kind = "convergence", methods = "phi_fd" }
        """)
    )
    table = from_csv(tables.ranking_table(points).csv())
    plain, steep = (table[table["case"] == case] for case in ("annulus", "steep"))
    assert set(plain["rank"]) == {1, 2, 3}
    for column in ("method", "rank"):
        assert plain[column].tolist() == steep[column].tolist()
    assert plain["error"].tolist() == pytest.approx(steep["error"].tolist(), rel=1e-6)
    # The case's own g = u(1 + φ) grows with φ, and the error with it.
    plain, steep = (point["l2"] for point in points if point.study.name == "own")
    assert steep > 30 * plain


@pytest.mark.parametrize(
    ("others", "wins"),
    [([2, 2.1, 1.9], True), ([1.09] * 3, False), ([1.11] * 3, True), ([0.7, 1.5, 4], False)],
)
def test_a_difference_within_the_spread_or_a_tenth_is_a_tie(others, wins):
    errors = np.array([1, 100, 1e4])  # what all methods share is no spread
    assert beats(errors, errors * others) == wins
    assert not beats(errors * others, errors)


def test_ranks_are_shared_and_taken_among_equal_orders(suite):
    def values(run):
        slow = {"phi_fd": 50, "phi_fd2": 1.05, "shortley_weller": 1, "phi_fd4": 1e-3}
        return {"l2": (1 + run.seed) * 1e-4 * (slow[run.method] if run.wavenumber == 2 else 1)}

    points = invented(
        suite("""
        [study.waves]
        kind = "wavenumber"
        cases = "disk"
        methods = ["phi_fd", "phi_fd2", "shortley_weller", "phi_fd4"]
        n = 10
        wavenumber = [2, 20]
        seeds = 3
        """),
        values,
    )
    ranks = {}
    for one in rankings(curves(points)):
        ranks.setdefault((one.order, one.wavenumber), {})[one.curve.method.name] = one.rank
    assert ranks[2, 2] == {"shortley_weller": 1, "phi_fd2": 1, "phi_fd": 3}
    assert set(ranks[2, 20].values()) == {1}
    assert ranks[4, 2] == {"phi_fd4": 1}


def test_orders_are_fitted_over_all_shifts(suite):
    path = suite("""
        [study.corner]
        kind = "shifted_orders"
        cases = "l_shape"
        methods = "phi_fd2"
        n = [10, 20]
        shifts = 2
        """)
    points = invented(
        path,
        lambda run: {"l2": run.n ** -[1.0, 1.6][run.shift], "linf": 1 / run.n, "h1": 1 / run.n},
    )
    row = tables.shifted_order_table(points).rows[0]
    assert [row["order_min"], row["order"], row["order_max"]] == pytest.approx([1, 1.3, 1.6])
    orders = [check for check in gate.checks(make_plan(path), points) if check.kind == "order"]
    assert [check.passed for check in orders] == [True] * 3


def test_errors_of_rounding_are_left_out_of_the_orders(suite):
    path = suite('study.a = {kind="convergence", cases="square", methods="phi_fd6", n=[10,20,900]}')
    points = invented(path, lambda run: {"l2": max(run.n**-6.0, 1e-12)})
    assert curves(points)[0].order("l2") == pytest.approx(6)


def test_the_overview_goes_by_true_norms_and_classes_of_cases(suite):
    def values(run):
        """φ-FD4 costs 100 times as much a grid, and gains nothing from its order on the L."""
        high = run.method == "phi_fd4"
        error = run.n ** -(4.0 if high and run.case == "disk" else 2.0)
        seconds = run.n**2 * {"phi_fd": 1, "phi_fd2": 1.05, "phi_fd4": 100}[run.method]
        return {"l2": 1, "true_l2": error, "seconds": {"total": seconds}}

    points = invented(
        suite("""
        [study.overview]
        kind = "overview"
        true_norms = true
        targets = [1e-4, 1e-5, 1e-20]
        cases = ["disk", "l_shape"]
        methods = ["phi_fd", "phi_fd2", "phi_fd4"]
        n = [4, 40, 400]
        """),
        lambda run: values(run) | {"seconds_range": [values(run)["seconds"]["total"]] * 2},
    )
    table = from_csv(tables.overview_table(points).csv()).query("l2 == 1e-5 and leads")
    assert table[["class", "method"]].to_numpy().tolist() == [
        ["2D, smooth", "φ-FD4"],
        ["2D, singular solution", "φ-FD"],
        ["2D, singular solution", "φ-FD2"],
    ]
    assert table["seconds"].tolist() == pytest.approx([100 * 10**2.5, 1e5, 1.05e5])
    assert overview.profile(curves(points))["φ-FD4"] == pytest.approx([1, 1, 100, 100])
    said = " ".join(finding.text for finding in findings(points))
    assert "to 1e-5, φ-FD and φ-FD2 tie" in said
    assert "to 1e-20, no method reaches it" in said


def test_a_method_that_stopped_early_may_be_faster(suite):
    def possibly_faster(seconds):
        runs = {"phi_fd": (1e-4, 1.0), "phi_fd2": (1e-3, seconds)}
        points = invented(
            suite('study.a = { kind="costs", cases="disk", methods=["phi_fd", "phi_fd2"], n=10 }'),
            lambda run: {"l2": runs[run.method][0], "seconds": {"total": runs[run.method][1]}},
        )
        return [curve.label for curve in work_precision.possibly_faster(curves(points), 1e-4)]

    assert possibly_faster(0.09) == ["φ-FD2"]
    assert possibly_faster(0.11) == []


def test_the_overview_draws_eight_methods_and_always_ones_own(suite, tmp_path):
    (tmp_path / "methods").mkdir()
    source = (files.BUILT_IN / "methods/phi_fd.py").read_text("utf-8")
    (tmp_path / "methods/mine.py").write_text(source.replace('"φ-FD"', '"Mine"'), "utf-8")
    points = invented(
        suite('study.overview = { kind = "overview", cases = "disk", n = 10 }'),
        lambda run: {"l2": 1 if run.method == "mine" else 1e-3, "seconds": {"total": 1}},
    )
    chart = overview_chart(curves(points), Palette(point.setup.method for point in points))
    labels = [trace.label for trace in chart.panels[-1].traces]
    assert len(labels) == 8
    assert "Mine" in labels
    assert overview.profile(curves(points))["Mine"] == [math.inf]


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ('cases = "square", wavenumber = 2', "square: waves need a smooth φ"),
        ("wavenumber = 0", "wavenumber: expected a positive number"),
        ("seeds = 3", "give a wavenumber too"),
        ('extends = "wavse"', "unknown study 'wavse'; did you mean 'waves'"),
        ('extends = "waves"', "waves extends itself"),
    ],
)
def test_bad_studies_are_refused(suite, keys, cause):
    head = 'cases = "disk"\nmethods = "phi_fd"\nn = 10\n'
    with pytest.raises(InputError, match=cause):
        make_plan(suite(f'{head}study.waves = {{ kind = "wavenumber", {keys} }}'))
