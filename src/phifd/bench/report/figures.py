"""Make a figure, and write it as PNG, PDF and a table for pgfplots."""

import itertools
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from phifd._util import files
from phifd.bench.analysis.curves import curves
from phifd.bench.report import draw, grouping
from phifd.bench.report.chart import Chart, Panel
from phifd.bench.report.charts import CHARTS
from phifd.bench.report.contents import Figure
from phifd.bench.report.pictures import PICTURES, Picture
from phifd.bench.report.style import Palette
from phifd.bench.suite.plan import Point
from phifd.bench.suite.store import Store
from phifd.errors import unknown

_ASCII = {"φ": "phi", "σ": "sigma", "γ": "gamma", "∞": "inf"}


def compose(figure: Figure, points: list[Point]) -> Chart | Picture:
    """The figure's chart or picture, with the panels, title and caption that the suite asks for."""
    study = figure.study
    made: Chart | Picture
    if study.kind.name in PICTURES:
        with draw.styled(study.figure):
            made = PICTURES[study.kind.name](figure, curves(figure.select(points)))
    else:
        made = grouping.split(chart_of(figure, points))
    caption = f"{made.caption} {study.caption}".strip()
    return replace(made, caption=caption, title=study.figure.title or made.title)


def chart_of(figure: Figure, points: list[Point]) -> Chart:
    if not (found := curves(figure.select(points))):
        return Chart("No method could run.", [Panel("", "", [])], title=figure.study.name)
    chart = CHARTS[figure.study.kind.name](found, Palette(point.setup.method for point in points))
    keys = [panel.key for panel in chart.panels]
    if not (chosen := figure.study.figure.panels):
        return chart
    if strangers := [key for key in chosen if key not in keys]:
        raise unknown("panel", strangers[0], keys)
    return replace(chart, panels=[p for key in chosen for p in chart.panels if p.key == key])


def write_figure(figure: Figure, points: list[Point], store: Store) -> None:
    made, appearance = compose(figure, points), figure.study.figure
    with draw.styled(appearance):
        canvas = made.canvas if isinstance(made, Picture) else draw.draw(made, appearance)
        for suffix in ("png", "pdf"):
            draw.save(canvas, store.figures / f"{figure.name}.{suffix}")
    files.write_text(store.results / "data" / f"{figure.name}.dat", pgfplots_table(made))


def pgfplots_table(made: Chart | Picture) -> str:
    """Columns of numbers under ASCII names, padded with nan: an x and a y for each curve."""
    notes, columns = [], list[tuple[str, Any]]()
    if isinstance(made, Picture):
        columns += made.data.items()
    else:
        for letter, panel in zip(_letters(), made.panels, strict=False):
            notes.append(f"{letter}: x is {panel.x_label}, y is {panel.y_label}. {panel.title}")
            for trace in panel.traces:
                name = f"{letter} {trace.label}" + " published" * trace.published
                columns += [(f"{name} x", trace.x), (f"{name} y", trace.y)]
    rows = itertools.zip_longest(*(values for _, values in columns), fillvalue=float("nan"))
    lines = [
        *(f"# {' '.join(note.split())}" for note in notes),
        " ".join(_column_names([name for name, _ in columns])),
        *(" ".join(f"{value:.9g}" for value in row) for row in rows),
    ]
    return "\n".join(lines) + "\n"


def _letters() -> list[str]:
    return [chr(ord("a") + i % 26) * (1 + i // 26) for i in range(260)]


def _column_names(labels: Sequence[str]) -> list[str]:
    ascii_only = str.maketrans(_ASCII)
    names = [re.sub("[^a-z0-9]+", "_", label.translate(ascii_only).lower()) for label in labels]
    return [name + f"_{i}" * (name in names[:i]) for i, name in enumerate(names)]
