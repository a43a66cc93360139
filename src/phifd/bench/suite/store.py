"""Where a suite's files lie, and which of its records can be trusted."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

from phifd._util import files
from phifd.bench.measure.provenance import fingerprint
from phifd.bench.measure.record import Record, current_record, new_record
from phifd.bench.measure.run import Setup
from phifd.bench.suite import suite as suites
from phifd.bench.suite.plan import Plan, Point

_MISSING = "not run, or out of date"


@dataclass(frozen=True)
class Store:
    """The folders results/NAME and figures/NAME of a suite."""

    name: str

    @classmethod
    def of(cls, suite: suites.Suite) -> "Store":
        return cls.at(suite.path)

    @classmethod
    def at(cls, path: Path) -> "Store":
        """The folders named after a suite file, with a suffix if another file has that name."""
        name, origin = files.slug(path.stem), origin_of(path)
        plain, suffixed = cls(name), cls(f"{name}-{files.digest(origin)[:6]}")
        owner = plain.origin.read_text("utf-8") if plain.origin.exists() else None
        if owner == origin:
            return plain
        reserved = origin != path.stem and path.stem in suites.catalogue()
        taken = reserved or (owner and Path(owner).is_file()) or suffixed.origin.exists()
        return suffixed if taken else plain

    @property
    def results(self) -> Path:
        return Path("results", self.name)

    @property
    def figures(self) -> Path:
        return Path("figures", self.name)

    @property
    def origin(self) -> Path:
        """A file that says which suite these results belong to."""
        return self.results / "origin.txt"

    def record(self, setup: Setup) -> Path:
        folder = self.results / "runs" / files.slug(setup.case.name) / files.slug(setup.method.name)
        return folder / f"n{setup.run.n}-{setup.run.key}.json"

    def log(self, setup: Setup) -> Path:
        return self.record(setup).with_suffix(".log")

    def current(self, setup: Setup) -> Record | None:
        """A run's record, if today's code, case and packages made it, and it is still intact."""
        return current_record(self.record(setup), fingerprint(setup))

    def read(self, plan: Plan) -> list[Point]:
        """The plan's points that are needed, with their records."""
        return list(self.needed(plan.points).values())

    def needed(self, points: Iterable[Point]) -> dict[Point, Point]:
        """Map each point that is needed so far to a copy that holds its record.

        A run that failed only because a rule tried an unsuitable grid is not among them.
        """
        records: dict[str, Record | None] = {}

        def current(setup: Setup) -> Record | None:
            if setup.run.key not in records:
                records[setup.run.key] = self.current(setup)
            return records[setup.run.key]

        filled, excused = {}, set()
        for point in points:
            condition = point.condition
            earlier = list(map(current, condition.earlier)) if condition else []
            if condition and not condition.rule.holds(earlier):
                continue
            record = current(point.setup) or new_record(point.setup, "missing", _MISSING)
            filled[point] = replace(point, record=record)
            if condition:
                setups = [*condition.earlier, point.setup]
                for i in condition.rule.excused([*filter(None, earlier), record]):
                    excused.add((id(point.series), setups[i].run.key))
        return {p: f for p, f in filled.items() if (id(p.series), p.setup.run.key) not in excused}


def origin_of(path: Path) -> str:
    """A suite's name if it is the first in config/ to have that name, and else its path."""
    first = suites.catalogue().get(path.stem, [])[:1]
    return path.stem if first and first[0].samefile(path) else files.relative(path)
