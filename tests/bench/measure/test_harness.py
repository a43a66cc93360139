"""One run, from its timing to its record."""

import json

import numpy as np
from helpers import record

from phifd._util import threads
from phifd.bench.measure import harness, memory
from phifd.bench.measure.record import read_record, write_record


def test_a_timed_run_is_warmed_up_repeated_and_pinned(monkeypatch):
    passes, solve_once = [], harness.solve_once

    def watched(setup):
        passes.append((setup.run.n, threads.count()))
        return solve_once(setup)

    monkeypatch.setattr(harness, "solve_once", watched)
    timed = record("disk", "phi_fd", 100, timed=True)
    assert timed["repeats"] >= 3
    assert passes == [(64, 1)] + [(100, 1)] * timed["repeats"]
    assert timed["seconds_range"][0] <= timed["seconds"]["total"] <= timed["seconds_range"][1]


def test_the_memory_peak_outlasts_the_array():
    before = memory.restart_peak()
    assert np.ones(25_000_000).sum() == 25_000_000
    assert 190 < memory.peak() - before < 230


def test_a_record_has_the_promised_fields_and_survives_the_disk(tmp_path):
    made = record("disk", "phi_fd", 20, cond=True)
    promised = "schema status message case method params solver n h unknowns l2 linf h1 iterations"
    promised += " residual seconds peak_mb cond cond_box cond_scaled versions machine threads code"
    assert set(promised.split()) <= made.keys()
    assert list(made["seconds"]) == ["sample", "assemble", "solve", "total"]
    write_record(path := tmp_path / "record.json", made)
    assert read_record(path) == json.loads(json.dumps(made))
    path.write_text(path.read_text()[:50])
    assert read_record(path) is None


def test_a_shift_is_seeded():
    first, again, other = (record("disk", "phi_fd", 20, shift=seed)["l2"] for seed in (1, 1, 2))
    assert first == again != other
