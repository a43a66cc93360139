"""Searches along segments for a place at which to split them.

Each gives the segments that have such a place, and the fraction of each at which it lies.
"""

import numpy as np

from phifd._util.arrays import Floats, Ints
from phifd.geometry.field import Function
from phifd.geometry.roots import crossing

_ROUNDING = 1e-10
_BISECTIONS = 24


def zeros(switch: Function, start: Floats, end: Floats, tolerance: float) -> tuple[Ints, Floats]:
    """The segments on which a switch changes sign, and where. NaN counts as positive."""

    def finite(*point: Floats) -> Floats:
        return np.fmin(switch(*point), 1e150).clip(min=-1e150)

    first, last = finite(*start), finite(*end)
    found = np.flatnonzero((first < 0) != (last < 0))
    start, end, first, last = start[:, found], end[:, found], first[found], last[found]
    fraction = first / (first - last)  # which is right if the switch is linear, as most are
    residual = np.abs(finite(*start + fraction * (end - start)))
    rest = np.flatnonzero(residual > _ROUNDING * np.minimum(np.abs(first), np.abs(last)))
    leaves, ends = first[rest] < 0, np.array([start[:, rest], end[:, rest]])
    inside, outside = np.where(leaves, ends, ends[::-1])
    theta, _ = crossing(finite, inside, outside, tolerance)
    fraction[rest] = np.where(leaves, theta, 1 - theta)
    return found, fraction


def jumps(function: Function, start: Floats, end: Floats) -> tuple[Ints, Floats]:
    """The segments on which a function changes, and where it does so fastest, by bisection."""
    first, last = function(*start), function(*end)
    found = np.flatnonzero(first != last)
    start, step, first, last = start[:, found], (end - start)[:, found], first[found], last[found]
    fraction = np.full(len(found), 0.5)
    for halving in range(2, _BISECTIONS):
        middle = function(*start + fraction * step)
        with np.errstate(invalid="ignore"):
            beyond = np.abs(last - middle) > np.abs(middle - first)
        first, last = np.where(beyond, [middle, last], [first, middle])
        fraction += np.where(beyond, 1, -1) / 2**halving
    return found, fraction


def dips(level_set: Function, start: Floats, end: Floats) -> tuple[Ints, Floats]:
    """The segments on which a level set leaves the sign of its start and returns to it, and where.

    It samples five points, and halves the interval around the one that is nearest to the other
    sign, for as long as their second differences are large enough to hide a zero.
    """
    is_negative = level_set(*start) < 0
    pending = np.flatnonzero(is_negative == (level_set(*end) < 0))
    centre, found = np.full(len(pending), 0.5), np.full(start.shape[1], np.nan)
    for halving in range(1, _BISECTIONS):
        if not pending.size:
            break
        reach = 0.5**halving
        fractions = centre.clip(reach, 1 - reach) + reach * np.linspace(-1, 1, 5)[:, None]
        values = level_set(*start[:, None, pending] + fractions * (end - start)[:, None, pending])
        values = np.where(is_negative[pending], -values, values)
        least, centre = values.min(axis=0), fractions[values.argmin(axis=0), range(len(pending))]
        found[pending[least < 0]] = centre[least < 0]
        may_dip = (least >= 0) & (least < np.diff(values, 2, axis=0).max(axis=0))
        pending, centre = pending[may_dip], centre[may_dip]
    return np.flatnonzero(found >= 0), found[found >= 0]
