import math

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

from phifd import InputError
from phifd.problem import Field
from phifd.problem.calculus import laplacian
from phifd.problem.parser import coordinates, parse, parse_all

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
        ("open('x')", "only numbers, names"),
        ("x.real", "Attribute"),
        ("[x][0]", "Subscript"),
        ("x if y else 1", "IfExp"),
        ("x % 2", "Mod"),
        ("1j", "only numbers"),
        ("True", "only numbers"),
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
        ("(" * 300 + "x" + ")" * 300, "nested"),
        ("x" + "+x" * 4000, "nests deeper"),
        ("x" + " " * 10_000, "longer than"),
        (["x"], "expected a number or an expression"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_refusals(text, cause):
    with pytest.raises(InputError, match=cause):
        parse(text, XY)


def test_a_cycle_is_named():
    with pytest.raises(InputError, match=r"cyclic definition: . → . → . → ."):
        parse_all({"a": "b", "b": "c + 1", "c": "2*a"}, XY)


def test_definitions_that_double_at_each_step_stay_small():
    doubling = {"a0": "x"} | {f"a{i + 1}": f"sin(a{i})*cos(a{i})" for i in range(300)}
    assert len(laplacian(parse_all(doubling, XY)["a300"]).steps) < 10_000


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


@SEEDED
@given(st.one_of(st.text(max_size=30), st.lists(st.sampled_from(TOKENS), max_size=12).map("".join)))
def test_any_text_gives_a_finite_value_or_one_line(text):
    try:
        outcome = math.isfinite(value(text, 0.0, 0.7))
    except InputError as error:
        outcome = "\n" not in str(error)
    assert outcome
