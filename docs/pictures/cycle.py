"""Draw cycle.png, beside this file: the multigrid's band, and its V-cycle."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy.ndimage import binary_dilation, binary_erosion

BLUE, ORANGE, GREY = "#0072B2", "#D55E00", "#999999"


def draw_band(axes: plt.Axes) -> None:
    x, y = np.meshgrid(*[np.linspace(-1, 1, 21)] * 2)
    inside = np.hypot(x, y) < 0.83
    interior = binary_erosion(inside, iterations=2)
    band = binary_dilation(inside) & ~interior
    axes.add_patch(plt.Circle((0, 0), 0.83, facecolor=(BLUE, 0.1), edgecolor=BLUE))
    axes.plot(x[interior], y[interior], "o", color=BLUE, markersize=4, label="interior")
    axes.plot(x[band], y[band], "s", color=ORANGE, markersize=4, label="band")
    axes.set(aspect="equal", title="The finest level")
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, 0), ncols=2, frameon=False)


def draw_cycle(axes: plt.Axes) -> None:
    depths = np.array([0, 1, 2, 3, 2, 1, 0])
    for depth, name in enumerate(["h", "2h", "4h", "coarsest"]):
        axes.axhline(-depth, color=GREY, linewidth=0.5, linestyle=":")
        axes.text(-0.7, -depth, name, ha="right", va="center")
    for step in range(6):
        start, end = (step, -depths[step]), (step + 1, -depths[step + 1])
        axes.annotate("", end, start, arrowprops={"arrowstyle": "->", "shrinkA": 7, "shrinkB": 7})
    axes.plot([6, 9], [0, 0], color="black", linewidth=1)
    axes.plot([0, 3], [0, -3], "o", color="black", markerfacecolor="white")
    sweeps = [1, 2, 4, 5, 6, 8], [-1, -2, -2, -1, 0, 0]
    axes.plot(*sweeps, "o", color=BLUE, markersize=9, label="red-black sweeps")
    axes.plot([7, 9], [0, 0], "s", color=ORANGE, markersize=9, label="ILU of the band")
    axes.text(1.2, -1.75, "restrict the\nresidual", ha="right", va="center")
    axes.text(4.8, -1.75, "prolong the\ncorrection", ha="left", va="center")
    axes.set(xlim=(-0.6, 9.5), ylim=(-3.4, 0.4), title="One V-cycle")
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, 0), ncols=2, frameon=False)


figure, panels = plt.subplots(1, 2, figsize=(8.5, 3.4), width_ratios=(1, 2), layout="constrained")
for panel, draw in zip(panels, (draw_band, draw_cycle), strict=True):
    draw(panel)
    panel.set_axis_off()
figure.savefig(Path(__file__).with_suffix(".png"), dpi=110)
