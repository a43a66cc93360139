"""Scalar fields: functions of position, their interpolation and their gradients."""

import itertools
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from numpy.typing import ArrayLike

from phifd._util.arrays import Floats, freeze
from phifd.errors import InputError
from phifd.expressions.formula import Formula
from phifd.geometry.grid import Grid

Function = Callable[..., Floats]  # of (x[, y[, z]])


class Field:
    """A scalar field, called as `field(x[, y[, z]])` on arrays that broadcast.

    Values that are not real and finite, or not of the points' shape, raise an `InputError`.

    Parameters
    ----------
    name : what messages call it, such as "f"
    function : gives the values; it may return a constant, or ignore some coordinates
    """

    def __init__(self, name: str, function: Callable[..., ArrayLike]) -> None:
        self.name = name
        self.function = function
        self.seconds = 0.0  # spent evaluating it so far

    @property
    def constant(self) -> float | None:
        """The value of a constant formula, or None for any other function."""
        return self.function.value if isinstance(self.function, Formula) else None

    def __call__(self, *point: ArrayLike) -> Floats:
        start = time.perf_counter()
        coordinates = [np.asarray(x, dtype=float) for x in point]
        shape = np.broadcast(*coordinates).shape
        with np.errstate(all="ignore"):
            values = np.asarray(self.function(*coordinates))
        if values.dtype.kind not in "fiu":
            raise InputError(f"{self.name} must give real numbers, not {values.dtype}")
        if values.shape != shape:  # it may not depend on every coordinate
            sides = itertools.zip_longest(values.shape, shape)
            if values.ndim and not all(side in (1, full) and full for side, full in sides):
                raise InputError(f"{self.name} gave shape {values.shape} for {shape} points")
            values = np.array(np.broadcast_to(values, shape), dtype=float)
        finite = np.isfinite(values)
        if np.count_nonzero(finite) < finite.size:
            first = finite.argmin()
            where = describe([np.broadcast_to(x, shape).flat[first] for x in coordinates])
            raise InputError(f"{self.name} is not finite at {where}: it is {values.flat[first]}")
        self.seconds += time.perf_counter() - start
        return values.astype(float, copy=False)


@dataclass(frozen=True, eq=False)
class Nodal:
    """The spline interpolant of values on a grid. At the nodes it gives exactly those values.

    Parameters
    ----------
    values : an array of the grid's shape
    degree : that of the spline, from 0 to 5
    """

    values: Floats
    grid: Grid
    degree: int = 3

    def __call__(self, *point: Floats) -> Floats:
        index = [(x - axis[0]) / self.grid.h for x, axis in zip(point, self.grid.axes, strict=True)]
        nearest, on_node = [], np.True_
        for position, size in zip(index, self.grid.shape, strict=True):
            nearest.append(np.rint(position).clip(0, size - 1).astype(np.intp))
            on_node = on_node & (np.abs(position - nearest[-1]) < 1e-9)
        values = np.array(self.values[tuple(nearest)], dtype=float)
        if not on_node.all():
            from scipy.ndimage import map_coordinates

            between = [np.broadcast_to(position, on_node.shape)[~on_node] for position in index]
            values[~on_node] = map_coordinates(
                self._spline, between, order=self.degree, mode="nearest", prefilter=False
            )
        return values

    @cached_property
    def _spline(self) -> Floats:
        from scipy.ndimage import spline_filter

        if self.degree < 2:
            return self.values
        return spline_filter(self.values, self.degree, mode="nearest")


def gradient(function: Function, points: Floats, step: float, order: int = 2) -> Floats:
    """The gradient of `function` by central differences.

    Parameters
    ----------
    points : coordinates, (dim, count); the result has the same shape
    step : the spacing of the differences, which reach `order`/2 steps to each side
    order : the order of accuracy, an even number
    """
    dim, total = len(points), np.zeros(points.shape)
    for k, weight in enumerate(central_weights(order), 1):
        steps = k * step * np.eye(dim)
        probes = points[:, None] + np.hstack([steps, -steps])[:, :, None]
        ahead, behind = function(*probes.reshape(dim, -1)).reshape(2, *points.shape)
        total += weight * (ahead - behind)
    return total / step


@cache
def central_weights(order: int) -> Floats:
    """The weights wₖ, k = 1 … order/2, of the central difference u′ ≈ Σ wₖ(uₖ − u₋ₖ)/h."""
    k = np.arange(1, order // 2 + 1)
    weights = np.linalg.solve(2.0 * k ** (2 * k[:, None] - 1), k == 1)
    freeze(weights)
    return weights


def describe(point: ArrayLike) -> str:
    """A point as messages show it."""
    return f"({', '.join(f'{x:.6g}' for x in np.ravel(point))})"


def resample(values: Floats, source: Grid, target: Grid, degree: int) -> Floats:
    """Spline interpolation from the grid `source` to `target`, which has the same first node."""
    from scipy.ndimage import affine_transform

    ratio = np.full(source.dim, target.h / source.h)
    return affine_transform(values, ratio, output_shape=target.shape, order=degree, mode="mirror")
