"""Cases that are families, and cases that take their shape from a file."""

import pickle
from pathlib import Path

import numpy as np
import pytest

import phifd
from phifd.bench.measure.harness import measure, solve_once
from phifd.bench.measure.provenance import fingerprint
from phifd.bench.measure.run import Run
from phifd.errors import InputError
from phifd.problem.case.audit import audit
from phifd.problem.case.family import draw
from phifd.problem.case.waves import with_waves
from phifd.shapes import load_case

DATA = 'format = 3\nu = "exp(x)*sin(3*y)"\ng = "u*(1 + phi)"\n'
DISK = 'box = [[-1, 1], [-1, 1]]\nphi = "x^2 + y^2 - p"\n'
TRIANGLE = "0 0\n1 0.1\n0.3 0.9\n"
X, Y = np.ix_(*2 * [np.linspace(0, 1, 41)])


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("own").mkdir()
    Path("own/outline.txt").write_text(TRIANGLE)


def case(text):
    Path("own/case.toml").write_text(DATA + text)
    return "own/case.toml"


def error(reference, n):
    return measure(Run(reference, "shortley_weller", n).load())["linf"]


def test_draws_are_uniform_and_never_change():
    values = np.array([draw({"p": [2, "2*2"]}, member)["p"] for member in range(300)])
    assert np.abs(np.sort(values) - np.linspace(2, 4, 300)).max() < 0.15
    assert draw({"q": [0, 1], "p": [2, 4]}, 7)["p"] == values[7] == 3.574867055743482


def test_a_member_is_the_case_with_its_values():
    family = case(DISK + "[random]\np = [0.2, 0.4]")
    one, other = load_case(family, member=1), load_case(family, member=2)
    assert one.problem().phi(0, 0) == -one.random["p"] != -other.random["p"]
    assert load_case(family, other.random, member=1).source == other.source
    assert load_case(family).source == load_case(family, member=0).source


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (DISK + "[random]\np = 0.2", "random: p: expected a range"),
        (DISK + "[random]\np = [0.4, 0.2]", "from low to high"),
        (DISK + "[define]\np = 1\n[random]\np = [0, 1]", "stands in both"),
        (DISK + "[random]\np = [0, 1]\nf = [0, 1]", r"f belongs above the line \[random\]"),
        (DISK + 'shape = "outline.txt"', "either shape or phi"),
        ('shape = "lost.txt"', r"shape: cannot read .*lost\.txt"),
        ('shape = "case.toml"', "must have a phi of its own"),
        ('shape = { file = "outline.txt", flipp = true }', "did you mean 'flip'"),
        ('shape = "outline.txt"\nf = "8*u + phi"', "f: the phi of a shape .* in g only"),
        ('shape = "outline.txt"\n[equation]\nc = "phi^2"', "in g only"),
    ],
)
def test_slips_are_named(text, message):
    with pytest.raises(InputError, match=message):
        load_case(case(text))


def test_a_plain_case_has_no_members():
    with pytest.raises(InputError, match="no family"):
        load_case("disk", member=1)


def test_a_polygon_brings_its_corners_and_its_file_counts_for_a_record():
    reference = case('shape = "outline.txt"')
    found = pickle.loads(pickle.dumps(load_case(reference)))
    assert set(found.corner_points) == {(0, 0), (1, 0.1), (0.3, 0.9)}
    assert error(reference, 40) < error(reference, 20) / 3 < 1e-3
    assert phifd.solve(reference, n=40).at(0.4, 0.3) == pytest.approx(
        np.exp(0.4) * np.sin(0.9), rel=1e-3
    )
    with pytest.raises(InputError, match="waves need a formula"):
        with_waves(found, 2, 0)

    before = fingerprint(Run(reference, "phi_fd", 20).load())
    Path("own/outline.txt").write_text(TRIANGLE.replace("0.9", "0.8"))
    assert fingerprint(Run(reference, "phi_fd", 20).load()) != before
    assert (0.3, 0.8) in load_case(reference).corner_points


@pytest.mark.parametrize("radius", [0.35, 0.6])  # the second is closed by its box
def test_an_array_is_the_shape_that_solve_takes_it_for(radius):
    np.save("own/phi.npy", radius**2 - (X - 0.5) ** 2 - (Y - 0.5) ** 2)
    reference = case('shape = { file = "phi.npy", flip = true }')
    inside = (
        load_case(reference).problem().phi(np.array([0.5, 0.9, 1.05, 0.03]), [0.5] * 3 + [0.03])
    )
    assert (inside < 0).tolist() == [True, radius > 0.4, False, False]
    assert error(reference, 31) < 1e-3


@pytest.mark.parametrize("part", ["", '[boundary.floor]\nkind = "neumann"\nwhere = "zmin"'])
def test_a_surface_is_a_shape_whose_flat_sides_are_faces(part):
    pytest.importorskip("igl")
    trimesh = pytest.importorskip("trimesh")
    trimesh.creation.box(bounds=[[0, 0, 0], [1, 0.8, 0.7]]).export("own/body.obj")
    setup = Run(case(f'shape = "body.obj"\n{part}'), "iim2", 13).load()
    audit(setup.case)
    solved = solve_once(setup)
    exact = solved.driver.domain.sample(setup.case.exact())
    assert solved.answer.values == pytest.approx(exact, abs=0.02)
    assert setup.case.problem().part_at(np.array([[0.2], [0.2], [0.0]])) == [0]
