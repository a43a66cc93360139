"""The MPI ranks that run one solve. MPI is imported only if there are several."""

import functools
import os
import sys
import time
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NoReturn

from phifd.errors import RunError, UnavailableError

_SIZE_VARIABLES = ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE")
_RANK_VARIABLES = ("PMI_RANK", "PMIX_RANK", "OMPI_COMM_WORLD_RANK")
_MPIEXEC_VARIABLES = ("MPI_LOCALNRANKS", "OMPI_COMM_WORLD_SIZE")  # of MPICH and of Open MPI
_GRACE_SECONDS = 3.0


@dataclass(frozen=True)
class Ranks:
    """An MPI communicator, or none for a process that works alone. All methods are collective."""

    comm: Any = None
    _alarm: Any = None  # a second communicator, which no half-done collective can block

    @property
    def size(self) -> int:
        return self.comm.size if self.comm else 1

    @property
    def rank(self) -> int:
        return self.comm.rank if self.comm else 0

    def gather(self, value: Any) -> list[Any]:
        """Every rank's `value`, on every rank."""
        return self.comm.allgather(value) if self.comm else [value]

    def exchange(self, messages: list[Any]) -> list[Any]:
        """Send message i to rank i, and get one from each rank."""
        return self.comm.alltoall(messages) if self.comm else messages

    def sum(self, value: Any) -> Any:
        return sum(self.gather(value))

    def max(self, value: Any) -> Any:
        return max(self.gather(value))

    def all_failed(self) -> bool:
        """After an error: whether all the others met one too. If not, they wait for us in vain."""
        if not self.comm:
            return True
        arrival = self._alarm.Ibarrier()
        deadline = time.monotonic() + _GRACE_SECONDS
        while not arrival.Test():
            if time.monotonic() > deadline:
                return False
            time.sleep(0.01)
        return True

    def abort(self, status: int) -> NoReturn:
        """End every rank at once."""
        sys.stderr.flush()
        if self.comm:
            time.sleep(0.2)  # the launcher drops output that it has not passed on yet
            self.comm.Abort(status)
        raise SystemExit(status)


ALONE = Ranks()


def launched() -> int:
    """How many ranks an MPI launcher started, this one included."""
    for name in _SIZE_VARIABLES:
        if name in os.environ:
            return int(os.environ[name])
    return int(os.environ.get("SLURM_STEP_NUM_TASKS", 1)) if "PMIX_RANK" in os.environ else 1


def launched_first() -> bool:
    """Whether this is rank 0, as far as can be told without MPI."""
    return launched() == 1 or all(os.environ.get(name, "0") == "0" for name in _RANK_VARIABLES)


def leave_interactive_step() -> None:
    """Forget the ranks that the shell from `srun -n N --pty` passes on to every command.

    Only that one shell runs the command. MPI would wait for the other tasks, or abort.
    """
    task = os.environ.get("SLURM_TASK_PID", "")
    if "SLURM_PTY_PORT" not in os.environ or task in ("", str(os.getpid())):
        return
    if any(name in os.environ for name in _MPIEXEC_VARIABLES):
        return
    import psutil

    # The tasks of an `srun` that is typed into that shell have no terminal, and are true ranks.
    with suppress(psutil.Error):
        if psutil.Process(int(task)).terminal():
            for name in [name for name in os.environ if name.startswith(("PMI_", "PMIX_"))]:
                del os.environ[name]


@functools.cache
def world() -> Ranks:
    """All the ranks that were launched."""
    if launched() == 1:
        return ALONE
    try:
        from mpi4py import MPI
    except ImportError:
        raise UnavailableError("running on several ranks needs mpi4py and petsc4py") from None
    if MPI.COMM_WORLD.size != launched():
        raise RunError("the launcher belongs to another MPI than mpi4py; use the environment's own")
    return Ranks(MPI.COMM_WORLD, MPI.COMM_WORLD.Dup())
