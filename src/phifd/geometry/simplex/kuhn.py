"""Kuhn's triangulation of the grid: each square in two triangles, each cube in six tetrahedra.

A simplex is a path from the lowest corner of a cell to the highest, one axis at a time. Source:
H. W. Kuhn, Some combinatorial lemmas in topology, IBM J. Res. Dev. 4 (1960).
"""

import itertools
from collections.abc import Sequence

import numpy as np

from phifd._util.arrays import Bools, Ints
from phifd.geometry.grid import Grid


def axis_orders(dim: int) -> Ints:
    """The table of the triangulation, (dim!, dim): the order in which each path takes the axes."""
    return np.array(list(itertools.permutations(range(dim))))


def cell_simplices(strides: Sequence[int]) -> Ints:
    """The vertices of a cell's simplices, (dim!, dim + 1), numbered from its lowest corner.

    A step along axis k adds `strides[k]` to the number of a vertex.
    """
    steps = np.array(strides)[axis_orders(len(strides))]
    return np.pad(steps, [(0, 0), (1, 0)]).cumsum(axis=1)


def grid_simplices(grid: Grid, chosen: Bools) -> Ints:
    """The simplices with a vertex in the mask `chosen`, each as a row of ascending nodes."""
    touched = chosen
    for axis in range(grid.dim):
        touched = np.delete(touched, 0, axis) | np.delete(touched, -1, axis)
    lowest = np.ravel_multi_index(np.nonzero(touched), grid.shape)
    simplices = (lowest[:, None, None] + cell_simplices(grid.strides)).reshape(-1, grid.dim + 1)
    return simplices[chosen.ravel()[simplices].any(axis=1)]
