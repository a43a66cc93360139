"""Kuhn's triangulation of the grid: each square in two and each cube in six."""

import itertools

import numpy as np

from phifd._util.arrays import Bools, Ints
from phifd.geometry import Grid


def grid_simplices(grid: Grid, chosen: Bools) -> Ints:
    """The nodes of each simplex with a `chosen` one, ascending.

    A simplex is a path up the rising diagonal of a cube, one axis at a time.
    """
    touched = chosen
    for axis in range(grid.dim):
        touched = np.delete(touched, 0, axis) | np.delete(touched, -1, axis)
    corners = np.ravel_multi_index(np.nonzero(touched), grid.shape)
    paths = np.cumsum([(0, *steps) for steps in itertools.permutations(grid.strides)], axis=1)
    simplices = (corners[:, None, None] + paths).reshape(-1, grid.dim + 1)
    return simplices[chosen.ravel()[simplices].any(axis=1)]
