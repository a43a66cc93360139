"""Measure runs, each to its own record and log: `python -m phifd.study.worker ORDER INDEX...`."""

import contextlib
import ctypes
import faulthandler
import os
import sys
import traceback
from pathlib import Path

from phifd import ranks
from phifd.errors import RunError, UnavailableError, one_line
from phifd.measure.harness import measure
from phifd.measure.provenance import fingerprint
from phifd.measure.run import Run
from phifd.study.order import Order, Task


def carry_out(task: Task) -> None:
    """Write the task's record, whatever its outcome. Its log opens when the measuring begins."""
    world = ranks.ALONE
    try:
        world = ranks.world()
        setup = Run(**task.run).load()
        _log_to(task.log)
        if fingerprint(setup) != task.fingerprint:
            raise RunError("its code or case was edited while the workflow ran")
        with contextlib.chdir("."):  # a plugin may wander off
            record = measure(setup)
        if world.rank == 0:
            task.finish(record)
    except (Exception, SystemExit) as error:
        _log_to(task.log)
        traceback.print_exc()
        together = world.all_failed()
        if world.rank == 0 or not together:
            status = "skipped" if isinstance(error, UnavailableError) else "failed"
            task.give_up(status, one_line(error))
        if not together:
            world.abort(1)


def _log_to(path: Path) -> None:
    """Send both streams to `path`, those of native libraries included."""
    sys.stdout.flush()
    ctypes.CDLL(None).fflush(None)
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("ab") as log:
        os.dup2(log.fileno(), 1)
        os.dup2(log.fileno(), 2)


def main(order: str, *indices: str) -> None:
    faulthandler.enable()
    tasks = Order.read(Path(order)).tasks
    for index in indices:
        carry_out(tasks[int(index)])


if __name__ == "__main__":
    main(*sys.argv[1:])
