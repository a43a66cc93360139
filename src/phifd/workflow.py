"""All that the Snakefile needs to know of a suite, so that its rules hold no logic."""

import sys
import warnings
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from phifd import files
from phifd.errors import InputError, PhifdWarning, RunError, located
from phifd.report.sheets import sheets
from phifd.study.batches import make_batches
from phifd.study.plan import Point, make_plan
from phifd.study.store import Store
from phifd.study.suite import PUBLISHED

_PACKAGE = Path(__file__).parent
_CONFIG_KEYS = ("suite",)


class Jobs:
    """The jobs of one suite.

    Snakemake sees one marker file for each batch of runs. The records themselves are no rule's
    output, so it never deletes a finished one when a job is interrupted.
    """

    def __init__(self, config: Mapping[str, Any]) -> None:
        with located("--config"):
            self.suite = str(files.table(config, _CONFIG_KEYS).get("suite", "paper"))
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", PhifdWarning)
            self.plan = make_plan(self.suite)
        self.warnings = list(dict.fromkeys(str(warning.message) for warning in caught))
        self.store = Store.of(self.plan.suite)
        self.batches = make_batches(self.plan)
        self.figures = sheets(self.plan)
        self._lock = FileLock(self.store.results / ".lock", thread_local=False)

    def marker(self, batch: str) -> Path:
        return self.store.results / "batches" / f"{batch}.done"

    def markers(self, figure: str | None = None) -> list[str]:
        """The markers of all batches, or of those that a figure draws on."""
        keys = {point.setup.run.key for point in self._points(figure)}
        return [
            str(self.marker(name))
            for name, batch in self.batches.items()
            if any(setup.run.key in keys for setup in batch.setups)
        ]

    def digest(self, figure: str | None = None) -> str:
        """Of all besides the records that shapes one figure, or any of the outputs."""
        studies = [self.figures[figure].study] if figure else self.plan.suite.studies
        code = [
            path for stage in ("analysis", "report") for path in (_PACKAGE / stage).rglob("*.*")
        ]
        sources = [path for path in (*code, *PUBLISHED.iterdir()) if path.suffix != ".pyc"]
        cases = {path for study in studies for s in study.series for path in s.cases}
        return files.digest(
            [
                files.digest_of(sorted([*sources, _PACKAGE / "text.py"])),
                files.digest_of(sorted(self.plan.case_files[case] for case in cases)),
                sorted(
                    {(p.setup.method.name, p.setup.method.digest) for p in self._points(figure)}
                ),
                [asdict(study) for study in studies],
                None if figure else [self.plan.broken, self.plan.suite.description],
            ]
        )

    def prepare(self) -> None:
        """Write out each batch, and take away its marker if a run is missing, stale or failed."""
        for message in self.warnings:
            print(f"phifd: warning: {message}", file=sys.stderr)
        try:
            self._lock.acquire(blocking=False)  # the system frees it, however the process ends
        except Timeout:
            raise RunError(f"another workflow is running in {self.store.results}") from None
        files.write_text(self.store.origin, files.relative(self.plan.suite.path))
        for name, batch in self.batches.items():
            files.write_text(
                self.marker(name).with_suffix(".json"), batch.describe(self.plan, self.store)
            )
            if not batch.is_complete(self.store):
                self.marker(name).unlink(missing_ok=True)

    def forget(self) -> None:
        """Drop the suite's records, so that every run is measured anew."""
        for point in self.plan.points:
            self.store.record(point.setup).unlink(missing_ok=True)

    def _points(self, figure: str | None) -> list[Point]:
        return self.figures[figure].select(self.plan.points) if figure else self.plan.points


def load_jobs(config: Mapping[str, Any], *, in_charge: bool) -> Jobs:
    """The jobs; or, on bad input, its one-line cause and an exit in place of a traceback."""
    try:
        jobs = Jobs(config)
        if in_charge:
            jobs.prepare()
    except (InputError, RunError) as error:
        print(f"phifd: error: {error}", file=sys.stderr)
        raise SystemExit(2 if isinstance(error, InputError) else 1) from None
    return jobs
