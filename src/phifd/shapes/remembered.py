"""Functions that outlive the user's own, which may change after the call has returned."""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace

import numpy as np

from phifd._util.arrays import Floats
from phifd.geometry import Grid
from phifd.shapes.samples import interpolant
from phifd.shapes.shape import Function, Shape


@dataclass
class _Call:
    running: bool = True


_call: ContextVar[_Call | None] = ContextVar("call", default=None)


@contextmanager
def one_call() -> Iterator[None]:
    """A block in which the user's functions do not change, so that they can be used themselves."""
    token = _call.set(call := _Call())
    try:
        yield
    finally:
        call.running = False
        _call.reset(token)


def remembered(shape: Shape, grid: Grid) -> Shape:
    """`shape` with the spline through the values that its level set has now on `grid`.

    Until the present `one_call` ends it keeps the function, which is exact between the nodes too.
    """
    grid.require_memory()
    function, call = shape.level_set(grid), _call.get()
    values, (x, *rest) = np.empty(grid.shape), np.ix_(*grid.axes)
    planes = max(100_000 * len(x) // grid.size, 1)
    for start in range(0, len(x), planes):
        values[start : start + planes] = function(x[start : start + planes], *rest)
    spline = interpolant(values, np.array(grid.box)[:, 0], grid.h)

    def phi(*point: Floats) -> Floats:
        return (function if call and call.running else spline)(*point)

    return replace(shape, level_set=lambda grid: phi)


@dataclass
class Recording:
    """Data may jump, so no spline can stand for them. Their values are kept as they are asked for.

    A method asks for the same points each time, so one rehearsal records all that it will need.
    """

    running: bool = field(default_factory=lambda: _call.get() is None)
    count: int = 0  # of the functions

    def of(self, function: Function) -> Function:
        if not self.running:
            return function
        self.count += 1
        kept: dict[bytes, Floats] = {}

        def replayed(*point: Floats) -> Floats:
            digest = hashlib.sha1(usedforsecurity=False)
            for x in point:
                digest.update(repr(np.shape(x)).encode())
                digest.update(np.ascontiguousarray(x).data)
            if (key := digest.digest()) in kept:
                return kept[key].copy()
            values = function(*point)
            if self.running:
                kept[key] = values.copy()
            return values

        return replayed
