"""`phifd diff`, on tables that are made up so that the answer is known."""

import re
from pathlib import Path

import pandas as pd
import pytest
from helpers import record

from phifd.bench.measure.errors.norms import ABSOLUTE_NORMS
from phifd.bench.measure.run import Run
from phifd.bench.measure.scoring import ERRORS
from phifd.cli import main

RUN = {
    **{"study": "rates", "status": "ok", "message": "", "case": "disk", "method": "mine", "n": 20},
    **{"params": "gamma=10", "solver": "auto", "options": "", "timed": True, "l2": 1e-3},
    **{"cond": 100, "iterations": 8, "peak_mb": 100, "machine_cpu": "Abacus"},
    **{"seconds_total": 1.0, "seconds_min": 0.9, "seconds_max": 1.2},
}
SLOW = {"seconds_total": 2.1, "seconds_min": 1.82, "seconds_max": 2.2}


@pytest.fixture
def diff(tmp_path, monkeypatch, capsys):
    """The lines that say "better" or "WORSE", for runs given by how they differ from `RUN`."""
    monkeypatch.chdir(tmp_path)

    def diff(old, new):
        Path("new").mkdir(exist_ok=True)
        for runs, path in ((old, "old.csv"), (new, "new/runs.csv")):
            pd.DataFrame([RUN | run for run in runs]).to_csv(path, index=False)
        status = main(["diff", "old.csv", "new"])
        lines = re.findall(r"^(?:better|WORSE) .*", capsys.readouterr().out, re.M)
        assert status == any(line.startswith("WORSE") for line in lines)
        return "\n".join(" ".join(line.split()) for line in lines)

    return diff


@pytest.mark.parametrize(
    ("change", "line"),
    [
        ({"l2": 5e-2}, "WORSE disk mine l2 rose in 1 of 1 run, by up to a factor 50: from 0.001"),
        ({"l2": 1.051e-3}, "WORSE disk mine l2"),
        ({"l2": 5e-4}, "better disk mine l2 fell"),
        ({"cond": 105.1}, "WORSE disk mine cond"),
        ({"iterations": 13}, "WORSE disk mine iterations"),
        ({"peak_mb": 146}, "WORSE disk mine peak_mb"),
        (SLOW, "WORSE disk mine seconds_total"),
        ({"status": "failed", "message": "no", "l2": None}, "WORSE disk mine 1 run went from ok"),
        ({"params": "gamma=1 added=2", "l2": 5e-2}, "WORSE disk mine l2"),
        ({"study": "renamed", "l2": 5e-2}, "WORSE disk mine l2"),
    ],
)
def test_a_change_is_named(diff, change, line):
    assert diff([{}], [change]).startswith(line)
    assert diff([change], [{}])[:5] == {"WORSE": "bette", "bette": "WORSE"}[line[:5]]


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ({}, {"l2": 1.049e-3, "cond": 104.9, "iterations": 12, "peak_mb": 144}),
        ({"l2": 1e-15}, {"l2": 9e-15}),
        ({}, SLOW | {"seconds_min": 1.8}),
        ({}, SLOW | {"machine_cpu": "Slide rule"}),
        ({"timed": False}, SLOW | {"timed": False}),
        (dict.fromkeys(SLOW, 1e-3), dict.fromkeys(SLOW, 4e-3)),
    ],
)
def test_noise_is_no_change(diff, old, new):
    assert diff([old], [new]) == diff([new], [old]) == ""


@pytest.mark.parametrize("error", [*ERRORS, *ABSOLUTE_NORMS])
def test_an_error_may_neither_rise_nor_vanish(diff, error):
    assert diff([{error: 0.005}], [{error: 5}]).startswith(f"WORSE disk mine {error} rose")
    assert diff([{error: 0.005}], [{error: None}]) == (
        f"WORSE disk mine {error} is missing from 1 of 1 run: it was 0.005 at n = 20 in rates"
    )
    assert diff([{error: None}], [{error: 0.005}]) == ""


def test_every_error_of_a_record_is_compared():
    made = record("robin_disk", "phi_fd_neumann", 16, regions=True, true_norms=True)
    made["gradient_linf"] = record("inclusion", "ghost_fluid", 16)["gradient_linf"]
    others = {"h", "residual", "solver_effect", "peak_mb", "solver_mb", *Run.__annotations__}
    floats = {key for key, value in made.items() if isinstance(value, float)}
    assert floats - others == {*ERRORS, *ABSOLUTE_NORMS}


def test_an_absolute_error_is_named_only_if_it_says_more_than_the_relative_one(diff):
    old = [{"l2": 1e-3, "absolute_l2": 0.2}]
    assert re.fullmatch("WORSE disk mine l2 rose .*", diff(old, [{"l2": 2e-3, "absolute_l2": 0.4}]))
    lines = diff(old, [{"l2": 5e-4, "absolute_l2": 0.4}]).splitlines()
    assert [line.split()[3:5] for line in lines] == [["l2", "fell"], ["absolute_l2", "rose"]]
    rounding = [[{"l2": error, "absolute_l2": 1e6 * error}] for error in (1e-15, 9e-15)]
    assert diff(*rounding) == ""


def test_an_error_that_was_not_asked_for_has_not_vanished(diff):
    both = [{}, {"true_l2": 1e-3}]
    assert diff(both, both) == ""
    assert diff([{"study": "dropped", "true_l2": 1e-3}], [{}]) == ""
    assert diff([{"study": "renamed", "flux": 1e-3}], [{}]).startswith("WORSE disk mine flux")


def test_the_values_of_a_sweep_stay_apart(diff):
    old = [{"params": "gamma=1", "l2": 0.1}, {"params": "gamma=10"}]
    assert diff(old, [{"params": "gamma=1", "l2": 0.1}, {"params": "gamma=0.1", "l2": 0.5}]) == ""
    new = [{"params": "gamma=10 k=2", "l2": 0.1}, {"params": "gamma=1 k=2", "l2": 0.1}]
    assert "rose in 1 of 2 runs, by up to a factor 100" in diff(old, new)


def test_the_members_of_a_family_stay_apart(diff):
    old = [{"member": 0, "l2": 1e-3}, {"member": 1, "l2": 0.1}]
    assert diff(old, old) == ""
    assert "l2 rose in 1 of 2 runs, by up to a factor 5:" in diff(
        old, [old[0], old[1] | {"l2": 0.5}]
    )


def test_a_grid_may_be_dropped_but_not_a_method(diff):
    assert diff([{}, {"n": 40}], [{}]) == ""
    assert diff([{}, {"method": "other"}], [{}]).startswith("WORSE other, 1 run only the old")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (None, "cannot read bad.csv: No such file"),
        (b"", "bad.csv is not a table"),
        (b"\x89PNG\xff", "bad.csv is not a table"),
        (b"study,case,method,n\n", "has no column 'status'"),
        (b"case,method,n,status,l2\n", "holds no runs"),
        (b"case,method,n,status,l2\ndisk,mine,20,ok,small\n", "'l2' holds something other"),
        (b"case,method,n,status,l2\nball,mine,20,ok,1\n", "no run in common"),
    ],
)
def test_bad_input(diff, capsys, content, message):
    diff([{}], [{}])
    if content is not None:
        Path("bad.csv").write_bytes(content)
    assert main(["diff", "bad.csv", "new"]) == 2
    assert message in capsys.readouterr().err
