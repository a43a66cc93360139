"""Each limit of the gate, from just inside and just outside, on records that are made up."""

from dataclasses import replace
from pathlib import Path

import pytest
from invented import invented

from phifd.bench.analysis.gate import gate
from phifd.bench.analysis.gate.checks import CheckOutcome
from phifd.bench.measure.record import new_record
from phifd.bench.report.html.page import write_page
from phifd.bench.report.summary import summarise
from phifd.bench.suite.plan import make_plan
from phifd.bench.suite.store import Store
from phifd.cli import main

METHOD = """
ORDERS = {"l2": 2}
CEILINGS = {"disk": {"l2": 4}}
GROWTH = {"cond": 2}
def discretise(problem, domain, *, weight=1.0): ...
"""
GRIDS = 'cases = ["disk"]\nn = [10, 20, 40, 80]\n'
RATES = GRIDS + 'methods = ["mine"]\nstudy.s.kind = "convergence"\n'
GROWTH = RATES.replace("convergence", "conditioning")
OTHER_PARAMETERS = RATES + "params.mine.weight = 2\n"
SHORTFALL = RATES + 'shortfall."order s disk mine l2" = { measured = 1.5, reason = "steps" }\n'


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("methods").mkdir()
    Path("methods/mine.py").write_text(METHOD, "utf-8")
    Path("methods/absent.py").write_text(METHOD + 'REQUIRES = ("no_such_package",)', "utf-8")


def planned(suite):
    Path("suite.toml").write_text(suite, "utf-8")
    return make_plan("suite.toml")


@pytest.mark.parametrize(
    ("suite", "key", "law", "passes", "fails", "kind"),
    [
        (RATES, "l2", lambda h, p: 0.1 * h**p, 1.801, 1.799, "order"),
        (RATES, "l2", lambda h, c: (c if h == 1 / 20 else 3) * h**2, 3.999, 4.001, "ceiling"),
        (OTHER_PARAMETERS, "l2", lambda h, p: h**p, 1.001, 0.999, "convergence"),
        (OTHER_PARAMETERS, "l2", lambda h, level: level, 0.99e-9, 1.01e-9, "convergence"),
        # The coarsest grid does not count.
        (GROWTH, "cond", lambda h, p: 1e6 if h == 0.1 else h**-p, 2.299, 2.301, "growth"),
        (SHORTFALL, "l2", lambda h, p: 0.1 * h**p, 1.486, 1.484, "order"),
    ],
)
def test_a_limit_is_where_the_manual_says(suite, key, law, passes, fails, kind):
    plan = planned(suite)

    def failures(value):
        points = invented(plan, lambda point: {key: law(point["h"], value)})
        return [check.kind for check in gate.checks(plan, points) if not check.passed]

    assert failures(passes) == []
    assert failures(fails) == [kind]


@pytest.mark.parametrize(
    ("keys", "applies"),
    [
        ("", True),
        ('define.R = "0.3 - 1e-12"\npublished = "convergence"', True),
        ("define.R = 0.1", False),
        ("score_n = 100", False),
        ("wavenumber = 9", False),
    ],
)
def test_a_ceiling_holds_only_for_the_case_as_it_is_written(keys, applies):
    plan = planned(RATES + keys)
    points = invented(plan, lambda point: {"l2": 50 * point["h"] ** 2})
    failures = [check.kind for check in gate.checks(plan, points) if not check.passed]
    assert failures == ["ceiling"] * applies


def test_a_singular_solution_lowers_the_expected_order():
    plan = planned(RATES.replace("disk", "l_shape"))
    limit = plan.points[0].setup.case.orders["l2"] - 0.2
    assert limit < 1.8
    for order, passes in ((limit + 0.001, True), (limit - 0.001, False)):
        points = invented(plan, lambda point, p=order: {"l2": point["h"] ** p})
        assert all(check.passed for check in gate.checks(plan, points)) == passes


def test_only_an_error_of_rounding_is_excused_from_its_order():
    plan = planned(RATES)
    for factor, passes in ((2.2e-16, True), (2.3e-16, False)):
        points = invented(plan, lambda point, c=factor: {"l2": c * point["n"] ** 2})
        assert all(check.passed for check in gate.checks(plan, points)) == passes


def with_skips(plan):
    def outcome(point):
        if cause := point.setup.obstacle:
            return replace(point, record=new_record(point.setup, "skipped", cause))
        return point

    return [outcome(point) for point in invented(plan)]


def test_checks_that_lack_a_package_are_not_run_and_fail_in_ci(monkeypatch, capsys):
    plan = planned(RATES.replace('"mine"', '"mine", "absent"'))
    points = with_skips(plan)
    (note,) = (check for check in gate.checks(plan, points) if check.outcome is not CheckOutcome.OK)
    assert (note.outcome, note.name) == (CheckOutcome.NOT_RUN, "runs absent")
    assert note.detail == "4 runs skipped: absent needs no_such_package"
    summary, _ = summarise(plan, points, Store.of(plan.suite))
    assert "absent were not run. To get them, install" in summary
    assert "The gate fails" not in summary
    write_page(plan, points, Store("any"))
    page = Path("results/any/report.html").read_text("utf-8")
    assert "the checks on 1 method were not run" in page
    assert "<code>runs absent</code> 4 runs skipped" in page

    monkeypatch.setattr(Store, "read", lambda store, plan: points)
    check = ["check", "--suite", "suite.toml"]
    monkeypatch.delenv("CI", raising=False)
    assert main(check) == 0
    assert "absent were not run" in capsys.readouterr().out
    assert main([*check, "--strict"]) == 1
    monkeypatch.setenv("CI", "true")
    assert main(check) == 1
    assert main([*check, "--no-strict"]) == 0


def test_a_suite_in_which_nothing_ran_fails():
    plan = planned(RATES.replace('"mine"', '"absent"'))
    assert not all(check.passed for check in gate.checks(plan, with_skips(plan)))


def test_a_run_that_no_machine_could_make_fails():
    plan = planned(RATES.replace('["disk"]', '["disk", "robin_disk"]'))
    assert "runs" in {
        check.kind for check in gate.checks(plan, with_skips(plan)) if not check.passed
    }


@pytest.mark.parametrize(
    ("case", "declared", "failing"),
    [
        ("inclusion", 'SUPPORTS = ("a",)', []),
        ("inclusion", 'SUPPORTS = ("a", "jumps")', ["l2"]),
        (
            "inclusion",
            'SUPPORTS = ("a", "jumps")\nINTERFACE_ORDERS = {"l2": 1.5, "gradient_linf": 2}',
            ["gradient_linf"],
        ),
        ("l_polygon", "", []),
        ("l_polygon", 'CORNER_ORDERS = {"l2": 2}', ["l2"]),
        ("l_shape", 'CORNER_ORDERS = {"l2": 2}', []),  # it does not list its corners
    ],
)
def test_the_order_that_is_expected_at_interfaces_and_corners(case, declared, failing):
    Path("methods/mine.py").write_text(METHOD + declared, "utf-8")
    plan = planned(RATES.replace("disk", case))
    points = invented(plan, lambda p: dict.fromkeys(["l2", "gradient_linf"], p["h"] ** 1.4))
    failed = [check.name for check in gate.checks(plan, points) if not check.passed]
    assert failed == [f"order s {case} mine {norm}" for norm in failing]
