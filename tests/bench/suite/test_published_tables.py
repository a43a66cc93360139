"""A suite's own table of published values."""

import codecs
from dataclasses import replace

import pytest
from invented import invented

from phifd._util import files
from phifd.bench.analysis.paper import reproduction
from phifd.bench.measure.harness import measure
from phifd.bench.report.summary import summarise
from phifd.bench.suite.plan import make_plan
from phifd.bench.suite.published import read_table
from phifd.bench.suite.store import Store
from phifd.errors import InputError

TABLE = "case,method,n,l2,cond,tolerance\ndisk,phi_fd,10,1.5e-3,,2%\ndisk,phi_fd,20,0.25,1e3,\n"
STUDY = """[study.mine]
kind = "convergence"
published = "theirs.csv"
cases = ["disk"]
methods = ["phi_fd"]
n = [10, 20]
"""


@pytest.fixture
def plan(tmp_path):
    def make(table=TABLE, study=STUDY):
        (tmp_path / "theirs.csv").write_text(table)
        (tmp_path / "suite.toml").write_text(study)
        return make_plan(str(tmp_path / "suite.toml"))

    return make


def compared(points):
    return reproduction.compare([replace(p, record=measure(p.setup)) for p in points])


def of_johansen_and_colella(method, sizes):
    table = (files.BUILT_IN / "config/published/johansen_colella.csv").as_posix()
    study = STUDY.replace("theirs.csv", table).replace("disk", "johansen_colella")
    return study.replace("phi_fd", method).replace("10, 20", sizes)


def test_the_coarse_grids_match_johansen_and_colella(plan):
    found = compared(plan(study=of_johansen_and_colella("johansen_colella", "40, 80, 160")).points)
    assert [one.verdict for one in found] == ["match"] * 3 + ["not run"] * 2
    assert [one.ours for one in found[:3]] == pytest.approx([5.85e-5, 7.36e-6, 1.17e-6], rel=0.01)


def test_each_value_gets_a_verdict_and_the_paper_is_left_out(plan):
    ours = measure(plan().points[0].setup)["l2"]
    found = compared(plan(TABLE.replace("1.5e-3", f"{ours * 1.015:.4g}")).points)
    assert [(one.verdict, one.within) for one in found] == [
        ("match", "2%"),
        ("differs", "5%"),
        ("not run", ""),
    ]
    assert found[1].description == "L2 error of φ-FD on disk at n = 20"
    assert (found[2].source, found[2].reason) == ("theirs.csv", "the study does not measure that")


def test_a_users_method_of_the_same_name_is_not_held_to_our_table(plan, tmp_path):
    (tmp_path / "johansen_colella.py").write_text("def solve(problem, domain): ...")
    study = of_johansen_and_colella("johansen_colella.py", "40")
    assert reproduction.published_rows(plan(study=study).points[0]) == []


@pytest.mark.parametrize(
    "saved",
    [
        codecs.BOM_UTF8 + TABLE.replace("\n", "\r\n").encode(),
        TABLE.replace(",,", ",–,").replace(",10,", ",10.0,").encode(),
        TABLE.replace(",", "\t").encode("utf-16"),
        TABLE.replace(",", ";").replace(".", ",").encode(),
        ("# A title\n\n" + TABLE.replace(",", " , ").replace("l2", "L2") + ",,,,,\n").encode(),
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, saved):
    (tmp_path / "theirs.csv").write_bytes(saved)
    rows = read_table(str(tmp_path / "theirs.csv"))
    assert [(row["n"], row["quantity"], row["value"], row["tolerance"]) for row in rows] == [
        ("10", "l2", "0.0015", "0.02"),
        ("20", "l2", "0.25", "0.05"),
        ("20", "cond", "1000.0", "0.05"),
    ]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("method,", "", "lacks method"),
        ("cond", "cnod", "unknown column 'cnod'"),
        ("1.5e-3", "1.5x10-3", "line 2: l2: expected a positive number"),
        ("1.5e-3,,2%", "1,5e-3,,2%", "line 2: '2%' is in no column"),
        ("2%", "2", "write 2% or a fraction"),
        (",20,", ",10,", "line 3: an earlier line has l2"),
        ("disk,phi_fd,", "disc,phi_fd,", "no row of .* has the case, method and n of a run"),
        ("theirs.csv", "others.csv", "no such table file: others.csv"),
        ("n = [10, 20]", "n = [10]\nshifts = 2", "several runs fit disk, phi_fd, 10"),
    ],
)
def test_a_slip_is_refused_with_its_cause(plan, old, new, cause):
    with pytest.raises(InputError, match=cause):
        plan(TABLE.replace(old, new), STUDY.replace(old, new))


@pytest.mark.parametrize(
    "kinds", [("conditioning", "convergence"), ("convergence", "conditioning")]
)
def test_a_value_is_compared_in_whichever_study_measures_it(plan, kinds):
    studies = "".join(
        STUDY.replace("mine", kind).replace('"convergence"', f'"{kind}"') for kind in kinds
    )
    found = reproduction.compare(invented(plan(study=studies), only_what_is_asked))
    assert [one.ours for one in found] == [0.01, 0.0025, 400]


@pytest.mark.parametrize("order", [1, -1])
def test_of_two_series_that_fit_a_row_the_further_one_counts(plan, order):
    series = ["series.a.params.phi_fd.gamma = 1\n", "series.b.params.phi_fd.gamma = 2\n"][::order]
    table = "case,method,n,l2\ndisk,phi_fd,10,1\n"
    points = invented(plan(table, STUDY + "".join(series)), lambda p: {"l2": p["params.gamma"]})
    assert [(one.verdict, one.ours) for one in reproduction.compare(points)] == [("differs", 2)]


def test_the_summary_names_values_that_no_study_measures(plan):
    planned = plan()
    summary, _ = summarise(planned, invented(planned, only_what_is_asked), Store.of(planned.suite))
    assert "In theirs, the values of cond are not compared" in summary


def only_what_is_asked(point):
    return {} if point.setup.run.cond else {"cond": None}
