"""`phifd.results`, the files of the tables, and the table of errors and pairwise orders."""

import shutil
import subprocess
from contextlib import chdir
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import measured

import phifd
from phifd._util import files
from phifd.bench.analysis.tables import TABLES
from phifd.bench.report.outputs import TABLE_FILES
from phifd.bench.report.tables import write_tables

LABEL = "=Θ₂ & 5% |"
SUITE = """
cases = ["disk"]
methods = ["phi_fd", "007"]
n = [10, 20, 40]
solver = "direct"
define.R = 0.3000001

[study]
rates = { kind = "convergence", published = "convergence" }
timing = { kind = "timing", n = 10 }
solvers = { kind = "solvers", methods = "phi_fd", n = 10 }
shifted = { kind = "shifted_orders", n = [10, 16], shifts = 2 }
waves = { kind = "wavenumber", n = 10, wavenumber = 2, seeds = 2 }
overview = { kind = "overview", n = 10, targets = 0.1 }
robustness = { kind = "robustness", n = 10, methods = "phi_fd" }
spectrum = { kind = "spectrum", n = 10, methods = "phi_fd" }
"""
RELEASED_COLUMNS = {
    "orders": "study case method label norm order expected pairwise n",
    "reproduction": "study case method n n_coarse sigma gamma quantity published ours deviation "
    "tolerance verdict reason",
    "races": "study case reached_by l2 method seconds ratio",
    "solvers": "study case solver l2 seconds seconds_to_error seconds_to_residual solver_mb "
    "seconds_to_error_ratio seconds_to_residual_ratio solver_mb_ratio",
}


@pytest.fixture(scope="module", autouse=True)
def points(tmp_path_factory):
    """Of φ-FD, and of a copy of it that is singular at n = 20."""
    code = (files.BUILT_IN / "methods" / "phi_fd.py").read_text("utf-8")
    code = code.replace('"φ-FD"', repr(LABEL)).replace("(gamma,", "(gamma * (domain.grid.n != 20),")
    with chdir(tmp_path_factory.mktemp("results")):
        files.write_text(Path("methods/007.py"), code)
        files.write_text(Path("config/mine.toml"), SUITE)
        _, store, found = measured("mine")
        write_tables(found, store)
        yield found


def test_the_workflow_knows_every_file_that_is_written():
    assert {path.name for path in Path("results/mine").glob("*.*")} == set(TABLE_FILES)


@pytest.mark.parametrize("table", TABLES)
def test_a_suite_and_its_folder_give_the_same_table_with_the_released_columns(table):
    found = phifd.results("mine", table)
    assert len(found)
    pd.testing.assert_frame_equal(found, phifd.results(Path("results/mine"), table))
    released = RELEASED_COLUMNS.get(table, "study").split()
    assert list(found.columns[: len(released)]) == released


def test_runs_keep_their_numbers_names_and_versions(points):
    runs = phifd.results("results/mine")
    assert runs["l2"][0] == points[0]["l2"]
    assert set(runs["method"]) == {"phi_fd", "007"}
    assert set(runs["define"]) == {"R=0.3000001"}
    assert set(runs["versions_numpy"]) == {np.__version__}
    assert list(runs[runs["l2"].isna()]["status"]) == ["failed"]
    as_written = pd.read_csv("results/mine/runs.csv", dtype=str)
    assert as_written["unknowns"][0] == str(points[0]["unknowns"])


def test_a_pairwise_order_spans_a_failed_grid():
    errors = phifd.results("mine", "errors")
    whole, broken = (errors[errors["label"] == label].set_index("n") for label in ("φ-FD", LABEL))
    l2 = whole["l2"]
    assert list(whole["l2_order"][1:]) == pytest.approx(np.log2([l2[10] / l2[20], l2[20] / l2[40]]))
    assert list(broken["l2_order"].isna()) == [True, True, False]
    assert broken["l2_order"][40] == pytest.approx(np.log2(l2[10] / l2[40]) / 2)

    mantissa, power = f"{l2[40]:.3e}".split("e")
    order = f"{whole['l2_order'][40]:.2f}"
    assert f"| {mantissa}e{power} | {order} |" in Path("results/mine/errors.md").read_text("utf-8")
    latex = Path("results/mine/errors.tex").read_text("ascii")
    assert rf"& ${mantissa}\times10^{{{int(power)}}}$ & {order} &" in latex


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_the_latex_compiles_without_a_package():
    body = r"\input{results/mine/errors}\par\input{results/mine/orders}"
    Path("paper.tex").write_text(
        rf"\documentclass{{article}}\begin{{document}}{body}\end{{document}}"
    )
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "paper.tex"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout


def test_runs_that_are_out_of_date_are_missing_and_said_to_be():
    Path("config/more.toml").write_text('extends = "mine"')
    with pytest.warns(phifd.PhifdWarning, match="have not been made or are out of date"):
        assert set(phifd.results("more")["status"]) == {"missing"}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["mien"], "unknown suite 'mien'; did you mean 'mine'"),
        (["mine", "order"], "unknown table 'order'; did you mean 'orders'"),
        (["results/gone"], "cannot read results/gone: No such file"),
        (["results/mine/runs"], "cannot read results/mine/runs/runs.csv"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(phifd.InputError, match=message):
        phifd.results(*arguments)
