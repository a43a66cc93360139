"""What the grid does not resolve gets a warning with its place and an n, and nothing else does."""

import re

import igl
import numpy as np
import pytest
from scipy.spatial import ConvexHull

import phifd
from phifd import Dirichlet, InputError, Material, Neumann, PhifdWarning

SQUARE = [(-1, 1)] * 2
ENDS = {"in": Dirichlet(1, "xmin"), "out": Dirichlet(0, "xmax"), "walls": Neumann(0)}
X, Y = "(0.8*x + 0.6*y)", "(0.8*y - 0.6*x)"
PLATE = [(-0.9, -0.9), (0.9, -0.9), (0.9, 0.9), (-0.9, 0.9)]


def prepare(shape=-1, dim=2, n=32, **more):
    more.setdefault("boundary", {"all": Dirichlet(0)})
    return phifd.prepare(shape, n=n, box=[(-1, 1)] * dim, **more)


def strip(w):
    return np.array([(0.11, -0.5), (0.11 + w, -0.5), (0.11 + w, 0.5), (0.11, 0.5)])


def pad(where):
    return {"boundary": {"pad": Dirichlet(1, where), "all": Neumann(0)}}


THIN = {
    "a gap": lambda w: {"shape": f"abs({Y}) > {w / 2} or abs({X}) > 0.5"},
    "a gap or": lambda w: {"shape": [np.array(PLATE), strip(w)]},
    "a gap or hole": lambda w: {"shape": f"(x - 0.11)^2 + y^2 > {w**2 / 4}"},
    "a gap or hole in": lambda w: {"shape": lambda x, y: w / 2 - abs(x - 0.11)},
    "a wall": lambda w: {"shape": f"x^2 + y^2 < 0.1 or abs(hypot(x, y) - 0.7) < {w / 2}"},
    "a layer": lambda w: {"dim": 1, "a": f"where(abs(x - 0.11) < {w / 2}, 100, 1)"},
    "a layer with a": lambda w: {"a": f"where(({Y} - 0.1)^2 < {w**2 / 4}, 100, 1)"},
    "a layer with a = 9": lambda w: {"materials": {"foil": Material(strip(w), a=9)}},
    "a layer with c": lambda w: {"c": f"1e4*(y < {w - 1})"},
    "a region": lambda w: {"dim": 3, "n": 12, "a": f"1 + 99*(hypot(x - 0.11, y) < {w / 2})"},
    "the part": lambda w: pad(f"y < -0.9999 and abs(x - 0.11) < {w / 2}"),
    "the part 'pad'": lambda w: {"dim": 3, "n": 12} | pad(f"z < -0.99999 and 0 < x < {w}"),
}


@pytest.mark.parametrize("width", [0.02, 1e-4])
@pytest.mark.parametrize("what", THIN)
def test_a_thin_thing_is_named_with_the_n_that_resolves_it(what, width):
    with pytest.warns(PhifdWarning, match=f"does not resolve {what}") as caught:
        prepare(**THIN[what](width))
    (message,) = (str(warning.message) for warning in caught)
    cells = int(re.search(r"n = (\d+) would", message)[1]) * width / 2
    assert 2.9 < cells < 3.6


@pytest.mark.parametrize("what", [what for what in THIN if THIN[what](1).get("dim") != 3])
@pytest.mark.filterwarnings("ignore:φ has a kink")
def test_three_cells_resolve_it(what):
    assert prepare(**THIN[what](3 / 16)).h == 1 / 16


def test_a_glue_line_is_placed_and_gets_its_resistance_and_no_estimate():
    a = "where(abs(x - 0.0503) < 5e-5, 0.5, 400)"
    with pytest.warns(PhifdWarning) as caught:
        s = phifd.solve(-1, box=[(0, 0.1)], a=a, boundary=ENDS, estimate=True)
    assert re.search(r"near \(0.0503\).*contact resistance of 0.0002$", str(caught[0].message))
    assert s.estimate is None


def test_a_layer_in_a_python_function_is_probed_for():
    with pytest.warns(PhifdWarning, match="a layer with a = 0.01"):
        prepare(a=lambda x, y: np.where(abs(x - 0.11) < 0.005, 0.01, 1))


def test_a_soft_gap_between_grains_warns():
    with pytest.warns(PhifdWarning, match=r"a region with a = 1 near .* 0.02\d* wide"):
        prepare(a=f"1 + 99*(hypot({X} - 0.41, {Y}) < 0.4 or hypot({X} + 0.41, {Y}) < 0.4)")


def test_a_part_on_a_trace_that_no_node_sees_is_refused_with_the_n_to_take():
    parts = {"trace": Dirichlet(1, "abs(x) < 0.3 and abs(y) < 0.3"), "all": Dirichlet(0)}
    with pytest.raises(InputError, match=r"'trace' is lost.*n = 600 would"):
        prepare("not (abs(x) < 0.2 and 0.11 < y < 0.12)", boundary=parts)


def test_good_conductors_that_touch_by_a_corner_warn():
    board = np.kron([[1, 2], [2, 1]], np.ones((6, 6), dtype=int))
    with pytest.warns(PhifdWarning, match=r"only by a corner near \(0.5, 0.5\)"):
        phifd.prepare(board, voxels=True, a={1: 1, 2: 100}, boundary=ENDS)


@pytest.mark.parametrize(
    "problem",
    [
        {"shape": f"abs({X}) < 0.6 and abs({Y}) < 0.4"},
        {"shape": f"abs({Y}) < 0.1*({X} + 0.8) and {X} < 0.7"},
        {"shape": f"x^2 + y^2 < 0.81 and ({X} - 0.4)^2 + {Y}^2 > 0.25"},
        {"shape": np.array([(-0.9, -0.9), (0.9, -0.7), (-0.7, -0.3), (0, 0.8), (-0.9, 0.9)])},
        {"a": f"1 + 99*(hypot({X} - 0.4, {Y}) < 0.4 or hypot({X} + 0.4, {Y}) < 0.4)"},
        {"a": lambda x, y: np.where(x**2 + y**2 < 0.5, 10, 1) * (2 + np.sin(3 * x))},
        {"a": "1 + 4*(x < 0.3) + 9*(x > 0.1 + 0.2)"},
        {
            "dim": 3,
            "n": 14,
            "shape": f"max(abs({X}), abs(0.6*{Y} + 0.8*z), abs(0.6*z - 0.8*{Y})) < 0.5",
        },
    ],
)
def test_corners_cusps_and_seams_are_not_thin(problem):
    assert prepare(**problem).inside.any()


@pytest.mark.parametrize("width", [0.01, 0.5])
def test_a_thin_fin_of_a_surface_is_found(tmp_path, width, recwarn):
    corners = np.indices((2, 2, 2)).reshape(3, -1).T - 0.5
    faces = ConvexHull(corners).simplices
    bodies = [corners * 0.5 - [0.5, 0, 0], corners * [0.6, 0.9, width] + [0.5, 0, 0.04]]
    path = tmp_path / "bodies.stl"
    igl.write_triangle_mesh(str(path), np.vstack(bodies), np.vstack([faces, faces + 8]))
    prepare(path, dim=3, n=16)
    found = [str(own.message) for own in recwarn if "does not resolve" in str(own.message)]
    assert ["a wall" in own and "0.01 wide" in own for own in found] == [True] * (width < 0.1)


@pytest.mark.filterwarnings("error")
def test_a_chord_without_length_gives_no_warning():
    assert phifd.prepare("inclusion", 160).system().size  # It is in the search for thin sources.
