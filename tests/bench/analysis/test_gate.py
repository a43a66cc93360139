"""`phifd check` passes a sound method, and catches each way of spoiling one."""

import re
import xml.etree.ElementTree as ET
from dataclasses import replace
from pathlib import Path

import pytest
from helpers import measured

from phifd._util import files
from phifd.bench.analysis.gate import gate
from phifd.bench.analysis.paper import reproduction
from phifd.bench.report.summary import summarise
from phifd.bench.report.tables import write_tables
from phifd.cli import main

PHI_FD = (files.BUILT_IN / "methods" / "phi_fd.py").read_text("utf-8")
SUITE = """
methods = ["mine"]
cases = ["disk"]
n = [20, 40, 80]
study.rates.kind = "convergence"
study.growth.kind = "conditioning"
"""
TEN_TIMES_THE_ERROR = """\
    system = scheme.system()
    system.rhs *= 1 + 12 * domain.grid.h**2
    return system
"""
RETURN = "    return scheme.system()\n"
WRONG_BY_60_PERCENT = TEN_TIMES_THE_ERROR.replace("1 + 12 * domain.grid.h**2", "1.6")
FIRST_ORDER = "fd.unit({0: far, 1: -near})", "{1: 1}"
ILL_CONDITIONED = "(gamma / domain.grid.h**3,"


