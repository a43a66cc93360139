"""The page's figures: numbered, gathered by case, and each with its tables."""

import base64
import io
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from phifd.bench.analysis.curves import grouped
from phifd.bench.report import draw, plots
from phifd.bench.report.chart import Chart
from phifd.bench.report.contents import Figure
from phifd.bench.report.figures import compose, pgfplots_table
from phifd.bench.report.listings import Listing
from phifd.bench.report.pictures import Picture
from phifd.bench.suite.plan import Point
from phifd.problem.case import load_case


@dataclass(frozen=True)
class Exhibit:
    number: int
    name: str
    title: str
    made: Chart | Picture
    figure: Figure | None = None  # None for one that only the page has
    listings: Sequence[Listing] = ()

    @property
    def groups(self) -> list[plots.Group]:
        return plots.groups(self.made, self.name) if isinstance(self.made, Chart) else []

    @property
    def image(self) -> str | None:
        if not (isinstance(self.made, Picture) and self.figure):
            return None
        with draw.styled(self.figure.study.figure):
            self.made.canvas.savefig(image := io.BytesIO(), format="png", dpi=120)
        return data_address(image.getvalue(), "image/png")

    @property
    def data(self) -> str:
        return data_address(pgfplots_table(self.made), "text/plain;charset=utf-8")


@dataclass(frozen=True)
class Chapter:
    title: str
    description: str
    exhibits: list[Exhibit]


class Exhibits:
    """The page opens with `opening` if there is one, or else with the suite's overview."""

    def __init__(
        self,
        figures: Iterable[Figure],
        points: list[Point],
        listings: list[Listing],
        opening: Chart | None,
    ) -> None:
        self.all = [Exhibit(1, "overview", opening.title, opening)] if opening else []
        made = [(figure, compose(figure, points)) for figure in figures]
        charts = [pair for pair in made if isinstance(pair[1], Chart)]
        if charts and not opening:
            first = max(charts, key=lambda pair: isinstance(pair[1], Chart) and pair[1].overview)
            made = [pair for pair in made if pair is not first]
            self._add(*first, listings)
        self.overview = self.all[0] if self.all else None

        by_case = grouped(made, lambda pair: pair[0].case)
        self.chapters = [
            Chapter(
                Path(case).stem if case else "Several cases",
                load_case(case, {}).description if case else "",
                [self._add(*pair, listings) for pair in by_case[case]],
            )
            # The cases that were studied most come first.
            for case in sorted(by_case, key=lambda case: (not case, -len(by_case[case])))
        ]

    def showing(self, places: Iterable[tuple[str, str | None]]) -> list[Exhibit]:
        """Those that show any of these studies on these cases."""
        places = list(places)
        return [
            exhibit
            for exhibit in self.all
            if exhibit.figure and any(exhibit.figure.shows(*place) for place in places)
        ]

    def _add(self, figure: Figure, made: Chart | Picture, listings: list[Listing]) -> Exhibit:
        own = [listing for listing in listings if figure.shows(listing.study, listing.case)]
        title = " on ".join(filter(None, [made.title, figure.case_name]))
        if any(title == earlier.title for earlier in self.all):
            title += f" ({figure.study.name})"
        number, name = len(self.all) + 1, f"figure-{figure.name}"
        self.all.append(Exhibit(number, name, title, made, figure, own))
        return self.all[-1]


def data_address(content: str | bytes, kind: str = "text/csv;charset=utf-8") -> str:
    raw = content.encode() if isinstance(content, str) else content
    return f"data:{kind};base64,{base64.b64encode(raw).decode()}"
