"""The bounds of interval arithmetic hold every value, for every operation."""

import numpy as np
import pytest

from phifd.expressions import parser
from phifd.expressions.intervals import Interval, enclose
from phifd.expressions.operations import BESSEL, FUNCTIONS

CALLS = [f"{name}(x)" for name, count in FUNCTIONS.items() if count == 1]
CALLS += [f"{name}(x, y)" for name in ("atan2", "hypot", "min", "max")]
CALLS += [f"{name}(1, x)" for name in BESSEL]
OTHERS = ["x*y - x", "x*x", "-x/y", "x^2", "x^3", "x^-1", "x^-2", "x^0.5", "abs(x)^y", "2^x"]
OTHERS += ["x < y and not x >= 1", "x <= 0 or y > 1", "where(x < 0, y, x + 5)"]


@pytest.mark.parametrize("text", CALLS + OTHERS)
def test_the_bounds_hold_all_values(text):
    random = np.random.default_rng(0)
    low = random.uniform(-4, 4, (2, 200))
    high = low + random.exponential(1, low.shape)
    formula = parser.parse_function(text, 2)
    bounds = enclose(formula, dict(zip("xy", map(Interval, low, high), strict=True)))[formula]
    with np.errstate(all="ignore"):
        values = formula.without_limits(
            *low[:, None] + random.random((2, 50, 1)) * (high - low)[:, None]
        )
    assert not ((values < bounds.low - 1e-12) | (values > bounds.high + 1e-12)).any()
    assert np.isfinite(bounds).any() or text.startswith("bessel")
