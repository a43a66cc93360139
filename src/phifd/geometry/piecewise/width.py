"""A proof that a smooth shape has nothing thin, which on a small grid is quicker than a search.

Along the normal between two facing boundaries that are w apart, the slope of φ turns from −g to g.
So w ≥ 2g/‖H‖, with g the least |∇φ| on the boundary and H the Hessian of φ near it. Interval
arithmetic bounds both.
"""

import numpy as np

from phifd._util.arrays import Floats
from phifd.expressions.derivatives import gradient
from phifd.expressions.formula import AXES, Formula
from phifd.expressions.intervals import Interval, enclose
from phifd.expressions.operations import OPERATORS
from phifd.geometry.grid import Grid

_SMOOTH = {*OPERATORS, "sqrt", "hypot", "exp", "sin", "cos"}  # wherever their slopes are bounded
_MOST_NODES, _MOST_STEPS = 40_000, 50  # beyond these the search is the quicker
_SAFETY = 2.0  # for boundaries that do not face each other squarely


def is_surely_wider(phi: Formula, grid: Grid, cells: float) -> bool:
    """Whether every plate and gap of {φ < 0} is provably over `cells` cells wide."""
    operations = {step.operation for step in phi.steps if step.arguments}
    variables = {step.operation for step in phi.steps if step.value is None} - operations
    if not (variables and variables <= set(AXES[: grid.dim]) and operations <= _SMOOTH):
        return False
    if grid.size > _MOST_NODES or len(phi.steps) > _MOST_STEPS:
        return False

    def bounds(formula: Formula, centres: tuple[Floats, ...], reach: float) -> Interval:
        boxes = (Interval(x - reach * grid.h, x + reach * grid.h) for x in centres)
        return enclose(formula, dict(zip(AXES, boxes, strict=False)))[formula]

    is_cut = np.broadcast_to(bounds(phi, np.ix_(*grid.axes), 0.5).contains(0), grid.shape)
    centres = grid.points(np.flatnonzero(is_cut))
    squared_slope, bend = np.zeros((2, len(centres[0])))  # `bend` is the largest row sum of |H|
    with np.errstate(all="ignore"):
        for derivative in gradient(phi)[: grid.dim]:
            low, high = bounds(derivative, centres, 0.5)
            squared_slope += np.maximum(np.maximum(low, -high), 0) ** 2
            row = (bounds(entry, centres, 0.5 + cells) for entry in gradient(derivative))
            bend = np.maximum(bend, sum(np.maximum(-low, high) for low, high in row))
        least_slope = np.sqrt(np.min(squared_slope, initial=np.inf))
        return bool(2 * least_slope > _SAFETY * cells * grid.h * np.max(bend, initial=0))
