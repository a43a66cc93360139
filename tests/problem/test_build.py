"""One builder serves case files, Python and the command line, and a kind is defined once."""

from dataclasses import dataclass

import numpy as np
import pytest

import phifd
from phifd import Dirichlet, InputError, Neumann, Robin, cli
from phifd.geometry import Domain, Grid
from phifd.geometry.roots import normal
from phifd.problem.boundary_conditions import CONDITIONS, Condition
from phifd.problem.case import load_case
from phifd.schemes import fd

DISK, BOX = "x^2 + y^2 - 0.6", [(-1, 1)] * 2
HEAD = f'format = 2\nbox = [[-1, 1], [-1, 1]]\nphi = "{DISK}"\nf = 1\n'
TABLES = """g = "x"
[equation]
a = "2 + y"
c = 3
[boundary.air]
kind = "robin"
where = "x > 0.1"
beta = 4
q = ["y", 1]
"""


@pytest.fixture
def write(tmp_path):
    def write(text):
        (tmp_path / "mine.toml").write_text(HEAD + text, "utf-8")
        return str(tmp_path / "mine.toml")

    return write


def test_a_file_a_call_and_a_command_state_the_same_problem(write, tmp_path):
    air = Robin(4, where="x > 0.1", q=["y", 1])
    called = phifd.solve(DISK, 1, "x", 16, BOX, a="2 + y", c=3, boundary={"air": air})
    words = "-f 1 -g x -a 2+y -c 3 -n 16 --box -1 1 -1 1"
    words += " --boundary air robin beta=4 where=x>0.1 q=y;1"
    assert cli.main(["solve", DISK, *words.split(), "-o", str(tmp_path / "u.npz")]) == 0
    for other in (phifd.solve(write(TABLES), n=16), phifd.load(tmp_path / "u.npz")):
        np.testing.assert_array_equal(other.u, called.u)


def test_default_coefficients_need_no_support(write):
    assert not load_case(write("[equation]\na = 1\nc = 0")).problem().needs
    assert phifd.solve(write(""), n=16, a=1, c=0, method="phi_fd").report.method == "phi_fd"


def test_a_case_may_keep_a_g_that_no_point_uses(write):
    case = write('g = 5\n[boundary.all]\nkind = "dirichlet"\ng = 2')
    assert phifd.solve(case, f=0, n=16).at(0, 0) == pytest.approx(2)


def test_a_new_kind_is_one_class(write, monkeypatch):
    monkeypatch.setitem(CONDITIONS, "radiating", None)  # so that the entry is removed afterwards

    @dataclass(frozen=True, eq=False)
    class Radiating(Condition):
        kind = "radiating"
        beta: object
        g: object = 0
        where: object = None

    with pytest.raises(InputError, match="'beta' is missing"):
        load_case(write('[boundary.sky]\nkind = "radiating"'))
    problem = load_case(write('[boundary.sky]\nkind = "radiating"\nbeta = 2')).problem()
    assert problem.needs == {"radiating"}
    assert problem.has_natural_part
    with pytest.raises(InputError, match="does not support 'radiating'"):
        phifd.solve(DISK, 1, n=16, box=BOX, boundary={"sky": Radiating(2)})


def test_a_users_subclass_does_not_replace_its_kind():
    class Insulated(Neumann):
        pass

    assert CONDITIONS["neumann"] is Neumann
    parts = {"top": Insulated(where="y > 0"), "base": Dirichlet(3)}
    assert phifd.solve(DISK, n=16, box=BOX, boundary=parts).at(0, 0) == pytest.approx(3)


@pytest.mark.parametrize("name", ["mixed_annulus", "mixed_shell"])
def test_the_conditions_on_cut_edges_follow_their_order(name):
    case = load_case(name)
    problem = case.problem()
    domain = Domain(problem.phi, Grid.over(case.box, 24))
    cut = fd.cut_edges(domain)
    points = np.array(cut.point(cut.crossing()))
    expected = problem.conditions(points, normal(domain.phi, points, domain.grid.h))
    found = problem.on_cut_edges(domain)
    np.testing.assert_array_equal(found.g, expected.g)
    np.testing.assert_array_equal(found.part, problem.part_at(points))
    assert set(found.part) == set(range(len(problem.parts)))
