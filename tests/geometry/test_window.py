"""On a large grid, a formula for φ is evaluated only where it may be negative."""

import numpy as np
import pytest

from phifd.errors import InputError
from phifd.expressions.parser import parse_function
from phifd.geometry import Field, Grid
from phifd.geometry.domain import negative

GRID = Grid.over([(-1, 1), (-1, 1)], 500)


@pytest.mark.parametrize(
    "text",
    [
        "x^2 + (y - 0.3)^2 - 0.16",
        "min(hypot(x - 0.5, y) - 0.2, hypot(x + 0.9, y - 0.8) - 0.001)",
        "hypot(x, y) - 0.5 - 0.1*cos(5*atan2(y, x))",
        "abs(x) - 0.2",
        "1 + x^2",
        "-1",
    ],
)
def test_the_mask_is_that_of_the_whole_grid(text):
    phi = Field("φ", parse_function(text, 2))
    assert np.array_equal(negative(phi, GRID), phi(*np.ix_(*GRID.axes)) < 0)


def test_a_phi_that_is_not_finite_far_outside_is_still_refused():
    with pytest.raises(InputError, match="not finite"):
        negative(Field("φ", parse_function("x^2 + y^2 - 0.1 + 0.01*sqrt(x + 0.8)", 2)), GRID)
