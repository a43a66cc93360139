"""Measure a list of runs, each to its own record and log: `python -m phifd.study.worker LIST`."""

import ctypes
import faulthandler
import json
import os
import signal
import sys
import traceback
from contextlib import suppress
from pathlib import Path
from typing import Any

from phifd.errors import UnavailableError, one_line
from phifd.measure.harness import measure
from phifd.measure.provenance import fingerprint
from phifd.measure.record import new_record, write_record
from phifd.measure.run import Run

_PR_SET_PDEATHSIG = 1


def carry_out(task: dict[str, Any], failure: str | None = None) -> None:
    """Write the task's record: measured, or with a `failure` that was seen from outside."""
    setup = Run(**task["run"]).load()
    if fingerprint(setup) != task["fingerprint"]:
        failure = "its code or case was edited while the workflow ran"
    try:
        record = new_record(setup, "failed", failure) if failure else measure(setup)
    except UnavailableError as error:
        record = new_record(setup, "skipped", one_line(error))
    except (Exception, SystemExit) as error:
        traceback.print_exc()
        record = new_record(setup, "failed", one_line(error))
    write_record(Path(task["record"]), record | {"fingerprint": task["fingerprint"]})


def _log_to(path: Path) -> None:
    """Send both streams to `path`, those of native libraries included."""
    sys.stdout.flush()
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("ab") as log:
        os.dup2(log.fileno(), 1)
        os.dup2(log.fileno(), 2)


def main(tasks: list[dict[str, Any]]) -> None:
    with suppress(AttributeError):  # on Linux, never outlive the supervisor
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    faulthandler.enable()
    for task in tasks:
        _log_to(Path(task["record"]).with_suffix(".log"))
        carry_out(task)


if __name__ == "__main__":
    main(json.loads(Path(sys.argv[1]).read_bytes()))
