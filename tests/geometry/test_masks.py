"""Dilation, against SciPy's."""

import numpy as np
import pytest
from scipy import ndimage

from phifd.geometry.masks import dilate


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("layers", [1, 2])
@pytest.mark.parametrize("diagonals", [False, True])
def test_dilation_is_scipys(dim, layers, diagonals):
    mask = np.random.default_rng(0).random((40, 12, 9)[:dim]) < 0.03
    structure = ndimage.generate_binary_structure(dim, dim if diagonals else 1)
    expected = ndimage.binary_dilation(mask, structure, layers)
    assert mask.any()
    assert np.array_equal(dilate(mask, layers, diagonals=diagonals), expected)
