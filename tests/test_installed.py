"""The wheel that is built from the sdist, in a clean venv and an empty folder."""

import csv
import os
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
FINITE_ELEMENTS = {
    "fem",
    "fem_p2",
    "fem_p3",
    "phi_fem",
    "phi_fem_p2",
    "phi_fem_dual",
    "cutfem",
    "sbm",
}
# Each method of `quick` on a few grids. CI runs that suite itself, in the clone.
SMALL = f"""
cases = ["disk"]

[study.convergence]
kind = "convergence"
n = [40, 80, 160]

[study.convergence.series]
second_order.methods = ["phi_fd", "phi_fd2", "shortley_weller", "ghost_fluid", "cut_cell", "iim2"]
high_order.methods = ["phi_fd6", "iim4"]
elements.methods = {sorted(FINITE_ELEMENTS)}
multigrid = {{ methods = ["phi_fd"], solver = "multigrid" }}
"""


@pytest.mark.long
@pytest.mark.skipif(not os.environ.get("CI"), reason="it takes minutes; set CI=1 to run it")
def test_the_wheel_runs_a_suite_without_dolfinx(tmp_path):
    venv, folder = tmp_path / "venv", tmp_path / "mes résultats"
    folder.mkdir()
    inherited = {k: v for k, v in os.environ.items() if not k.startswith(("PYTHON", "CONDA"))}
    del inherited["CI"]  # a user's gate does not fail on runs that were skipped

    def run(*command):
        environment = inherited | {"PATH": os.defpath}
        done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout + done.stderr

    run(sys.executable, "-m", "venv", "--without-pip", venv)
    run(sys.executable, "-m", "uv", "build", "--python", sys.executable, "-o", tmp_path, ROOT)
    [wheel] = tmp_path.glob("phifd-*.whl")  # uv makes the sdist, and this from it
    with zipfile.ZipFile(wheel) as archive:
        for name in ("default", "slurm"):
            assert f"phifd/_suite/workflow/profiles/{name}/profile.yaml" in archive.namelist()
    # uv installs the dependencies in a fraction of pip's time.
    run(sys.executable, "-m", "uv", "pip", "install", "--python", venv / "bin/python", wheel)
    pip = sys.executable, "-m", "pip", "--python", venv / "bin/python"
    run(*pip, "install", "--force-reinstall", "--no-deps", wheel)
    run(venv / "bin/phifd", "bench", "--cores", "2", "--config", "suite=quick", "--dry-run")
    (folder / "small.toml").write_text(SMALL)
    bench = (venv / "bin/phifd", "bench", "--cores", "2", "--config", "suite=small.toml")
    output = run(*bench)

    assert all(f"skipped: {method}, " in output for method in FINITE_ELEMENTS)
    with (folder / "results/small/runs.csv").open(encoding="utf-8") as table:
        outcomes = {(row["method"], row["status"]) for row in csv.DictReader(table)}
    assert ("phi_fd", "ok") in outcomes
    assert {pair for pair in outcomes if pair[1] != "ok"} == {
        (method, "skipped") for method in FINITE_ELEMENTS
    }
    assert (folder / "figures/small/convergence_disk.png").exists()
    assert "not run" in run(venv / "bin/phifd", "check", "--suite", "small.toml")
    assert "Nothing to be done" in run(*bench)
