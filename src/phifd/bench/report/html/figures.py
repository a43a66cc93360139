"""The page's figures: numbered, gathered by case, and each with its tables."""

import base64
import io
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from phifd.bench.analysis.curves import grouped
from phifd.bench.report.figures import compose
from phifd.bench.report.model import Chart, Picture
from phifd.bench.report.outputs import StudyFigure
from phifd.bench.report.render.export import pgfplots_table
from phifd.bench.report.render.figure import styled
from phifd.bench.report.render.svg import SvgGroup, svg_groups
from phifd.bench.report.tables import FormattedTable
from phifd.bench.suite.plan import Point
from phifd.problem.case import load_case


@dataclass(frozen=True)
class HtmlFigure:
    """A numbered figure of the page, with the tables under it."""

    number: int
    name: str
    title: str
    made: Chart | Picture
    figure: StudyFigure | None = None  # None for one that only the page has
    tables: Sequence[FormattedTable] = ()

    @property
    def groups(self) -> list[SvgGroup]:
        return svg_groups(self.made, self.name) if isinstance(self.made, Chart) else []

    @property
    def image(self) -> str | None:
        if not (isinstance(self.made, Picture) and self.figure):
            return None
        image = io.BytesIO()
        with styled(self.figure.study.figure):
            self.made.canvas.savefig(image, format="png", dpi=120)
        return data_url(image.getvalue(), "image/png")

    @property
    def data(self) -> str:
        return data_url(pgfplots_table(self.made), "text/plain;charset=utf-8")


@dataclass(frozen=True)
class CaseSection:
    """The figures of one case, which fold away together."""

    title: str
    description: str
    figures: list[HtmlFigure]


class HtmlFigures:
    """All figures of the page. The first is `opening` if there is one, or else the overview."""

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
        charts = [pair for pair in made if isinstance(pair[1], Chart)]
        if charts and not opening:
            first = max(charts, key=lambda pair: isinstance(pair[1], Chart) and pair[1].overview)
            made = [pair for pair in made if pair is not first]
            self._add(*first)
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

    def showing(self, places: Iterable[tuple[str, str | None]]) -> list[HtmlFigure]:
        """Those that show any of these studies on these cases."""
        places = list(places)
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


def data_url(content: str | bytes, kind: str = "text/csv;charset=utf-8") -> str:
    raw = content.encode() if isinstance(content, str) else content
    return f"data:{kind};base64,{base64.b64encode(raw).decode()}"
