"""Methods and solvers of a user's own, through the examples of the docs and beyond them."""

import json
import os
import re
import warnings
from pathlib import Path

import numpy as np
import pytest
from helpers import discretised, order, record

import phifd
from phifd import InputError, RunError
from phifd.bench.measure.provenance import fingerprint
from phifd.bench.measure.run import Run
from phifd.cli import main
from phifd.errors import UnavailableError
from phifd.plugins import packages
from phifd.schemes.method import catalogue, load_method

DOCS = Path(__file__).parents[2] / "docs/benchmark"
SQUARE = [(0, 1), (0, 1)]
LIKE_PHI_FD = """
from phifd.schemes.method import load_method
{head}
def discretise(problem, domain{parameters}):
    {body}
    return load_method("phi_fd").discretise(problem, domain)
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(name, code):
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).write_text(code, "utf-8")


def plugin(head="", body="pass", parameters=""):
    write("methods/mine.py", LIKE_PHI_FD.format(head=head, body=body, parameters=parameters))


def examples(page):
    """Write the files that a page shows, and give the commands that it runs on them."""
    text = (DOCS / page).read_text("utf-8")
    for name, code in re.findall(r"```\w+\n# (\w+/[\w.]+)\n(.*?)```", text, re.S):
        write(name, code)
    return re.findall(r"^phifd ((?:new|verify|compare|run) .*?)(?: +#.*)?$", text, re.M)


@pytest.mark.parametrize(
    ("page", "count"), [("README.md", 3), ("add-a-method.md", 2), ("add-a-solver.md", 3)]
)
def test_the_commands_of_the_docs_succeed(page, count):
    assert [main(command.split()) for command in examples(page)] == [0] * count


def test_the_examples_give_the_right_numbers():
    examples("add-a-method.md"), examples("add-a-solver.md")
    assert record("ellipse", "my_scheme", 30)["l2"] == record("ellipse", "ghost_fluid", 30)["l2"]
    by_amg = record("ellipse", "shortley_weller", 30, "aggregation")
    assert by_amg["l2"] == pytest.approx(record("ellipse", "shortley_weller", 30)["l2"], rel=1e-3)
    assert by_amg["how"] == "Smoothed aggregation"
    ours = phifd.solve("x^2 + y^2 < 1", f=4, box=[(-2, 2)] * 2, n=40, solver="aggregation")
    assert ours.at(0, 0) == pytest.approx(1)


def test_a_variant_is_a_method_with_its_own_defaults_and_label():
    examples("add-a-method.md")
    wider = load_method("wider")
    assert (wider.label, wider.orders, wider.resolve({})) == ("Seven points", {"l2": 2}, {"arm": 3})
    errors = [record("disk", *run)["l2"] for run in (("wider", 30), ("wide", 30))]
    assert record("disk", "wide", 30, params={"arm": 3})["l2"] == errors[0] != errors[1]


@pytest.mark.parametrize("name", ["GRIDS", "FAMILY", "VARIANTS", "SUPPORTS"])
@pytest.mark.parametrize(
    "value",
    ["[10, 20]", "('P', 1)", "range(3)", "{'fem': 1}", "{'fem': {'sigma': 1, 'label': 'Fine'}}"],
)
def test_a_plugin_may_have_its_own_constant_by_the_name_of_a_later_declaration(name, value):
    before = catalogue()
    plugin(f"{name} = {value}")
    method = load_method("mine")
    assert (method.grids, method.family, method.supports) == ({}, None, ())
    assert [reason.partition(":")[0] for reason in method.unread] == [name]
    assert catalogue() == before | {"mine": [method.path]}


@pytest.mark.parametrize(
    ("table", "cause"),
    [("{'parms': {}}", "unknown key 'parms'"), ("{'params': {'k': 1}}", "unknown parameter 'k'")],
)
def test_a_faulty_variant_is_refused_with_its_cause_and_harms_no_other(table, cause):
    plugin(f"VARIANTS = {{'bad': {table}, 'good': {{'label': 'Good'}}}}")
    assert (load_method("mine").label, load_method("good").label) == ("mine", "Good")
    with pytest.raises(InputError, match=f"VARIANTS: bad: .*{cause}"):
        load_method("bad")


def test_a_mistyped_feature_is_named_where_it_is_missed():
    plugin("SUPPORTS = ('robbin',)")
    with pytest.raises(UnavailableError, match=r"does not support .*unknown feature 'robbin'"):
        record("robin_disk", "mine", 10)


def test_a_black_box_is_scored_at_its_points_and_the_rest_is_null():
    examples("add-a-method.md")
    made = record("bowl", "charges", 20, cond=True)
    assert made["l2"] < 1e-9
    assert made["unknowns"] == 24
    assert [made.get(key) for key in ("solver", "residual", "cond", "h1")] == [None] * 4


def test_a_black_box_is_charged_with_its_child_s_memory():
    child = "import time; block = b'x' * 300_000_000; time.sleep(0.5)"
    write(
        "methods/hungry.py",
        "import subprocess, sys\ndef solve(problem, domain):\n"
        f"    subprocess.run([sys.executable, '-c', {child!r}])\n"
        "    return domain.sample(problem.g)",
    )
    assert record("disk", "hungry", 10)["peak_mb"] > 280


@pytest.mark.parametrize(
    ("value", "cause"),
    [("[1.0]", "one value for each"), ("None", "not an array"), ("domain.nodes * 1e999", "NaN")],
)
def test_a_black_box_is_held_to_the_contract(value, cause):
    write("methods/box.py", f"def solve(problem, domain):\n    return {value}")
    with pytest.raises(RunError, match=cause):
        record("disk", "box", 10)


def test_a_method_is_skipped_on_what_it_does_not_support():
    plugin()
    case = 'box = [[0, 1]]\nphi = "abs(x - 0.5) - 0.4"\nu = "x"\ng = "u"'
    write("cases/screened.toml", f"format = 2\n{case}\n[equation]\nc = 1")
    with pytest.raises(UnavailableError, match="mine does not support"):
        record("screened", "mine", 10)


def test_a_stencil_may_leave_the_axes():
    """The nine-point Laplacian has errors of order 6 on a harmonic function."""
    write(
        "methods/nine.py",
        """
