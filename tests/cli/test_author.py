"""The lines of docs/benchmark/results.md that lead from a run to a paper, typed as they stand."""

import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import discretised, measured
from scipy.io import mmread

from phifd._util import files
from phifd.cli import main
from phifd.problem.case import load_case

PAGE = (files.BUILT_IN / "docs/benchmark/results.md").read_text("utf-8")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def line(command):
    """The arguments on the page's line that starts with `phifd COMMAND`."""
    return re.search(rf"^phifd ({command} .*)", PAGE, re.M)[1].split()


def typed(command, *more):
    return main([*line(command), *more])


def test_compare_writes_the_table_that_it_prints(capfd):
    assert typed("compare", "-n", "10", "-n", "20") == 0
    table = pd.read_csv("errors.csv")
    assert list(zip(table["method"], table["n"], strict=True))[1:3] == [
        ("phi_fd", 20),
        ("phi_fd2", 10),
    ]
    order = f"{np.log2(table['l2'][0] / table['l2'][1]):.2f}"
    assert re.search(rf"{table['l2'][1]:.3e} +{order}", capfd.readouterr().out)
    assert f"| {order} |" in Path("errors.md").read_text("utf-8")
    assert f"& {order} &" in Path("errors.tex").read_text("ascii")

    assert typed("compare", "-o", "errors.pdf") == 2
    assert "must end in .csv, .md or .tex" in capfd.readouterr().err


def test_run_writes_its_system_with_all_digits():
    assert typed("run", "--once") == 0
    problem = (case := load_case("disk")).problem()
    _, system = discretised("phi_fd", problem.phi, problem.f, problem.g, n=80, box=case.box)
    assert (mmread("A.mtx", spmatrix=False) != system.matrix).nnz == 0
    assert np.array_equal(mmread("b.mtx"), system.rhs[:, None])


def test_a_system_is_written_even_if_its_solve_fails():
    Path("broken.py").write_text("def prepare(system): return lambda rhs: 0 * rhs")
    assert typed("run", "--once", "--solver", "broken.py") == 1
    assert mmread("A.mtx", spmatrix=False).shape[0] == len(mmread("b.mtx"))


def test_the_guard_passes_until_the_error_rises(capfd):
    assert main(["new", "method", "my_scheme"]) == 0
    files.write_text(Path("config/guard.toml"), re.search(r"```toml\n(.*?)```", PAGE, re.S)[1])
    runs = Path("results/guard/runs.csv")  # as the target, since the guard needs no figures
    subprocess.run([sys.executable, "-m", "phifd", *line("bench"), "--", runs], check=True)
    Path("baseline.csv").write_bytes(runs.read_bytes())
    assert typed("check") == 0

    method = Path("methods/my_scheme.py")
    worse = (
        "system = scheme.system()\n    system.rhs *= 1 + 50 * domain.grid.h**2\n    return system"
    )
    method.write_text(method.read_text("utf-8").replace("return scheme.system()", worse), "utf-8")
    measured("guard")
    assert typed("check") == 1
    assert re.search(r"^FAIL +baseline +disk my_scheme l2", capfd.readouterr().out, re.M)
    assert "<failure" in Path("junit.xml").read_text("utf-8")
