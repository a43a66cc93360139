"""Gauss quadrature on a simplex."""

import basix
import numpy as np

from phifd._util.arrays import Floats

_SHAPES = {1: basix.CellType.interval, 2: basix.CellType.triangle, 3: basix.CellType.tetrahedron}


def gauss(dim: int, degree: int) -> tuple[Floats, Floats]:
    """The barycentric coordinates and the weights of dolfinx's quadrature on a simplex."""
    places, weights = map(np.asarray, basix.make_quadrature(_SHAPES[dim], degree))
    return np.column_stack([1 - places.sum(axis=1), places]), weights
