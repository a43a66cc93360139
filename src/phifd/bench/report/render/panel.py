"""One panel on Matplotlib's axes: first its frame, and once that has its size, what is in it."""

import math
from collections.abc import Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import MaxNLocator, NullFormatter

from phifd.bench.report.model import Panel, Style, Trace
from phifd.bench.report.render.annotations import Annotator

DASHES = ((), (4, 1.6), (5, 1.4, 1, 1.4), (1, 1.4))  # by variant, in units of the line's width
FAINT: Any = {"alpha": 0.22, "markersize": 9, "markeredgewidth": 0, "linewidth": 3.2}
_GUIDE: Any = {"color": "0.45", "linewidth": 0.7, "linestyle": ":"}
_ARROW: Any = {
    "marker": [(0, 0), (0, -1), (-0.22, -0.68), (0, -1), (0.22, -0.68), (0, -1)],
    "markersize": 22,
    "markeredgewidth": 0.9,
    "markerfacecolor": "none",
    "clip_on": False,
}
_COINCIDE = 2.0  # points; a marker this near another would be hidden by it
_RIM = 2.4  # points by which a marker is wider than the one that lies on it


def frame(axes: Axes, panel: Panel, inches: tuple[float, float]) -> None:
    """The titles, limits and ticks of a panel that has about this much room."""
    axes.set(xlabel=panel.x_label, ylabel=panel.y_label, title=panel.title)
    if not panel.traces:
        axes.set(xticks=[], yticks=[])
        axes.text(0.5, 0.5, "no results", ha="center", color="0.4", transform=axes.transAxes)
        return
    xs, ys = [*panel.x_guides], [*panel.y_guides]
    for trace in panel.traces:
        xs += trace.x
        ys += [*trace.y, *(end for bar in trace.spread for end in bar)]
    pad = 0.1 if any(any(t.notes) or t.bounds for t in panel.traces) else 0.06
    axes.set_xscale("log" if panel.log_x else "linear")
    axes.set_yscale("log" if panel.log_y else "linear")
    axes.set_xlim(_limits(xs, panel.log_x, pad, pad))
    if panel.log_y:
        axes.set_ylim(_limits(ys, True, 0.12 if panel.slopes else pad, pad))
    else:
        axes.set_ylim(_limits([0, *ys], False, pad if min(ys) < 0 else 0, pad))

    ems = 72 * np.array(inches) / matplotlib.rcParams["font.size"]
    if names := panel.categories:
        axes.set_xlim(-0.6, len(names) - 0.4)
        room = (ems[0] - 5) / len(names)
        turn = 0 if room > 0.6 * max(map(len, names)) else 40 if room > 2.6 else 90
        slant: Any = {"ha": "right", "rotation_mode": "anchor", "rotation": turn} if turn else {}
        slant |= {"va": "center"} if turn == 90 else {}
        axes.set_xticks(range(len(names)), names, fontsize="small", **slant)
    else:
        _ticks(axes.xaxis, (ems[0] - 5) / 4.3)
    _ticks(axes.yaxis, (ems[1] - 4) / 2.4)


def fill(axes: Axes, panel: Panel) -> list[list[Artist]]:
    """Draw the traces, and give the artists of each. The layout must not change after this."""
    axes.set_autoscale_on(False)
    for x in panel.x_guides:
        axes.axvline(x, **_GUIDE)
    for y in panel.y_guides:
        axes.axhline(y, **_GUIDE)
    annotator = Annotator(axes, panel.traces)
    artists = [
        _trace(axes, trace, *_stacking(i, panel.traces, annotator))
        for i, trace in enumerate(panel.traces)
    ]
    for i, own in enumerate(artists):
        own += annotator.notes(i)
    annotator.triangles(panel.slopes)
    return artists


def line_style(style: Style) -> dict[str, Any]:
    """A style as the keywords of Matplotlib's `plot`."""
    dashes = DASHES[style.variant % len(DASHES)]
    return {
        "color": style.colour,
        "marker": style.marker,
        "linestyle": (0, dashes) if dashes else "-",
        "markerfacecolor": "white" if style.variant % 2 else style.colour,
    }


