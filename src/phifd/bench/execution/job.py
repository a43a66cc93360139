"""All that a process needs to measure some runs. It reads no suite file and imports no numerics."""

import json
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from phifd._util import files
from phifd.bench.execution.resources import Resources
from phifd.bench.suite.adaptive import RULES

if TYPE_CHECKING:
    from phifd.bench.measure.run import Setup


@dataclass(frozen=True)
class Task:
    """One run, and the place of its record."""

    run: dict[str, Any]  # the fields of a `Run`
    record: str
    blank: dict[str, Any]  # a record with nothing measured, from which a failure's is made
    # If there are any, it is needed only if one of them holds. Each has the name of a `rule`, that
    # rule's `settings`, and the path and the fingerprint of each `earlier` record.
    conditions: list[dict[str, Any]] = field(default_factory=list)
    repeat_seconds: float | None = None  # after which a timed run is not repeated again

    @classmethod
    def of(cls, setup: "Setup", record: Path) -> "Task":
        from phifd.bench.measure.provenance import fingerprint
        from phifd.bench.measure.record import new_record

        blank = new_record(setup, "missing") | {"fingerprint": fingerprint(setup)}
        return cls(asdict(setup.run), str(record), blank)

    def __str__(self) -> str:
        return "{method} on {case} at n = {n}".format_map(self.blank)

    @property
    def fingerprint(self) -> str:
        return self.blank["fingerprint"]

    @property
    def log(self) -> Path:
        """The run's log file, which appears when the measuring begins."""
        return Path(self.record).with_suffix(".log")

    def result(self) -> dict[str, Any] | None:
        """The record, once there is one that is neither stale nor damaged."""
        return _current(self.record, self.fingerprint)

    def is_due(self) -> bool:
        """Whether it is needed and has no record. Ask only once the tasks before it are settled."""

        def holds(rule: str, settings: dict[str, Any], earlier: list[list[str]]) -> bool:
            known = [record for place in earlier if (record := _current(*place))]
            return len(known) == len(earlier) and RULES[rule](**settings).goes_on(known)

        needed = not self.conditions or any(holds(**condition) for condition in self.conditions)
        return needed and not self.result()

    def finish(self, record: dict[str, Any]) -> None:
        """Store the record, under the fingerprint that the task was made with."""
        from phifd.bench.measure.record import write_record

        write_record(Path(self.record), record | {"fingerprint": self.fingerprint})

    def give_up(self, cause: str, status: str = "failed", **notes: Any) -> None:
        """Store a record of a run that failed or was skipped, and put the cause in its log."""
        from phifd.bench.measure.provenance import machine, stamp

        self.log.parent.mkdir(parents=True, exist_ok=True)
        with self.log.open("a", encoding="utf-8", errors="replace") as log:
            print(f"{status}: {cause}", file=log)
        cause = cause.encode(errors="replace").decode()
        ending = {"status": status, "message": cause, "machine": machine()}
        self.finish(self.blank | ending | stamp() | notes)


@dataclass(frozen=True)
class Job:
    """Runs that go one after another, and the limits on each."""

    tasks: list[Task]
    resources: Resources
    time_limit: float  # seconds
    memory_limit: float | None = None  # MB
    launcher: list[str] = field(default_factory=list)  # the command that starts the ranks
    attempts: int | None = None  # that a cluster grants the job; None on this machine
    log: str | None = None  # of the job; with none, what its runs print goes to the terminal

    def write(self, path: Path) -> None:
        files.write_text(path, json.dumps(self, default=vars), durable=False)

    @classmethod
    def read(cls, path: Path) -> "Job":
        data = json.loads(path.read_bytes())
        tasks = [Task(**task) for task in data.pop("tasks")]
        return cls(tasks, Resources(**data.pop("resources")), **data)


def _current(path: str, fingerprint: str) -> dict[str, Any] | None:
    with suppress(OSError, ValueError, KeyError, TypeError):
        record = json.loads(Path(path).read_bytes())
        if files.is_intact(record) and record["fingerprint"] == fingerprint:
            return record
    return None
