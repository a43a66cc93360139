import math
import pickle

import mpmath
import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

import phifd
from phifd import InputError, PhifdWarning
from phifd.expressions.derivatives import _KINKED, gradient, laplacian
from phifd.expressions.operations import BESSEL, FUNCTIONS
from phifd.expressions.parser import coordinates, parse, parse_all, parse_condition, parse_function
from phifd.geometry import Field
from phifd.problem.case import load_case

XY = coordinates(2)
SEEDED = settings(derandomize=True, deadline=None, database=None, max_examples=200)


def value(text, x=0.3, y=0.7):
    return float(Field("it", parse(text, XY))(x, y))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2*x^2 + 1", 1.18),
        ("-x^2", -0.09),
        ("2^3^2", 512),
        ("π − x", math.pi - 0.3),
        ("2×x·y", 0.42),
        ("x² + y⁻¹", 0.09 + 1 / 0.7),
        ("√(x) + ½", math.sqrt(0.3) + 0.5),
        ("1/2", 0.5),
        (" 1e-3\n + x", 0.301),
        ("max(x, y, 0.5) + Min(x, y)", 1.0),
        ("ln(e) + arctan2(y, x)", 1 + math.atan2(0.7, 0.3)),
        ("√2 + √x*√ 2.5e1 + √π", math.sqrt(2) + 5 * math.sqrt(0.3) + math.sqrt(math.pi)),
        ("np.sin(math.pi*x) + numpy.maximum(x, y)", math.sin(0.3 * math.pi) + 0.7),
        ("log10(100) + log2(8) + hypot(2, 3, 6) + pow(x, 2)", 12.09),
        ("erf(x) + 2*erfc(y)", math.erf(0.3) + 2 * math.erfc(0.7)),
        ("J0(1) + scipy.special.kv(1, 1)", 0.7651976866 + 0.6019072302),
        ("where(x < 0.5, 1, log(-x))", 1),
        ("1 if x > 1and y > 0 else 2", 2),
        ("3*(0 < x ≤ 0.3 < y) - (x > y)", 3),
        ("x > 0 & y < 0.5 | ~(x > 0)", 0),
        ("x > 1 and log(x - 1) < 0", 0),
        ("2·10^3 + x^2·3 + 2 · 3", 2006.27),
        (4, 4),
        (np.float32(0.5), 0.5),
    ],
)
def test_what_people_type(text, expected):
    assert value(text) == pytest.approx(expected)


def test_any_name_can_be_defined_in_any_order():
    names = {"gamma": "beta + S", "beta": "lambda*N", "S": 1, "lambda": "2", "N": "e", "e": 3}
    assert parse_all(names, XY)["gamma"].value == 7


def test_the_order_of_operations_is_kept():
    assert value("(x + 1e16) - 1e16") == 0
    assert value("x + (1e16 - 1e16)") == 0.3


def test_a_removable_singularity_has_its_limit():
    assert value("sin(x)/x", x=0) == 1
    assert value("(x**2 + y**2)*log(x**2 + y**2)", 0, 0) == pytest.approx(0, abs=1e-50)


