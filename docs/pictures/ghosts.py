"""Draw ghosts.png, beside this file: the two ways in which a ghost value is found."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from phifd._util.arrays import Floats

BLUE, ORANGE, GREY = "#0072B2", "#D55E00", "#999999"
THETA = 0.6  # the boundary crosses the edge from node 0 to node 1 here
GHOSTS = np.array([1, 2])


def u(x: Floats) -> Floats:
    return 1.6 + 0.9 * np.sin(0.55 * x + 2.1)


def phi(x: Floats, y: Floats) -> Floats:
    return x - THETA + 0.35 * y + 0.06 * y**2


def draw_line(axes: plt.Axes) -> None:
    nodes, inside, beyond = np.arange(-4, 1), np.linspace(-4.4, THETA), np.linspace(THETA, 2.3)
    axes.axvspan(-4.4, THETA, color=BLUE, alpha=0.1, linewidth=0)
    axes.axhline(0, color="black", linewidth=0.6)
    axes.plot(inside, u(inside), color=BLUE)
    axes.plot(beyond, u(beyond), "--", color=ORANGE)
    axes.plot(nodes, u(nodes), "o", color=BLUE)
    axes.plot(THETA, u(np.array(THETA)), "s", color="black")
    axes.plot(GHOSTS, u(GHOSTS), "o", color=ORANGE, markerfacecolor="white")
    for node in range(-4, 3):
        axes.vlines(node, 0, u(np.array(node)), color=GREY, linestyle=":")
        axes.text(node, -0.25, str(node).replace("-", "−"), ha="center")
    axes.annotate(
        "", (-2, -0.45), (2, -0.45), arrowprops={"arrowstyle": "|-|", "mutation_scale": 3}
    )
    axes.text(0, -0.75, "the stencil of node 0, at order 4", ha="center")
    axes.set(ylim=(-0.9, 2.8), title="On the line, through g and the nodes")


def draw_fit(axes: plt.Axes) -> None:
    fine = np.meshgrid(np.linspace(-4.4, 3.4), np.linspace(-4.2, 4.2))
    axes.contourf(*fine, phi(*fine), [-9, 0], colors=[BLUE], alpha=0.1)
    axes.contour(*fine, phi(*fine), [0], colors=[BLUE], linewidths=1)
    x, y = np.meshgrid(np.arange(-4.0, 4), np.arange(-4.0, 5))
    fitted = (phi(x, y) < 0) & (np.hypot(x, y) <= 3.5)
    axes.plot(x, y, ".", color=GREY, markersize=2)
    axes.add_patch(plt.Circle((0, 0), 3.5, fill=False, color=GREY, linestyle=":"))
    axes.plot([0, 2], [0, 0], "--", color=ORANGE)
    axes.plot(x[fitted], y[fitted], "o", color=BLUE, label="inside node")
    axes.plot(THETA, 0, "s", color="black", label="boundary condition")
    axes.plot(GHOSTS, [0, 0], "o", color=ORANGE, markerfacecolor="white", label="ghost")
    axes.set(aspect="equal", title="From a fit to the nodes nearby")


figure, panels = plt.subplots(1, 2, figsize=(8.5, 3.8), width_ratios=(5, 4), layout="constrained")
for panel, draw in zip(panels, (draw_line, draw_fit), strict=True):
    draw(panel)
    panel.set_axis_off()
figure.legend(loc="outside lower center", ncols=3, frameon=False)
figure.savefig(Path(__file__).with_suffix(".png"), dpi=110)
