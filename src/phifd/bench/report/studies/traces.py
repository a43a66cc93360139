"""From curves to traces: what the charts of all kinds of study have in common."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from phifd._util import text
from phifd.bench.analysis.curves import Curve, swept
from phifd.bench.analysis.paper.reproduction import published_value
from phifd.bench.report.model import Chart, Panel, Trace
from phifd.bench.report.studies.palette import Palette
from phifd.bench.suite.kinds import Along
from phifd.bench.suite.plan import Point

# A quantity is a key of the record, or a function of the point.
Quantity = str | Callable[[Point], Any]


def traces(
    curves: list[Curve],
    palette: Palette,
    x: Quantity,
    y: Quantity,
    published: tuple[Quantity | None, Quantity] | None = None,
    note: Callable[[Point], str] | None = None,
) -> list[Trace]:
    """The traces of the published values, and then those of the curves.

    `published` gives the x and y of the former. If that x is None, they are drawn at our `x`.
    """
    ours, theirs = [], []
    for curve, style in zip(curves, palette.styles(curves), strict=True):
        if found := _values(curve.points, _reader(x), _reader(y)):
            points, xs, ys = found
            notes = list(map(note, points)) if note else []
            spread = [tuple(p["seconds_range"]) for p in points] if y == "seconds.total" else []
            ours.append(Trace(curve.label, style, xs, ys, notes, spread, places=_places(points)))
        if published:
            across = _reader(published[0], published_value) if published[0] else _reader(x)
            if found := _values(curve.points, across, _reader(published[1], published_value)):
                points, xs, ys = found
                theirs.append(
                    Trace(curve.label, style, xs, ys, published=True, places=_places(points))
                )
    return theirs + ours


def timed(chart: Chart, curves: list[Curve]) -> Chart:
    """Add to the caption how the times were taken, and to the titles if on several processors."""
    points = [point for curve in curves for point in curve.having("l2")]
    if not points:
        return chart
    cpus, panels = sorted({point["machine.cpu"] for point in points}), chart.panels
    if len(cpus) > 1:
        panels = [replace(p, title=f"{p.title} (mixed hardware)".strip()) for p in panels]
    caption = f"{chart.caption} {_repeats(points)} The processor is {text.listed(cpus)}."
    if any(low < high for p in panels for trace in p.traces for low, high in trace.spread):
        caption += " A bar runs from the fastest repeat to the slowest."
    return replace(
        chart, caption=caption, panels=panels, published_label="published (another machine)"
    )


def abscissa(curves: list[Curve], default: str = "h") -> tuple[str, float]:
    """The quantity x that the suite has chosen for the axis, and the p for which h ∝ xᵖ."""
    x = curves[0].study.figure.x or default
    return x, {"h": 1, "n": -1, "unknowns": -1 / curves[0].case.dim}[x]


def jittered(column: int, index: int | None, count: int | None) -> float:
    """The x of point `index` of `count` in a strip plot, spread across its category's column."""
    return column + 0.6 * ((index or 0) / (count or 1) - 0.5)


def with_bounds(panel: Panel, bounds: dict[str, list[tuple[float, float]]]) -> Panel:
    """The panel with these upper bounds (x, y) on its traces, which are given by label."""
    marked = [
        t if t.published else replace(t, bounds=bounds.get(t.label, ())) for t in panel.traces
    ]
    return replace(panel, traces=marked)


def _repeats(points: list[Point]) -> str:
    counts = sorted(point["repeats"] or 1 for point in points)
    repeated = [count for count in counts if count > 1]
    if not repeated:
        return "Each time is that of a single run."
    span = repeated[0] if repeated[0] == repeated[-1] else f"{repeated[0]} to {repeated[-1]}"
    if single := counts.count(1):
        return (
            f"Of the {len(counts)} times, {single} {'is' if single == 1 else 'are'} from a single "
            f"long run, and the others are medians of {span} runs."
        )
    return f"Each time is the median of {span} runs."


def _places(points: Sequence[Point]) -> list[str]:
    def place(point: Point) -> str:
        along, run = point.study.kind.along, point.setup.run
        where: dict[str, object] = {"n": run.n, "shift": run.shift}
        if along is Along.LIST:  # where there are several grids, the curves' labels give them
            where = dict([swept(point)]) | (where if len(point.series.n) == 1 else {})
        elif along is Along.EFFORT:
            where |= point.varied
        shown = (text.settings({key: value}) for key, value in where.items())
        return ", ".join(filter(None, shown)).replace("=", " = ")

    return list(map(place, points))


def _reader(quantity: Quantity, read: Callable[[Point, str], Any] = Point.__getitem__) -> Any:
    return quantity if callable(quantity) else lambda point: read(point, quantity)


def _values(points: list[Point], x: Any, y: Any) -> tuple[Sequence[Any], ...]:
    """The points that can be drawn, their x and their y. A failed run is left out."""
    rows = [(point, x(point), y(point)) for point in points]
    usable = [row for row in rows if row[1] is not None and 0 < (row[2] or 0) < np.inf]
    return tuple(zip(*usable, strict=True))
