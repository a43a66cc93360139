"""The proof that a shape has nothing thin never passes one that has."""

import pytest

from phifd.expressions.parser import parse_function
from phifd.geometry import Grid
from phifd.geometry.piecewise.width import is_surely_wider


@pytest.mark.parametrize(
    ("phi", "dim", "is_wide"),
    [
        ("x**2 + y**2 - 0.36", 2, True),
        ("x**2 + y**2 + z**2 - 0.36", 3, True),
        ("1e-30*(x**2 + y**2 + z**2 - 0.36)", 3, True),
        ("x**2 + (y/0.1)**2 - 0.36", 2, False),  # a needle
        ("(x**2 + y**2 - 0.36)*(x**2 + y**2 - 0.4)", 2, False),  # a ring
        ("(hypot(x, y) - 0.6)**2 + z**2 - 0.001", 3, False),  # a wire
        ("x**2 + y**2 - 0.36 + exp(-1e6*(x - 0.03)**2)", 2, False),  # a slit between nodes
        ("max(x**2 + y**2 - 0.36, 0.01 - abs(x - 0.03))", 2, False),
        ("x**2 + y**2 - 0.36 + 1e-6/((x - 0.03)**2 + (y - 0.03)**2)", 2, False),  # a pinhole
    ],
)
def test_only_a_wide_shape_passes(phi, dim, is_wide):
    grid = Grid.over([(-1, 1)] * dim, 16)
    assert is_surely_wider(parse_function(phi, dim), grid, 1.5) == is_wide
