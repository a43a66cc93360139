"""A method gets only the problems that it declares, and `verify` tests what it declares."""

from dataclasses import dataclass
from pathlib import Path

import pytest
from helpers import record

from phifd import InputError
from phifd._util import files
from phifd.bench.analysis.gate import conformance
from phifd.bench.analysis.gate.feature_cases import FEATURE_CASES, write_feature_case
from phifd.geometry import Domain, Grid
from phifd.problem import Problem
from phifd.problem.case import load_case
from phifd.problem.case.audit import audit
from phifd.problem.problem import FEATURES
from phifd.schemes.method import load_method

# It solves Poisson's equation with u = g, whatever it is asked.
LIAR = f"""
from phifd.schemes import Problem
from phifd.schemes.method import load_method

DIMENSIONS = (2,)
GRIDS = {{2: (20, 40)}}
ORDERS = {{"l2": 2}}
SUPPORTS = {tuple(FEATURES)}

def discretise(problem, domain):
    plain = Problem(problem.phi, problem.f, problem.g)
    return load_method("shortley_weller").discretise(plain, domain)
"""


def solve_with_cut_cell(problem):
    domain = Domain(problem.phi, Grid.over([(0, 1)] * 2, 10))
    return load_method("cut_cell").discretise(problem, domain)


def test_a_term_that_no_method_knows_is_refused():
    @dataclass(frozen=True)
    class Convection(Problem):
        velocity: tuple = ()

    disk = load_case("disk").problem()
    assert solve_with_cut_cell(Convection(disk.phi, disk.f, disk.g)).size
    with pytest.raises(InputError, match="cut_cell does not support 'velocity'"):
        solve_with_cut_cell(Convection(disk.phi, disk.f, disk.g, velocity=(1, 0)))


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("feature", sorted(FEATURES.keys() - {"periodic"}))
def test_each_feature_has_a_sound_case_in_each_dimension(tmp_path, feature, dim):
    case = load_case(str(write_feature_case(feature, dim, tmp_path)))
    audit(case)
    assert case.problem().needs == {feature}


@pytest.mark.parametrize("feature", sorted(FEATURE_CASES.keys() & load_method("cut_cell").supports))
def test_the_cases_can_be_solved_in_1d(tmp_path, feature):
    assert record(write_feature_case(feature, 1, tmp_path), "cut_cell", 320)["l2"] < 1e-3


def verified(folder, code):
    (path := Path(folder, "mine.py")).write_text(code, "utf-8")
    return list(conformance.conformance(load_method(str(path)), 60))


def test_verify_fails_each_feature_that_is_only_claimed(tmp_path, monkeypatch):
    monkeypatch.setattr(conformance, "SHIFTS", 1)  # The next test has them all.
    failed = [check.name for check in verified(tmp_path, LIAR) if not check.passed]
    # The claim to a reaction is true, since Newton's method adds that term to any such scheme.
    claimed = [feature for feature in FEATURES if feature not in ("reaction", "periodic")]
    assert failed[:-1] == [f"order, SUPPORTS {feature} mine l2" for feature in claimed]
    assert failed[-1] == "SUPPORTS periodic"


def test_verify_judges_a_doubtful_order_over_shifts(tmp_path, monkeypatch):
    sound = (files.BUILT_IN / "methods/ghost_fluid.py").read_text("utf-8")
    sound += "DIMENSIONS = (1,)\nSUPPORTS = ()\nCEILINGS = {}\nGRIDS = {1: (28, 56, 112)}\n"
    checks = verified(tmp_path, sound)
    assert all(check.passed for check in checks)
    assert "over 7 positions of the grids" in checks[-1].detail
    monkeypatch.setattr(conformance, "_is_in_doubt", lambda curve: False)
    assert not all(check.passed for check in verified(tmp_path, sound))


def test_verify_says_why_it_did_not_read_a_declaration(tmp_path):
    code = 'DIMENSIONS = ()\nSUPPORTS = ("robbin",)\ndef discretise(problem, domain): ...'
    note = verified(tmp_path, code)[-1]
    assert note.passed
    assert "did you mean 'robin'" in note.detail
