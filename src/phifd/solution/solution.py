"""The solution of one problem, and all that can be read off it."""

import os
from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from phifd._util.arrays import Bools, Floats
from phifd.errors import InputError, unknown
from phifd.geometry import Domain, Grid
from phifd.geometry.reconstruction.interpolant import LAYERS, Reconstruction
from phifd.geometry.reconstruction.quadrature import integral
from phifd.schemes import System
from phifd.schemes.answer import BoundaryFluxes
from phifd.shapes.shape import format_shape
from phifd.solution.fluxes import FluxIntegrator
from phifd.solution.formats import npz, output
from phifd.solution.report import Estimate, Report

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Gives the fluxes and the energy of a reconstructed u. It calls none of the user's functions.
FluxEvaluator = Callable[[Reconstruction], BoundaryFluxes]


class Solution:
    """u on a grid. `phifd.solve`, `Prepared.solve` and `phifd.load` make one.

    Attributes
    ----------
    axes : tuple of arrays
        The coordinates of the nodes on each axis.
    h : float
        Their spacing.
    report : Report
        What was done: `method`, `params`, `solver`, `how`, `unknowns`, `iterations`, `residual`.
    estimate : Estimate or None
        The estimated errors `l2`, `linf`, `integral` and `flux`, and the observed `order`, if they
        were asked for and the grid allowed it.
    system : System or None
        The linear system, with `matrix` and `rhs`. A loaded or unpickled solution has none.
    """

    def __init__(
        self,
        grid: Grid,
        domain: Domain,
        values: Floats,
        report: Report,
        order: int = 2,
        flux_evaluator: FluxEvaluator | None = None,
    ) -> None:
        """Hold the `values` at the inside nodes of `domain`, from a method of this `order`.

        `grid` is the one that was asked for. That of `domain` is padded if the shape reaches its
        box. Without a `flux_evaluator`, a is 1 and the boundary has no parts.
        """
        self._domain, self._values, self._order = domain, values, order
        self._shape, self._flux_evaluator = grid.shape, flux_evaluator
        self.axes = tuple(axis.copy() for axis in grid.axes)
        self.h = grid.h
        self.report = report
        self.estimate: Estimate | None = None
        self.system: System | None = None

    def __repr__(self) -> str:
        size = format_shape(self._shape)
        return f"<Solution on {size} nodes, {self.report.method}, {self.report.how}>"

    @cached_property
    def u(self) -> Floats:
        """The values at the nodes, indexed [x, y, z], and NaN outside the domain."""
        return cropped(self._domain.spread(self._values), self._shape)

    @cached_property
    def inside(self) -> Bools:
        """Whether each node is in the domain. A node on the boundary is not."""
        return cropped(self._domain.inside, self._shape).copy()

    @cached_property
    def gradient(self) -> Floats:
        """∇u at the nodes, NaN outside: `ux, uy = solution.gradient`."""
        result = np.full((len(self._shape), *self._domain.grid.shape), np.nan)
        for component, values in zip(result, self._reconstruction.nodal_gradients(), strict=True):
            component[self._domain.inside] = values
        return cropped(result, self._shape)

    @cached_property
    def integral(self) -> float:
        """∫u over the domain."""
        return integral(self._reconstruction)

    @property
    def energy(self) -> float:
        """∫a|∇u|² over the domain."""
        return self._boundary_fluxes.energy

    @property
    def fluxes(self) -> dict[str, float]:
        """The flux of each part of the boundary. What no part claims is called "rest"."""
        return dict(self._boundary_fluxes.fluxes)

    @property
    def floating(self) -> dict[str, list[float]]:
        """For each floating part, the constant on each of its connected pieces."""
        return {name: values.tolist() for name, values in self._boundary_fluxes.constants.items()}

    def flux(self, part: str) -> float:
        """∫a∂ₙu over a part of the boundary. It is positive where heat or current flows in.

        Parameters
        ----------
        part
            A name from `boundary`, or "rest" for all that no part claims.
        """
        if part not in self._boundary_fluxes.fluxes:
            raise unknown("part", part, self._boundary_fluxes.fluxes)
        return self._boundary_fluxes.fluxes[part]

    def at(self, *point: ArrayLike) -> Floats:
        """u at any points of the domain or its boundary, by local polynomial fits; NaN outside.

        Parameters
        ----------
        *point : numbers, or arrays that broadcast
            The coordinates x[, y[, z]]. The result has their shape.
        """
        if len(point) != len(self._shape):
            raise InputError(f"at() takes {len(self.axes)} coordinates here, one argument for each")
        coordinates = np.array(np.broadcast_arrays(*point), dtype=float)
        points = coordinates.reshape(len(point), -1)
        values = np.full(points.shape[1], np.nan)
        within = self._reconstruction.contains(points)
        values[within] = self._reconstruction.values(points[:, within])
        return values.reshape(coordinates.shape[1:])[()]

    def plot(self, figure: "Figure | None" = None) -> "Figure":
        """Draw u, in 3D on three slices, and return the figure.

        Parameters
        ----------
        figure : matplotlib.figure.Figure, optional
            Where to draw. By default it is a new figure of pyplot's.
        """
        from phifd.solution.formats.picture import draw, new_figure

        return draw(self, figure or new_figure(self))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a file: all of it, or nothing.

        Parameters
        ----------
        path
            Its suffix chooses the format: .npz for `phifd.load`, .vti for ParaView, or .png.
        """
        output.save(self, path)

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickle holds what an .npz file does, and so none of the user's functions."""
        return npz.restore, (type(self), npz.stored(self))

    @cached_property
    def _boundary_fluxes(self) -> BoundaryFluxes:
        evaluate = self._flux_evaluator or FluxIntegrator(self._domain)
        return evaluate(self._reconstruction)

    @cached_property
    def _reconstruction(self) -> Reconstruction:
        domain = self._domain.trimmed(LAYERS + self._order)
        return Reconstruction(domain, self._values, self._order)


def load(path: str | os.PathLike[str]) -> Solution:
    """Read a saved solution. It has all but its `system`.

    Parameters
    ----------
    path
        An .npz file that `Solution.save` or the command `phifd solve` wrote.
    """
    return npz.read(Solution, path)


def cropped(array: NDArray[Any], shape: tuple[int, ...]) -> NDArray[Any]:
    """The middle of `array` on its last axes: all but the padding of a closed shape."""
    margin = (array.shape[-1] - shape[-1]) // 2
    window: tuple[Any, ...] = (..., *(slice(margin, margin + size) for size in shape))
    return array[window]
