"""Case files: the gallery, the ways in which people save them, and their errors."""

import pickle
import re
from contextlib import nullcontext

import numpy as np
import pytest

from phifd import InputError, PhifdWarning
from phifd.geometry import Grid
from phifd.problem.case import catalogue, load_case
from phifd.problem.case.audit import audit

GOOD = """\
box = [[0, 1], [0, 1]]
phi = "(x - 0.5)^2 + (y - 0.5)^2 - R^2"
u = "exp(x)*sin(3*y)"
g = "u*(1 + phi)"

[define]
R = 0.3
"""


@pytest.fixture
def load(tmp_path):
    def load(text, encoding="utf-8", **define):
        (path := tmp_path / "mine.toml").write_bytes(text.encode(encoding))
        audit(case := load_case(str(path), define))
        return case

    return load


@pytest.mark.parametrize("name", catalogue())
def test_the_gallery_is_consistent_and_flatters_no_method(name):
    case = load_case(name)
    keeps_its_papers_g = name == "johansen_colella"
    with pytest.warns(PhifdWarning, match="flatters") if keeps_its_papers_g else nullcontext():
        audit(case)
    assert pickle.loads(pickle.dumps(case)).source == case.source  # as it goes to a worker
    assert case.description
    assert case.u is not None or case.random  # a family for a dataset needs none


def test_f_is_derived_with_its_limit_at_the_centre():
    k = np.pi / 2 / 0.3
    assert load_case("ball").problem().f(0.5, 0.5, 0.5) == pytest.approx(3 * k**2, rel=1e-14)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (GOOD, "utf-8-sig"),
        (GOOD, "utf-16"),
        (GOOD.replace("\n", "\r\n"), "utf-8"),
        (GOOD.replace("x - 0.5", "x − 0.5"), "utf-8"),
        (GOOD.replace("0.3", '"0.3"').replace("[0, 1]]", '["0", "π/π"]]'), "utf-8"),
        (GOOD.replace("R", "gamma"), "utf-8"),
    ],
)
def test_files_as_people_save_them(load, text, encoding):
    case = load(text, encoding)
    assert case.box == [(0, 1), (0, 1)]
    assert case.problem().phi(0.5, 0.9) == pytest.approx(0.07)
    assert case.problem().f(0.0, np.pi / 6) == pytest.approx(8)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("phi =", "pih =", "unknown key 'pih'; did you mean 'phi'?"),
        ("R^2", "r^2", "phi: unknown name 'r'; did you mean 'R'?"),
        ("box = [[0, 1], [0, 1]]", "", "the key 'box' is missing"),
        ("[[0, 1], [0, 1]]", "[0, 1]", "box: expected 1 to 3 pairs"),
        ("[0, 1]]", "[1, 0]]", "box: the side [1, 0] must run from low to high"),
        ("[0, 1]]", '[0, "x"]]', "box: 'x' is not a constant"),
        ("R = 0.3", "R = nan", "R: a number is not finite"),
        ("R = 0.3", 'R = "phi"', "cyclic definition"),
        ("R = 0.3", "R = 0.3\nx = 1", "x: this name is already taken"),
        ("R = 0.3", "R = 0.3\nf = 1", "define: f belongs above the line [define]"),
        ("R = 0.3", "R = 0,3", "not valid TOML"),
        ("u*(1 + phi)", "0", "g: it must equal u on the boundary"),
        ("\n[define]", 'f = "-8*u"\n[define]', "f: it must equal −Δu"),
        ("exp(x)", "abs(x)", "u: abs() has no second derivative; give f"),
        ("\n[define]", "format = 4\n[define]", "format: this release reads format 1"),
        ("\n[define]", "#" * 100_000 + "\n[define]", "the file is larger than the limit"),
    ],
    ids=lambda value: value[:24],
)
def test_errors_name_the_file_the_key_and_the_cause(load, old, new, cause):
    with pytest.raises(InputError, match=re.escape(f"mine.toml: {cause}")):
        load(GOOD.replace(old, new))


@pytest.mark.parametrize(
    "change", [("u*(1 + phi)", "u"), ('exp(x)*sin(3*y)"\ng = "u*(1 + phi)', "phi*(1 + x)")]
)
def test_a_flattering_case_warns(load, change):
    with pytest.warns(PhifdWarning, match="flatters"):
        load(GOOD.replace(*change))


def test_definitions_can_be_replaced(load):
    assert load(GOOD, R="0.1 + d", d=0.1).problem().phi(0.5, 0.5) == pytest.approx(-0.04)
    with pytest.raises(InputError, match="unknown definition 'r'; did you mean 'R'"):
        load(GOOD, r=0.2)


def test_a_shorter_side_gets_whole_cells():
    grid = Grid.over([(1, 3), (-1, -0.25)], 4)
    assert (grid.h, grid.shape, grid.box) == (0.5, (5, 3), [(1, 3), (-1, 0)])
