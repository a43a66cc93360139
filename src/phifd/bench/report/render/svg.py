"""A chart for the page: an SVG of each panel, with what hovering and the legend need."""

import io
import re
from dataclasses import dataclass
from typing import Any

import matplotlib
import numpy as np
from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.figure import Figure as Canvas
from matplotlib.markers import MarkerStyle
from matplotlib.transforms import Affine2D

from phifd.bench.analysis.curves import grouped
from phifd.bench.report.model import Chart, Panel, Trace
from phifd.bench.report.render.figure import styled, worded
from phifd.bench.report.render.panel import DASHES, fill, frame
from phifd.bench.suite.appearance import Appearance

_WIDTH, _HEIGHT = 3.6, 3.05  # inches; a phone shows that at about its true size
_ON_SCREEN: Any = {
    "svg.fonttype": "none",
    "font.size": 9.5,
    "figure.dpi": 72,  # so that Matplotlib's pixels are the SVG's units
    "figure.frameon": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
}


@dataclass(frozen=True)
class SvgPanel:
    svg: Markup
    description: str
    data: dict[str, Any]  # for report.js


@dataclass(frozen=True)
class LegendEntry:
    """An entry of a legend, with its line and marker in SVG's terms."""

    series: int
    label: str
    colour: str
    dashes: str
    marker: str
    hollow: bool


@dataclass(frozen=True)
class SvgGroup:
    """The panels that have one heading and one legend."""

    heading: str
    plots: list[SvgPanel]
    keys: list[LegendEntry]
    has_published: bool


def svg_groups(chart: Chart, name: str) -> list[SvgGroup]:
    """The chart's panels and legends. `name` keeps its SVG ids apart from other charts'."""
    labels = dict.fromkeys(trace.label for panel in chart.panels for trace in panel.traces)
    series = {label: number for number, label in enumerate(labels)}
    found = []
    for heading, panels in grouped(chart.panels, lambda panel: panel.group).items():
        traces = [trace for panel in panels for trace in panel.traces]
        keys = {t.label: _legend_entry(t, series[t.label]) for t in traces if not t.published}
        plots = [_svg_panel(p, series, f"{name} {heading} {i}") for i, p in enumerate(panels)]
        found.append(SvgGroup(heading, plots, [*keys.values()], any(t.published for t in traces)))
    return found


def _svg_panel(panel: Panel, series: dict[str, int], salt: str) -> SvgPanel:
    with styled(Appearance()), matplotlib.rc_context(_ON_SCREEN | {"svg.hashsalt": salt}):
        canvas = Canvas((_WIDTH, _HEIGHT))
        axes, shown = canvas.add_subplot(), worded(panel, {})
        frame(axes, shown, (_WIDTH, _HEIGHT))
        axes.minorticks_off()
        # Fixed margins keep the panels of a row in line, and take far less time than a layout.
        below = 0.5
        if panel.categories:
            names = axes.get_xticklabels()
            below = 0.2 + max(name.get_window_extent().height for name in names) / canvas.dpi
        height = _HEIGHT - 0.5 + below
        canvas.set_figheight(height)
        axes.set_position((0.205, below / height, 0.765, (_HEIGHT - 0.78) / height))
        for trace, artists in zip(panel.traces, fill(axes, shown), strict=True):
            gid = f"series{series[trace.label]}" + (" published" if trace.published else "")
            for artist in artists:
                artist.set_gid(gid)
        file = io.StringIO()
        canvas.savefig(file, format="svg")
    data = {
        "title": panel.title,
        "x": panel.x_label,
        "y": panel.y_label,
        "traces": [_hover(t, series[t.label], panel, axes) for t in panel.traces],
    }
    description = " ".join(
        filter(None, [panel.y_label, panel.x_label and "against", panel.x_label])
    )
    return SvgPanel(_inline(file.getvalue()), description, data)


def _inline(document: str) -> Markup:
    """Matplotlib's SVG, which has escaped all text, as an element to put inside the page."""
    start = re.search(r'<svg [^>]*(viewBox="[^"]*")[^>]*>', document)
    assert start
    body = re.sub(r"<(metadata|style)\b.*?</\1>", "", document[start.end() :], flags=re.S)
    body = re.sub(r'<g id="series(\d+)([^"]*)"', r'<g data-series="\1" class="\2"', body)
    body = re.sub(r'<g id="[^"]*"', "<g", body)
    body = re.sub(r"<[^>]*>", lambda tag: _shorter(tag[0]), re.sub(r">\s*\n\s*<", "><", body))
    return Markup(f"<svg {start[1]}>{body}")


def _shorter(tag: str) -> str:
    tag = re.sub(r"font-family: [^;\"]*;?", "", tag)  # the page's own serves
    return " ".join(re.sub(r"(\.\d\d\d)\d+", r"\1", tag).split())


def _hover(trace: Trace, series: int, panel: Panel, axes: Axes) -> dict[str, Any]:
    """Each point as its position in the SVG, its place in the study, and its x and y as text."""
    left, up = axes.transData.transform(np.column_stack([trace.x, trace.y])).T
    xs = [panel.categories[round(x)] if panel.categories else _number(x) for x in trace.x]
    ys = list(map(_number, trace.y))
    down = axes.figure.bbox.height - up
    columns = left.round(1).tolist(), down.round(1).tolist(), trace.places or xs, xs, ys
    return {
        "series": series,
        "label": trace.label,
        "colour": trace.style.colour,
        "published": trace.published,
        "points": list(zip(*columns, strict=True)),
    }


def _number(value: float) -> str:
    return f"{value:.4g}" if 1e-3 <= abs(value) < 1e4 or not value else f"{value:.3e}"


def _legend_entry(trace: Trace, series: int) -> LegendEntry:
    style = trace.style
    marker = MarkerStyle(style.marker)
    path = marker.get_path().transformed(marker.get_transform() + Affine2D().scale(8, -8))
    outlines = map(np.asarray, path.to_polygons(closed_only=False))
    outline = "".join("M" + " ".join(f"{x:.1f},{y:.1f}" for x, y in part) for part in outlines)
    dashes = " ".join(f"{1.5 * dash:g}" for dash in DASHES[style.variant % len(DASHES)])
    return LegendEntry(series, trace.label, style.colour, dashes, outline, bool(style.variant % 2))
