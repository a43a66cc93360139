"""Gradients and Laplacians against closed forms, SymPy and differences."""

import mpmath
import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

from phifd import InputError
from phifd.expressions.derivatives import _KINKED, gradient, laplacian
from phifd.expressions.operations import BESSEL, FUNCTIONS
from phifd.expressions.parser import coordinates, parse, parse_all
from phifd.geometry import Field

XY = coordinates(2)
SEEDED = settings(derandomize=True, deadline=None, database=None, max_examples=200)


def value(text, x=0.3, y=0.7):
    return float(Field("it", parse(text, XY))(x, y))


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


@pytest.mark.parametrize("name", sorted(FUNCTIONS.keys() - {*_KINKED, "where"}))
def test_the_derivatives_of_every_function_agree_with_differences(name):
    inner = "x*y + 1" if name == "acosh" else "x*y"
    first = "2, " if name in BESSEL else "x + y^2, " * (FUNCTIONS[name] - 1)
    u, at = parse(f"{name}({first}{inner})", XY), (0.3, 0.7)
    with mpmath.workdps(30):
        slope, *curvatures = (
            float(mpmath.diff(lambda *x: u.in_mpmath(x), at, orders))
            for orders in ((0, 1), (2, 0), (0, 2))
        )
    assert gradient(u)[1](*np.array(at)) == pytest.approx(slope, rel=1e-12)
    assert laplacian(u)(*np.array(at)) == pytest.approx(sum(curvatures), rel=1e-12)
