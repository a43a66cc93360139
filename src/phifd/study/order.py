"""All that a job needs to measure its runs. It reads no suite file and imports no numerics."""

import json
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from phifd import files
from phifd.study.booking import Booking


@dataclass(frozen=True)
class Task:
    run: dict[str, Any]  # the fields of a `Run`
    record: str  # the path of its record
    blank: dict[str, Any]  # a record with nothing measured, from which a failure's is made
    fingerprint: str

    @property
    def log(self) -> Path:
        return Path(self.record).with_suffix(".log")

    def is_done(self) -> bool:
        with suppress(OSError, ValueError, KeyError, TypeError):
            record = json.loads(Path(self.record).read_bytes())
            return "status" in record and record["fingerprint"] == self.fingerprint
        return False

    def finish(self, record: dict[str, Any]) -> None:
        from phifd.measure.record import write_record

        write_record(Path(self.record), record | {"fingerprint": self.fingerprint})

    def give_up(self, status: str, cause: str) -> None:
        from phifd.measure.provenance import machine

        self.log.parent.mkdir(parents=True, exist_ok=True)
        with self.log.open("a", encoding="utf-8", errors="replace") as log:
            print(f"{status}: {cause}", file=log)
        cause = cause.encode(errors="replace").decode()
        self.finish(self.blank | {"status": status, "message": cause, "machine": machine()})


@dataclass(frozen=True)
class Order:
    tasks: list[Task]
    booking: Booking
    time_limit: float  # seconds for one run
    memory_limit: float | None  # MB for one run
    launcher: list[str]  # the command that starts the ranks; empty for one process
    attempts: int | None  # that a cluster grants the job; None on this machine

    def write(self, path: Path) -> None:
        files.write_text(path, json.dumps(self, default=vars))

    @classmethod
    def read(cls, path: Path) -> "Order":
        data = json.loads(path.read_bytes())
        tasks = [Task(**task) for task in data.pop("tasks")]
        return cls(tasks, Booking(**data.pop("booking")), **data)
