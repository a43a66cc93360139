"""The processes that share one solve. MPI is imported only if there are several."""

import functools
import os
import sys
import time
from dataclasses import dataclass
from typing import Any, NoReturn

from phifd.errors import RunError, UnavailableError

_SIZE_VARIABLES = ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE")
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

    def exchange(self, parcels: list[Any]) -> list[Any]:
        """Send parcel i to rank i, and get one from each rank."""
        return self.comm.alltoall(parcels) if self.comm else parcels

    def sum(self, value: Any) -> Any:
        return sum(self.gather(value))

    def max(self, value: Any) -> Any:
        return max(self.gather(value))

    def all_failed(self) -> bool:
        """After an error: whether all the others met one too. If not, they wait for us in vain."""
        if not self.comm:
            return True
        arrival, deadline = self._alarm.Ibarrier(), time.monotonic() + _GRACE_SECONDS
        while not (arrived := arrival.Test()) and time.monotonic() < deadline:
            time.sleep(0.01)
        return arrived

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
