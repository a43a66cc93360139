"""A study's figure: composed as the suite asks, checked before any solve, and written."""

import warnings
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

import matplotlib.style
from matplotlib.figure import Figure as Canvas

from phifd._util import files
from phifd.bench.analysis.curves import curves
from phifd.bench.measure.errors.boundaries import has_flux
from phifd.bench.report import escape
from phifd.bench.report.model import Chart, Panel, Picture
from phifd.bench.report.norms import ERROR_LABELS
from phifd.bench.report.outputs import StudyFigure
from phifd.bench.report.render.export import pgfplots_table, save
from phifd.bench.report.render.figure import draw, styled
from phifd.bench.report.studies import CHARTS, PICTURES, grouping
from phifd.bench.report.studies.fields import GRID_KEYS
from phifd.bench.report.studies.palette import Palette
from phifd.bench.suite.plan import Point
from phifd.bench.suite.store import Store
from phifd.errors import InputError, error_context, one_line, unknown


def write_figure(figure: StudyFigure, points: list[Point], store: Store) -> None:
    """Write a figure as PNG and PDF, and its numbers for pgfplots."""
    made, appearance = compose(figure, points), figure.study.figure
    with styled(appearance):
        canvas = made.canvas if isinstance(made, Picture) else draw(made, appearance)
        for suffix in ("png", "pdf"):
            save(canvas, store.figures / f"{figure.name}.{suffix}")
    files.write_text(store.results / "data" / f"{figure.name}.dat", pgfplots_table(made))


def compose(figure: StudyFigure, points: list[Point]) -> Chart | Picture:
    """The figure's chart or picture, with the panels, title and caption that the suite asks for."""
    study = figure.study
    made: Chart | Picture
    if study.kind.name in PICTURES:
        with styled(study.figure):
            made = PICTURES[study.kind.name](figure, curves(figure.select(points)))
    else:
        made = _chart(figure, points)
    caption = f"{made.caption} {study.caption}".strip()
    return replace(made, caption=caption, title=study.figure.title or made.title)


def check_settings(figures: Iterable[StudyFigure], points: list[Point]) -> None:
    """Refuse figure settings that cannot be met. `points` need no results.

    A label must replace some text in one of the figures that it is given for.
    """
    styles = matplotlib.style.available
    texts: dict[str, set[str]] = {}
    for figure in figures:
        with error_context(f"study.{figure.study.name}.figure"):
            own = set(_texts(figure, points))
            for style in figure.study.figure.style:
                if style not in styles and not Path(style).is_file():
                    raise InputError(f"style: {unknown('style or file', style, styles)}")
            for key, label in figure.study.figure.labels.items():
                if key not in texts:
                    _check_mathematics(label)
                texts.setdefault(key, set()).update(own)
    for key, known in texts.items():
        if key not in known:
            raise InputError(f"figure.labels: {unknown('text', key, known - {''})}")


def _chart(figure: StudyFigure, points: list[Point]) -> Chart:
    found = curves(figure.select(points))
    if not found:
        return Chart("No method could run.", [Panel("", "", [])], title=figure.study.name)
    chart = CHARTS[figure.study.kind.name](found, Palette(point.setup.method for point in points))
    keys, chosen = [panel.key for panel in chart.panels], figure.study.figure.panels
    for key in chosen:
        if key not in keys:
            raise unknown("panel", key, keys)
    panels = [panel for key in chosen for panel in chart.panels if panel.key == key]
    return grouping.split(replace(chart, panels=panels or chart.panels))


def _texts(figure: StudyFigure, points: list[Point]) -> Iterator[str]:
    """The texts that `labels` can replace in a figure. Refuse panels or an x that it lacks."""
    asked = figure.study.figure
    for curve in curves(figure.select(points)):
        yield from (curve.label, curve.method.label, curve.method.name)
    if figure.study.kind.name in PICTURES:
        if asked.panels or asked.x:
            raise InputError("a picture has no panels or x axis to choose")
        yield from GRID_KEYS
        return
    cases = (point.setup.case for point in points if point.study is figure.study)
    if "flux" in asked.panels and not any(map(has_flux, cases)):
        raise InputError("panels: flux is measured only on a case with its own equation or parts")
    chart = _chart(figure, points)
    if asked.x and all(panel.x_label != asked.x for panel in chart.panels):
        raise InputError(
            f"x: a study of the kind {figure.study.kind.name} cannot change its x axis"
        )
    yield from ("published", "published (another machine)")
    if figure.study.true_norms:  # Earlier releases drew the nodal norms in some of these figures.
        yield from (ERROR_LABELS["l2"], ERROR_LABELS["h1"])
    for panel in chart.panels:
        yield from (panel.x_label, panel.y_label, panel.title, panel.group, *panel.categories)


def _check_mathematics(label: str) -> None:
    try:
        with warnings.catch_warnings(action="ignore"):
            Canvas().text(0, 0, escape.printable(label)).get_window_extent()
    except ValueError as error:
        raise InputError(f"labels: cannot typeset {label!r}: {one_line(error)}") from None
