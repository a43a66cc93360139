"""A picture of u: a curve, a map, or three slices."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from phifd._util.arrays import Bools, Floats
from phifd.expressions.formula import AXES

if TYPE_CHECKING:
    from phifd import Solution

_INCHES = {1: (6.4, 4), 2: (6.4, 5.2), 3: (13, 4.2)}


def write(solution: "Solution", path: Path) -> None:
    figure = Figure(_INCHES[solution.u.ndim], layout="compressed")
    draw(solution, figure).savefig(path, format="png", dpi=150, bbox_inches="tight")


def new_figure(solution: "Solution") -> Figure:
    from matplotlib import pyplot

    return pyplot.figure(figsize=_INCHES[solution.u.ndim], layout="compressed")


def draw(solution: "Solution", figure: Figure) -> Figure:
    u = solution.u
    if u.ndim == 1:
        figure.add_subplot(xlabel="x", ylabel="u").plot(solution.axes[0], u)
        return figure
    if u.ndim == 2:
        image = _map(figure.add_subplot(), solution, u, (0, 1))
        panels = [image.axes]
    else:
        panels = list(figure.subplots(1, 3))
        for panel, shown, across in zip(panels, [(0, 1), (0, 2), (1, 2)], (2, 1, 0), strict=True):
            plane = _plane(solution.inside, across)
            image = _map(panel, solution, np.moveaxis(u, across, 0)[plane], shown)
            panel.set_title(f"{AXES[across]} = {solution.axes[across][plane]:.6g}")
    figure.colorbar(image, ax=panels, label="u")
    return figure


def _map(panel: Axes, solution: "Solution", values: Floats, shown: tuple[int, int]) -> AxesImage:
    (x, y), half = (solution.axes[axis] for axis in shown), solution.h / 2
    panel.set(xlabel=AXES[shown[0]], ylabel=AXES[shown[1]], facecolor="0.8")
    extent = x[0] - half, x[-1] + half, y[0] - half, y[-1] + half
    if np.nanmax(values) - np.nanmin(values) > 1e-9 * np.nanmax(abs(values)):
        panel.contour(x, y, values.T, 10, colors="k", linewidths=0.4, alpha=0.5, linestyles="solid")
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
