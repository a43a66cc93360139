"""All that a process needs to measure some runs. It reads no suite file and imports no numerics."""

import math
import pickle
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from phifd._util import files
from phifd.bench.execution.resources import Resources
from phifd.bench.measure import provenance
from phifd.bench.measure.record import Record, current_record, new_record, write_record
from phifd.bench.suite.adaptive import Rule

if TYPE_CHECKING:
    from phifd.bench.measure.run import Setup


@dataclass(frozen=True)
class Task:
    """One run, and the place of its record."""

    run: dict[str, Any]  # the fields of a `Run`
    record: Path
    blank: Record  # a record with nothing measured, from which a failure's is made
    # If there are any, it is needed only if one of these rules goes on from its earlier records.
    conditions: list[tuple[Rule, list[Path]]] = field(default_factory=list)
    repeat_seconds: float = math.inf  # after which a timed run is not repeated again

    @classmethod
    def of(cls, setup: "Setup", record: Path) -> "Task":
        blank = new_record(setup, "missing") | {"fingerprint": provenance.fingerprint(setup)}
        return cls(asdict(setup.run), record, blank)

    def __str__(self) -> str:
        return "{method} on {case} at n = {n}".format_map(self.blank)

    @property
    def fingerprint(self) -> str:
        return self.blank["fingerprint"]

    @property
    def log(self) -> Path:
        """The run's log file, which appears when the measuring begins."""
        return self.record.with_suffix(".log")

    def result(self) -> Record | None:
        """The record, once there is one that is neither stale nor damaged."""
        return current_record(self.record, self.fingerprint)

    def is_due(self) -> bool:
        """Whether it is needed and has no record. Ask only once the tasks before it are settled."""
        # The earlier runs differ from this one only in their grids, so they have its fingerprint.
        needed = not self.conditions or any(
            rule.holds([current_record(path, self.fingerprint) for path in earlier])
            for rule, earlier in self.conditions
        )
        return needed and not self.result()

    def finish(self, record: Record) -> None:
        """Store the record, under the fingerprint that the task was made with."""
        write_record(self.record, record | {"fingerprint": self.fingerprint})

    def give_up(self, cause: str, status: str = "failed", **notes: Any) -> None:
        """Store a record of a run that failed or was skipped, and put the cause in its log."""
        self.log.parent.mkdir(parents=True, exist_ok=True)
        with self.log.open("a", encoding="utf-8", errors="replace") as log:
            print(f"{status}: {cause}", file=log)
        cause = cause.encode(errors="replace").decode()
        ending = {"status": status, "message": cause, "machine": provenance.machine()}
        self.finish(self.blank | ending | provenance.stamp() | notes)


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
        with files.atomic(path, durable=False) as scratch:
            scratch.write_bytes(pickle.dumps(self))

    @staticmethod
    def read(path: Path) -> "Job":
        return pickle.loads(path.read_bytes())
