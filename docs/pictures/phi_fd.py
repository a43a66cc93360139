"""Draw phi_fd.png, beside this file: φ-FD's unknowns, and what it asks of one cut edge."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from phifd._util.arrays import Floats
from phifd.geometry import Domain, Field, Grid
from phifd.schemes import fd

BLUE, ORANGE, GREY = "#0072B2", "#D55E00", "#999999"


def phi(x: Floats, y: Floats) -> Floats:
    return ((x - 0.5) / 0.37) ** 2 + ((y - 0.5 - 0.3 * (x - 0.5)) / 0.27) ** 2 - 1


def draw_grid(axes: plt.Axes) -> None:
    domain = Domain(Field("φ", phi), Grid.over([(0, 1), (0, 1)], 10))
    cut, fine = fd.cut_edges(domain), np.meshgrid(*[np.linspace(0, 1, 200)] * 2)
    axes.contourf(*fine, phi(*fine), [-2, 0], colors=[BLUE], alpha=0.1)
    axes.contour(*fine, phi(*fine), [0], colors=[BLUE], linewidths=1)
    axes.plot(*np.meshgrid(*domain.grid.axes), ".", color=GREY, markersize=2)
    x, y = np.stack([cut.point(0), cut.point(1)], axis=1)
    axes.plot(x, y, color=ORANGE, linewidth=1.5)[0].set_label("cut edge")
    axes.plot(*domain.grid.points(domain.nodes), "o", color=BLUE, label="inside")
    axes.plot(*cut.point(1), "o", color=BLUE, markerfacecolor="white", label="outside")
    axes.set(aspect="equal", ylim=(0.05, 0.95), title="The unknowns")
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, 0), ncols=3, frameon=False)


def draw_line(axes: plt.Axes) -> None:
    x, nodes = np.linspace(-1.3, 1.3, 50), np.array([-1, 0, 1])
    curves = {"φ": (lambda x: x - 0.6, GREY), "u − g": (lambda x: -0.7 * (x - 0.6), BLUE)}
    axes.axvspan(-1.3, 0.6, color=BLUE, alpha=0.1, linewidth=0)
    axes.axhline(0, color="black", linewidth=0.6)
    axes.plot([0, 1], [0, 0], color=ORANGE, linewidth=2.5)
    for name, (curve, colour) in curves.items():
        axes.plot(x, curve(x), color=colour)
        axes.vlines(nodes, 0, curve(nodes), color=colour, linestyle=":")
        axes.text(1.36, curve(1.3), name, color=colour, va="center", fontsize=12)
    axes.scatter(nodes, 0 * nodes, c=[BLUE, BLUE, "white"], edgecolors=BLUE, zorder=3)
    for node, name in zip(nodes, ["node −1", "node 0", "node 1"], strict=True):
        axes.text(node, -2.15, name, ha="center")
    axes.set(xlim=(-1.3, 1.8), ylim=(-2.2, 1.5), title="Along a cut edge, u − g is a multiple of φ")


figure, panels = plt.subplots(1, 2, figsize=(8.5, 3.5), layout="constrained")
for panel, draw in zip(panels, (draw_grid, draw_line), strict=True):
    draw(panel)
    panel.set_axis_off()
figure.savefig(Path(__file__).with_suffix(".png"), dpi=110)
