"""Interval arithmetic: bounds on a formula over a whole box, which no sampling can give.

This is the natural interval extension of Moore, Kearfott and Cloud, Introduction to Interval
Analysis (2009), chapter 5, on arrays of boxes and without outward rounding. A predicate lies in
[0, 1] where it may go either way.
"""

from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from phifd._util.arrays import Bools, Floats
from phifd.expressions.formula import Formula
from phifd.expressions.operations import NUMPY

# The monotone functions, each with the range of its argument.
_MONOTONE = (
    dict.fromkeys(("neg", "not", "exp", "atan", "sinh", "tanh", "asinh"), (-np.inf, np.inf))
    | dict.fromkeys(("erf", "erfc", "sign", "floor"), (-np.inf, np.inf))
    | dict.fromkeys(("sqrt", "log", "log10", "log2"), (0, np.inf))
    | dict.fromkeys(("asin", "acos", "atanh"), (-1, 1))
    | {"acosh": (1, np.inf)}
)


class Interval(NamedTuple):
    """The bounds of a quantity on each of many boxes."""

    low: Floats
    high: Floats

    def contains(self, value: float) -> Bools:
        return (self.low <= value) & (value <= self.high)


def enclose(formula: Formula, variables: Mapping[str, Interval]) -> dict[Formula, Interval]:
    """The bounds of every subexpression, from those of the variables."""
    bounds: dict[Formula, Interval] = {}
    with np.errstate(all="ignore"):
        for step in formula.steps:
            if step.arguments:
                operation = _OPERATIONS.get(step.operation, _unbounded)
                low, high = operation(*(bounds[argument] for argument in step.arguments))
                bounds[step] = Interval(np.fmax(low, -np.inf), np.fmin(high, np.inf))  # not NaN
            elif step.value is None:
                bounds[step] = variables[step.operation]
            else:
                bounds[step] = Interval(np.array(step.value), np.array(step.value))
    return bounds


def _unbounded(*_: Interval) -> Interval:
    return Interval(np.array(-np.inf), np.array(np.inf))


def _unbounded_where(mask: Bools, bounds: Interval) -> Interval:
    return Interval(np.where(mask, -np.inf, bounds.low), np.where(mask, np.inf, bounds.high))


def _monotone(name: str, a: Interval) -> Interval:
    first, last = (NUMPY[name](np.clip(end, *_MONOTONE[name])) for end in a)
    return Interval(np.minimum(first, last), np.maximum(first, last))


def _increasing(name: str, a: Interval, b: Interval) -> Interval:
    return Interval(NUMPY[name](a.low, b.low), NUMPY[name](a.high, b.high))


def _at_corners(function: Callable[..., Floats], a: Interval, b: Interval) -> Interval:
    """The bounds of a function that is monotone in each argument. 0 × ∞ is left out."""
    values = np.broadcast_arrays(*(function(x, y) for x in a for y in b))
    return Interval(np.fmin.reduce(values), np.fmax.reduce(values))


def _abs(a: Interval) -> Interval:
    return Interval(np.maximum(np.maximum(a.low, -a.high), 0), np.maximum(-a.low, a.high))


def _product(a: Interval, b: Interval) -> Interval:
    return _increasing("mul", _abs(a), _abs(a)) if a is b else _at_corners(np.multiply, a, b)


def _power(a: Interval, b: Interval) -> Interval:
    remainder = np.where(b.low == b.high, b.low % 2, np.nan)
    if np.all(remainder == 0):
        return _at_corners(np.power, _abs(a), b)
    if np.all(remainder == 1):
        return _unbounded_where(a.contains(0) & (b.low < 0), _at_corners(np.power, a, b))
    return _at_corners(np.power, Interval(*np.maximum(a, 0)), b)


def _contains_angle(a: Interval, angle: float, period: float) -> Bools:
    """Whether the interval contains `angle` plus some multiple of `period`."""
    return np.floor((a.high - angle) / period) >= np.ceil((a.low - angle) / period)


def _cosine(phase: float, a: Interval) -> Interval:
    """The bounds of cos(a − phase)."""
    first, last = np.cos(a.low - phase), np.cos(a.high - phase)
    return Interval(
        np.where(_contains_angle(a, phase + np.pi, 2 * np.pi), -1, np.minimum(first, last)),
        np.where(_contains_angle(a, phase, 2 * np.pi), 1, np.maximum(first, last)),
    )


def _atan2(y: Interval, x: Interval) -> Interval:
    low, high = _unbounded_where(y.contains(0) & (x.low <= 0), _at_corners(np.arctan2, y, x))
    return Interval(np.maximum(low, -np.pi), np.minimum(high, np.pi))


def _less(name: str, a: Interval, b: Interval) -> Interval:
    return Interval(NUMPY[name](a.high, b.low), NUMPY[name](a.low, b.high))


def _where(predicate: Interval, a: Interval, b: Interval) -> Interval:
    cases = [predicate.low == 1, predicate.high == 0]
    return Interval(
        np.select(cases, [a.low, b.low], np.minimum(a.low, b.low)),
        np.select(cases, [a.high, b.high], np.maximum(a.high, b.high)),
    )


_OPERATIONS: dict[str, Callable[..., Interval]] = {
    **{name: partial(_monotone, name) for name in _MONOTONE},
    **{name: partial(_increasing, name) for name in ("add", "min", "max")},
    "sub": lambda a, b: Interval(a.low - b.high, a.high - b.low),
    "mul": _product,
    "truediv": lambda a, b: _unbounded_where(b.contains(0), _at_corners(np.divide, a, b)),
    "pow": _power,
    "abs": _abs,
    "hypot": lambda a, b: _increasing("hypot", _abs(a), _abs(b)),
    "cosh": lambda a: Interval(*np.cosh(_abs(a))),
    "cos": partial(_cosine, 0),
    "sin": partial(_cosine, np.pi / 2),
    "tan": lambda a: _unbounded_where(_contains_angle(a, np.pi / 2, np.pi), Interval(*np.tan(a))),
    "atan2": _atan2,
    "lt": partial(_less, "lt"),
    "le": partial(_less, "le"),
    "gt": lambda a, b: _less("lt", b, a),
    "ge": lambda a, b: _less("le", b, a),
    "and": partial(_increasing, "min"),
    "or": partial(_increasing, "max"),
    "where": _where,
}
