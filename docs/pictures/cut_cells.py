"""Draw cut_cells.png, beside this file: the control volumes of a domain, and one cut cell."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from shapely import LineString, Point, Polygon, box

BLUE, ORANGE, GREY = "#0072B2", "#D55E00", "#999999"
CENTRE, RADIUS = np.array([-0.3, -0.4]), 4.37
DISK = Point(CENTRE).buffer(RADIUS, quad_segs=64)
SHOWN = (3, 2)  # the node whose cell is enlarged


def cell(i: int, j: int) -> Polygon:
    """The part of a node's square that lies in the disk, with the arc replaced by its chord."""
    square = box(i - 0.5, j - 0.5, i + 0.5, j + 0.5)
    return (square.exterior & DISK).convex_hull


def draw_grid(axes: plt.Axes) -> None:
    for i, j in np.ndindex(6, 5):
        volume = cell(i, j)
        if not volume.area:
            axes.plot(i, j, ".", color=GREY, markersize=3)
            continue
        colour = ORANGE if volume.area < 1 else BLUE
        opacity = 0.5 if (i, j) == SHOWN else 0.15
        axes.fill(*volume.exterior.xy, facecolor=(colour, opacity), edgecolor=GREY, linewidth=0.6)
        inside = DISK.contains(Point(i, j))
        axes.plot(i, j, "o", color=BLUE, markerfacecolor=BLUE if inside else "white")
    axes.plot(*DISK.exterior.xy, color=BLUE, linewidth=1)
    axes.set(
        xlim=(-0.5, 5.3), ylim=(-0.5, 4.5), title="Each node has a cell; the boundary cuts some"
    )


def draw_cell(axes: plt.Axes) -> None:
    node, volume = np.array(SHOWN, float), cell(*SHOWN)
    square = box(*(node - 0.5), *(node + 0.5))
    facet = LineString((square.exterior & DISK.exterior).geoms)
    foot = np.array(facet.interpolate(facet.project(Point(node))).coords[0])
    axes.plot(*square.exterior.xy, ":", color=GREY)
    axes.fill(*volume.exterior.xy, facecolor=(ORANGE, 0.15), edgecolor=BLUE, linewidth=2)
    axes.plot(*facet.xy, color=ORANGE, linewidth=3)
    axes.plot(*np.transpose([node, foot]), color="black", linewidth=1)
    axes.plot(
        *np.transpose([node, node - (1, 0), node - (0, 1), node + np.array([0, 1])]),
        "o",
        color=BLUE,
    )
    axes.plot(*(node + np.array([0, 1])), "o", color=BLUE, markerfacecolor="white")
    arrow = {"arrowstyle": "->", "color": "black"}
    axes.annotate("", node - (0.8, 0), node - (0.25, 0), arrowprops=arrow)
    normal, middle = (
        (foot - node) / np.linalg.norm(foot - node),
        np.array(facet.interpolate(0.2, normalized=True).coords[0]),
    )
    axes.annotate("", middle + 0.35 * normal, middle, arrowprops=arrow)
    for text, offset, align in [
        ("$u_i$", (-0.04, -0.13), "center"),
        ("$u_j$", (-1.04, -0.13), "center"),
        ("δh", (0.08, 0.14), "center"),
        ("a whole face:\n$a(u_i - u_j)$", (-0.55, 0.1), "right"),
        ("a cut face:\naperture × $a(u_i - u_j)$", (-0.2, 0.56), "center"),
        ("the facet: its flux comes\nfrom the boundary condition", (0.72, -0.05), "left"),
    ]:
        axes.text(*(node + offset), text, ha=align, fontsize=9.5)
    axes.set(
        xlim=(1.7, 5.0), ylim=(0.85, 3.15), title="The fluxes out of a cell balance its source"
    )


figure, panels = plt.subplots(1, 2, figsize=(9, 3.6), width_ratios=(4, 5), layout="constrained")
for panel, draw in zip(panels, (draw_grid, draw_cell), strict=True):
    panel.set_aspect("equal")
    panel.set_axis_off()
    draw(panel)
figure.savefig(Path(__file__).with_suffix(".png"), dpi=110, bbox_inches="tight")
