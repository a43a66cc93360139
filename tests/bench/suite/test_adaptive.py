"""Runs that are made only if earlier records call for them: ladders of grids, and refits."""

from pathlib import Path

import pytest

from phifd import InputError
from phifd.bench.analysis import overview, work_precision
from phifd.bench.analysis.curves import curves
from phifd.bench.analysis.gate import gate
from phifd.bench.suite.plan import make_plan
from phifd.bench.suite.store import Store
from phifd.bench.workflow.measuring import MeasuringJobs

LADDER = """
[study.a]
kind = "costs"
cases = "disk"
methods = "phi_fd"
n = "auto"
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def second_order(n, shift):
    error = 1 / n**2
    return {"l2": error, "linf": error, "h1": error, "seconds": {"total": n**2 / 1e6}}


def work(text, world=second_order, *, most=None, batch=True):
    """Go through the due jobs as a worker does, with the made-up records of `world`."""
    Path("suite.toml").write_text(text)
    plan = make_plan("suite.toml")
    store, made = Store.of(plan.suite), []
    jobs = MeasuringJobs(plan, store, store.read(plan), batch)
    for output in jobs.out_of_date():
        name = Path(output).relative_to(store.results).as_posix()
        for task in jobs.prepare(name, forced=False, template="", attempts=None).tasks:
            if len(made) != most and task.is_due():
                made.append(task.run["n"])
                task.finish(task.blank | {"status": "ok"} | world(made[-1], task.run["shift"]))
    return made, plan, store.read(plan)


@pytest.mark.parametrize("batch", [True, False])
def test_a_ladder_brackets_every_target_and_goes_no_further(batch):
    made, _, points = work(LADDER + "targets = [1e-2, 1e-4]", batch=batch)
    assert sorted(made) == [8, 11, 16, 23, 32, 45, 64, 91, 128]
    assert sorted(point["n"] for point in points if point["status"] == "ok") == sorted(made)
    assert len(points) == len(made)
    times = [work_precision.time_to_error(curves(points)[0], error) for error in (1e-2, 1e-4)]
    assert [time.seconds for time in times] == pytest.approx([1e-4, 1e-2])


def test_a_ladder_resumes_and_follows_new_targets():
    made, _, points = work(LADDER + "targets = 1e-4", most=2)
    assert (made, [p["n"] for p in points if p["status"] == "missing"]) == ([32, 45], [64])
    assert work(LADDER + "targets = 1e-4")[0] == [64, 91, 128]
    assert work(LADDER + "targets = 1e-4")[0] == []
    assert work(LADDER + "targets = 5e-5")[0] == [181]
    made, _, points = work(LADDER + "targets = 5e-4")
    assert (made, [point["n"] for point in points]) == ([], [32, 45])


@pytest.mark.parametrize(
    ("keys", "more", "last"),
    [
        ("targets = 4e-5\nbudget = 0.01", {}, 128),  # this one takes more than the budget
        ("targets = [1e-3, 1e-9]\nbudget = 0.1", {}, 128),  # the next target is far off
        ("targets = 1e-9\nbudget = 0.1", {}, 362),  # so is this, but none has been met
        ("targets = 1e-9", {"peak_mb": 1e9}, 32),
        ("targets = 1e-9", {"status": "skipped"}, 32),
        ("targets = 1e-9", {"status": "failed", "at_limit": True}, 32),
        ("targets = 1e-9", {"status": "failed"}, 91),
    ],
)
def test_where_a_ladder_ends(keys, more, last):
    made, _, points = work(LADDER + keys, lambda *grid: second_order(*grid) | more)
    assert made[-1] == last
    assert [point["status"] for point in points] == [more.get("status", "ok")] * len(made)


def test_only_a_failure_on_a_grid_that_is_too_coarse_is_excused():
    def world(n, shift):
        return {"status": "failed"} if n in (32, 91) else second_order(n, shift)

    _, _, points = work(LADDER + "targets = [3e-4, 1e-4]", world)
    assert {p["n"]: p["status"] for p in points} == {45: "ok", 64: "ok", 91: "failed", 128: "ok"}
    assert work(LADDER + "targets = [3e-4, 1e-4]", world)[0] == [91]


def test_the_way_down_ends_where_coarser_grids_cost_more():
    text = LADDER + "targets = 1e-3\nfirst_n = 250\nbudget = 1"
    made, _, _ = work(
        text, lambda n, shift: second_order(n, shift) | {"seconds": {"total": 150 / n}}
    )
    assert made == [256, 181, 128]


def test_a_ladder_ends_if_a_method_has_no_true_norms():
    made, _, points = work(LADDER + "targets = 1e-4\ntrue_norms = true")
    assert made == [point["n"] for point in points] == [32]


def test_a_ladder_needs_targets():
    with pytest.raises(InputError, match="needs a work–precision study with targets"):
        work(LADDER)


@pytest.mark.parametrize(("plain", "shifted", "passed"), [(2, 0, 1), (1.5, 2, 1), (1.5, 1.5, 0)])
def test_an_order_that_falls_short_is_fitted_over_shifts(plain, shifted, passed):
    made, plan, points = work(
        'study.a = {kind="convergence", cases="disk", methods="phi_fd2", n=[8,16], refit_shifts=3}',
        lambda n, shift: (
            second_order(n, shift) | {"l2": n ** -(plain if shift is None else shifted)}
        ),
    )
    assert len(made) == (8 if shifted else 2)
    [check] = [
        check for check in gate.checks(plan, points) if check.name == "order a disk phi_fd2 l2"
    ]
    assert check.passed == passed
    assert check.measured == pytest.approx((plain + 3 * shifted) / 4 if shifted else plain)
    assert curves(points)[0].order("l2") == pytest.approx(plain)


def test_neither_a_bound_nor_a_case_that_is_not_run_is_a_loss_in_the_profile():
    _, _, points = work("""
        [study.a]
        kind = "overview"
        cases = "disk"
        targets = [1e-2, 1e-4]
        series.bracketed = { methods = "phi_fd", n = [8, 128] }
        series.too_fine = { methods = "phi_fd2", n = [64, 128] }
        series.elsewhere = { methods = "ghost_fluid", n = [8, 128], cases = "ellipse" }
        """)
    ratios = overview.profile(curves(points))
    assert (ratios["φ-FD"], ratios["φ-FD2"]) == (pytest.approx([1, 1]), pytest.approx([1]))


def test_a_ladder_in_one_dimension_has_only_grids_that_can_be_made():
    _, plan, _ = work(LADDER.replace("disk", "segment") + "targets = 1e-4")
    assert max(point.setup.grid().n for point in plan.points if point.setup.run.n > 8e6) == 2**23
