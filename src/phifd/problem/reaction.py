"""The reaction term, which is the one part of the equation that may be nonlinear in u."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from phifd.arrays import Floats
from phifd.errors import InputError, located
from phifd.problem import parser
from phifd.problem.formula import AXES, Formula, variable
from phifd.problem.operations import NUMPY

_STEP = 1e-6  # of the difference quotient of a reaction, as a share of the largest |u|


@dataclass(frozen=True)
class Reaction:
    """A function of `(u, x[, y[, z]])`. Its values may overflow, which Newton's method heeds."""

    function: Callable[..., ArrayLike]

    @classmethod
    def parse(cls, source: object, scope: parser.Scope) -> "Reaction":
        """From an expression in the names of `scope`, and in u, which is the unknown."""
        with located("reaction"):
            formula = parser.check_size(parser.parse(source, {**scope, "u": variable("u")}))
        return cls(partial(_evaluate, formula))

    def __call__(self, u: Floats, *point: Floats) -> Floats:
        with np.errstate(all="ignore"):
            values = np.asarray(self.function(u, *point))
        if values.dtype.kind not in "fiu" or values.shape not in ((), u.shape):
            raise InputError("reaction must give one real number for each value of u")
        return np.broadcast_to(values.astype(float, copy=False), u.shape)

    def slope(self, u: Floats, *point: Floats) -> Floats:
        """The derivative by u: a central difference, or one-sided where the other has no value."""
        step = _STEP * (np.abs(u).max(initial=0) or 1.0)
        below, here, above = (self(u + k * step, *point) for k in (-1, 0, 1))
        with np.errstate(all="ignore"):
            sides = np.array([here - below, above - here]) / step
        known = np.isfinite(sides)
        return sides.sum(axis=0, where=known) / known.sum(axis=0).clip(min=1)


def _evaluate(formula: Formula, *at: Floats) -> Floats:
    return formula.evaluate(dict(zip(("u", *AXES), at, strict=False)), NUMPY, float)
