"""The compiled interpreter against NumPy."""

import mpmath
import numpy as np
import pytest

from phifd._util import threads
from phifd.errors import InputError
from phifd.expressions import parser
from phifd.expressions.vm import _PI, Program
from phifd.geometry import Domain, Field, Grid
from phifd.geometry import domain as domains
from phifd.problem.case import load_case


@pytest.fixture(autouse=True)
def _compiled_on_small_grids(monkeypatch):
    monkeypatch.setattr(domains, "COMPILED_FROM", 1)


def formula(text):
    return parser.parse(text, parser.coordinates(2))


def both(field, case="disk", n=50):
    """The values by the interpreter, and by NumPy, which serves any chosen nodes."""
    case = load_case(case)
    with threads.pinned(3):
        domain = Domain(case.problem().phi, Grid.over(case.box, n))
        return domain.sample(field), domain.sample(field, domain.nodes)


@pytest.mark.parametrize("case", ["segment", "disk", "star", "ellipse", "ball", "torus"])
def test_the_cases_with_their_limits(case):
    ours, theirs = both(load_case(case).problem().f, case)
    assert ours == pytest.approx(theirs, abs=1e-13 * np.abs(theirs).max())


@pytest.mark.parametrize(
    "text",
    ["2", "y", "x^y - log(x)/exp(y)", "atan2(y, -x) + hypot(x, y)", "(x + y)*(x + y) + (x + y)^2"]
    + [f"{wave}({k}*(x - y^2))" for wave in ("sin", "cos") for k in (1e-9, 9, 1e6, 1e12)],
)
def test_every_operation_to_the_last_bits(text):
    assert Program.of(formula(text))
    ours, theirs = both(Field("f", formula(text)))
    assert ours == pytest.approx(theirs, rel=2e-15, abs=0)


def test_the_parts_of_pi_add_up():
    with mpmath.workdps(50):
        assert abs(mpmath.fsum(_PI) - mpmath.pi) < 1e-31


def test_other_operations_are_left_to_numpy():
    assert Program.of(formula("erf(x)")) is None
    assert np.array_equal(*both(Field("f", formula("erf(x)"))))


def test_a_pole_is_refused():
    with pytest.raises(InputError, match=r"f is not finite at \(0.5, "):
        both(Field("f", formula("1/(x - 0.5)")))
