"""Materials and interfaces, as the builder and case files give them to a method."""

import pickle
import re
from dataclasses import replace

import numpy as np
import pytest

import phifd
from phifd import InputError, Interface, Material
from phifd.geometry import Field
from phifd.problem.build import build_problem
from phifd.problem.case import load_case
from phifd.problem.case.audit import audit
from phifd.problem.materials.adjacency import check_materials

SQUARE = [(-1, 1)] * 2
CORE = "x^2 + y^2 < 0.25"
# A cylinder in a uniform field, with the contact resistance R.
INCLUSION = """\
format = 3
box = [[-1, 1], [-1, 1]]
phi = "r2 < 0.81"
u = "(1 + B/(4*r2))*x"
g = "u"

[define]
r2 = "x^2 + y^2"
K = 10
R = 0.1
k = "K/(1 + 2*R*K)"
B = "(1 - k)/(k + 1)"

[material.core]
where = "r2 < 0.25"
a = "K"
u = "(1 + B)*x/(1 + 2*R*K)"

[interface.skin]
between = ["core", "rest"]
resistance = "R"
"""


@pytest.fixture
def load(tmp_path):
    def load(text, **define):
        (path := tmp_path / "mine.toml").write_text(text, "utf-8")
        audit(case := load_case(str(path), define))
        return case

    return load


def prepared(box=SQUARE, **keywords):
    return phifd.prepare(-1, 8, box, boundary={"all": phifd.Dirichlet(0)}, **keywords)


def problem(box=SQUARE, **data):
    plain = prepared(box)
    check_materials(made := build_problem(plain.reader, plain.problem, **data))
    return made


def constants(problem, term):
    return [getattr(material, term).function.value for material in problem.materials]


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("a", ["where(x < 0, 5, 1.25)", "5*(x < 0) + 1.25*(x > 0)"])
def test_a_condition_becomes_materials_with_no_gap_between_them(a, dim):
    made = problem(a=a, box=[(-1, 1)] * dim)
    points = np.array([[-0.5, 0, 0.5]] * dim)
    assert constants(made, "a") == [5, 1.25]
    assert made.a(*points).tolist() == [5, 1.25, 1.25]
    assert made.needs == {"a", "parts"}


@pytest.mark.parametrize("dim", [1, 3])
@pytest.mark.parametrize(
    "a",
    [
        "where(abs(x - 0.3) < 1e-6, 7, 2)",
        "where(abs(x - 0.3) > 1e-6, 2, 7)",
        "where(x < 0.299999, 2, where(x < 0.300001, 7, 2))",
        "2 + 5*(x > 0.299999) - 5*(x > 0.300001)",
    ],
)
def test_a_layer_of_a_millionth_is_a_material(a, dim):
    made = problem(a=a, box=[(-1, 1)] * dim)
    points = np.array([[0.2999, 0.3, 0.3001]] * dim)
    assert np.take(constants(made, "a"), made.material_at(points)).tolist() == [2, 7, 2]


def test_the_pieces_are_the_formulas_wherever_conditions_overlap():
    texts = {"a": "1 + 2*(x < 0.2) + x^2*(y > x)", "f": f"where({CORE}, sin(x), y < 0.3)"}
    materials = {"strip": Material("y < -0.3", a="3 + (x > 0)")}
    made = problem(**texts, materials=materials)
    x, y = points = np.random.default_rng(1).uniform(-1, 1, (2, 2000))
    a = np.where(y < -0.3, 3 + (x > 0), 1 + 2 * (x < 0.2) + x**2 * (y > x))
    assert made.a(x, y) == pytest.approx(a)
    assert made.f(x, y) == pytest.approx(np.where(x**2 + y**2 < 0.25, np.sin(x), y < 0.3))
    for k, material in enumerate(made.materials):
        own = made.material_at(points) == k
        assert np.array_equal(made.level_set_of(k)(x, y) < 0, own)
        assert material.a(x, y)[own] == pytest.approx(a[own])
        assert not any(step.is_predicate for step in material.f.function.steps)


def test_a_piece_and_a_condition_may_be_undefined_beyond_their_reach():
    made = problem(a="where(x > 0 and log(x) < -1, 1 + sqrt(x), 3)")
    x = np.array([-0.25, 0.25, 0.5])
    assert made.a(x, 0).tolist() == [3, 1.5, 3]
    assert made.materials[0].a(x, 0) == pytest.approx([3, 1.5, 1 + 0.5**0.5])


def test_the_seam_of_two_materials_is_not_the_rest():
    left, right = [(-1, -1), (0, -1), (0, 0.5), (-1, 0.5)], "0 < x < 0.5"
    made = problem(a=9, materials={"left": Material(left, a=2), "right": Material(right, a=3)})
    assert made.a(np.array([-0.1, 0, 0.1, 0.5]), 0).tolist() == [2, 3, 3, 9]