from phifd.schemes import fd
NINE = {(i, j): -(2 - abs(i * j)) ** 2 / 6 for i in (-1, 0, 1) for j in (-1, 0, 1)}
def discretise(problem, domain):
    scheme = fd.Scheme(problem, domain, fd.Interior(NINE | {(0, 0): 20 / 6}, order=2))
    rim = scheme.rim()
    scheme.replace(rim, {0: 1})
    scheme.load(rim, problem.g(*rim.point(0)))
    return scheme.system()
""",
    )
    case = 'box = [[-1, 1], [-1, 1]]\nphi = "x^2 + y^2 - 0.8"\nu = "exp(3*x)*sin(3*y)"\ng = "u"'
    write("cases/harmonic.toml", case)
    with warnings.catch_warnings(action="ignore"):
        errors = [record("harmonic", "nine", n, "auto")["l2"] for n in (20, 40)]
    assert order([20, 40], errors) > 5


def test_a_line_reaches_nodes_beside_it():
    domain, _ = discretised(
        "phi_fd", lambda x, y: np.hypot(x - 0.5, y - 0.5) - 0.3, n=10, box=SQUARE
    )
    cut = phifd.schemes.fd.cut_edges(domain)
    steps = np.subtract(domain.grid.points(cut.node((1, -1))), cut.point(0)) / domain.grid.h
    each = np.arange(len(cut))
    assert steps[cut.axis, each] == pytest.approx(cut.sign)
    assert steps[1 - cut.axis, each] == pytest.approx(-1)


@pytest.mark.parametrize("solver", ["auto", "multigrid", "pyamg", "bicgstab"])
def test_a_measured_error_of_order_four_is_not_the_solver_s(solver):
    exact, found = (record("ellipse", "phi_fd4", 120, name) for name in ("direct", solver))
    assert found["l2"] == pytest.approx(exact["l2"], rel=0.01)
    assert found["warnings"] == []


def test_a_solver_that_is_stopped_early_is_blamed_in_the_record():
    made = record("ellipse", "phi_fd4", 120, "multigrid", options={"rtol": 1e-4})
    assert made["solver_effect"] > 0.01
    assert "stopped so early" in made["warnings"][0]


def test_no_result_leaves_with_its_residual_unchecked():
    write("solvers/lazy.py", "def prepare(system):\n    return lambda rhs: 0.5 * rhs")
    with pytest.raises(RunError, match="solver lazy did not converge"):
        record("disk", "phi_fd", 20, "lazy")
    with pytest.raises(RunError, match="solver lazy did not converge"):
        phifd.solve("disk", n=20, solver="lazy")


def test_a_solver_is_refused_a_system_that_it_does_not_accept():
    write("solvers/picky.py", "ACCEPTS = ('distributed',)\ndef prepare(system):\n    pass")
    with pytest.raises(InputError, match="solver picky is for systems that are spread over ranks"):
        record("disk", "phi_fd", 20, "picky")


def test_factors_are_not_reused_for_another_matrix():
    write(
        "methods/scaled.py",
        """
