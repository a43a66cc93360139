"""The operations of which formulas are made, in NumPy's arithmetic and in mpmath's.

A predicate has the value 1 where it holds, 0 where it does not, and NaN where it compares a NaN.
"""

import functools
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

Operation = Callable[..., Any]

OPERATORS: dict[str, Operation] = {
    name: getattr(operator, name) for name in ("add", "sub", "mul", "truediv", "pow", "neg")
}
COMPARISONS = ("lt", "le", "gt", "ge")
CONNECTIVES = ("and", "or", "not")
BESSEL = {"besselj": "jv", "bessely": "yv", "besseli": "iv", "besselk": "kv"}  # SciPy's names
_ELEMENTARY = (
    *("sqrt", "exp", "log", "log10", "log2", "sin", "cos", "tan", "asin", "acos", "atan", "atan2"),
    *("sinh", "cosh", "tanh", "asinh", "acosh", "atanh", "hypot", "abs", "sign", "floor"),
)
# The functions that an expression may call, each with its number of arguments.
FUNCTIONS: dict[str, int] = (
    {name: getattr(np, name).nin for name in _ELEMENTARY}
    | {"erf": 1, "erfc": 1, "min": 2, "max": 2, "where": 3}
    | dict.fromkeys(BESSEL, 2)
)
_MAX_EXPONENT = 2_000  # in mpmath, a value beyond 2 to this power counts as an overflow


def _special(name: str, *arguments: Any) -> Any:
    from scipy import special

    return getattr(special, name)(*arguments)


def _power(a: Any, b: Any) -> Any:
    return np.square(a) if isinstance(b, float) and b == 2 else a**b  # the same, and faster


def _compare(name: str, a: Any, b: Any) -> Any:
    return np.where(np.isnan(a) | np.isnan(b), np.nan, getattr(operator, name)(a, b))


def _where(predicate: Any, a: Any, b: Any) -> Any:
    return np.where(predicate == 1, a, np.where(predicate == 0, b, np.nan))


def _logic(where: Operation) -> dict[str, Operation]:
    """Short-circuit logic: `x > 0 and log(x) < 1` is 0, and not NaN, where x is negative."""
    return {
        "where": where,
        "and": lambda a, b: where(a, b, 0),
        "or": lambda a, b: where(a, 1, b),
        "not": lambda a: 1 - a,
    }


NUMPY: dict[str, Operation] = {
    **OPERATORS,
    "pow": _power,
    **{name: getattr(np, name) for name in _ELEMENTARY},
    **{name: functools.partial(_special, theirs) for name, theirs in BESSEL.items()},
    **{name: functools.partial(_special, name) for name in ("erf", "erfc")},
    **{name: functools.partial(_compare, name) for name in COMPARISONS},
    **{"min": np.minimum, "max": np.maximum},
    **_logic(_where),
}


@functools.cache
def precise() -> dict[str, Operation]:
    """The operations in mpmath. One that fails gives NaN, since `where` may not need its value."""
    import mpmath

    def guarded(operation: Operation, *arguments: Any) -> Any:
        if any(map(mpmath.isnan, arguments)):
            return mpmath.nan
        try:
            value = mpmath.mpmathify(operation(*arguments))
        except (ArithmeticError, AttributeError, TypeError, ValueError):
            return mpmath.nan  # a pole, or a complex number where a real one is needed
        # mpmath never overflows, and would spend an age on exp(exp(1e30)).
        return mpmath.nan if mpmath.mag(value) > _MAX_EXPONENT else value

    operations: dict[str, Operation] = {
        **{name: getattr(mpmath, name) for name in FUNCTIONS if hasattr(mpmath, name)},
        **{name: getattr(operator, name) for name in (*OPERATORS, *COMPARISONS)},
        **{"abs": abs, "min": min, "max": max, "log2": lambda a: mpmath.log(a, 2)},
    }
    logic = _logic(lambda predicate, a, b: {1: a, 0: b}.get(predicate, mpmath.nan))
    return {name: functools.partial(guarded, call) for name, call in operations.items()} | logic