@pytest.fixture
def check(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("methods").mkdir()

    def check(old="", new="", run=True, suite="", flags=()):
        """The kinds of check that fail. What was printed is left in `check.output`."""
        assert old in PHI_FD
        Path("methods/mine.py").write_text(PHI_FD.replace(old, new), "utf-8")
        Path("suite.toml").write_text(SUITE + suite, "utf-8")
        if run:
            _, store, points = measured("suite.toml")
            write_tables(points, store)
        status = main(["check", "--suite", "suite.toml", "--junit", "junit.xml", *flags])
        check.output = capsys.readouterr().out
        failures = re.findall(r"^FAIL +(\w+)", check.output, re.M)
        assert len(ET.parse("junit.xml").findall("*/failure")) == len(failures)
        assert status == (1 if failures else 0)
        return set(failures)

    return check


def test_a_sound_method_passes(check):
    assert check() == set()
    assert "unchecked" not in check.output


def test_a_flipped_sign_is_caught(check):
    assert check("1: -near}", "1: near}") >= {"order", "ceiling"}


def test_first_order_is_caught(check):
    assert "order" in check(*FIRST_ORDER)


def test_ten_times_the_error_at_the_same_order_is_caught(check):
    assert check(RETURN, TEN_TIMES_THE_ERROR) == {"ceiling"}


def test_a_condition_number_that_grows_too_fast_is_caught(check):
    assert "growth" in check("(gamma,", ILL_CONDITIONED)


def test_missing_stale_failed_and_skipped_runs_are_caught(check):
    assert "runs" in check(run=False)
    assert check() == set()
    assert "runs" in check("import", " import", run=False)
    assert "runs" in check("(gamma,", "(0,")
    assert "runs" in check("LABEL", "REQUIRES = ['no_such_package']\nLABEL")


def test_an_error_that_does_not_fall_is_caught_at_any_parameters_and_in_any_study(check):
    other = 'params.mine.gamma = 3\nstudy.where.kind = "regions"'
    assert check(suite=other) == set()
    assert check(RETURN, WRONG_BY_60_PERCENT, suite=other) == {"convergence"}
    assert re.findall(r"^FAIL +\w+ +(\w+)", check.output, re.M) == ["rates", "growth", "where"]


def test_an_error_that_does_not_fall_is_caught_where_no_order_is_declared(check):
    undeclared = WRONG_BY_60_PERCENT + "ORDERS = {}\nCEILINGS = {}\n"
    assert check(RETURN, undeclared) == {"convergence"}


def test_the_gate_says_what_it_left_unchecked(check):
    sweep = 'study.bad = { kind = "sweep", n = 20, params.mine.gamma = [1e-3, 10] }'
    assert check(suite=sweep) == set()
    assert re.search(r"^unchecked +errors +bad mine .* 1 of 2 runs", check.output, re.M)
    assert "Nothing was checked" not in check.output
    assert check(suite="params.mine.gamma = 3\nstudy.rates.n = 20\nstudy.growth.n = 20") == set()
    assert "Nothing was checked" in check.output


def test_a_declared_shortfall_passes_until_it_grows(check):
    assert check(RETURN, TEN_TIMES_THE_ERROR) == {"ceiling"}
    pasted = check.output[check.output.index("[shortfall") :].replace('""', '"it is scaled"')
    assert check(RETURN, TEN_TIMES_THE_ERROR, run=False, suite=pasted) == set()
    assert re.search(r"^known +ceiling +rates disk mine l2 .*: it is scaled", check.output, re.M)
    assert "it is scaled" in ET.parse("junit.xml").find("*/skipped").get("message")
    plan, store, points = measured("suite.toml")
    assert "it is scaled" in summarise(plan, points, store)[0]

    assert check(RETURN, TEN_TIMES_THE_ERROR.replace("12", "13"), suite=pasted) == {"ceiling"}
    assert "has grown" in check.output
    assert check(suite=pasted) == set()
    assert "does not occur here" in check.output


@pytest.mark.parametrize(("declared", "excused"), [(0.5, True), (1.5, False)])
def test_a_shortfall_in_order_grows_downwards_and_excuses_no_other_check(check, declared, excused):
    entry = f'shortfall."order rates disk mine l2" = {{ measured = {declared}, reason = "steps" }}'
    assert "order" in check(*FIRST_ORDER, suite=entry)
    assert bool(re.search(r"^known +order +rates disk mine l2", check.output, re.M)) == excused


def test_a_shortfall_cannot_excuse_missing_runs_and_a_stray_one_is_pointed_out(check):
    entries = [
        f'shortfall."runs {s} mine" = {{ measured = 9, reason = "?" }}' for s in ("rates", "x")
    ]
    check(run=False, suite="\n".join(entries))
    assert re.search(r"^FAIL +runs +rates mine", check.output, re.M)
    assert re.search(r"^unchecked +shortfall +runs x mine", check.output, re.M)


def test_a_baseline_catches_a_rise_that_no_ceiling_does(check, capsys):
    suite, flags = "params.mine.gamma = 3", ["--baseline", "old.csv"]
    check(suite=suite)
    Path("results/suite/runs.csv").rename("old.csv")
    assert check(suite=suite, run=False, flags=flags) == set()
    assert check(RETURN, TEN_TIMES_THE_ERROR, suite=suite) == set()
    assert check(RETURN, TEN_TIMES_THE_ERROR, run=False, suite=suite, flags=flags) == {"baseline"}
    assert main(["check", "--suite", "suite.toml", "--baseline", "results/suite"]) == 2
    assert "compared with itself" in capsys.readouterr().err


def test_a_value_that_leaves_the_published_one_is_caught(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("suite.toml").write_text(
        '[study.a]\nkind = "convergence"\npublished = "convergence"\nsettings = "published"\n'
        'cases = "disk"\nmethods = "phi_fd"\nsolver = "direct"\nn = [10, 20, 40, 80, 160, 320]'
    )
    plan, _, points = measured("suite.toml")
    assert reproduction.tally(reproduction.compare(points)) == {
        "match": 18 + 3,  # three norms on six grids, and their orders
        "differs": 0,
        "not comparable": 0,
        "not run": 470,
    }
    points[0] = replace(points[0], record=points[0].record | {"l2": points[0]["l2"] * (1 + 2e-5)})
    (failure,) = (check for check in gate.checks(plan, points) if not check.passed)
    assert failure.subject.startswith("convergence disk phi_fd l2 n=10")
