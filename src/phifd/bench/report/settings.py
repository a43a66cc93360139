"""Refuse a suite's figure settings that cannot be met, before anything is solved."""

import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path

import matplotlib.style
from matplotlib.figure import Figure as Canvas

from phifd.bench.analysis.curves import curves
from phifd.bench.report import escape, grouping
from phifd.bench.report.contents import Figure
from phifd.bench.report.figures import chart_of
from phifd.bench.report.pictures import GRID_KEYS, PICTURES
from phifd.bench.suite.plan import Point
from phifd.errors import InputError, error_context, one_line, unknown


def check_settings(figures: Iterable[Figure], points: list[Point]) -> None:
    """`points` need no results. A label must fit one of the figures that it is given for."""
    texts: dict[str, set[str]] = {}
    for figure in figures:
        with error_context(f"study.{figure.study.name}.figure"):
            own = set(_texts(figure, points))
            for style in figure.study.figure.style:
                _check_style(style)
            for key, label in figure.study.figure.labels.items():
                if key not in texts:
                    _check_mathematics(label)
                texts.setdefault(key, set()).update(own)
    for key, known in texts.items():
        if key not in known:
            raise InputError(f"figure.labels: {unknown('text', key, known - {''})}")


def _texts(figure: Figure, points: list[Point]) -> Iterator[str]:
    """All that `labels` can replace in a figure."""
    asked = figure.study.figure
    for curve in curves(figure.select(points)):
        yield from (curve.label, curve.method.label, curve.method.name)
    if figure.study.kind.name in PICTURES:
        if asked.panels or asked.x:
            raise InputError("a picture has no panels or x axis to choose")
        yield from GRID_KEYS
        return
    cases = (point.setup.case for point in points if point.study is figure.study)
    if "flux" in asked.panels and not any(case.problem().needs for case in cases):
        raise InputError("panels: flux is measured only on a case with its own equation or parts")
    chart = chart_of(figure, points)
    if asked.x and all(panel.x_label != asked.x for panel in chart.panels):
        raise InputError(
            f"x: a study of the kind {figure.study.kind.name} cannot change its x axis"
        )
    yield from ("published", "published (another machine)")
    for panel in grouping.split(chart).panels:
        yield from (panel.x_label, panel.y_label, panel.title, panel.group, *panel.categories)


def _check_style(style: str) -> None:
    if style not in matplotlib.style.available and not Path(style).is_file():
        raise InputError(f"style: {unknown('style or file', style, matplotlib.style.available)}")


def _check_mathematics(label: str) -> None:
    try:
        with warnings.catch_warnings(action="ignore"):
            Canvas().text(0, 0, escape.printable(label)).get_window_extent()
    except ValueError as error:
        raise InputError(f"labels: cannot typeset {label!r}: {one_line(error)}") from None
