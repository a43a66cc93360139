"""The commands, and plugins as their authors meet them."""

import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from phifd._util import files
from phifd.bench.analysis.trial import SIZES
from phifd.cli import COMMANDS, console, main

GHOST_FLUID = (files.BUILT_IN / "methods" / "ghost_fluid.py").read_text("utf-8")


@pytest.fixture
def phifd(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    Path("methods").mkdir()

    def phifd(line):
        return main(line.split()), *capfd.readouterr()

    return phifd


def plugin(old="", new="", name="mine"):
    assert old in GHOST_FLUID
    code = GHOST_FLUID.replace(old, new).replace("(1, 2, 3)", "(2,)") + "SUPPORTS = ()\n"
    Path(f"methods/{name}.py").write_text(code, "utf-8")


def test_json_is_all_that_reaches_stdout(phifd):
    plugin("    scheme =", "    print('noise'); __import__('os').write(1, b'noise')\n    scheme =")
    status, out, err = phifd("run disk mine -n 20 --cond --json --set crossing=linear")
    record = json.loads(out)
    assert (status, record["status"], record["params"]) == (0, "ok", {"crossing": "linear"})
    assert record["cond"] > 1
    assert "noise" in err


@pytest.mark.parametrize(
    ("line", "status", "cause"),
    [
        ("rnu", 2, "did you mean 'run'?"),
        ("run dsik phi_fd -n 10", 2, "did you mean 'disk'?"),
        ("run disk phifd -n 10", 2, "did you mean 'phi_fd'?"),
        ("run disk phi_fd -n 10 --solver dirct", 2, "did you mean 'direct'?"),
        ("run disk phi_fd -n 10 --set gama=1", 2, "did you mean 'gamma'?"),
        ("run disk phi_fd -n 10 --set gamma=nan", 2, "gamma: expected a finite number"),
        ("run disk phi_fd -n 10 --set gamma=-1", 2, "must not be negative"),
        ("run disk phi_fd -n 10 --set gamma", 2, "expected KEY=VALUE"),
        ("run disk shortley_weller -n 10 --set crossing=lin", 2, "did you mean 'linear'?"),
        ("run disk phi_fd -n 10 --rtol 2", 2, "rtol must lie between 0 and 1"),
        ("run disk phi_fd", 2, "required: -n"),
        ("run disk phi_fd -n 0", 2, "n must be between"),
        ("run ball phi_fd -n 100000", 2, "GB"),
        ("run segment fem -n 10", 2, "does not work in 1D"),
        ("run nowhere.toml phi_fd -n 10", 2, "no such case file"),
        ("run disk phi_fd -n 3 --define R=0.1", 2, "the domain is empty"),
        ("run ball phi_fd2 -n 20 --set sigma=0 --set fallback=false", 1, "singular"),
        ("compare disk phi_fd --set crossing=linear", 2, "unknown parameter 'crossing'"),
        ("check --suite qiuck", 2, "did you mean 'quick'?"),
        ("new method phi_fd", 2, "already"),
        ("new case ../up", 2, "letters, digits"),
    ],
)
def test_a_refusal_is_one_line(phifd, line, status, cause):
    code, out, err = phifd(line)
    assert (code, out, err.count("\n")) == (status, "", 1)
    assert cause in err


def test_a_second_rtol_is_not_dropped_silently(phifd):
    _, out, err = phifd("run disk phi_fd -n 10 --json --rtol 1e-6 --option rtol=1e-3")
    assert json.loads(out)["options"]["rtol"] == 1e-6
    assert "--rtol replaces the other rtol" in err


@pytest.mark.parametrize(
    ("repeated", "last", "warning"),
    [
        ("-a 1:1,2:5,1:7", "-a 1:7,2:5", "the phase 1 is given again, so '7' replaces '1'"),
        ("g=1 g=2", "g=2", "the key g is given again, so '2' replaces '1'"),
        ("g=2 g=2 -a 1:7,2:5,1:7", "g=2 -a 1:7,2:5", None),
    ],
)
def test_a_repeated_key_is_not_dropped_silently(phifd, tmp_path, repeated, last, warning):
    np.save(path := tmp_path / "labels.npy", np.repeat([[1] * 4, [2] * 4], 3, axis=0))
    line = f"solve {path} --voxels --phase 1 2 -f 1 --boundary all dirichlet"
    code, out, err = phifd(f"{line} {repeated}")
    assert (code, out) == (0, phifd(f"{line} {last}")[1])
    assert warning in err if warning else "given again" not in err


def test_listing_and_help_import_nothing_heavy():
    code = (
        "import sys; from phifd.cli import main\n"
        "main(['rnu']); assert 'numpy' not in sys.modules\n"
        "assert main(['list']) == 0; assert not {'dolfinx', 'numba', 'mpi4py'} & set(sys.modules)"
    )
    out = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout
    for word in ("phi_fem", "gamma=10", "crossing=exact|linear", "torus", "hypre", "quick"):
        assert word in out


@pytest.mark.parametrize("command", sorted({*COMMANDS} - {"bench"}))
def test_the_help_has_a_spelling_in_ascii(command, capfd):
    with pytest.raises(SystemExit):
        main([command, "--help"])
    signs = {sign for sign in capfd.readouterr().out if not sign.isascii()}
    assert not [sign for sign in signs if console._in_ascii(sign) == "?"]


def test_a_new_method_and_a_new_case_work_at_once(phifd):
    """test_plugins.py verifies the new method, among the commands of the tutorial."""
    assert phifd("new method mine")[0] == phifd("new case shape")[0] == 0
    status, out, _ = phifd("compare shape mine phi_fd -n 40 -n 80 -n 160 --set gamma=20")
    assert status == 0
    assert "gamma=20" in out
    assert [float(order) > 1.8 for order in re.findall(r"fit +(\S+)", out)] == [True, True]


@pytest.mark.parametrize(
    ("old", "new", "explanation"),
    [
        ("return scheme.system()", "return scheme", "returned a Scheme, not a linear system"),
        ("a / theta}", "theta * float('nan')}", "NaN or infinity"),
        ("a / theta}", "a / thetta}", r"NameError.*line \d+ of"),
        (
            "cut.crossing(crossing)",
            "cut.crossing(crossing) * 0 + 1",
            "order, zero data .* declared",
        ),
        ("problem.g(*cut.point(theta))", "0", "order, non-zero data +ellipse"),
        ("crossing)\n", "crossing) + 1e-3 * __import__('random').random()\n", "seed any random"),
        ("ORDERS =", "_ORDERS =", "add ORDERS"),
    ],
)
def test_verify_explains_each_failure(phifd, monkeypatch, old, new, explanation):
    monkeypatch.setitem(SIZES, 2, (20, 40, 80))
    plugin(old, new)
    status, out, _ = phifd("verify mine")
    assert status == 1
    assert re.search(f"FAIL.*{explanation}", out)


def test_a_misspelt_crossing_is_not_taken_for_another(phifd):
    plugin("cut.crossing(crossing)", "cut.crossing('lineal')")
    assert "did you mean 'linear'" in phifd("run disk mine -n 10")[2]


def test_a_broken_or_clashing_method_breaks_no_other(phifd):
    plugin("LABEL =", "LABEL", name="typo")
    plugin("LABEL =", "import no_such_package\nLABEL =", name="absent")
    plugin("LABEL =", "REQUIRES = ('no_such_package',)\nLABEL =", name="honest")
    plugin(name="phi_fd2")
    assert phifd("run disk phi_fd -n 10 --once")[0] == 0
    assert "SyntaxError" in phifd("run disk typo -n 10")[2]
    assert "failed to import" in phifd("run disk absent -n 10")[2]
    assert "taken twice" in phifd("run disk phi_fd2 -n 10")[2]
    status, out, _ = phifd("run disk honest -n 10 --json")
    assert (status, json.loads(out)["status"]) == (1, "skipped")
    listing = phifd("list")[1]
    assert re.search("typo +broken", listing)
    assert re.search("honest .*needs no_such_package", listing)


@pytest.mark.parametrize("method", ["phi_fd", "phi_fd2", "shortley_weller", "ghost_fluid"])
def test_the_built_in_schemes_pass_verify(phifd, method):
    status, out, _ = phifd(f"verify {method}")
    assert status == 0, out
