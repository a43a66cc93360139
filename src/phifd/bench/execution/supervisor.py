"""Carry out a job: `python -m phifd.bench execution.supervisor JOB PARENT ATTEMPT MINUTES MB`.

The runs go one after another in a worker process. If it crashes, hangs or takes too much memory,
the run at hand gets a failed record and a new worker takes over the rest. On a cluster, a run that
outgrows the job's allocation gets no record while attempts remain. The job then fails, so that
Snakemake submits it again with more.
"""

import functools
import math
import os
import signal
import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from phifd._util import machine
from phifd.bench.execution.job import Job, Task
from phifd.bench.execution.process import KILLED, ProcessTree, cause_of_death
from phifd.bench.execution.resources import OVERHEAD_MEGABYTES

TRY_AGAIN = 75  # EX_TEMPFAIL
_POLL_SECONDS = 0.1
_START_SECONDS = 120  # for a worker's imports, which count against no run
_END_SECONDS = 5
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


@dataclass(frozen=True)
class Abort:
    """Why a worker did not get through a run."""

    cause: str
    # What it ran out of, if anything: the run's own time or memory, or the job's allocation.
    limit: Literal["time", "memory", "allocation"] | None = None


@dataclass
class Supervisor:
    """Starts the workers of a job, and holds each run to its limits of time and memory."""

    job: Job
    path: Path  # of the job's file, which the workers read
    parent: int | None = None  # the process with which the job must end
    deadline: float = math.inf  # of the allocation
    megabytes: float = math.inf  # of the allocation
    fork: bool = False  # workers are copies of this process, which spares them the imports

    def __post_init__(self) -> None:
        if not self.job.memory_limit:
            self.megabytes = min(self.megabytes, 0.85 * machine.memory() / 1e6)

    def run(self) -> Iterator[tuple[Task, Abort]]:
        """Measure the runs that have no record, and yield each one whose worker did not survive."""
        tasks = self.job.tasks
        queue = [index for index, task in enumerate(tasks) if not task.result()]
        for index in queue:
            tasks[index].log.unlink(missing_ok=True)
        while queue:
            if not tasks[queue[0]].is_due():
                queue.pop(0)
            elif failure := self._watch(queue):
                yield tasks[queue.pop(0)], failure

    def _watch(self, queue: list[int]) -> Abort | None:
        """Start a worker, and drop runs from the queue as their records appear."""
        # An error on one rank ends them all, so ranks start anew for each run.
        assigned = queue[:1] if self.job.launcher else queue[:]
        arguments = [str(self.path), *map(str, assigned)]
        command = [sys.executable, "-P", "-m", "phifd.bench", "execution.worker", *arguments]
        program: list[str] | Callable[[], None] = [*self.job.launcher, *command]
        if self.fork:
            from phifd.bench.execution.worker import main as work

            program = functools.partial(work, *arguments)
        try:
            worker = ProcessTree(program, self._environment())
        except OSError as error:
            return Abort(f"cannot start {error.filename}: {error.strerror}")
        with worker:
            for index in assigned:
                if failure := self._await(self.job.tasks[index], worker):
                    return failure
                queue.pop(0)
            worker.wait(_END_SECONDS if self.job.launcher else 0)
        return None

    def _await(self, task: Task, worker: ProcessTree) -> Abort | None:
        """Wait until the task has a record, or else say why it will get none from this worker."""
        job, begun = self.job, False
        deadline = time.monotonic() + _START_SECONDS + job.time_limit
        is_due = task.is_due()
        while is_due and not task.result():
            status = worker.wait(_POLL_SECONDS)
            now = time.monotonic()
            if self.parent and os.getppid() != self.parent:
                raise SystemExit("the workflow has been killed")
            if not begun and task.log.exists():
                begun = True
                deadline = now + job.time_limit
            if task.result():
                break
            if status in KILLED:
                return Abort("the process was killed, most likely for want of memory", "allocation")
            if status is not None:
                # Until a run has a log, the worker and its launcher write to that of the job.
                hint = f"; see {job.log}" if job.log and not begun else ""
                return Abort(cause_of_death(status) + hint)
            if now > deadline:
                return Abort(f"stopped at the time limit of {job.time_limit:g} s", "time")
            if now > self.deadline:
                return Abort("stopped at the end of the job's allocated time", "allocation")
            used = worker.megabytes()
            if used > (job.memory_limit or math.inf):
                cause = f"out of memory: stopped at the limit of {job.memory_limit:,.0f} MB"
                return Abort(cause, "memory")
            if used > self.megabytes:
                cause = f"out of memory: over the {self.megabytes:,.0f} MB at hand"
                return Abort(cause, "allocation")
        return None

    def _environment(self) -> dict[str, str]:
        """With pinned threads, and without the traces of any launcher that started the job."""
        kept = {k: v for k, v in os.environ.items() if not k.startswith(("PMI_", "PMIX_"))}
        # PETSc would report the signal that ends a worker as its own error, and call MPI_Abort.
        kept["PETSC_OPTIONS"] = f"{kept.get('PETSC_OPTIONS', '')} -no_signal_handler".strip()
        threads = (*_THREAD_VARIABLES, "SRUN_CPUS_PER_TASK")
        return kept | dict.fromkeys(threads, str(self.job.resources.threads))


def main(path: str, parent: str, attempt: str, minutes: str, megabytes: str) -> int:
    """The job's exit status, which is 0 once every needed run has a record, failed or not."""
    for number in (signal.SIGINT, signal.SIGTERM):  # unwind, so that the worker is ended too
        signal.signal(number, lambda number, _: sys.exit(128 + number))
    job = Job.read(Path(path))
    deadline = limit = math.inf
    status = 0
    if job.attempts:
        # Stop short of the cluster's own limits, at which it would end the whole job.
        seconds = 60 * float(minutes)
        deadline = time.monotonic() + max(seconds - 60, seconds / 2)
        limit = (float(megabytes) or math.inf) - OVERHEAD_MEGABYTES
    for task, failure in Supervisor(job, Path(path), int(parent), deadline, limit).run():
        print(f"{task.record}: {failure.cause}", flush=True)
        if failure.limit == "allocation" and int(attempt) < (job.attempts or 1):
            status = TRY_AGAIN
        else:
            task.give_up(failure.cause, at_limit=failure.limit is not None)
    return status
