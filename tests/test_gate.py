"""`phifd check` passes a sound method, and catches each way of spoiling one."""

import re
import xml.etree.ElementTree as ET
from dataclasses import replace
from pathlib import Path

import pytest
from helpers import measured

from phifd import files
from phifd.analysis import gate, reproduction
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
ILL_CONDITIONED = "(gamma / domain.grid.h**3,"


@pytest.fixture
def check(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("methods").mkdir()
    Path("suite.toml").write_text(SUITE)

    def check(old="", new="", run=True):
        assert old in PHI_FD
        Path("methods/mine.py").write_text(PHI_FD.replace(old, new), "utf-8")
        if run:
            measured("suite.toml")
        status = main(["check", "--suite", "suite.toml", "--junit", "junit.xml"])
        failures = re.findall(r"^FAIL +(\w+)", capsys.readouterr().out, re.M)
        assert len(ET.parse("junit.xml").findall("*/failure")) == len(failures)
        assert status == (1 if failures else 0)
        return set(failures)

    return check


def test_a_sound_method_passes(check):
    assert check() == set()


def test_a_flipped_sign_is_caught(check):
    assert check("1: -near}", "1: near}") >= {"order", "ceiling"}


def test_first_order_is_caught(check):
    assert "order" in check("fd.unit({0: far, 1: -near})", "{1: 1}")


def test_ten_times_the_error_at_the_same_order_is_caught(check):
    assert check("    return scheme.system()\n", TEN_TIMES_THE_ERROR) == {"ceiling"}


def test_a_condition_number_that_grows_too_fast_is_caught(check):
    assert "growth" in check("(gamma,", ILL_CONDITIONED)


def test_missing_stale_failed_and_skipped_runs_are_caught(check):
    assert "runs" in check(run=False)
    assert check() == set()
    assert "runs" in check("import", " import", run=False)
    assert "runs" in check("(gamma,", "(0,")
    assert "runs" in check("LABEL", "REQUIRES = ['no_such_package']\nLABEL")


def test_a_value_that_leaves_the_published_one_is_caught(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("suite.toml").write_text(
        '[study.a]\nkind = "convergence"\npublished = "convergence"\nsettings = "published"\n'
        'cases = "disk"\nmethods = "phi_fd"\nn = [10, 20, 40, 80, 160, 320]'
    )
    plan, _, points = measured("suite.toml")
    assert reproduction.tally(reproduction.compare(points)) == {
        "match": 18 + 3,  # three norms on six grids, and their orders
        "differs": 0,
        "not comparable": 470,
    }
    points[0] = replace(points[0], record=points[0].record | {"l2": points[0]["l2"] * (1 + 2e-5)})
    (failure,) = (check for check in gate.checks(plan, points) if not check.passed)
    assert failure.subject.startswith("convergence disk phi_fd l2 n=10")
