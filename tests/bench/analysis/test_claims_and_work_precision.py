"""Verdicts and work–precision, on records that are made up so that the answer is known."""

from dataclasses import replace

import pytest
from invented import changed, invented

from phifd.bench.analysis import tables, work_precision
from phifd.bench.analysis.curves import curves
from phifd.bench.analysis.paper import claims
from phifd.bench.analysis.saved import from_csv
from phifd.bench.measure.record import new_record
from phifd.bench.report.findings import findings
from phifd.bench.suite.kinds import Analysis
from phifd.bench.suite.plan import make_plan


@pytest.fixture(scope="module")
def paper():
    return invented(make_plan("paper"))


@pytest.fixture(scope="module")
def extended():
    plan = make_plan("extended")
    return invented(replace(plan, points=[point for point in plan.points if not point.is_refit]))


def verdict(points, words):
    (found,) = (v for v in claims.verdicts(points) if words in v.claim)
    return found.verdict


def only(values, method, case=None, study=None, settings=None):
    def change(point):
        place = (
            point.setup.method.name,
            point.setup.case.name,
            point.study.name,
            point.series.settings,
        )
        wanted = method, case, study, settings
        return (
            values(point) if all(w in (None, p) for w, p in zip(wanted, place, strict=True)) else {}
        )

    return change


def first_order(point):
    return dict.fromkeys(("l2", "h1"), 1 / point.setup.run.n)


@pytest.mark.parametrize(
    ("words", "change", "after"),
    [
        ("order 3/2", only(first_order, "phi_fd", "torus"), claims.FAILS),
        ("order 3/2", only(first_order, "phi_fd", "l_shape"), claims.HOLDS),
        ("φ-FD2 converges", only(first_order, "phi_fd2", "star"), claims.FAILS),
        ("Polygons", only(first_order, "phi_fd2", "square"), claims.FAILS),
        (
            "whatever the cut",
            only(lambda p: {"cond": 1 / p.varied["distance"]}, "phi_fd", study="cut_inside"),
            claims.FAILS,
        ),
        ("whatever the cut", only(lambda p: {"cond": p.setup.run.n**3}, "phi_fd"), claims.FAILS),
        ("ill-conditioned", only(lambda p: {"cond": 10.0}, "shortley_weller"), claims.FAILS),
        ("faster", only(lambda p: {"seconds": {"total": 1e-3}}, "fem", "annulus"), claims.FAILS),
        (
            "In 3D",
            only(lambda p: {"l2": 1e-9}, "phi_fem", settings="default"),
            claims.ONLY_PUBLISHED,
        ),
        ("In 3D", only(lambda p: {"l2": 1e-9}, "phi_fem"), claims.FAILS),
    ],
)
def test_a_verdict_changes_when_the_records_do(extended, words, change, after):
    assert verdict(extended, words) == claims.HOLDS
    assert verdict(changed(extended, change), words) == after


def test_condition_numbers_are_compared_on_the_same_shift(extended):
    shifts = [point for point in extended if point.study.name == "shifts"]
    alike = changed(shifts, lambda point: {"cond": 1e6 if point["shift"] == 0 else 10.0})
    assert verdict(alike, "ill-conditioned") == claims.FAILS


def test_a_tie_leaves_a_claim_open(paper):
    def level(point):
        return {"l2": point.setup.run.n**-2.0, "seconds": {"total": 1.05 * point.setup.run.n**2}}

    assert verdict(changed(paper, only(level, "fem")), "faster") == claims.UNDECIDED


def test_the_two_grid_claim(paper, extended):
    def slow(point):
        return {"seconds": {"total": 1e12}, "l2": 1} if point.series.solver == "two_grid" else {}

    assert verdict(extended, "two-grid") == claims.NOT_TESTED
    assert verdict(paper, "two-grid") == claims.HOLDS
    assert verdict(changed(paper, slow), "two-grid") == claims.FAILS


