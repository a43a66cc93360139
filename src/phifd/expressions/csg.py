"""Constructive solid geometry: a predicate such as `x^2 + y^2 < 1 and y > 0` as a level set.

Unions and intersections are minima and maxima, as in Ricci, A constructive geometry for computer
graphics, The Computer Journal 16 (1973).
"""

from collections.abc import Callable

import numpy as np

from phifd._util.arrays import Box, Floats
from phifd.expressions.formula import Formula, apply, number
from phifd.expressions.operations import COMPARISONS

_SAMPLES = {1: 1000, 2: 100, 3: 30}  # on each axis of the box
_NEAREST = 0.02  # the fraction of the samples that stands for the neighbourhood of a boundary


def level_set(formula: Formula, box: Box) -> Formula:
    """φ for a predicate, negative where it holds. Any other formula is a level set already.

    a < b becomes a − b, `and` the maximum, `or` the minimum, and `not` a change of sign. Parts that
    are joined are first scaled to |∇φ| ≈ 1, or the flatter would clip the steeper one.
    """
    if not formula.is_predicate:
        return formula
    parts = [step for step in formula.steps if step.is_predicate]
    joined = any(part.operation in ("and", "or") for part in parts)
    levels: dict[Formula, Formula] = {}
    for part in parts:
        if part.operation in COMPARISONS:
            low, high = part.arguments if part.operation in ("lt", "le") else part.arguments[::-1]
            gap = apply("sub", low, high)
            if joined:
                gap = apply("truediv", gap, number(slope(gap.without_limits, box)))
            levels[part] = gap
        elif part.arguments:
            operation = {"and": "max", "or": "min", "not": "neg"}[part.operation]
            levels[part] = apply(operation, *(levels[argument] for argument in part.arguments))
        else:  # It holds everywhere or nowhere, so its boundary is far away.
            levels[part] = number((-1 if part.value else 1) * np.ptp(box, axis=1).sum())
    return levels[formula]


def slope(phi: Callable[..., Floats], box: Box) -> float:
    """The typical |∇φ| near φ = 0, as a power of 2 so that dividing by it rounds nothing."""
    axes = [np.linspace(low, high, _SAMPLES[len(box)]) for low, high in box]
    with np.errstate(all="ignore"):
        values = phi(*np.ix_(*axes))
        slopes = np.sqrt(sum(np.gradient(values, x, axis=i) ** 2 for i, x in enumerate(axes)))
        distances = np.abs(values) / slopes
    known = np.isfinite(distances) & np.isfinite(slopes)
    if not known.any():
        return 1.0
    near = distances[known] <= np.quantile(distances[known], _NEAREST)
    return float(2 ** np.rint(np.log2(np.median(slopes[known][near]))))
