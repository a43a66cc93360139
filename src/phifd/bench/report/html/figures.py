"""The page's figures: numbered, gathered by case, and each with its tables."""

import base64
import io
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from phifd.bench.analysis.curves import grouped
from phifd.bench.report.figures import compose
from phifd.bench.report.html.tables import values_table
from phifd.bench.report.model import Chart, Picture
from phifd.bench.report.outputs import StudyFigure
from phifd.bench.report.render.figure import styled
from phifd.bench.report.render.svg import Plot, plots_of
from phifd.bench.report.tables import FormattedTable
from phifd.bench.suite.plan import Point
from phifd.shapes import load_case

_WEBP = {"quality": 80, "method": 2}


@dataclass(frozen=True)
class HtmlFigure:
    """A numbered figure of the page, with the tables under it."""

    number: int
    name: str
    title: str
    made: Chart | Picture
    figure: StudyFigure | None = None  # None for one that only the page has
    tables: Sequence[FormattedTable] = ()

    @cached_property
    def series(self) -> dict[str, int]:
        """A number for each curve, by its label."""
        panels = self.made.panels if isinstance(self.made, Chart) else []
        labels = dict.fromkeys(trace.label for panel in panels for trace in panel.traces)
        return {label: number for number, label in enumerate(labels)}

    @property
    def groups(self) -> dict[str, list[Plot]]:
        plots = plots_of(self.made, self.series) if isinstance(self.made, Chart) else []
        return grouped(plots, lambda plot: plot.panel.group)

    @property
    def values(self) -> FormattedTable | None:
        """A table of what a study's chart shows, unless its other tables have that."""
        if not (isinstance(self.made, Chart) and self.figure and self.series):
            return None
        lacking = not self.tables or self.figure.study.kind.compares_solvers
        return values_table(self.made) if lacking else None

    @property
    def image(self) -> str | None:
        if not (isinstance(self.made, Picture) and self.figure):
            return None
        image = io.BytesIO()
        with styled(self.figure.study.figure):
            self.made.canvas.savefig(image, format="webp", dpi=110, pil_kwargs=_WEBP)
        return data_url(image.getvalue(), "image/webp")


@dataclass(frozen=True)
class CaseSection:
    """The figures of one case, which fold away together."""

    title: str
    description: str
    figures: list[HtmlFigure]


class HtmlFigures:
    """All figures of the page. It opens with `opening`, else an overview, else the first chart."""

    def __init__(
        self,
        figures: Iterable[StudyFigure],
        points: list[Point],
        tables: Iterable[tuple[str, str | None, FormattedTable]],
        opening: Chart | None,
    ) -> None:
        self._tables = list(tables)
        self.all = [HtmlFigure(1, "overview", opening.title, opening)] if opening else []
        made = [(figure, compose(figure, points)) for figure in figures]
        charts = [(i, chart) for i, (_, chart) in enumerate(made) if isinstance(chart, Chart)]
        if charts and not opening:
            first = next((i for i, chart in charts if chart.overview), charts[0][0])
            self._add(*made.pop(first))
        self.overview = self.all[0] if self.all else None

        by_case = grouped(made, lambda pair: pair[0].case)
        self.sections = [
            CaseSection(
                Path(case).stem if case else "Several cases",
                load_case(case, {}).description if case else "",
                [self._add(*pair) for pair in by_case[case]],
            )
            # The cases that were studied most come first.
            for case in sorted(by_case, key=lambda case: (not case, -len(by_case[case])))
        ]

    def showing(self, places: Sequence[tuple[str, str | None]]) -> list[HtmlFigure]:
        """The figures that show any of these pairs of a study and a case."""
        return [
            shown
            for shown in self.all
            if shown.figure and any(shown.figure.shows(*place) for place in places)
        ]

    def _add(self, figure: StudyFigure, made: Chart | Picture) -> HtmlFigure:
        own = [table for study, case, table in self._tables if figure.shows(study, case)]
        title = " on ".join(filter(None, [made.title, figure.case_name]))
        if any(title == earlier.title for earlier in self.all):
            title += f" ({figure.study.name})"
        number, name = len(self.all) + 1, f"figure-{figure.name}"
        self.all.append(HtmlFigure(number, name, title, made, figure, own))
        return self.all[-1]


def data_url(content: bytes, kind: str) -> str:
    return f"data:{kind};base64,{base64.b64encode(content).decode()}"
