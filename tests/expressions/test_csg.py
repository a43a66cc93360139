"""Conditions as shapes."""

import math

import pytest

import phifd
from phifd.problem.case import load_case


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
