"""`verify` and `compare` outlive a plugin, and blame what is at fault."""

import re
from dataclasses import replace

import pytest
from projects import Project

from phifd.bench.analysis.gate import conformance
from phifd.cli import main
from phifd.schemes.method import load_method

FAULTS = {
    "os._exit(0)": "the process ended with status 0 before the run was done",
    "os.abort()": "the process crashed: Abort",
    "time.sleep(1000)": "stopped at the time limit of 1 s",
}


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return Project(tmp_path)


@pytest.mark.parametrize(("fault", "cause"), FAULTS.items())
def test_verify_fails_a_plugin_that_ends_its_process_or_hangs(folder, capfd, fault, cause):
    folder.plugin("faulty", fault)
    assert main(["verify", "faulty", "--time-limit", "1"]) == 1
    assert re.search(f"FAIL +contract +segment +at n = 40: {cause}", capfd.readouterr().out)


def test_compare_goes_on_after_a_crash(folder, capfd):
    folder.plugin("faulty", "print('my own note')\nif n == 10: os.abort()")
    assert main(["compare", "disk", "faulty", "phi_fd", "-n", "10", "-n", "12"]) == 1
    out, err = capfd.readouterr()
    assert "n = 10 failed: the process crashed" in out
    assert re.findall(r"^  (\d+) ", out, re.M) == ["12", "10", "12"]
    assert "my own note" in err
    assert "my own note" not in out


def test_compare_refuses_what_the_method_refuses(folder, capfd):
    assert main(["compare", "disk", "phi_fd", "-n", "10", "--set", "gamma=-1"]) == 2
    assert re.fullmatch("phifd: error: .*must not be negative.*\n", capfd.readouterr().err)


@pytest.mark.needs("petsc4py")
def test_a_success_with_petsc_prints_no_error(folder, capfd):
    assert main(["compare", "disk", "phi_fd", "-n", "20", "-n", "40", "--solver", "hypre"]) == 0
    assert capfd.readouterr().err == ""


def failures(name):
    method = replace(load_method(name), dimensions=(2,), supports=())
    return [check for check in conformance.conformance(method, 60) if not check.passed]


def test_verify_blames_the_solver_for_its_error_and_not_g(monkeypatch):
    refinements = conformance.refinements

    def loose(run, sizes):
        return refinements(replace(run, solver="bicgstab", options={"rtol": 0.1}), sizes)

    monkeypatch.setitem(conformance.SIZES, 2, (20, 40, 80))
    monkeypatch.setattr(conformance, "refinements", loose)
    assert {check.kind for check in failures("shortley_weller")} == {"solver"}


def test_verify_names_no_cause_for_an_order_that_fails(folder, monkeypatch):
    monkeypatch.setitem(conformance.SIZES, 2, (10, 20, 40))
    folder.plugin("mine", "system.rhs *= 1.5")
    folder.edit("methods/mine.py", "def discretise", 'ORDERS = {"l2": 2}\ndef discretise')
    failed = failures("mine")
    assert {check.kind for check in failed} == {"order, zero data", "order, non-zero data"}
    assert all(check.detail.endswith("2, over 7 positions of the grids") for check in failed)
