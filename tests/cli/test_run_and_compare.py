"""The flags for true norms and shifts, and what `compare` does without."""

import json
import subprocess
import sys

import pytest
from helpers import record

from phifd.cli import main


def test_run_takes_true_norms_on_a_shifted_grid(capfd):
    command = ["run", "disk", "phi_fd", "-n", "12", "--once", "--true-norms", "--shift", "3"]
    expected = record("disk", "phi_fd", 12, shift=3, true_norms=True)
    assert main([*command, "--json"]) == 0
    assert json.loads(capfd.readouterr().out)["l2"] == pytest.approx(expected["l2"])
    assert expected["l2"] != pytest.approx(record("disk", "phi_fd", 12)["l2"])
    assert main(command) == 0
    assert f"true_l2 {expected['true_l2']:.4e}" in capfd.readouterr().out


def test_a_shift_needs_a_seed(capfd):
    assert main(["compare", "disk", "phi_fd", "--shift", "0.5"]) == 2
    assert "--shift: expected a whole number" in capfd.readouterr().err


def test_the_command_compare_loads_no_heavy_package_and_outlives_a_crash(tmp_path):
    """Its workers are forks only in a process of its own. `auto` would load Numba at n = 280."""
    crash = tmp_path / "crash.py"
    crash.write_text("import os\ndef discretise(problem, domain):\n    os._exit(7)\n")
    command = [sys.executable, "-X", "importtime", "-m", "phifd", "compare", "disk"]
    command += [str(crash), "phi_fd", "-n", "12", "-n", "280", "--shift", "3"]
    done = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=120)
    assert done.returncode == 1
    assert "n = 12 failed: the process ended with status 7" in done.stdout
    assert f"{record('disk', 'phi_fd', 12, shift=3)['l2']:.3e}" in done.stdout
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert imported & {"numpy", "numba", "pandas", "petsc4py", "matplotlib"} == {"numpy"}
