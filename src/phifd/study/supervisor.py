"""Carry out an order: `python -m phifd.study.supervisor ORDER PARENT ATTEMPT MINUTES MB`.

The runs go one after another in a worker process. If it crashes, hangs or takes too much memory,
the run at hand gets a failed record and a new worker takes over the rest. On a cluster, a run that
outgrows what the job has booked gets no record while attempts remain. The job then fails, so that
Snakemake submits it again with more.
"""

import math
import os
import signal
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import psutil

from phifd.study.booking import OVERHEAD_MEGABYTES
from phifd.study.order import Order
from phifd.study.process import Child, cause_of_death

TRY_AGAIN = os.EX_TEMPFAIL
_POLL_SECONDS = 0.1
_START_SECONDS = 120  # for a worker's imports, which count against no run
_END_SECONDS = 5
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
# SIGKILL, which is how the system ends a process for want of memory, as launchers report it too.
_KILLED = (-signal.SIGKILL, signal.SIGKILL, 128 + signal.SIGKILL)


@dataclass(frozen=True)
class Allocation:
    """What a cluster has granted this attempt."""

    megabytes: float = math.inf
    deadline: float = math.inf
    is_last: bool = True


@dataclass(frozen=True)
class Stop:
    """Why a worker ended, and whether a larger allocation might have let it go on."""

    cause: str
    outgrown: bool = False


class Supervisor:
    def __init__(self, path: Path, parent: int, allocation: Allocation) -> None:
        self.path, self.parent, self.allocation = path, parent, allocation
        self.order = Order.read(path)
        self.memory_limit = self.order.memory_limit or 0.85 * psutil.virtual_memory().total / 1e6

    def run(self) -> int:
        """The job's exit status, which is 0 once every run has a record, failed or not."""
        tasks, status = self.order.tasks, 0
        queue = [index for index, task in enumerate(tasks) if not task.is_done()]
        print(f"{len(queue)} runs to do", flush=True)
        for index in queue:
            tasks[index].log.unlink(missing_ok=True)
        while queue:
            if not (stop := self._watch(queue)):
                continue
            task = tasks[queue.pop(0)]
            print(f"{task.record}: {stop.cause}", flush=True)
            if stop.outgrown and not self.allocation.is_last:
                status = TRY_AGAIN
            else:
                task.give_up("failed", stop.cause)
        return status

    def _watch(self, queue: list[int]) -> Stop | None:
        """Start a worker, and drop runs from the queue as their records appear."""
        # An error on one rank ends them all, so ranks start anew for each run.
        mine = queue[:1] if self.order.launcher else queue[:]
        command = [sys.executable, "-P", "-m", "phifd.study.worker", str(self.path)]
        try:
            worker = Child([*self.order.launcher, *command, *map(str, mine)], self._environment())
        except OSError as error:
            return Stop(f"cannot start {error.filename}: {error.strerror}")
        with worker:
            for index in mine:
                if stop := self._await(index, worker):
                    return stop
                queue.pop(0)
            worker.wait(_END_SECONDS if self.order.launcher else 0)
        return None

    def _await(self, index: int, worker: Child) -> Stop | None:
        task, order, allocation = self.order.tasks[index], self.order, self.allocation
        deadline, begun = time.monotonic() + _START_SECONDS + order.time_limit, False
        while not task.is_done():
            status, now = worker.wait(_POLL_SECONDS), time.monotonic()
            if os.getppid() != self.parent:
                raise SystemExit("the workflow has been killed")
            if not begun and (begun := task.log.exists()):
                deadline = now + order.time_limit
            if task.is_done():
                break
            if status in _KILLED:
                return Stop("the process was killed, most likely for want of memory", True)
            if status is not None:
                return Stop(cause_of_death(status) + self._hint(begun))
            if now > deadline:
                return Stop(f"stopped at the time limit of {order.time_limit:g} s")
            if now > allocation.deadline:
                return Stop("stopped at the end of the job's booked time", True)
            if (used := worker.megabytes()) > self.memory_limit:
                return Stop(f"out of memory: stopped at the limit of {self.memory_limit:,.0f} MB")
            if used > allocation.megabytes:
                return Stop(f"out of memory: over the {allocation.megabytes:,.0f} MB at hand", True)
        return None

    def _hint(self, begun: bool) -> str:
        """Until a run has a log, the worker and its launcher write to that of the job."""
        log = self.path.parents[1] / "logs" / "measure" / f"{self.path.stem}.log"
        return "" if begun else f"; see {log}"

    def _environment(self) -> dict[str, str]:
        """With pinned threads, and without the traces of any launcher that started the job."""
        kept = {k: v for k, v in os.environ.items() if not k.startswith(("PMI_", "PMIX_"))}
        threads = (*_THREAD_VARIABLES, "SRUN_CPUS_PER_TASK")
        return kept | dict.fromkeys(threads, str(self.order.booking.threads))


def main(order: str, parent: str, attempt: str, minutes: str, megabytes: str) -> int:
    allocation = Allocation()
    if attempts := Order.read(Path(order)).attempts:
        # Stop short of the cluster's own limits, at which it would end the whole job.
        seconds = 60 * float(minutes)
        deadline = time.monotonic() + max(seconds - 60, seconds / 2)
        room = (float(megabytes) or math.inf) - OVERHEAD_MEGABYTES
        allocation = Allocation(room, deadline, int(attempt) >= attempts)
    return Supervisor(Path(order), int(parent), allocation).run()


if __name__ == "__main__":
    for number in (signal.SIGINT, signal.SIGTERM):  # unwind, so that the worker is ended too
        signal.signal(number, lambda number, _: sys.exit(128 + number))
    sys.exit(main(*sys.argv[1:]))
