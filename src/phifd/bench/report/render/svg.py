"""A chart's panels for the page: the coordinates and texts that the template plot.html fills in.

The page's plots are written without Matplotlib, so they are small, and take their colours from the
page's theme. They share their scales and their layout with the printed figure.
"""

import textwrap
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.markers import MarkerStyle
from matplotlib.transforms import Affine2D

from phifd._util.arrays import Floats
from phifd.bench.report.model import Chart, Panel, Trace
from phifd.bench.report.render.layout import MARKER_SIZES, SMALL, Layer, lay_out
from phifd.bench.report.render.scales import Scale, Tick, scales_of

FRAME = 200, 164  # in points; a phone shows that at about its true size
_EM = 9.5
_MARKER = 4.8
_LINE = 40  # the characters that fit across the frame


class Plot:
    """A panel as the page draws it. The template reads its attributes."""

    def __init__(
        self, panel: Panel, heading: str, scales: tuple[Scale, Scale], series: dict[str, int]
    ) -> None:
        self.panel = replace(panel, traces=[_thinned(trace, scales) for trace in panel.traces])
        self.layout = lay_out(self.panel, scales, np.array(FRAME), SMALL * _EM)
        self.heading = f"{heading} {panel.title}".strip()
        self.y_label = textwrap.wrap(panel.y_label, _LINE)

        across, up = (scales[0].ticks(5.2), scales[1].ticks(7.5)) if panel.traces else ([], [])
        self.turn = 0  # of the names of categories, in degrees
        self.below = 34.0  # the room under the frame
        if panel.categories:
            names = [name if len(name) <= 30 else f"{name[:29]}…" for name in panel.categories]
            across = [Tick(i, name) for i, name in enumerate(names)]
            longest, room = 0.56 * SMALL * _EM * max(map(len, names)), FRAME[0] / len(names)
            self.turn = 0 if room > longest else 40 if room > 20 and longest < 80 else 90
            self.below = 18 + longest * float(np.sin(np.radians(self.turn)))
        self.x_ticks, self.y_ticks = (  # pairs of a position along the axis and a tick
            [(round(float(scale.fraction(tick.value) * length), 1), tick) for tick in ticks]
            for scale, length, ticks in zip(scales, FRAME, (across, up), strict=True)
        )
        widest = max((len(tick.text) + 0.75 * len(tick.exponent) for tick in up), default=0)
        self.left = 16 + 6 * widest  # how far from the frame the label of y stands

        # This is what report.js shows when a point is chosen.
        traces = [_tooltip_data(one, series[one.trace.label], panel) for one in self.layout.layers]
        self.data = {"title": panel.title, "x": panel.x_label, "y": panel.y_label, "traces": traces}


def plots_of(chart: Chart, series: dict[str, int]) -> list[Plot]:
    """The chart's panels. `series` numbers the curves by their labels."""
    each = zip(chart.panels, chart.headings, scales_of(chart.panels), strict=True)
    return [Plot(*parts, series) for parts in each]


def path(*lines: Floats) -> str:
    """Polylines as an SVG path. Its y runs down, with 0 at the frame's lower edge."""
    return "".join("M" + " ".join(f"{x:.1f} {-y:.1f}" for x, y in ln.tolist()) for ln in lines)


def marker_path(marker: str, scale: float) -> str:
    shape = MarkerStyle(marker)
    outline = shape.get_path().transformed(shape.get_transform())
    size = scale * _MARKER * MARKER_SIZES.get(marker, 1)
    # It is flattened at a large size, at which a circle gets enough corners.
    parts = outline.to_polygons(Affine2D().scale(20), closed_only=False)
    return path(*(np.asarray(part) * size / 20 for part in parts))


def _number(value: float) -> str:
    return f"{value:.4g}" if 1e-3 <= abs(value) < 1e4 or not value else f"{value:.3e}"


def _thinned(trace: Trace, scales: tuple[Scale, Scale]) -> Trace:
    """Drop the points that others would hide from an unlabelled cloud, such as eigenvalues."""
    if trace.joined or trace.places:
        return trace
    marks = np.array([scales[0].fraction(trace.x), scales[1].fraction(trace.y)]).T * FRAME
    kept = np.unique(np.rint(marks / (0.6 * _MARKER)), axis=0, return_index=True)[1]
    return replace(trace, x=[trace.x[i] for i in kept], y=[trace.y[i] for i in kept])


def _tooltip_data(layer: Layer, series: int, panel: Panel) -> dict[str, Any]:
    """The tooltip's data: each point's entry of `Trace.places`, and its x and y as text."""
    trace = layer.trace
    xs = [panel.categories[round(x)] if panel.categories else _number(x) for x in trace.x]
    ys = ["did not converge" if trace.unconverged else _number(y) for y in trace.y]
    points = list(zip(trace.places or xs, xs, ys, strict=True))
    found: dict[str, Any] = {"series": series, "points": points}
    if trace.steps:  # a staircase has no markers, from which report.js could read the positions
        found["at"] = (layer.marks * (1, -1)).round(1).tolist()
    return found
