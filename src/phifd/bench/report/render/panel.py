"""Draw one panel with Matplotlib: `frame` before the figure is laid out, and `fill` after."""

from typing import Any, cast

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.markers import TICKDOWN, TICKLEFT, TICKRIGHT, TICKUP
from matplotlib.patches import Polygon, Rectangle
from matplotlib.transforms import Affine2D

from phifd._util.arrays import Floats
from phifd.bench.report.escape import wrapped
from phifd.bench.report.model import Panel, Style
from phifd.bench.report.render.annotations import Label
from phifd.bench.report.render.layout import MARKER_SIZES, SMALL, lay_out
from phifd.bench.report.render.scales import Scale, Tick

FAINT: Any = {"alpha": 0.22, "markersize": 8, "markeredgewidth": 0, "linewidth": 3.2}
_GUIDE: Any = {"linewidth": 0.7, "linestyle": ":"}
_SUPERSCRIPTS = str.maketrans("−0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_LONGEST_CATEGORY = 24  # characters in a line


def frame(
    axes: Axes, panel: Panel, scales: tuple[Scale, Scale], inches: tuple[float, float]
) -> float:
    """Set the titles, limits and ticks of a panel that has about this much room.

    Gives the height, in ems, that its texts need beyond that room.
    """
    ems = 72 * np.array(inches) / matplotlib.rcParams["font.size"]
    across, up = (ems - (5, 4)) / 0.56
    texts = {"title": wrapped(panel.title, across), "xlabel": wrapped(panel.x_label, across)}
    axes.set(ylabel=wrapped(panel.y_label, up), **texts)
    breaks = sum(text.count("\n") for text in texts.values())
    extra = 1.2 * (breaks + 1 if panel.title else breaks)
    if not panel.traces:
        axes.set(xticks=[], yticks=[])
        return extra
    x, y = scales
    axes.set(xscale="log" if x.log else "linear", yscale="log" if y.log else "linear")
    axes.set(xlim=(x.low, x.high), ylim=(y.low, y.high))
    _ticks(axes.yaxis, y, (ems[1] - 4) / 2.4)
    if not panel.categories:
        _ticks(axes.xaxis, x, (ems[0] - 5) / 4.3)
        return extra
    names = [wrapped(name, _LONGEST_CATEGORY) for name in panel.categories]
    longest = min(max(map(len, names)), _LONGEST_CATEGORY)
    room = (ems[0] - 5) / len(names)
    turn = 0 if room > 0.6 * longest else 40 if room > 2.6 else 90
    slant: Any = {"ha": "right", "rotation_mode": "anchor", "rotation": turn} if turn else {}
    slant |= {"va": "center"} if turn == 90 else {}
    axes.set_xticks(range(len(names)), names, fontsize="small", **slant)
    return extra + 0.4 * longest


def fill(axes: Axes, panel: Panel, scales: tuple[Scale, Scale]) -> None:
    """Draw what lies inside the frame, whose size must not change after this."""
    size = np.array(axes.bbox.size) * 72 / axes.figure.dpi
    layout = lay_out(panel, scales, size, SMALL * matplotlib.rcParams["font.size"])
    in_points: Any = {"transform": Affine2D().scale(*(1 / size)) + axes.transAxes}

    def line(points: Floats, **style: Any) -> None:
        axes.add_artist(Line2D(points[:, 0], points[:, 1], **style, **in_points))

    def write(label: Label, colour: str) -> None:
        x, y = label.centre
        axes.text(
            x, y, label.text, color=colour, size="small", ha="center", va="center", **in_points
        )

    if layout.band:
        corner = 0, size[1] - layout.band
        axes.add_artist(Rectangle(corner, size[0], layout.band, color="0.92", **in_points))
    for heading in layout.headings:
        write(heading, "0.3")
    for guide in layout.guides:
        line(guide, color="0.45", **_GUIDE)
    for layer in layout.layers:
        trace, style = layer.trace, line_style(layer.trace.style)
        colour = trace.style.colour
        if trace.published:
            line(layer.marks, color=colour, marker=trace.style.marker, zorder=1.8, **FAINT)
            continue
        if trace.joined:
            line(layer.line, **style | {"marker": ""})
        if not trace.steps:
            width = style["markersize"] * layer.size
            line(
                layer.marks,
                **style | {"linestyle": "", "markersize": width + 2 * layer.rim},
                zorder=2.1,
            )
        for stroke in layer.strokes:
            line(stroke, color=colour, linewidth=0.8, clip_on=False)
        for guide in layer.guides:
            line(guide, color=colour, **_GUIDE)
        for note in layer.notes:
            write(note, colour)
    for corners, label in layout.triangles:
        edge: Any = {"fill": False, "edgecolor": "0.35", "linewidth": 0.6}
        axes.add_artist(Polygon(corners, label=label.text, **edge, **in_points))
        write(label, "0.25")


def line_style(style: Style) -> dict[str, Any]:
    """A style as the keywords of Matplotlib's `Line2D`."""
    return {
        "color": style.colour,
        "marker": style.marker,
        "markersize": matplotlib.rcParams["lines.markersize"] * MARKER_SIZES.get(style.marker, 1),
        "linestyle": (0, style.dashes) if style.dashes else "-",
        "markerfacecolor": "white" if style.hollow else style.colour,
    }


def _ticks(axis: Axis, scale: Scale, room: float) -> None:
    ticks = scale.ticks(room)
    axis.set_ticks([tick.value for tick in ticks], list(map(_tick_text, ticks)))
    axis.set_ticks([], minor=True)
    if scale.log and scale.high < 1e7 * scale.low:
        _minor_ticks(axis, scale.fraction(scale.multiples(range(1, 10))))


def _tick_text(tick: Tick) -> str:
    """A tick's label. DejaVu Sans has superscripts; other fonts need mathtext, which is slow."""
    if not tick.exponent or FontProperties().get_name() == "DejaVu Sans":
        return tick.text + tick.exponent.translate(_SUPERSCRIPTS)
    formula = f"{tick.text}^{{{tick.exponent}}}".replace("×", r"{\times}").replace("−", "-")
    return rf"$\mathdefault{{{formula}}}$"


def _minor_ticks(axis: Axis, along: Floats) -> None:
    """Draw minor ticks as one line's markers. Matplotlib's are five artists each, and slow."""
    upright = axis is axis.axes.yaxis
    name, settings = "ytick" if upright else "xtick", cast(Any, matplotlib.rcParams)
    outward, inward = (TICKLEFT, TICKRIGHT) if upright else (TICKDOWN, TICKUP)
    x, y = (0 * along, along) if upright else (along, 0 * along)
    marks = Line2D(x, y, linestyle="")
    marks.set(
        marker=inward if settings[f"{name}.direction"] == "in" else outward,
        markersize=settings[f"{name}.minor.size"],
        markeredgewidth=settings[f"{name}.minor.width"],
        color=settings[f"{name}.color"],
        transform=axis.axes.transAxes,
        clip_on=False,
        in_layout=False,
    )
    axis.axes.add_artist(marks)