@pytest.mark.parametrize(
    "text",
    [
        "1/x",
        "log(x**2)",
        "x/abs(x)",
        "x*y/(x**2 + y**2)",
        "sqrt(x - 1)",
        "exp(exp(1/x))",
        "9**9**(9 + x)",
        "sin(exp(exp(1/x**2)))",
    ],
)
def test_any_other_singularity_is_refused(text):
    with pytest.raises(InputError, match="not finite"):
        value(text, 0, 0)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("open('x')", "unknown function 'open'"),
        ("x.real", "write numbers, names"),
        ("x[0]", "write x, y and z"),
        ("2*[x + 1]", "round brackets"),
        ("x if y else 1", "must be a condition"),
        ("where(x, 1, 0)", "must be a condition"),
        ("x < 1 and y", "each side of 'and'"),
        ("x == 1", r"abs\(a - b\) <"),
        ("x^2 + y^2 = 1", "write an inequality"),
        ("f(x, y) = x", "what follows the ="),
        ("x % 2", "floor"),
        ("1j", "must be real"),
        ("True", "write numbers, names"),
        ("2(x+1)", r"as in 2\*\(x \+ 1\)"),
        ("x(1-x)(1-y)", r"as in x\*\(1-x\)\*\(1-y\)"),
        ("2πx", r"as in 2\*pi\*x"),
        ("2√2", r"2\*sqrt\(2\)"),
        ("xy", r"write x\*y"),
        ("xsin(y)", r"write x\*sin"),
        ("πx", r"write pi\*x"),
        ("sinx", r"write sin\(x\)"),
        ("r^2 < 1", "hypot"),
        ("np.square(x)", r"write x\^2"),
        ("cot(x)", "1/tan"),
        ("Heaviside(x)", "write where"),
        ("IF(x > 0; 1; 2)", "write where"),
        ("x > 0 AND y > 0", "small letters"),
        ("x mod 2", "floor"),
        ("1½", "for a sum"),
        ("1.250.5", "one decimal point"),
        ("10 mm", "without units"),
        ("sp.sin(x)", "leave out the prefix"),
        ("atan(y, x)", "atan2"),
        ("sin x", r"sin\(x\)"),
        ("sin²(x)", r"sin\(x\)\^2"),
        ("|x| + |y| < 1", r"abs\(x\)"),
        ("x.^2", "without a point"),
        ("x > 0 ? 1 : 0", "write where"),
        (r"\sin(x)", "LaTeX"),
        ("(x + 1", "closing bracket"),
        ("x +", "missing at its end"),
        ("log(x, 2)", "for the base"),
        ("sine(x)", "did you mean 'sin'"),
        ("sin(x, y)", "takes 1 argument"),
        ("z", "no coordinate 'z'"),
        ("2x", r"write products with \*"),
        ("0,5", "decimals with a point"),
        ("x # + y", "comment"),
        ("", "cannot read"),
        ("1/0", "finite"),
        ("9**9**9", "finite"),
        ("1" + "0" * 400, "finite"),
        ("-" * 5000 + "x", "nests deeper"),
        ("(" * 300 + "x" + ")" * 300, "nests deeper"),
        ("x" + "+x" * 4000, "nests deeper"),
        ("x" + " " * 10_000, "longer than"),
        (["x"], "expected a number or an expression"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_refusals(text, cause):
    with pytest.raises(InputError, match=cause):
        parse(text, XY)


def test_a_raised_point_between_digits_is_refused_but_a_stored_one_keeps_its_value():
    with pytest.raises(InputError, match=r"write 1\.5 or 1\*5"):
        parse_function("1·5", 2)
    with pytest.warns(PhifdWarning, match="read as the product"):
        assert parse_all({"a": "1·5"}, XY)["a"].value == 5


def test_definitions_may_have_the_names_of_functions_and_modules():
    names = {"hypot": 1, "where": 2, "erf": "hypot(3, 4)", "np": "np.e", "j0": 4, "√2": 7, "e": 0}
    total = parse_all(names | {"a": "hypot + where + erf + np + j0 + √2 + e"}, XY)["a"]
    assert total.value == pytest.approx(19 + math.e)


def test_a_condition_is_one_where_it_holds():
    x, y = np.array([0.9, 1, 1]), np.array([-1, -1, 0])
    assert parse_condition("x > 0.9 and y < 0", XY)(x, y).tolist() == [0, 1, 0]
    with pytest.raises(InputError, match="must be a condition"):
        parse_condition("x - 0.9", XY)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("where(x > -1, j1(x)/x, log(x - 1) + 1/(y - y))", 0.5),
        ("erf(x)/x", 2 / math.sqrt(math.pi)),
        ("log2(1 + x)/log10(1 + x)", math.log2(10)),
        ("where(sin(x)/hypot(x, 0)*sign(x) > 0.5, 3, 4)", 3),
    ],
)
def test_limits_of_special_functions_and_conditions(text, expected):
    assert value(text, x=0) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("u", "expected"),
    [
        *[(f"{name}(hypot(x, y))", f"-{name}(hypot(x, y))") for name in ("j0", "y0")],
        *[(f"{name}(hypot(x, y))", f"{name}(hypot(x, y))") for name in ("i0", "k0")],
        (
            "besselj(2/3, hypot(x, y))*sin(2/3*atan2(y, x))",
            "-jv(2/3, hypot(x, y))*sin(2/3*atan2(y, x))",
        ),
        ("erf(x) - erfc(y)", "-4/√π*(x*exp(-x^2) + y*exp(-y^2))"),
        ("log10(x) + log2(y)", "-1/(x^2*log(10)) - 1/(y^2*log(2))"),
        ("where(1 < 2, x^2, abs(x))", "2"),
    ],
)
def test_laplacians_of_special_functions(u, expected):
    assert Field("Δu", laplacian(parse(u, XY)))(0.3, 0.7) == pytest.approx(value(expected))


@pytest.mark.parametrize("u", ["where(x < 0, x, y)", "x*(y > 0)", "besselj(x, y)"])
def test_a_laplacian_that_does_not_exist_is_refused(u):
    with pytest.raises(InputError, match="give f yourself"):
        laplacian(parse(u, XY))