def _stacking(index: int, traces: Sequence[Trace], annotator: Annotator) -> tuple[int, int]:
    """How many of the curves that coincide with this one lie under it, and how many over it."""

    def coincides(other: int) -> bool:
        if traces[other].published or other == index or not traces[other].joined:
            return False
        ours, theirs = annotator.marks[index], annotator.marks[other]
        gaps = np.linalg.norm(ours[:, None] - theirs, axis=2)
        return bool(np.sum(gaps < _COINCIDE) >= min(2, *gaps.shape))  # more than a crossing

    others = list(filter(coincides, range(len(traces))))
    return sum(other < index for other in others), sum(other > index for other in others)


def _trace(axes: Axes, trace: Trace, under: int, over: int) -> list[Artist]:
    """Where curves coincide, each lower marker shows as a rim, and each upper line has gaps."""
    style, colour = line_style(trace.style), trace.style.colour
    if trace.published:
        style |= FAINT | {"linestyle": "-", "markerfacecolor": colour, "zorder": 1.8}
        return [*axes.plot(trace.x, trace.y, **style)]
    drawn: list[Artist] = []
    if trace.joined:
        line: dict[str, Any] = style | {
            "marker": "",
            "drawstyle": "steps-post" if trace.steps else "default",
        }
        if under and not trace.style.variant:
            shown = (over + 1) / (under + over + 1)
            line["linestyle"] = 0, (9 * shown, 9 * (1 - shown))
        drawn += axes.plot(trace.x, trace.y, **line)
    if not trace.steps:
        size = matplotlib.rcParams["lines.markersize"]
        size = size + _RIM * over**0.8 if trace.joined else 0.65 * size
        marks = {"linestyle": "", "markersize": size, "markeredgewidth": 0.7, "zorder": 2.1}
        drawn += axes.plot(trace.x, trace.y, **style | marks)
    if trace.spread:
        low, high = zip(*trace.spread, strict=True)
        drawn.append(axes.vlines(trace.x, low, high, colors=colour, linewidth=0.8))
    for x, y in trace.bounds:
        source = trace.x[int(np.argmin(np.abs(np.subtract(trace.y, y))))]
        drawn += axes.plot([source, x], [y, y], **_GUIDE | {"color": colour})
        drawn += axes.plot(x, y, color=colour, **_ARROW)
    return drawn


def _limits(values: Sequence[float], log: bool, below: float, above: float) -> tuple[float, float]:
    scaled = np.log10([value for value in values if value > 0]) if log else np.array(values)
    low, high = scaled.min(), scaled.max()
    lack = (0.3 if log else 1e-9) - (high - low)
    if lack > 0:  # flat curves should look flat
        low, high = low - lack / 2, high + lack / 2
    low, high = low - below * (high - low), high + above * (high - low)
    return (10**low, 10**high) if log else (low, high)


def _ticks(axis: Axis, room: float) -> None:
    """Round values, thinned so that their labels stay apart where `room` of them would fit."""
    if axis.get_scale() != "log":
        axis.set_major_locator(MaxNLocator(min(max(int(room), 2), 6), steps=[1, 2, 5, 10]))
        return
    low, high = axis.get_view_interval()
    powers = range(math.floor(math.log10(low)), math.ceil(math.log10(high)))
    for steps in ((1,), (1, 3), (1, 2, 5), (1, 1.5, 2, 3, 4, 6, 8)):
        values = [step * 10**power for power in powers for step in steps]
        values = [value for value in values if low <= value <= high]
        if len(values) > 2 or (len(values) == 2 and room < 4):
            break
    kept = values[:1]
    for value in values:
        if math.log(value / kept[-1]) >= math.log(high / low) / max(room, 2):
            kept.append(value)
    plain = kept[0] >= 1e-3 and kept[-1] <= 1e4
    axis.set_ticks(kept, [f"{value:g}" if plain else _power_of_ten(value) for value in kept])
    axis.set_minor_formatter(NullFormatter())


def _power_of_ten(value: float) -> str:
    mantissa, exponent = f"{value:.1e}".split("e")
    factor = "" if mantissa == "1.0" else rf"{float(mantissa):g}{{\times}}"
    return rf"$\mathdefault{{{factor}10^{{{int(exponent)}}}}}$"