def test_a_claim_that_a_suite_cannot_settle_names_the_suite_that_does(paper, extended):
    found = {"paper": claims.verdicts(paper), "extended": claims.verdicts(extended)}
    for place, one in enumerate(found["paper"]):
        assert bool(one.missing) == (one.verdict in (claims.PARTLY, claims.NOT_TESTED))
        assert found[one.suite][place].verdict == claims.HOLDS
    assert verdict(paper, "whatever the cut") == claims.PARTLY


def test_errors_within_a_tenth_are_a_tie(paper):
    def headline(factor):
        change = only(lambda p: {"l2": factor / p.setup.run.n**2}, "phi_fd2")
        found = findings(changed(paper, change))
        return next(one.text for one in found if "smallest L2 error" in one.text)

    assert "is that of φ-FD and φ-FD2 (tied within 10%) on disk and ball." in headline(1.05)
    assert "is that of φ-FD on disk and ball." in headline(1.2)


def test_without_results_nothing_is_claimed(extended):
    failed = [replace(p, record=new_record(p.setup, "failed")) for p in extended]
    assert {found.verdict for found in claims.verdicts(failed)} == {claims.NOT_TESTED}
    assert len(findings(failed)) == 1


def test_orders_are_fitted_and_pairwise(paper):
    rows = tables.order_table(paper).rows
    assert [row["order"] for row in rows] == pytest.approx([2] * 30)
    assert rows[0]["pairwise"] == "2.00 2.00 2.00 2.00 2.00"


def test_time_to_an_error_is_interpolated(paper):
    by_method = {curve.method.name: curve for curve in curves(paper, Analysis.WORK_PRECISION)}
    assert work_precision.reached_errors(by_method.values())["all"] == pytest.approx(3 / 320**2)
    assert work_precision.time_to_error(by_method["phi_fd"], 1 / 30**2).seconds == pytest.approx(
        30**2
    )
    assert work_precision.time_to_error(by_method["phi_fd"], 1e-9) is None


def test_the_time_of_a_run_far_more_accurate_than_the_target_is_a_bound(paper):
    def far_ahead(seconds):
        return only(lambda p: {"l2": 1e-12, "seconds": {"total": seconds}}, "fem", study="timing")

    assert not any(row["bound"] for row in tables.work_precision_table(paper).rows)
    slower = changed(paper, far_ahead(1e9))
    rows = tables.work_precision_table(slower).rows
    assert {row["seconds"] for row in rows if row["bound"]} == {1e9}
    assert verdict(slower, "faster") == claims.UNDECIDED
    assert (
        sum("other grids might favour Standard FEM" in finding.text for finding in findings(slower))
        == 2
    )
    assert verdict(changed(paper, far_ahead(1e-9)), "faster") == claims.FAILS


def test_a_ratio_is_to_the_least_time_for_the_same_target(extended):
    table = from_csv(tables.work_precision_table(extended).csv()).query("reached_by == 'target'")
    assert table.groupby(["study", "case"])["l2"].nunique().max() > 1
    least = table.groupby(["study", "case", "l2"])["seconds"].transform("min")
    assert list(table["ratio"]) == pytest.approx(list(table["seconds"] / least))


def test_a_solver_that_was_only_run_to_convergence_has_a_bound(paper):
    def change(point):
        residual = 1e-3 if point.series.solver == "two_grid" else 1e-12
        return {"residual": residual, "iterations": 9}

    table = from_csv(tables.solver_table(changed(paper, change)).csv()).query("case == 'disk'")
    assert dict(zip(table["solver"], table["bound"], strict=True)) == {
        "Two-grid": False,
        "Multigrid, converged": True,
    }
    assert list(table["seconds_to_error_ratio"]) == pytest.approx([1, 10])


def test_a_method_is_timed_with_its_fastest_solver(extended):
    def change(point):
        return {"seconds": {"total": 100}} if point.series.solver == "multigrid" else {}

    found = curves(changed(extended, change), Analysis.WORK_PRECISION)
    curve = next(c for c in found if (c.case.name, c.method.name) == ("disk", "phi_fd"))
    solvers = {point["n"]: point["solver"] for point in curve.points}
    assert (solvers[8], solvers[11]) == ("direct", "multigrid")
