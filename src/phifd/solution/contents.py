"""What a solution holds, and what follows from that. Its writers need no more."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from phifd._util.arrays import Bools, Floats
from phifd.errors import InputError, unknown
from phifd.geometry import Domain, Grid
from phifd.geometry.reconstruction.interpolant import LAYERS, Reconstruction
from phifd.geometry.reconstruction.quadrature import integral
from phifd.plugins.parameters import Value
from phifd.schemes.answer import BoundaryFluxes
from phifd.shapes.shape import format_shape
from phifd.solution.fluxes import FluxIntegrator

MAX_ORDER = 8  # of the reconstruction; rounding spoils fits of a higher degree
Account = Callable[[Reconstruction], BoundaryFluxes]


@dataclass(frozen=True)
class Report:
    """What the method and the solver did. Of a method that solves by itself, less is known."""

    method: str
    params: dict[str, Value]
    solver: str | None
    how: str
    unknowns: int | None
    iterations: int | None
    residual: float | None


@dataclass(frozen=True)
class Estimate:
    """The errors at the nodes relative to the variation of u, and that of ∫u relative to ∫|u|."""

    l2: float
    linf: float
    order: float | None  # that observed in `l2`, if there is one
    integral: float | None = None  # files from earlier releases lack it
    flux: float | None = None  # the largest among named parts, relative to the largest flux


class Contents:
    """Values at the inside nodes of `domain`, from a method of this `order`.

    `grid` is the one that was asked for. That of the domain is larger if the shape was closed.
    Without an `account`, a is 1 and the boundary has no parts.
    """

    def __init__(
        self,
        grid: Grid,
        domain: Domain,
        values: Floats,
        report: Report,
        order: int = 2,
        account: Account | None = None,
    ) -> None:
        self._domain, self._values, self._order = domain, values, order
        self._shape, self._account = grid.shape, account
        self.axes, self.h = tuple(axis.copy() for axis in grid.axes), grid.h
        self.report = report
        self.estimate: Estimate | None = None

    def __repr__(self) -> str:
        size = format_shape(self._shape)
        return f"<Solution on {size} nodes, {self.report.method}, {self.report.how}>"

    @cached_property
    def u(self) -> Floats:
        """The values at the nodes, NaN outside."""
        return cropped(self._domain.spread(self._values), self._shape)

    @cached_property
    def inside(self) -> Bools:
        return cropped(self._domain.inside, self._shape).copy()

    @cached_property
    def gradient(self) -> Floats:
        """∇u at the nodes, NaN outside: `ux, uy = solution.gradient`."""
        result = np.full((len(self._shape), *self._domain.grid.shape), np.nan)
        for component, values in zip(result, self._function.nodal_gradients(), strict=True):
            component[self._domain.inside] = values
        return cropped(result, self._shape)

    @cached_property
    def integral(self) -> float:
        """∫u over the domain."""
        return integral(self._function)

    @property
    def energy(self) -> float:
        """∫a|∇u|² over the domain."""
        return self._balance.energy

    @property
    def fluxes(self) -> dict[str, float]:
        """The flux of each part of the boundary. What no part claims is called "rest"."""
        return dict(self._balance.fluxes)

    @property
    def floating(self) -> dict[str, list[float]]:
        """For each floating part, the constant on each of its pieces."""
        return {name: values.tolist() for name, values in self._balance.constants.items()}

    def flux(self, part: str) -> float:
        """∫a∂ₙu over a part of the boundary. It is positive where heat or current flows in."""
        if part not in self._balance.fluxes:
            raise unknown("part", part, self._balance.fluxes)
        return self._balance.fluxes[part]

    def at(self, *point: ArrayLike) -> Floats:
        """u at `(x[, y[, z]])`, numbers or arrays that broadcast. It is NaN outside the domain."""
        if len(point) != len(self._shape):
            raise InputError(f"at() takes {len(self.axes)} coordinates here, one argument for each")
        whole = np.array(np.broadcast_arrays(*point), dtype=float)
        points = whole.reshape(len(point), -1)
        values, within = np.full(points.shape[1], np.nan), self._function.contains(points)
        values[within] = self._function.values(points[:, within])
        return values.reshape(whole.shape[1:])[()]

    @cached_property
    def _balance(self) -> BoundaryFluxes:
        return (self._account or FluxIntegrator(self._domain))(self._function)

    @cached_property
    def _function(self) -> Reconstruction:
        domain = self._domain.trimmed(LAYERS + self._order)
        return Reconstruction(domain, self._values, self._order)


def cropped(array: NDArray[Any], shape: tuple[int, ...]) -> NDArray[Any]:
    """The middle of `array` on its last axes: all but the padding of a closed shape."""
    margin = (array.shape[-1] - shape[-1]) // 2
    window: tuple[Any, ...] = (..., *(slice(margin, margin + size) for size in shape))
    return array[window]
