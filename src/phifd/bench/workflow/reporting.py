"""The steps after measuring: `python -m phifd.bench workflow.reporting PLAN STEP`.

A step is "tables", "page", "summary" or "figure/NAME". It loads the plan that the workflow has
made, and leaves a stamp: a digest of all that went into its outputs.
"""

import pickle
from dataclasses import asdict, replace
from pathlib import Path

from phifd._util import files
from phifd.bench.measure.provenance import package_digest
from phifd.bench.report.outputs import TABLE_FILES, figures_of
from phifd.bench.suite.appearance import Appearance
from phifd.bench.suite.plan import Plan, Point
from phifd.bench.suite.store import Store
from phifd.bench.suite.suite import PUBLISHED
from phifd.errors import error_context


class Reporting:
    """The steps that make a suite's figures, tables and report, and which are out of date."""

    def __init__(self, plan: Plan, store: Store) -> None:
        self.plan, self.store, self.figures = plan, store, figures_of(plan)
        self.file = store.results / "jobs" / "plan.pickle"
        self.tables = [store.results / name for name in TABLE_FILES]
        self._shared = _shared_digest(plan)
        self._cases = {name: files.digest_of(paths) for name, paths in plan.case_files.items()}
        if chosen := [f for f in self.figures.values() if f.study.figure != Appearance()]:
            from phifd.bench.report.figures import check_settings  # Matplotlib is slow to import

            with error_context(plan.suite.path):
                check_settings(chosen, store.read(plan))

    def select(self, step: str, points: list[Point]) -> list[Point]:
        """Those of the plan's points that a step draws on."""
        figure = self.figures.get(step.partition("/")[2])
        return figure.select(points) if figure else points

    def out_of_date(self, points: list[Point]) -> list[str]:
        """An output of each step whose stamp does not match these records."""
        results, figures = self.store.results, self.store.figures
        outputs = {f"figure/{name}": figures / f"{name}.png" for name in self.figures}
        digests = {step: self._digest(step, self.select(step, points)) for step in outputs}
        outputs |= {"tables": self.tables[0], "page": results / "report.html"}
        outputs |= {"summary": results / "passed"}
        whole = self._digest("", points)
        return [
            str(output)
            for step, output in outputs.items()
            if not self._stamp(step).exists()
            or self._stamp(step).read_bytes() != digests.get(step, whole).encode()
        ]

    def save(self) -> None:
        """Pickle it for the processes that run the steps."""
        with files.atomic(self.file, durable=False) as scratch:
            scratch.write_bytes(pickle.dumps(self))

    def run(self, step: str) -> int:
        """Make a step's outputs, and give its exit status."""
        plan, store = self.plan, self.store
        self._stamp(step).unlink(missing_ok=True)
        selected = self.select(step, plan.points)
        filled = store.needed(selected)
        unneeded = {*selected} - filled.keys()
        points = [filled.get(point, point) for point in plan.points if point not in unneeded]
        match step.split("/"):
            case ["figure", name]:
                from phifd.bench.report.figures import write_figure

                write_figure(self.figures[name], points, store)
            case ["tables"]:
                from phifd.bench.report.tables import write_tables

                write_tables(points, store)
            case ["page"]:
                from phifd.bench.report.html.page import write_page

                write_page(plan, points, store)
            case ["summary"]:
                from phifd.bench.report.summary import summarise

                summary, passed = summarise(plan, points, store)
                print(summary, end="")
                if not passed:
                    return 1
        files.write_text(
            self._stamp(step), self._digest(step, list(filled.values())), durable=False
        )
        return 0

    def _stamp(self, step: str) -> Path:
        return self.store.results / "stamps" / step

    def _digest(self, step: str, points: list[Point]) -> str:
        """A digest of a step's inputs. It takes whole studies, so that new settings count too."""
        figure = self.figures.get(step.partition("/")[2])
        studies = [figure.study] if figure else self.plan.suite.studies
        cases = {case for study in studies for series in study.series for case in series.cases}
        named = [Path(style) for study in studies for style in study.figure.style]
        named += [Path(s.published) for study in studies for s in study.series if s.published]
        return files.digest(
            [
                self._shared,
                files.digest_of([path for path in named if path.is_file()]),
                [asdict(study) for study in studies],
                [self._cases[case] for case in sorted(cases)],
                [point.record for point in points],
                None if figure else sorted(self.plan.broken),
            ]
        )


def _shared_digest(plan: Plan) -> str:
    """A digest of what all steps use: code, published values, the suite's keys and its methods."""
    published = files.digest_of(sorted(PUBLISHED.glob("[!.]*")))
    methods = {(p.setup.method.name, p.setup.method.digest) for p in plan.points}
    settings = asdict(replace(plan.suite, studies=[], stated=[])) | {"path": None}
    return files.digest([published, package_digest(), settings, sorted(methods)])


def main(file: str, step: str) -> int:
    """Run a step of the `Reporting` that was saved to this file."""
    return pickle.loads(Path(file).read_bytes()).run(step)
