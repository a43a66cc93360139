"""The figures that are pictures of a domain: the grid, and maps of the error."""

import math

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure as Canvas
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from phifd._util.arrays import Floats
from phifd.bench.analysis.curves import Curve
from phifd.bench.report.escape import word, wrapped
from phifd.bench.report.model import Picture, letter
from phifd.bench.report.outputs import StudyFigure
from phifd.geometry import Domain, Grid
from phifd.schemes import fd
from phifd.shapes import load_case

GRID_KEYS = "inside node", "active outside node", "boundary, φ = 0", "cell with an inside corner"


def grid(figure: StudyFigure, _: list[Curve]) -> Picture:
    series = next(series for series in figure.study.series if figure.case in series.cases)
    define = {key: values[0] for key, values in series.define.items()}
    case, n = load_case(str(figure.case), define), series.n[0]
    phi, nodes = case.problem().phi, Grid.over(case.box, n)
    domain = Domain(phi, nodes)
    inside = nodes.points(domain.nodes)
    outside = nodes.points(np.unique(fd.cut_edges(domain).node(1)))
    corners = np.lib.stride_tricks.sliding_window_view(domain.inside, (2, 2))
    fine = Grid.over(nodes.box, 600)

    width = figure.study.figure.width or 4.8
    canvas = Canvas((width, width + 0.3), layout="constrained")
    axes = canvas.add_subplot(aspect="equal", xticks=[], yticks=[])
    shades = ListedColormap(["white", "#DCEBF5"])
    cells = corners.any(axis=(2, 3)).T
    axes.pcolormesh(*nodes.axes, cells, cmap=shades, edgecolors="0.8", linewidth=0.3)
    boundary = axes.contour(*fine.axes, phi(*np.ix_(*fine.axes)).T, [0], colors="#D55E00")
    keys = [
        *axes.plot(*inside, "o", color="#0072B2", markersize=3.5),
        *axes.plot(*outside, "s", color="black", mfc="white", ms=4),
        Line2D([], [], color="#D55E00"),
        Patch(facecolor="#DCEBF5", edgecolor="0.8"),
    ]
    names = [word(name, figure.study.figure.labels) for name in GRID_KEYS]
    canvas.legend(keys, names, handlelength=1.2, loc="outside lower center", ncols=2)
    outline = tuple(np.transpose(boundary.get_paths()[0].vertices))
    parts = {"inside": inside, "outside": outside, "boundary": outline}
    data = {f"{name}_{axis}": xy[i] for name, xy in parts.items() for i, axis in enumerate("xy")}
    caption = f"The grid with n = {n}. The unknowns are the inside nodes and their axis neighbours."
    return Picture("The grid", caption, canvas, data)


def maps(figure: StudyFigure, curves: list[Curve]) -> Picture:
    shown = [(curve, point) for curve in curves for point in curve.points if point["error_map"]]
    asked = figure.study.figure
    fitting = int(asked.width / 1.7) if asked.width else 4
    columns = min(max(len(shown), 1), asked.per_row or fitting)
    width = asked.width or 2.75 * columns
    rows = max(math.ceil(len(shown) / columns), 1)
    em, cell = matplotlib.rcParams["font.size"] / 72, width / columns
    titles = [
        wrapped(
            f"({letter(i)}) {word(curve.label, asked.labels, curve.method)}", cell / (0.62 * em)
        )
        + f"\nn = {point['n']}"
        + ("" if point["shift"] is None else f", shift {point['shift']}")
        for i, (curve, point) in enumerate(shown)
    ]
    # The maps are placed by hand, in inches, since a layout would take most of the figure's time.
    side = max(cell - 7 * em, cell / 2)
    row = side + 1.3 * em * (2 + max((title.count("\n") for title in titles), default=0))
    canvas = Canvas((width, rows * row))

    def add_axes(place: int, offset: float, breadth: float) -> Axes:
        left, bottom = place % columns * cell + offset, (rows - 1 - place // columns) * row + em / 2
        box = left / width, bottom / (rows * row), breadth / width, side / (rows * row)
        return canvas.add_axes(box, xticks=[], yticks=[], facecolor="0.85")

    data: dict[str, Floats] = {}
    for place, (curve, point) in enumerate(shown):
        errors, nodes = np.array(point["error_map"], dtype=float), point.setup.grid()
        x, y = nodes.axes[:2] if nodes.dim > 1 else (nodes.axes[0], np.zeros(1))
        known = np.isfinite(errors)
        limit = np.abs(errors[known]).max(initial=0) or 1
        axes = add_axes(place, em / 2, side)
        axes.set_title(titles[place])
        image = axes.imshow(errors.T, "RdBu_r", vmin=-limit, vmax=limit, origin="lower")
        axes.set_aspect("equal" if nodes.dim > 1 else "auto")
        bar = canvas.colorbar(image, add_axes(place, side + em, 0.6 * em))
        ends = [f"{end:.1e}".replace("-", "−") for end in (-limit, limit)]
        bar.set_ticks([-limit, 0, limit], labels=[ends[0], "0", ends[1]], fontsize="small")
        i, j = np.nonzero(known)
        shift = "" if point["shift"] is None else f" shift {point['shift']}"
        name = f"{curve.label} {point['n']}{shift}"
        data |= {f"{name} x": x[i], f"{name} y": y[j], f"{name} error": errors[known]}
    if not shown:
        canvas.text(0.5, 0.5, "no results", ha="center", color="0.4")
    caption = (
        "The error at the nodes over the largest |u|, each on its own scale (in 3D, at 5/8 up)."
    )
    return Picture("Maps of the error", caption, canvas, data)
