"""Charts as Matplotlib figures, fit for print."""

import math
from collections.abc import Mapping
from contextlib import AbstractContextManager
from dataclasses import replace
from typing import Any

import matplotlib
import matplotlib.style
from matplotlib.figure import Figure as Canvas
from matplotlib.figure import SubFigure
from matplotlib.lines import Line2D

from phifd.bench.analysis.curves import grouped
from phifd.bench.report.escape import word, wrapped
from phifd.bench.report.model import Chart, Panel, legend_of
from phifd.bench.report.render.panel import FAINT, fill, frame, line_style
from phifd.bench.report.render.scales import scales_of
from phifd.bench.suite.appearance import Appearance

_HOUSE_STYLE: Any = {
    "font.size": 9,
    "axes.titlesize": "medium",
    "axes.titlelocation": "left",
    "axes.titley": 1.0,  # or Matplotlib would search for a place, each time that it draws
    "axes.linewidth": 0.6,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "0.91",
    "grid.linewidth": 0.6,
    "figure.titlesize": "medium",
    "legend.frameon": False,
    "legend.columnspacing": 1.2,
    "legend.handlelength": 3.4,
    "lines.linewidth": 1.1,
    "lines.markersize": 4.4,
    "lines.markeredgewidth": 0.7,
    "pdf.fonttype": 42,
    "figure.dpi": 170,
    "figure.constrained_layout.h_pad": 0.05,
}
_IN_A_JOURNAL: Any = {"font.size": 8, "figure.dpi": 300}
_PANEL, _NARROWEST = 3.3, 2.2  # inches


def styled(appearance: Appearance) -> AbstractContextManager[None]:
    """Matplotlib's settings for a figure. Draw it and save it within them."""
    journal = _IN_A_JOURNAL if appearance.width else {}
    return matplotlib.style.context(["default", _HOUSE_STYLE, journal, *appearance.style])


def draw(chart: Chart, appearance: Appearance) -> Canvas:
    """Lay out a chart's panels in rows, with a heading and a legend for each group."""
    panels = [
        _worded(panel, heading, appearance.labels)
        for panel, heading in zip(chart.panels, chart.headings, strict=True)
    ]
    groups = grouped(zip(panels, scales_of(panels), strict=True), lambda pair: pair[0].group)
    most = max(map(len, groups.values()))
    fitting = max(int(appearance.width / _NARROWEST), 1) if appearance.width else most
    columns = min(appearance.per_row or min(chart.columns, fitting), most)
    width = appearance.width or max(_PANEL * columns, 5.0) + (1.6 if columns == 2 else 0)
    tallest = 2.3 if appearance.width else 3.1
    size = width / columns, max(min(0.95 * width / columns, tallest), 1.7)
    published = word(chart.published_label, appearance.labels)

    canvas = Canvas(layout="constrained")
    parts = canvas.subfigures(len(groups), squeeze=False)[:, 0]
    placed, heights = [], []
    em = matplotlib.rcParams["font.size"] / 72
    for part, (heading, members) in zip(parts, groups.items(), strict=True):
        rows, own = math.ceil(len(members) / columns), [panel for panel, _ in members]
        extra = 0.0
        for place, (panel, scales) in enumerate(members, 1):
            placed.append((part.add_subplot(rows, columns, place), panel, scales))
            extra = max(extra, frame(*placed[-1], size))
        legend = _legend(part, own, published, width)
        if heading:
            title = part.suptitle(wrapped(heading, width / (0.7 * em)), weight="bold")
            legend += title.get_window_extent().height / canvas.dpi + 2 * em
        heights.append(rows * (size[1] + extra * em) + legend)
    canvas.set_size_inches(width, max(heights) * len(heights))
    canvas.get_layout_engine().execute(canvas)  # type: ignore[union-attr]
    # With any engine, even "none", Matplotlib would draw the figure twice for each file.
    with matplotlib.rc_context(
        {"figure.autolayout": False, "figure.constrained_layout.use": False}
    ):
        canvas.set_layout_engine(None)
    for axes, panel, scales in placed:
        fill(axes, panel, scales)
    return canvas


def _worded(panel: Panel, heading: str, labels: Mapping[str, str]) -> Panel:
    """The panel with its letter, and with all its texts as Matplotlib takes them."""
    names = {trace.label: word(trace.label, labels, trace.style.method) for trace in panel.traces}
    return replace(
        panel,
        x_label=word(panel.x_label, labels),
        y_label=word(panel.y_label, labels),
        title=f"{heading} {word(panel.title, labels)}".strip(),
        group=word(panel.group, labels),
        categories=[names.get(name, word(name, labels)) for name in panel.categories],
        traces=[replace(trace, label=names[trace.label]) for trace in panel.traces],
    )


def _legend(part: SubFigure, panels: list[Panel], published: str, width: float) -> float:
    """Put a legend under the panels, with as many columns as fit, and give its height in inches."""
    named = {name for panel in panels for name in panel.categories}
    styles = {label: style for label, style in legend_of(panels).items() if label not in named}
    keys = {label: Line2D([], [], **line_style(style)) for label, style in styles.items()}
    if any(trace.published for panel in panels for trace in panel.traces):
        keys[published] = Line2D([], [], color="black", marker="o", **FAINT)
    characters = (72 * width / matplotlib.rcParams["font.size"] - 6) / 0.55
    counts = dict.fromkeys(math.ceil(len(keys) / lines) for lines in range(1, len(keys) + 1))
    # Fewer columns are tried first, and then shorter lines.
    tries = [(n, characters) for n in counts] + [(1, characters / k) for k in (1.2, 1.5, 2) if keys]
    for attempt, (across, longest) in enumerate(tries, 1):
        # Matplotlib fills the columns first, but a legend is read row by row.
        labels = [label for column in range(across) for label in list(keys)[column::across]]
        texts = [wrapped(label, longest) for label in labels]
        handles = [keys[label] for label in labels]
        legend = part.legend(handles, texts, loc="outside lower center", ncols=across)
        box = legend.get_window_extent()
        if box.width < 0.98 * width * part.dpi or attempt == len(tries):
            return box.height / part.dpi + 0.1
        legend.remove()
    return 0