@pytest.mark.parametrize(
    ("shape", "integral"),
    [
        ("x^2 + y^2 < 50^2", math.pi / 8),
        ("not x^2 + y^2 >= 50^2 or 1 > 2", math.pi / 8),
        ("x^2 + y^2 < 50^2 and y/1000 > 0", (math.pi / 2 - 4 / math.pi) / 4),
        ("25 < hypot(x, y) < 50", math.pi / 8 * (15 / 16 - 9 / 16 / math.log(2))),
    ],
)
def test_a_condition_is_a_shape_with_full_accuracy(shape, integral):
    solution = phifd.solve(shape, "1/50^4 + 0*math.pi", n=128, box=[(-53, 54)] * 2)
    assert solution.integral == pytest.approx(integral, rel=2e-3)


def test_the_other_expressions_of_a_case_see_the_level_set_of_its_condition(tmp_path):
    text = 'box = [[-2, 2]]\nphi = "x^2 < 1"\nu = "x"\ng = "u*(1 + phi)"'
    (path := tmp_path / "rod.toml").write_text(text)
    problem = load_case(str(path)).problem()
    assert (problem.phi(0.5), problem.g(0.5)) == (-0.75, 0.125)


def test_a_cycle_is_named():
    with pytest.raises(InputError, match=r"cyclic definition: . → . → . → ."):
        parse_all({"a": "b", "b": "c + 1", "c": "2*a"}, XY)


def test_definitions_that_double_at_each_step_stay_small():
    doubling = {"a0": "x"} | {f"a{i + 1}": f"sin(a{i})*cos(a{i})" for i in range(300)}
    assert len(laplacian(parse_all(doubling, XY)["a300"]).steps) < 10_000


def test_a_deep_formula_comes_back_from_a_pickle_as_itself():
    chain = {"a0": "x > 0"} | {f"a{i + 1}": f"sin(a{i}) + 1" for i in range(1000)}
    formula = parse_all(chain, XY)["a1000"]
    assert pickle.loads(pickle.dumps(formula)) is formula


SMOOTH = st.recursive(
    st.sampled_from(["x", "y", "2", "0.5"]),
    lambda inner: st.one_of(
        st.builds("({} {} {})".format, inner, st.sampled_from("+-*"), inner),
        st.builds("{}({})".format, st.sampled_from(["sin", "cos", "atan", "tanh", "asinh"]), inner),
        st.builds("{}(2 + sin({}))".format, st.sampled_from(["sqrt", "log", "exp", "1/"]), inner),
        st.builds("(2 + cos({}))**{}".format, inner, st.sampled_from(["3", "-2", "0.3", "x"])),
        st.builds("atan2({}, 2 + sin({}))".format, inner, inner),
    ),
    max_leaves=4,
)


@settings(SEEDED, max_examples=60)
@given(SMOOTH)
def test_values_and_laplacians_agree_with_sympy(text):
    x, y = sympy.symbols("x y")
    u, at = sympy.sympify(text), {x: 0.3, y: 0.7}
    assert value(text) == pytest.approx(float(u.evalf(subs=at)), abs=1e-12)
    ours = float(Field("Δu", laplacian(parse(text, XY)))(0.3, 0.7))
    assert ours == pytest.approx(float((u.diff(x, 2) + u.diff(y, 2)).xreplace(at)), abs=1e-9)


TOKENS = [*"xyz()+-*/^,.πe²[]'=:#_\\\0 ", "**", "9", "1e308", "0", "sin(", "max(", "lambda", "1j"]
TOKENS += [*"<>&|~√", " and ", "where(", "np.", "j0("]


@SEEDED
@given(st.one_of(st.text(max_size=30), st.lists(st.sampled_from(TOKENS), max_size=12).map("".join)))
def test_any_text_gives_a_finite_value_or_one_line(text):
    try:
        outcome = math.isfinite(value(text, 0.0, 0.7))
    except InputError as error:
        outcome = "\n" not in str(error)
    assert outcome


@pytest.mark.parametrize("name", sorted(FUNCTIONS.keys() - {*_KINKED, "where"}))
def test_the_derivatives_of_every_function_agree_with_differences(name):
    inner = "x*y + 1" if name == "acosh" else "x*y"
    first = "2, " if name in BESSEL else "x + y^2, " * (FUNCTIONS[name] - 1)
    u, at = parse(f"{name}({first}{inner})", XY), (0.3, 0.7)
    with mpmath.workdps(30):
        slope, *curvatures = (
            float(mpmath.diff(lambda *x: u.precisely(x), at, orders))
            for orders in ((0, 1), (2, 0), (0, 2))
        )
    assert gradient(u)[1](*np.array(at)) == pytest.approx(slope, rel=1e-12)
    assert laplacian(u)(*np.array(at)) == pytest.approx(sum(curvatures), rel=1e-12)
