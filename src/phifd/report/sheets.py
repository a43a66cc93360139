"""The figures of a suite: their names, and what each is made from."""

from dataclasses import dataclass
from pathlib import Path

from phifd import files
from phifd.errors import InputError
from phifd.study.plan import Plan, Point
from phifd.study.suite import Study

_ONE_FOR_ALL_CASES = ("solvers", "residuals")


@dataclass(frozen=True)
class Sheet:
    """One figure: a study on one of its cases, or on all of them."""

    study: Study
    case: str | None  # as the suite names it

    @property
    def title(self) -> str:
        return ": ".join(filter(None, [self.study.name, self.case and Path(self.case).stem]))

    @property
    def name(self) -> str:
        return "_".join(map(files.slug, self.title.split(": ")))

    def select(self, points: list[Point]) -> list[Point]:
        return [
            p for p in points if p.study is self.study and self.case in (None, p.setup.run.case)
        ]


def sheets(plan: Plan) -> dict[str, Sheet]:
    found: dict[str, Sheet] = {}
    for study in plan.suite.studies:
        cases = dict.fromkeys(case for series in study.series for case in series.cases)
        for case in [None] if study.kind in _ONE_FOR_ALL_CASES else cases:
            sheet = Sheet(study, case)
            if found.setdefault(sheet.name, sheet) is not sheet:
                raise InputError(f"{plan.suite.path}: two figures would be named {sheet.name}")
    return found
