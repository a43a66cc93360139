"""The gradient by central differences."""

import numpy as np
import pytest

from phifd.geometry.field import gradient


@pytest.mark.parametrize("order", [2, 4, 6])
def test_the_gradient_has_its_order(order):
    points = np.random.default_rng(0).uniform(-1, 1, (2, 20))
    exact = np.outer([1, 2], np.exp(points[0] + 2 * points[1]))
    coarse, fine = (
        np.abs(gradient(lambda x, y: np.exp(x + 2 * y), points, step, order) - exact).max()
        for step in (0.1, 0.05)
    )
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.05)
