"""Snapshots of a user's functions, for a prepared problem that calls them later.

A Python function reads its variables when it is called. So all the functions of
`[lambda x, y: hypot(x, y) - r for r in radii]` would see the last radius. `copy.deepcopy` does not
help: it leaves functions as they are, and it is not safe on objects that own foreign memory.
"""

import copy
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from types import CellType, CodeType, FunctionType, MethodType, SimpleNamespace
from typing import Any

import numpy as np

from phifd._util.arrays import Floats
from phifd.errors import catch_warnings, warn
from phifd.shapes.functions import as_function


class Snapshots:
    """Copies of functions, with the arrays, containers and user-defined objects that they read.

    Modules, classes and the objects of libraries are not copied. `check` notices if a function has
    changed through one of those.
    """

    def __init__(self) -> None:
        self._copies: dict[int, Any] = {}  # by the id of the original
        self._functions: list[tuple[str, Callable[..., Any]]] = []
        self._points = np.empty((0, 0))
        self._values: list[Floats] = []

    def take(self, name: str, given: Any) -> Any:
        """A snapshot of a function, or of vectors of functions. Other data stay as they are."""
        if isinstance(given, list | tuple) and _holds_function(given):
            return [self.take(name, entry) for entry in given]
        if not callable(given):
            return given
        function = self._copy(given)
        self._functions.append((name, function))
        return function

    def watch(self, points: Floats) -> None:
        """Note the values of the functions at a few `points`, of shape (dim, count)."""
        self._points, self._copies = points, {}
        self._values = [self._sample(*named) for named in self._functions]

    def check(self) -> None:
        """Warn of a function that no longer has the values that `watch` noted."""
        for (name, function), before in zip(self._functions, self._values, strict=True):
            now = self._sample(name, function)
            if not np.allclose(now, before, rtol=1e-6, atol=0, equal_nan=True):
                warn(
                    f"{name} gives other values than when the problem was prepared, so the "
                    "solution may mix the old and the new; prepare it again"
                )

    def _sample(self, name: str, function: Callable[..., Any]) -> Floats:
        # Data need not be defined at these points. A true fault shows in the solve.
        with suppress(Exception), catch_warnings(), np.errstate(all="ignore"):
            return as_function(name, function, len(self._points))(*self._points).astype(float)
        return np.array(np.nan)

    def _copy(self, value: Any) -> Any:
        kind = type(value)
        if id(value) in self._copies:
            return self._copies[id(value)]
        self._copies[id(value)] = value  # which ends a cycle of references
        if kind is np.ndarray or kind is set:
            new = value.copy()
        elif kind is list or kind is tuple:
            new = kind(map(self._copy, value))
        elif kind is dict:
            new = {key: self._copy(item) for key, item in value.items()}
        elif kind is partial:
            function, args, keywords = map(self._copy, (value.func, value.args, value.keywords))
            new = partial(function, *args, **keywords)
        elif kind is MethodType:
            new = MethodType(self._copy(value.__func__), self._copy(value.__self__))
        elif kind is FunctionType and _is_users(value.__globals__.get("__name__", "")):
            new = self._copy_function(value)
        elif _is_plain_object(value):
            new = copy.copy(value)
            vars(new).update(self._copy(vars(value)))
        else:
            new = value
        self._copies[id(value)] = new
        return new

    def _copy_function(self, function: FunctionType) -> FunctionType:
        scope = dict(function.__globals__)
        for name in _names(function.__code__) & scope.keys():
            scope[name] = self._copy(scope[name])
        cells = tuple(CellType() for _ in function.__closure__ or ())
        for cell, old in zip(cells, function.__closure__ or (), strict=True):
            with suppress(ValueError):  # the variable has no value yet
                cell.cell_contents = self._copy(old.cell_contents)
        new = FunctionType(function.__code__, scope, None, self._copy(function.__defaults__), cells)
        new.__kwdefaults__ = self._copy(function.__kwdefaults__)
        vars(new).update(vars(function))
        return new


def _holds_function(given: object) -> bool:
    if isinstance(given, list | tuple):
        return any(map(_holds_function, given))
    return callable(given)


def _names(code: CodeType) -> set[str]:
    """The global variables and attributes that `code` or a function within it reads."""
    inner = (_names(constant) for constant in code.co_consts if isinstance(constant, CodeType))
    return set(code.co_names).union(*inner)


def _is_users(module: str) -> bool:
    """Whether the module of this name is a script, a notebook or a file beside them."""
    if module.partition(".")[0] in {"phifd", *sys.stdlib_module_names} - {"__main__"}:
        return False
    path = str(getattr(sys.modules.get(module), "__file__", ""))
    return "site-packages" not in path and "dist-packages" not in path


def _is_plain_object(value: object) -> bool:
    """Whether it is no more than its attributes, so that a copy of it is safe."""
    if isinstance(value, SimpleNamespace | np.vectorize):
        return True
    bases = type(value).__mro__[:-1]  # all but `object`
    users = all(_is_users(base.__module__) for base in bases)
    return users and hasattr(value, "__dict__") and not hasattr(value, "__del__")
