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
from phifd.bench.report import escape
from phifd.bench.report.model import Chart, Panel, Trace
from phifd.bench.report.render.panel import FAINT, fill, frame, line_style
from phifd.bench.suite.appearance import Appearance

_HOUSE_STYLE: Any = {
    "font.size": 9,
    "axes.titlesize": "medium",
    "axes.linewidth": 0.6,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "0.91",
    "grid.linewidth": 0.6,
    "figure.titlesize": "medium",
    "legend.frameon": False,
    "legend.columnspacing": 1.2,
    "legend.handlelength": 2.6,
    "lines.linewidth": 1.1,
    "lines.markersize": 4,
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
    groups = grouped((worded(p, appearance.labels) for p in chart.panels), lambda p: p.group)
    most = max(map(len, groups.values()))
    fitting = max(int(appearance.width / _NARROWEST), 1) if appearance.width else most
    columns = min(appearance.per_row or min(chart.columns, fitting), most)
    width = appearance.width or max(_PANEL * columns, 5.0) + (1.6 if columns == 2 else 0)
    size = width / columns, max(min(0.95 * width / columns, 2.3 if appearance.width else 3.1), 1.7)
    published = word(chart.published_label, appearance.labels)

    canvas = Canvas(layout="constrained")
    parts = canvas.subfigures(len(groups), squeeze=False)[:, 0]
    placed, heights = [], []
    for part, (heading, panels) in zip(parts, groups.items(), strict=True):
        rows = math.ceil(len(panels) / columns)
        for place, panel in enumerate(panels, 1):
            placed.append((part.add_subplot(rows, columns, place), panel))
            frame(*placed[-1], size)
        if heading:
            part.suptitle(heading, weight="bold")
        lines = (2 if heading else 0) + _legend(part, panels, published, width)
        longest = max((len(name) for panel in panels for name in panel.categories), default=0)
        em = matplotlib.rcParams["font.size"] / 72
        heights.append(rows * (size[1] + 0.4 * longest * em) + 1.6 * lines * em)
    canvas.set_size_inches(width, max(heights) * len(heights))
    canvas.get_layout_engine().execute(canvas)  # type: ignore[union-attr]
    # With any engine, even "none", Matplotlib would draw the figure twice for each file.
    with matplotlib.rc_context(
        {"figure.autolayout": False, "figure.constrained_layout.use": False}
    ):
        canvas.set_layout_engine(None)
    for axes, panel in placed:
        fill(axes, panel)
    return canvas


def word(text: str, labels: Mapping[str, str]) -> str:
    """A text as Matplotlib takes it. Only a suite's own label may hold mathematics."""
    return escape.printable(labels[text]) if text in labels else escape.matplotlib(text)


def worded(panel: Panel, labels: Mapping[str, str]) -> Panel:
    """The panel with all its texts as Matplotlib takes them."""
    names = {trace.label: _name(trace, labels) for trace in panel.traces}
    return replace(
        panel,
        x_label=word(panel.x_label, labels),
        y_label=word(panel.y_label, labels),
        title=word(panel.title, labels),
        group=word(panel.group, labels),
        categories=[names.get(name, word(name, labels)) for name in panel.categories],
        traces=[replace(trace, label=names[trace.label]) for trace in panel.traces],
    )


def _name(trace: Trace, labels: Mapping[str, str]) -> str:
    """A label that is given for a method serves all its curves."""
    method = trace.style.method
    if trace.label not in labels and method and trace.label.startswith(method.label):
        for key in labels.keys() & {method.name, method.label}:
            return word(key, labels) + escape.matplotlib(trace.label.removeprefix(method.label))
    return word(trace.label, labels)


def _legend(part: SubFigure, panels: list[Panel], published: str, width: float) -> int:
    """Put a legend under the panels, with as many columns as fit, and give its number of lines."""
    traces = [t for panel in panels for t in panel.traces if t.label not in panel.categories]
    keys = {t.label: Line2D([], [], **line_style(t.style)) for t in traces if not t.published}
    if any(trace.published for trace in traces):
        keys[published] = Line2D([], [], color="black", marker="o", **FAINT)
    for lines in range(1, len(keys) + 1):
        across = math.ceil(len(keys) / lines)
        legend = part.legend([*keys.values()], [*keys], loc="outside lower center", ncols=across)
        if across == 1 or legend.get_window_extent().width < 0.98 * width * part.dpi:
            return lines
        legend.remove()
    return 0
