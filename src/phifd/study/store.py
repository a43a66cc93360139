"""Where a suite's files lie, and which of its records can be trusted."""

from dataclasses import dataclass, replace
from pathlib import Path

from phifd import files
from phifd.measure.provenance import fingerprint
from phifd.measure.record import Record, new_record, read_record
from phifd.measure.run import Setup
from phifd.study import suite as suites
from phifd.study.plan import Plan, Point


@dataclass(frozen=True)
class Store:
    name: str

    @classmethod
    def of(cls, suite: suites.Suite) -> "Store":
        """The folders named after the suite, with a suffix if another file has that name."""
        name, path = files.slug(suite.path.stem), files.relative(suite.path)
        if suite.path in (listed := suites.catalogue().get(name, [])):
            return cls(name)
        plain, suffixed = cls(name), cls(f"{name}-{files.digest(path)[:6]}")
        owner = plain.origin.read_text("utf-8") if plain.origin.exists() else path
        taken = listed or (owner != path and Path(owner).exists())
        return suffixed if taken or suffixed.results.exists() else plain

    @property
    def results(self) -> Path:
        return Path("results", self.name)

    @property
    def figures(self) -> Path:
        return Path("figures", self.name)

    @property
    def origin(self) -> Path:
        """A file with the path of the suite that these results belong to."""
        return self.results / "origin.txt"

    def record(self, setup: Setup) -> Path:
        folder = self.results / "runs" / files.slug(setup.case.name) / files.slug(setup.method.name)
        return folder / f"n{setup.run.n}-{setup.run.key}.json"

    def log(self, setup: Setup) -> Path:
        return self.record(setup).with_suffix(".log")

    def current(self, setup: Setup) -> Record | None:
        """A run's record, if today's code, case and packages made it."""
        record = read_record(self.record(setup))
        return record if record and record.get("fingerprint") == fingerprint(setup) else None

    def read(self, plan: Plan) -> list[Point]:
        """The plan's points with their records. One without has the status "missing"."""

        def record(setup: Setup) -> Record:
            return self.current(setup) or new_record(setup, "missing", "not run, or out of date")

        return [replace(point, record=record(point.setup)) for point in plan.points]
