"""What users wrote for the first release, and what it stored for them, still gives its numbers.

The files in release/saved were made from the rest of release/ by commit 5968d89. Never remake them.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import measured

import phifd
from phifd.bench.measure.record import read_record
from phifd.cli import main

RELEASE = Path(__file__).with_name("release")
SAVED = RELEASE / "saved"
RECORDS = [read_record(path) for path in sorted(SAVED.glob("runs/*/*/*.json"))]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(RELEASE, tmp_path / "project"))


def test_the_suite_case_and_plugin_give_the_same_records():
    def identity(record):
        return record["method"], record["n"], repr(record["params"]), "cond" in record

    now = {identity(point.record): point.record for point in measured("pinned")[2]}
    assert len(now) == len(RECORDS) == 10
    for old in RECORDS:
        new = now[identity(old)]
        assert new.keys() >= old.keys()
        for key in ("schema", "status", "warnings", "case", "solver", "h", "unknowns"):
            assert new[key] == old[key]
        for key in ("l2", "linf", "h1"):
            assert new[key] == pytest.approx(old[key], rel=1e-8)
        for key in filter(old.get, ("cond", "cond_box", "cond_scaled")):
            assert new[key] == pytest.approx(old[key], rel=1e-5)


def test_its_results_open_and_serve_as_a_baseline():
    runs = phifd.results(SAVED)
    assert sorted(runs.l2) == sorted(record["l2"] for record in RECORDS)
    assert len(phifd.results(SAVED, "orders")) == 3 * 3  # methods and norms
    measured("pinned")
    assert main(["check", "--suite", "pinned", "--baseline", str(SAVED)]) == 0


def test_its_solution_opens_whole_and_is_what_solve_gives_today():
    old, then = (
        phifd.load(SAVED / "solution.npz"),
        json.loads((SAVED / "solution.json").read_text()),
    )
    with np.load(SAVED / "solution.npz") as stored:
        np.testing.assert_array_equal(old.u, stored["u"])
    assert (old.estimate.l2, old.report.unknowns) == (then["estimate"], then["unknowns"])
    # These are worked out from u, and may improve within its error.
    assert old.integral == pytest.approx(then["integral"], rel=5e-3)
    assert old.at(0.1, 0.2) == pytest.approx(then["at"], rel=1e-3)
    assert old.gradient[:, 12, 12] == pytest.approx(then["gradient"], rel=5e-3)
    np.testing.assert_allclose(phifd.solve("tilted", n=24).u, old.u, rtol=0, atol=1e-9)