def test_materials_take_from_the_rest_and_follow_a_new_f():
    base = prepared(
        a=2, c=4, materials={"core": Material(CORE, a=50), "rim": Material("x > 0.8", f=7)}
    )
    made = base._problem(3, None)
    assert [constants(made, term) for term in "acf"] == [[50, 2, 2], [4, 4, 4], [3, 7, 3]]
    assert made.layout is base.problem.layout
    assert base._problem("2*(y > 0)", None).layout is base._problem("3*(y > 0)", None).layout
    assert replace(made, f=Field("f", lambda x, y: x)).materials[1].f(0.9, 0) == 0.9


def test_the_conditions_are_the_same_from_either_side():
    skin = Interface(("rest", "core"), resistance=2, jump="x", flux_jump=5)
    made = problem(materials={"core": Material(CORE)}, interfaces={"skin": skin})
    jumps = made.jumps([1, 0], [0, 1], np.array([[0.33] * 2, [0.44] * 2]), 0.1)
    assert pytest.approx(np.array([[0.3, 0.4]] * 2)) == jumps.points.T
    assert pytest.approx(np.array([[-0.6, -0.8], [0.6, 0.8]])) == jumps.normal.T
    # With the flux q on the rest's side, u jumps by 0.3 + 2q; and the core's flux is −(q + 5).
    assert jumps.jump == pytest.approx([0.3, -0.3 + 2 * 5])
    assert jumps.flux_jump.tolist() == [5, 5]
    assert made.needs == {"contact", "jumps", "parts"}


@pytest.mark.parametrize(
    ("materials", "between", "cause"),
    [
        ({"far": "x > 2"}, None, "the material 'far' matches nothing"),
        ({"core": CORE, "pip": "x^2 + y^2 < 0.1"}, None, "the material 'pip' matches nothing"),
        ({"rest": CORE}, None, "this name is for all that remains"),
        ({"core": CORE}, ("cor", "rest"), "unknown material 'cor'; did you mean 'core'"),
        ({"core": CORE}, "core", "between must name two materials"),
        ({"core": CORE, "coat": "x^2 + y^2 < 0.2501"}, ("core", "rest"), "touch nowhere"),
        ({}, ("core", "rest"), "unknown material 'core'"),
    ],
)
def test_slips_are_named(materials, between, cause):
    with pytest.raises(InputError, match=re.escape(cause)):
        prepared(
            materials={name: Material(where) for name, where in materials.items()},
            interfaces=between and {"skin": Interface(between)},
        )


def test_a_short_contact_is_found():
    materials = {"left": Material("x < 0 and y < 0.005"), "right": Material("x > 0 and y > 0")}
    assert problem(materials=materials, interfaces={"spot": Interface(("left", "right"), 1)})


@pytest.mark.parametrize(
    ("define", "needs"),
    [
        ({"R": 0, "K": 1e6}, {"a"}),
        ({"R": 0, "K": 1e-6}, {"a"}),
        ({}, {"a", "contact"}),
        ({"B": 2}, {"a", "contact", "jumps"}),
    ],
)
def test_a_case_needs_only_the_jumps_that_its_solution_has(load, define, needs):
    assert pickle.loads(pickle.dumps(load(INCLUSION, **define))).problem().needs == needs


def test_the_data_of_a_case_follow_from_each_material(load):
    text = INCLUSION.partition("[interface")[0].replace("(1 + B)*x/(1 + 2*R*K)", "r2")
    case = load(text, B=0)
    made, x = case.problem(), np.array([0.1, 0.7])
    assert made.f(x, 0) == pytest.approx([-40, 0])
    assert made.g(x, 0) == pytest.approx(case.exact()(x, 0)) == [0.01, 0.7]
    assert [u(0.7, 0) for u in case.exact_branches()] == pytest.approx([0.49, 0.7])
    jumps = made.jumps(0, 1, np.array([[0.45], [0]]), 0.03)
    assert (jumps.jump, jumps.flux_jump) == pytest.approx((0.5 - 0.25, 1 - 10))


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("format = 3", "format = 2", "[material] needs the line format = 3"),
        ('where = "r2 < 0.25"', "", "material: core: the key 'where' is missing"),
        ('a = "K"', 'k = "K"', "material: core: unknown key 'k'"),
        ('a = "K"', 'a = "K"\nf = 1', "f: it must equal the equation's left side"),
        ('"r2 < 0.25"', '"r2 > 0.9"', "the material 'core' matches nothing"),
        ('ance = "R"', 'ance = "R"\njump = 1', "interface: skin: the two u have other jumps"),
        ('g = "u"', 'g = "u"\ncorners = [1, 2]', "corners: expected true, or a list of points"),
    ],
)
def test_errors_in_a_case_name_their_place(load, old, new, cause):
    with pytest.raises(InputError, match=re.escape(f"mine.toml: {cause}")):
        load(INCLUSION.replace(old, new))


def test_known_corners_reach_the_problem(load):
    case = load(INCLUSION.replace('g = "u"', 'g = "u"\ncorners = [[0, "9*R"]]'))
    assert case.corners
    assert case.problem().corners == ((0, 0.9),)
    triangle = [(0, 0), (1, 0), (0, 1)]
    assert set(phifd.prepare(triangle, 16).problem.corners) == set(triangle)
