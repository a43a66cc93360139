"""The commands that Windows must run, on a mock of its standard library and its console."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from phifd._util import files

pytestmark = pytest.mark.skipif(os.name == "nt", reason="the other tests meet the true one")


def phifd(line, folder):
    paths = [Path(__file__).parents[1] / "windows", files.BUILT_IN / "src"]
    variables = {"PYTHONPATH": os.pathsep.join(map(str, paths)), "PHIFD_DEBUG": "1"}
    variables |= {"PYTHONIOENCODING": "cp1252", "PYTHONWARNDEFAULTENCODING": "1"}
    command = [sys.executable, "-m", "phifd", *line.split()]
    done = subprocess.run(
        command, cwd=folder, env=os.environ | variables, capture_output=True, encoding="cp1252"
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_run(tmp_path):
    record = json.loads(phifd("run disk phi_fd -n 20 --json", tmp_path))
    assert record["l2"] == pytest.approx(3.2641e-3, rel=1e-4)
    assert record["peak_mb"] is not None


def test_compare(tmp_path):
    table = phifd("compare disk phi_fd -n 10 -n 20", tmp_path)
    assert all(word in table for word in ("phi-FD", "Linf", "3.264e-03"))


def test_new_and_verify(tmp_path):
    phifd("new method mine", tmp_path)
    method = tmp_path / "methods" / "mine.py"  # One dimension makes all the same system calls.
    method.write_text(method.read_text("utf-8").replace("(1, 2, 3)", "(1,)"), "utf-8")
    assert ", 0 do not" in phifd("verify mine", tmp_path)
