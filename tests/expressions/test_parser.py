"""What an expression means, and what is refused."""

import math
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from phifd import InputError, PhifdWarning
from phifd.expressions.parser import coordinates, parse, parse_all, parse_function, parse_predicate
from phifd.geometry import Field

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
        ("x.real", "write plain numbers, names"),
        ("x[0]", "x, y and z for the coordinates"),
        ("2*[x + 1]", "round brackets"),
        ("x if y else 1", "must be a condition"),
        ("where(x, 1, 0)", "must be a condition"),
        ("x < 1 and y", "each side of 'and'"),
        ("x == 1", r"abs\(x - 1\) <"),
        ("x^2 + y^2 = 1", "an inequality"),
        ("f(x, y) = x", "right side of a definition"),
        ("True", "write plain numbers, names"),
        ("2(x+1)", r"as in 2\*\(x \+ 1\)"),
        ("x(1-x)(1-y)", r"as in x\*\(1-x\)\*\(1-y\)"),
        ("2πx", r"as in 2\*pi\*x"),
        ("2√2", r"2\*sqrt\(2\)"),
        ("xy", r"write x\*y"),
        ("xsin(y)", "unknown function 'xsin'"),
        ("πx", r"write pi\*x"),
        ("sinx", "unknown name 'sinx'"),
        ("r^2 < 1", "hypot"),
        ("np.square(x)", "unknown function 'square'"),
        ("cot(x)", "unknown function 'cot'"),
        ("Heaviside(x)", "choose from .* where"),
        ("atan(y, x)", "atan2"),
        ("sin x", r"sin\(x\)"),
        ("sin²(x)", r"right after the name, as in sin\(x\)"),
        ("|x| + |y| < 1", r"abs\(x\)"),
        (r"\sin(x)", "LaTeX"),
        ("(x + 1", "closing bracket"),
        ("log(x, 2)", "for the base"),
        ("sine(x)", "choose from .* sin,"),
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


@pytest.mark.parametrize(
    "text",
    [
        "x % 2",
        "1j",
        "IF(x > 0; 1; 2)",
        "x > 0 AND y > 0",
        "x mod 2",
        "1½",
        "1.250.5",
        "10 mm",
        "sp.sin(x)",
        "x.^2",
        "x > 0 ? 1 : 0",
        "x +",
        "1 000",
        "1d-3",
        "∛x",
        "30°",
        "3!",
        "x // 2",
    ],
)
def test_a_rare_slip_is_refused_with_the_grammar_and_never_taken_for_a_product(text):
    with pytest.raises(InputError, match="write plain numbers, names"):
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
    assert parse_predicate("x > 0.9 and y < 0", XY)(x, y).tolist() == [0, 1, 0]
    with pytest.raises(InputError, match="must be a condition"):
        parse_predicate("x - 0.9", XY)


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


def test_a_cycle_is_named():
    with pytest.raises(InputError, match=r"cyclic definition: . → . → . → ."):
        parse_all({"a": "b", "b": "c + 1", "c": "2*a"}, XY)


def test_a_deep_formula_comes_back_from_a_pickle_as_itself():
    chain = {"a0": "x > 0"} | {f"a{i + 1}": f"sin(a{i}) + 1" for i in range(1000)}
    formula = parse_all(chain, XY)["a1000"]
    assert pickle.loads(pickle.dumps(formula)) is formula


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
