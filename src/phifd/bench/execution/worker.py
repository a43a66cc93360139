"""Measure runs, each to its record and log: `python -m phifd.bench execution.worker JOB INDEX…`."""

import contextlib
import faulthandler
import functools
import gc
import os
import signal
import sys
import traceback
from pathlib import Path

from phifd._util import files, machine, mpi
from phifd.bench.execution.job import Job, Task
from phifd.bench.measure.harness import measure
from phifd.bench.measure.provenance import fingerprint
from phifd.bench.measure.run import Run
from phifd.errors import InputError, RunError, UnavailableError, one_line
from phifd.problem.case import Case
from phifd.shapes import load_case


def carry_out(job: Job, task: Task) -> None:
    """Write the task's record, whatever its outcome."""
    world, setup = mpi.ALONE, None
    try:
        world = mpi.world()
        run = Run(**task.run)
        setup = run.load(_case(run.case, tuple(run.define.items()), run.member))
        _open_log(job, task)
        if fingerprint(setup) != task.fingerprint:
            raise RunError("its code or case was edited while the job ran")
        with contextlib.chdir("."):  # a plugin may wander off
            record = measure(setup, task.repeat_seconds)
        _flush()  # the worker may be ended as soon as its last record is there
        if world.rank == 0:
            task.finish(record)
    except (Exception, SystemExit) as error:
        _open_log(job, task)
        if job.log or os.environ.get("PHIFD_DEBUG"):
            traceback.print_exc()
        all_failed = world.all_failed()
        if world.rank == 0 or not all_failed:
            _give_up(task, error, setup.method.path if setup else None)
        if not all_failed:
            world.abort(1)


@functools.lru_cache(maxsize=8)
def _case(reference: str, define: tuple[tuple[str, object], ...], member: int | None) -> Case:
    """A case takes longer to read than a small run to solve. It holds all that it was read from."""
    return load_case(reference, dict(define), member)


def _give_up(task: Task, error: BaseException, plugin: Path | None) -> None:
    cause = one_line(error)
    if isinstance(error, UnavailableError):
        task.give_up(cause, "skipped")
    elif isinstance(error, InputError):
        task.give_up(cause, bad_input=True)
    else:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == str(plugin)]
        if plugin and lines:
            cause += f" (line {lines[-1]} of {files.relative(plugin)})"
        task.give_up(cause)


def _open_log(job: Job, task: Task) -> None:
    """Send both streams to the run's log, those of native libraries included."""
    _flush()
    task.log.parent.mkdir(parents=True, exist_ok=True)
    with task.log.open("ab") as log:
        if job.log:
            os.dup2(log.fileno(), 2)
    os.dup2(2, 1)


def _flush() -> None:
    sys.stdout.flush()
    machine.flush_native_output()


def main(path: str, *indices: str) -> None:
    gc.freeze()  # Each run searches for garbage, and need not go through the imports.
    faulthandler.enable()
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # Ctrl-C needs no traceback from here
    job = Job.read(Path(path))
    for index in indices:
        task = job.tasks[int(index)]
        if not task.conditions or task.is_due():
            carry_out(job, task)
