"""The `quick` suite, from the Snakefile to the gate."""

import csv
import os
import subprocess
import sys

import pytest

from phifd._util import files

FIGURES = "grid_flower convergence_disk conditioning_disk timing_disk sigma_disk gamma_disk"
FIGURES += " convergence_ball multigrid"


@pytest.mark.long
@pytest.mark.needs("dolfinx")
def test_quick_end_to_end(tmp_path):
    folder = files.BUILT_IN if os.environ.get("CI") else tmp_path  # CI has made the runs already

    def run(module, *arguments):
        command = [sys.executable, "-m", module, *arguments]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout + done.stderr

    workflow = "-s", files.BUILT_IN / "Snakefile", "--cores", "2", "--config", "suite=quick"
    run("snakemake", *workflow)
    assert "The paper reproduces as far" in (folder / "results/quick/summary.txt").read_text(
        "utf-8"
    )
    for name in FIGURES.split():
        for suffix in ("png", "pdf"):
            assert (folder / f"figures/quick/{name}.{suffix}").stat().st_size > 5_000
    with (folder / "results/quick/reproduction.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == 491
    assert all(row["verdict"] == "match" or row["reason"] for row in rows)
    assert len({row["method"] for row in rows if row["verdict"] == "match"}) == 5

    assert "0 do not" in run("phifd", "check", "--suite", "quick")
    assert "Nothing to be done" in run("snakemake", *workflow)
