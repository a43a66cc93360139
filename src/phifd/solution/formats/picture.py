"""A picture of u: a curve, a map, or three slices."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from phifd._util.arrays import Bools, Floats, Ints
from phifd.expressions.formula import AXES
from phifd.solution.grid_function import cropped

if TYPE_CHECKING:
    from phifd import Solution

_INCHES = {1: (6.4, 4), 2: (6.4, 5.2), 3: (13, 4.2)}
_ACROSS = 64  # points of a curve on an edge that crosses an interface
_OUTLINED = 16  # the most materials or phases that are outlined


def write(solution: "Solution", path: Path) -> None:
    figure = Figure(_INCHES[solution.u.ndim], layout="compressed")
    draw(solution, figure).savefig(path, format="png", dpi=150, bbox_inches="tight")


def new_figure(solution: "Solution") -> Figure:
    from matplotlib import pyplot

    return pyplot.figure(figsize=_INCHES[solution.u.ndim], layout="compressed")


def draw(solution: "Solution", figure: Figure) -> Figure:
    u, region = solution.u, cropped(solution._function.region(), solution.u.shape)
    if u.ndim == 1:
        figure.add_subplot(xlabel="x", ylabel="u").plot(*_curve(solution, region))
        return figure
    if u.ndim == 2:
        image = _map(figure.add_subplot(), solution, u, region, (0, 1))
        panels = [image.axes]
    else:
        panels = list(figure.subplots(1, 3))
        for panel, shown, across in zip(panels, [(0, 1), (0, 2), (1, 2)], (2, 1, 0), strict=True):
            plane = _plane(solution.inside, across)
            section: tuple[Any, ...] = (*[slice(None)] * across, plane)
            image = _map(panel, solution, u[section], region[section], shown)
            panel.set_title(f"{AXES[across]} = {solution.axes[across][plane]:.6g}")
    figure.colorbar(image, ax=panels, label="u")
    return figure


def _curve(solution: "Solution", region: Ints) -> tuple[Floats, Floats]:
    """u at the nodes, and at many more points on an edge that crosses an interface."""
    (x,) = solution.axes
    edges = np.flatnonzero((region[1:] != region[:-1]) & solution.inside[1:] & solution.inside[:-1])
    between = np.add.outer(x[edges], np.linspace(0, solution.h, _ACROSS)[1:-1]).ravel()
    places = np.searchsorted(x, between)
    return np.insert(x, places, between), np.insert(solution.u, places, solution.at(between))


def _map(
    panel: Axes, solution: "Solution", values: Floats, region: Ints, shown: tuple[int, int]
) -> AxesImage:
    (x, y), half = (solution.axes[axis] for axis in shown), solution.h / 2
    panel.set(xlabel=AXES[shown[0]], ylabel=AXES[shown[1]], facecolor="0.8")
    extent = x[0] - half, x[-1] + half, y[0] - half, y[-1] + half
    # Contours stop at the cells that an interface crosses, and a white line marks it.
    crossed = np.zeros(region.shape, dtype=bool)
    for axis in (0, 1):
        own, mask = region.swapaxes(0, axis), crossed.swapaxes(0, axis)
        mask[:-1] |= (own[1:] != own[:-1]) & (own[1:] >= 0) & (own[:-1] >= 0)
    smooth = np.where(crossed, np.nan, values)
    span = np.fmax.reduce(smooth, axis=None) - np.fmin.reduce(smooth, axis=None)
    if span > 1e-9 * np.nanmax(abs(values)):
        panel.contour(x, y, smooth.T, 10, colors="k", linewidths=0.4, alpha=0.5, linestyles="solid")
    present = np.unique(region[region >= 0])
    for k in present[:-1] if len(present) <= _OUTLINED else ():
        indicator = np.where(region >= 0, region == k, np.nan)
        panel.contour(x, y, indicator.T, [0.5], colors="w", linewidths=0.8)
    return panel.imshow(values.T, origin="lower", extent=extent, **_colours(solution.u))


def _colours(u: Floats) -> dict[str, Any]:
    """Two hues about zero if u has much of both signs."""
    low, high = np.nanmin(u), np.nanmax(u)
    most = max(-low, high)
    if min(-low, high) > 0.1 * most:
        return {"cmap": "RdBu_r", "vmin": -most, "vmax": most}
    return {"cmap": "viridis", "vmin": low, "vmax": high}


def _plane(inside: Bools, across: int) -> int:
    """The plane through the centroid, or the fullest if that one shows little of the shape."""
    counts = inside.sum(axis=tuple({0, 1, 2} - {across}))
    middle = round(np.average(np.arange(len(counts)), weights=counts))
    return middle if counts[middle] > counts.max() / 10 else int(counts.argmax())
