"""The reaction term, which is the one part of the equation that may be nonlinear in u."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from phifd._util.arrays import Bools, Floats
from phifd.errors import InputError, error_context
from phifd.expressions import parser
from phifd.expressions.formula import AXES, Formula, variable
from phifd.expressions.operations import NUMPY
from phifd.geometry.field import Field

_FIRST_STEP = 1e-5  # of a difference quotient, as a fraction of the scale of u
_SHRINK, _ROUNDS = 32, 12  # each further step is this much shorter, at most so many times
_AGREEMENT = 1e-3  # between two quotients, at which the slope is taken as known
_NUDGE = 1e-3  # the fraction of an interval over which the slope at its end is taken
_BISECTIONS = 50
_UNBOUNDED = 1e4  # times the values at the ends of an interval


@dataclass(frozen=True)
class Reaction:
    """The reaction term, a function of `(u, x[, y[, z]])`.

    Its values are not checked to be finite, since Newton's method shortens a step that overflows.
    With a reaction there may be several solutions. `start` is a guess at the one that is meant.
    """

    function: Callable[..., ArrayLike]
    start: Field | None = None

    @classmethod
    def parse(cls, source: object, scope: parser.Scope) -> "Reaction":
        """The reaction for an expression in the unknown u and the names of `scope`."""
        with error_context("reaction"):
            formula = parser.check_size(parser.parse(source, {**scope, "u": variable("u")}))
        return cls(partial(_evaluate, formula))

    def __call__(self, u: Floats, *point: Floats) -> Floats:
        with np.errstate(all="ignore"):
            values = np.asarray(self.function(u, *point))
        if values.dtype.kind not in "fiu" or values.shape not in ((), u.shape):
            raise InputError("reaction must give one real number for each value of u")
        return np.broadcast_to(values.astype(float, copy=False), u.shape)

    def slope(self, u: Floats, *point: Floats, scale: float = 1.0) -> Floats:
        """The derivative with respect to u, where `scale` is about as much as u varies.

        At each point, the step of a central difference shrinks until two quotients agree, or until
        rounding drives them apart again (Ridders, 1982). At the very end of the reaction's range,
        as for √u at 0, the difference is one-sided.
        """
        ulp = np.spacing(np.abs(u))
        first = step = np.maximum(_FIRST_STEP * scale, _SHRINK**2 * ulp)
        slope = self._quotient(u - step, u + step, *point)
        last_change = np.full(len(u), np.inf)
        unsettled = np.arange(len(u))
        for _ in range(_ROUNDS):
            step = step / _SHRINK
            unsettled = unsettled[step[unsettled] >= ulp[unsettled]]
            if not unsettled.size:
                break
            ends = u[unsettled] - step[unsettled], u[unsettled] + step[unsettled]
            finer = self._quotient(*ends, *(x[unsettled] for x in point))
            with np.errstate(all="ignore"):
                change = np.abs(finer - slope[unsettled])
            agree = (change <= _AGREEMENT * np.abs(finer)) & np.isfinite(finer)
            worse = change > last_change[unsettled]
            go_on = ~(agree | worse)
            unsettled = unsettled[go_on]
            slope[unsettled] = finer[go_on]
            last_change[unsettled] = change[go_on]
        for side in (1, -1):
            unknown = ~np.isfinite(slope)
            if unknown.any():
                slope[unknown] = self._quotient(u, u + side * first, *point)[unknown]
        return np.where(np.isfinite(slope), slope, 0.0)

    def poles(self, u: Floats, v: Floats, *point: Floats) -> Floats:
        """At each point, the pole of the reaction between u and v, or NaN if it has none.

        Where it is not monotone, bisection finds where it turns, and its size there.
        """
        found = np.full(len(u), np.nan)
        with np.errstate(all="ignore"):
            first = self(u, *point)
            bound = _UNBOUNDED * np.maximum(np.abs(first), np.abs(self(v, *point)))
            trend = np.sign(self(u + _NUDGE * (v - u), *point) - first)
            suspects = np.flatnonzero(self._turns(u, v, trend, *point))
            if not suspects.size:
                return found
            u, v, trend, bound, *at = (x[suspects] for x in (u, v, trend, bound, *point))
            for _ in range(_BISECTIONS):
                middle = (u + v) / 2
                beyond = self._turns(u, middle, trend, *at)
                u, v = np.where(beyond, u, middle), np.where(beyond, middle, v)
            found[suspects] = np.where(np.abs(self(u, *at)) > bound, u, np.nan)
        return found

    def _turns(self, u: Floats, v: Floats, trend: Floats, *point: Floats) -> Bools:
        """Whether it goes against the sign `trend`, on the whole from u to v or on arriving."""
        first, before, last = (self(w, *point) for w in (u, v - _NUDGE * (v - u), v))
        return (trend * (last - first) < 0) | (trend * (last - before) < 0)

    def _quotient(self, u: Floats, v: Floats, *point: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return (self(v, *point) - self(u, *point)) / (v - u)


def _evaluate(formula: Formula, *at: Floats) -> Floats:
    return formula.evaluate(dict(zip(("u", *AXES), at, strict=False)), NUMPY, float)
