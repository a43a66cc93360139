"""Difference formulas of any order on a line."""

import math
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from phifd._util.arrays import Floats


def difference(order: int, start: int) -> dict[int, float]:
    """The undivided backward difference, as a stencil {node: coefficient}.

    Parameters
    ----------
    order : the order of the difference, which takes `order` + 1 nodes
    start : the highest of them
    """
    return {start - j: (-1.0) ** j * math.comb(order, j) for j in range(order + 1)}


def minus_second_derivative(positions: Mapping[int, ArrayLike]) -> dict[int, Floats]:
    """The stencil for −u″(0) on unevenly spaced points, from Lagrange's interpolating polynomial.

    Parameters
    ----------
    positions : for each node its position in units of h: a number, or one for each line
    """
    x: dict[int, Any] = {
        k: p if isinstance(p, int) else np.asarray(p) for k, p in positions.items()
    }
    stencil = {}
    for k in x:
        # Node k's Lagrange polynomial is built up factor by factor, as far as its term in x².
        constant, linear, square = 1.0, 0.0, 0.0
        for other in (x[j] for j in x if j != k):
            gap = x[k] - other
            square = (linear - other * square) / gap
            linear = (constant - other * linear) / gap
            constant = -other * constant / gap
        stencil[k] = np.asarray(-2 * square)
    return stencil


def interpolation(nodes: Collection[int], t: Floats) -> dict[int, Floats]:
    """The stencil for the value at the position `t` of Lagrange's polynomial on these nodes."""
    gaps = {j: t - j for j in nodes}
    return {k: np.asarray(math.prod(gaps[j] / (k - j) for j in nodes if j != k)) for k in nodes}