from phifd.schemes import MatrixSystem
from phifd.schemes.method import load_method
def discretise(problem, domain):
    system, scale = load_method("phi_fd2").discretise(problem, domain), problem.f(0.5, 0.5)
    return MatrixSystem(scale * system.matrix, scale * system.rhs, system.to_nodes)
""",
    )
    prepared = phifd.prepare("x^2 + y^2 < 1", box=[(-2, 2)] * 2, n=20, method="scaled")
    assert [prepared.solve(f=f).at(0, 0) for f in (4, 8)] == pytest.approx([1, 2])


@pytest.mark.parametrize("edited", ["methods/shared.py", "tools.py", "solvers/own.py"])
def test_an_edit_to_a_helper_or_a_solver_makes_records_stale(edited):
    plugin("from shared import SCALE", "assert SCALE == 1")
    write("methods/shared.py", "from tools import SCALE\n")
    write("tools.py", "SCALE = 1\n")
    assert main(["new", "solver", "own"]) == 0
    run = Run("disk", "mine", 10, solver="own")
    before = fingerprint(run.load())
    assert record("disk", "mine", 10, "own")["status"] == "ok"
    write(edited, Path(edited).read_text("utf-8") + "MORE = 2\n")
    assert fingerprint(run.load()) != before


def test_a_new_version_of_a_required_package_makes_records_stale(monkeypatch):
    plugin("REQUIRES = ('pytest',)")
    before = fingerprint(Run("disk", "mine", 10).load())
    monkeypatch.setattr(packages, "version", lambda name: "999")
    assert fingerprint(Run("disk", "mine", 10).load()) != before


def test_a_plugin_s_own_warnings_reach_the_record():
    plugin("import warnings", "warnings.warn('thin here', DeprecationWarning)")
    assert record("disk", "mine", 10)["warnings"] == ["DeprecationWarning: thin here"]


@pytest.mark.parametrize("array", ["grid.axes[0]", "inside", "nodes"])
def test_a_plugin_cannot_write_to_the_domain(array):
    plugin(body=f"domain.{array}[0] = 1")
    with pytest.raises((ValueError, RunError), match="read-only"):
        record("disk", "mine", 10)


@pytest.mark.parametrize(("given", "value"), [("0.5", 0.5), ("2", 2)])
def test_a_union_of_types_takes_either(given, value, capsys):
    plugin(parameters=", *, weight: int | float = 1")
    assert main(f"run disk mine -n 10 --set weight={given} --json --once".split()) == 0
    assert json.loads(capsys.readouterr().out)["params"] == {"weight": value}


def test_a_user_s_method_keeps_a_name_that_a_later_release_takes():
    plugin("LABEL = 'Mine'")
    Path("methods/mine.py").rename("methods/phi_fd4.py")
    assert load_method("phi_fd4").label == "Mine"


def test_the_kept_list_of_methods_follows_an_edit_to_an_old_file():
    code = LIKE_PHI_FD.format(head="VARIANTS = {'one': {}}", parameters="", body="pass")
    for age, name in ((200, "one"), (100, "two")):
        write("methods/mine.py", code.replace("'one'", repr(name)))
        os.utime("methods/mine.py", (age, age))
        assert catalogue().keys() & {"one", "two"} == {name}
