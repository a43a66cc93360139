"""The solution of one problem, and all that can be read off it."""

import os
from collections.abc import Callable, Mapping
from functools import cached_property, cmp_to_key
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from phifd._util.arrays import Bools, Floats, flattened
from phifd.errors import InputError, unknown
from phifd.geometry import Grid
from phifd.schemes import System
from phifd.schemes.answer import Totals
from phifd.shapes.shape import format_shape
from phifd.solution.fluxes import plain_totals
from phifd.solution.formats import npz, output
from phifd.solution.grid_function import GridFunction, cropped
from phifd.solution.report import Estimate, Report

if TYPE_CHECKING:
    from matplotlib.figure import Figure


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
        The estimated errors `l2`, `linf`, `integral`, `energy` and `flux`, and the observed
        `order`, if they were asked for and the grid allowed it.
    system : System or None
        The linear system, with `matrix` and `rhs`. A loaded or unpickled solution has none.
    """

    def __init__(
        self,
        grid: Grid,
        function: GridFunction,
        report: Report,
        find_totals: Callable[[], Totals] | None,
    ) -> None:
        """`grid` is the one that was asked for. That of `function` is padded if the box closes it.

        `find_totals` gives the fluxes, the areas and the energy, and calls none of the user's
        functions. Without it, a is 1 and the boundary has no parts.
        """
        self._shape, self._function, self._find_totals = grid.shape, function, find_totals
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
        return cropped(self._function.domain.spread(self._function.values), self._shape)

    @cached_property
    def inside(self) -> Bools:
        """Whether each node is in the domain. A node on the boundary is not."""
        return cropped(self._function.domain.inside, self._shape).copy()

    @cached_property
    def material(self) -> NDArray[np.str_]:
        """The name of each node's material, and "" outside: `solution.material == "core"`."""
        names, index = self._function.materials()
        return np.array([*names, ""])[cropped(index, self._shape)]

    @cached_property
    def gradient(self) -> Floats:
        """∇u at the nodes, NaN outside: `ux, uy = solution.gradient`."""
        domain, gradients = self._function.domain, self._function.reconstruction.nodal_gradients()
        result = np.full((len(self._shape), *domain.grid.shape), np.nan)
        for component, values in zip(result, gradients, strict=True):
            component[domain.inside] = values
        return cropped(result, self._shape)

    @cached_property
    def integral(self) -> float:
        """∫u over the domain."""
        return self._function.quadrature.integral(self._function.integrand)

    @cached_property
    def energy(self) -> float:
        """∫a|∇u|² over the domain."""
        return self._totals.energy if self._find_totals else self._function.energy()

    @property
    def fluxes(self) -> dict[str, float]:
        """The flux of each part of the boundary. What no part claims is called "rest"."""
        return dict(self._totals.fluxes)

    @property
    def floating(self) -> dict[str, list[float]]:
        """For each floating part, the constant on each of its connected pieces.

        The pieces are in the order of their centroids: by x, and where that agrees to within a
        cell, by y and then z.
        """
        return self._by_piece(self._totals.constants)

    @property
    def floating_places(self) -> dict[str, list[list[float]]]:
        """The centroid of each piece in `floating`, in the same order."""
        return self._by_piece(self._totals.places)

    def flux(self, part: str) -> float:
        """∫a∂ₙu over a part of the boundary. It is positive where heat or current flows in.

        On an interface it is the heat or current that flows into the first of its materials.

        Parameters
        ----------
        part
            A name from `boundary` or `interfaces`, or "rest" for all that no part claims.
        """
        return _named(part, self._totals.interface_fluxes | self._totals.fluxes)

    def area(self, part: str) -> float:
        """The area of a part of the boundary or of an interface: a length in 2D, a count in 1D.

        Parameters
        ----------
        part
            As for `flux`.
        """
        if not self._totals.areas:
            raise InputError("this solution was saved without its areas; solve again")
        return _named(part, self._totals.areas)

    def at(self, *point: ArrayLike) -> Floats:
        """u at any points of the domain or its boundary, by local polynomial fits; NaN outside.

        On an interface at which u jumps, it is the value on the side with the larger a.

        Parameters
        ----------
        *point : numbers, or arrays that broadcast
            The coordinates x[, y[, z]]. The result has their shape.
        """
        if len(point) != len(self._shape):
            raise InputError(f"at() takes {len(self.axes)} coordinates here, one argument for each")
        points, shape = flattened(point)
        values = np.full(points.shape[1], np.nan)
        u = self._function.reconstruction
        within = u.locator.contains(points)
        values[within] = u.values(points[:, within])
        return values.reshape(shape)[()]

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

    def _by_piece(self, table: dict[str, Floats]) -> dict[str, list[Any]]:
        """Each floating part's entries, in the order of its pieces' places if those are known."""

        def compare(one: tuple[Floats, Any], other: tuple[Floats, Any]) -> int:
            return next((int(np.sign(gap)) for gap in one[0] - other[0] if abs(gap) > self.h), 0)

        result = {name: entries.tolist() for name, entries in table.items()}
        for name, places in self._totals.places.items():
            pieces = sorted(zip(places, result[name], strict=True), key=cmp_to_key(compare))
            result[name] = [entry for _, entry in pieces]
        return result

    @cached_property
    def _totals(self) -> Totals:
        if self._find_totals:
            return self._find_totals()
        return plain_totals(self._function, self.energy)


def load(path: str | os.PathLike[str]) -> Solution:
    """Read a saved solution. It has all but its `system`.

    Parameters
    ----------
    path
        An .npz file that `Solution.save` or the command `phifd solve` wrote.
    """
    return npz.read(Solution, path)


def _named(name: str, totals: Mapping[str, float]) -> float:
    if name not in totals:
        raise unknown("part", name, totals)
    return totals[name]
