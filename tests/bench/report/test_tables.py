"""The tables for a paper."""

from pathlib import Path

import pytest
from invented import invented

from phifd.bench.report import escape
from phifd.bench.report.tables import write_tables
from phifd.bench.suite.plan import make_plan
from phifd.bench.suite.store import Store

SUITE = r"""
figure.labels = { phi_fd2 = 'Ours, $\sigma_h$ & 5%', "relative H1 error" = '$|e|_1$' }

[study.rates]
kind = "convergence"
cases = "disk"
true_norms = true
figure.panels = ["l2", "absolute_l2", "absolute_linf"]
series.both = { methods = ["phi_fd", "phi_fd2"], n = [10, 20] }
series.finer = { methods = ["phi_fd"], n = [40] }
"""


@pytest.fixture
def written(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("mine.toml").write_text(SUITE, "utf-8")
    absolute = dict.fromkeys(("absolute_l2", "absolute_linf"), 7.0)
    write_tables(invented(make_plan("mine.toml"), lambda point: absolute), Store("mine"))
    return lambda name: Path("results/mine", name).read_text("utf-8")


def test_methods_stand_side_by_side_under_the_labels_of_the_suite(written):
    tables = written("comparison.tex").split(r"\begin{tabular}{")[1:]
    titles = [table.split(r"\rlap{")[1].split(" on disk")[0] for table in tables]
    assert titles == [
        *("Relative L2 error", r"Relative L$\infty$ error", "$|e|_1$"),
        *("Relative true L2 error", "Relative true H1 error"),
        *("Absolute L2 error", r"Absolute L$\infty$ error"),
    ]
    assert (
        r"\multicolumn{2}{c}{$\varphi$-FD} & \multicolumn{2}{c}{Ours, $\sigma_h$ \& 5\%}"
        in tables[0]
    )
    assert r"20 & $2.50\times10^{-3}$ & 2.00 & $2.50\times10^{-3}$ & 2.00 \\" in tables[0]
    assert r"40 & $6.25\times10^{-4}$ & 2.00 & -- & -- \\" in tables[0]
    assert r"| n | φ-FD | order | Ours, $\sigma_h$ \& 5% | order |" in written("comparison.md")


def test_the_other_tables_have_the_labels_and_the_norms_too(written):
    for name in ("errors.tex", "orders.tex"):
        for words in (r"Ours, $\sigma_h$ \& 5\%", "true H1", "absolute L2"):
            assert words in written(name)


def test_only_a_label_of_the_suite_holds_mathematics():
    assert escape.latex(escape.word("$a_b$", {})) == r"\$a\_b\$"
    assert escape.latex(escape.word("a", {"a": r"$φ_h$ at \$1"})) == r"$\varphi _h$ at \$1"
