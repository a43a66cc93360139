"""The figures and tables of a suite's report. The workflow asks this before anything is drawn."""

from dataclasses import dataclass
from pathlib import Path

from phifd._util import files
from phifd.bench.analysis.tables import TABLES
from phifd.bench.suite.plan import Plan, Point
from phifd.bench.suite.suite import Study
from phifd.errors import InputError

TABLE_FILES = (
    *(f"{name}.csv" for name in TABLES),
    *(
        f"{name}.{suffix}"
        for name in ("errors", "comparison", "orders")
        for suffix in ("md", "tex")
    ),
)


@dataclass(frozen=True)
class StudyFigure:
    """The figure of a study on one of its cases, or on all of them."""

    study: Study
    case: str | None  # as the suite names it

    @property
    def case_name(self) -> str | None:
        return self.case and Path(self.case).stem

    @property
    def name(self) -> str:
        return "_".join(map(files.slug, filter(None, [self.study.name, self.case_name])))

    def shows(self, study: str, case: str | None) -> bool:
        """Whether it shows that study on that case; a case of None stands for any."""
        return study == self.study.name and (case is None or self.case_name in (None, case))

    def select(self, points: list[Point]) -> list[Point]:
        """Those of a suite's points that it shows."""
        return [
            p for p in points if p.study is self.study and self.case in (None, p.setup.run.case)
        ]


def figures_of(plan: Plan) -> dict[str, StudyFigure]:
    """A suite's figures, by the stems of their files."""
    found: dict[str, StudyFigure] = {}
    for study in plan.suite.studies:
        cases = dict.fromkeys(case for series in study.series for case in series.cases)
        for case in cases if study.kind.figure_per_case else [None]:
            figure = StudyFigure(study, case)
            if found.setdefault(figure.name, figure) is not figure:
                raise InputError(f"{plan.suite.path}: two figures would be named {figure.name}")
    return found
