"""Carry out a batch: `python -m phifd.study.supervisor BATCH.json`.

The runs go one after another in a worker process. If it crashes, hangs or takes too much memory,
the run at hand gets a failed record and a new worker takes over the rest.
"""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil

from phifd import files

Task = dict[str, Any]
_POLL_SECONDS = 0.1
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def supervise(batch: dict[str, Any]) -> None:
    tasks = [task for task in batch["tasks"] if not _is_done(task)]
    for task in tasks:
        for suffix in (".json", ".log"):
            Path(task["record"]).with_suffix(suffix).unlink(missing_ok=True)
    print(f"{len(tasks)} of {len(batch['tasks'])} runs to do", flush=True)
    memory_limit = batch["memory_limit"] or 0.85 * psutil.virtual_memory().total / 1e6
    while tasks:
        cause = _watch(tasks, batch["time_limit"], memory_limit)
        if tasks:
            _fail(tasks.pop(0), cause)


def _is_done(task: Task) -> bool:
    with suppress(OSError, ValueError, KeyError):
        record = json.loads(Path(task["record"]).read_bytes())
        return record["fingerprint"] == task["fingerprint"] and record["status"] != "failed"
    return False


def _watch(tasks: list[Task], time_limit: float, memory_limit: float) -> str:
    """Start a worker, and drop tasks from the list as their records appear. Say why it ended."""
    environment = os.environ | dict.fromkeys(_THREAD_VARIABLES, str(tasks[0]["run"]["threads"]))
    listing = Path(tasks[0]["record"]).with_suffix(".tasks")
    files.write_text(listing, json.dumps(tasks))
    command = [sys.executable, "-P", "-m", "phifd.study.worker", str(listing)]
    worker = psutil.Popen(command, stdin=subprocess.DEVNULL, env=environment)
    deadline = time.monotonic() + time_limit
    try:
        while True:
            with suppress(psutil.TimeoutExpired):
                worker.wait(_POLL_SECONDS)
            while tasks and Path(tasks[0]["record"]).exists():
                tasks.pop(0)
                deadline = time.monotonic() + time_limit
            if worker.returncode is not None:
                return _cause_of_death(int(worker.returncode))
            if time.monotonic() > deadline:
                return f"stopped at the time limit of {time_limit:g} s"
            if _megabytes(worker) > memory_limit:
                return f"out of memory: stopped at the limit of {memory_limit:,.0f} MB"
    finally:
        listing.unlink(missing_ok=True)
        for process in _family(worker):
            with suppress(psutil.Error):
                process.kill()
        worker.wait()


def _family(worker: psutil.Process) -> list[psutil.Process]:
    with suppress(psutil.Error):
        return [*worker.children(recursive=True), worker]
    return []


def _megabytes(worker: psutil.Process) -> float:
    with suppress(psutil.Error):
        return worker.memory_info().rss / 1e6
    return 0


def _cause_of_death(status: int) -> str:
    if status == -signal.SIGKILL:
        return "the process was killed, most likely for want of memory"
    if status < 0:
        return f"the process crashed: {signal.strsignal(-status)}"
    return f"the process ended with status {status} before the run was done"


def _fail(task: Task, cause: str) -> None:
    from phifd.study.worker import carry_out  # the numerics take a while to import

    log = Path(task["record"]).with_suffix(".log")
    with log.open("a", encoding="utf-8") as file:
        print(cause, file=file)
    carry_out(task, failure=cause)


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(143))  # so that the worker is ended too
    supervise(json.loads(Path(sys.argv[1]).read_bytes()))
