"""Numbers, expressions and users' Python functions, as functions on arrays."""

import inspect
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from phifd._util.arrays import Floats
from phifd.errors import InputError, error_context
from phifd.expressions import parser
from phifd.expressions.formula import AXES, Formula, variable
from phifd.geometry.field import Function

_PROBES = np.array([0.13, 0.5, 0.81])  # fractions of the points, at which a vector call is checked


def as_function(name: str, source: object, dim: int) -> Function:
    """`source` as a function of `dim` coordinate arrays. Messages call it `name`."""
    if isinstance(source, Formula):
        return source
    with error_context(name):
        if not callable(source):
            return parser.parse_function(source, dim)
        if not _takes(source, dim):
            raise InputError(f"in {dim}D the function must take ({', '.join(AXES[:dim])})")
    return UserFunction(name, source)


def as_reaction(function: Callable[..., Any], dim: int) -> Function:
    """A function of u, or of u and the coordinates, as one of both."""
    if isinstance(function, np.ufunc) or not _takes(function, dim + 1):
        if not _takes(function, 1):
            raise InputError(f"reaction must take (u) or (u, {', '.join(AXES[:dim])})")
        of_u = UserFunction("reaction", function)
        return lambda u, *point: of_u(u)
    return UserFunction("reaction", function)


def dimension(source: object) -> int:
    """The dimension of a shape that comes without a box: 2, unless its formula says otherwise."""
    if callable(source):
        return next((dim for dim in (2, 3, 1) if _takes(source, dim)), 2)
    with error_context("φ"):
        return 3 if variable("z") in parser.parse_function(source, 3).steps else 2


def _takes(function: Callable[..., Any], count: int) -> bool:
    try:
        with suppress(ValueError):  # a compiled function may have no signature
            inspect.signature(function).bind(*range(count))
    except TypeError:
        return False
    return True


class UserFunction:
    """A user's function, called on whole arrays if it is written for them, else point by point.

    That it accepts arrays proves nothing: `x * np.linalg.norm([x, y])` means something else for
    them. So a few of its values are always compared with those of single calls.
    """

    def __init__(self, name: str, function: Callable[..., Any]) -> None:
        self._name = name
        self._function = function
        self._pointwise = False

    def __call__(self, *point: Floats) -> Floats:
        broadcast = np.broadcast_arrays(*point)
        flat = [x.ravel() for x in broadcast]
        if not flat[0].size:
            return np.empty(broadcast[0].shape)
        values = None if self._pointwise else self._at_once(flat)
        if values is None:
            values = self._one_by_one(flat)
        if values.size != flat[0].size:
            raise InputError(f"{self._name} gave {values.size} values for {flat[0].size} points")
        if values.dtype == bool and self._name != "φ":
            values = values.astype(float)
        return values.reshape(broadcast[0].shape)

    def _at_once(self, flat: list[Floats]) -> NDArray[Any] | None:
        """The values from one call, or None if they are not those of single calls."""
        try:
            values = _copied(self._function(*(x.copy() for x in flat))).ravel()
        except Exception:  # math.sin(x), or `if x > 0`; a true fault shows again on single points
            return None
        fits = values.size == flat[0].size
        if values.dtype.kind not in "biuf":
            return values
        probes = (_PROBES * flat[0].size).astype(int)
        if fits:
            probes = np.append(probes, [values.argmin(), values.argmax()])
        try:
            singles = self._one_by_one([x[probes] for x in flat]).astype(float).reshape(len(probes))
        except Exception:  # it takes arrays only
            return values
        self._pointwise = not (fits and _agree(values[probes], singles))
        return None if self._pointwise else values

    def _one_by_one(self, flat: list[Floats]) -> NDArray[Any]:
        results = map(self._function, *(x.tolist() for x in flat))
        return np.array([one if isinstance(one, float) else _copied(one) for one in results])


def _copied(result: object) -> NDArray[Any]:
    """A result as an array of our own, since a function may reuse its buffer. Masked is NaN."""
    if isinstance(result, np.ma.MaskedArray) and result.mask.any():
        return np.where(result.mask, np.nan, result.data)
    return np.array(result)


def _agree(values: NDArray[Any], singles: Floats) -> bool:
    """Whether they differ by no more than single precision within the function explains."""
    finite = singles[np.isfinite(singles)]
    rounding = 100 * np.finfo(values.dtype if values.dtype.kind == "f" else float).eps
    slack = 1e-5 * np.ptp(finite) if finite.size else 0
    return np.allclose(values, singles, rtol=float(rounding), atol=slack, equal_nan=True)
