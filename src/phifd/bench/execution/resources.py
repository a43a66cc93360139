"""What a job needs of a machine or a cluster, estimated from the size of its runs."""

import math
from collections.abc import Container, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from phifd.bench.measure.run import Setup

OVERHEAD_MEGABYTES = 400  # for the processes of Snakemake and the supervisor
_IDLE_MEGABYTES = 600  # for a worker: Python, its libraries and a form's compilation
_START_SECONDS = 120
_TIMED_PASSES = 4  # a warm-up and the repeats


@dataclass(frozen=True)
class Resources:
    """The cores, memory and time of a job's first attempt. Each retry doubles the last two."""

    threads: int  # of each rank
    ranks: int
    alone: bool  # nothing else may run beside it, since it is timed
    megabytes: int  # of each rank
    minutes: int

    @classmethod
    def of(
        cls, setups: Sequence["Setup"], time_limit: float, memory_limit: float | None = None
    ) -> "Resources":
        """For runs that go one after another, with the time to wait for one that hangs."""
        run = setups[0].run
        megabytes, seconds = zip(*map(estimate, setups), strict=True)
        largest = min(max(megabytes), memory_limit or math.inf) / run.ranks
        total = _START_SECONDS + sum(min(each, time_limit) for each in seconds) + time_limit
        return cls(
            run.threads,
            run.ranks,
            run.timed,
            OVERHEAD_MEGABYTES + _IDLE_MEGABYTES + math.ceil(largest),
            math.ceil(total / 60),
        )

    def request(self, attempt: int, given: Container[str] = ()) -> dict[str, int | str | None]:
        """The resources as Snakemake's SLURM executor reads them. 0 and None ask for nothing.

        `given` holds the names that the user has set. SLURM takes memory either by the node or by
        the core, so the user's figure for one of them silences ours for the other.
        """
        factor = 2 ** (attempt - 1)
        distributed = self.ranks > 1
        # Ranks may span nodes, so their memory goes by the core, except on nodes of their own,
        # where it would count for every idle core too.
        by_core = distributed and not self.alone and "mem_mb" not in given
        by_node = not distributed and "mem_mb_per_cpu" not in given
        megabytes = factor * self.megabytes
        return {
            "mem_mb": megabytes if by_node else 0,
            "mem_mb_per_cpu": math.ceil(megabytes / self.threads) if by_core else None,
            "runtime": factor * self.minutes,
            "tasks": self.ranks,
            # With this set, the executor starts no job step itself.
            "mpi": "launcher" if distributed else None,
        }


def estimate(setup: "Setup") -> tuple[float, float]:
    """The megabytes and seconds of a run, on the high side, for a domain that fills its box."""
    run = setup.run
    nodes = setup.grid().size * (4 if "dolfinx" in setup.method.requires else 1)
    megabytes = 6e-4 * nodes + 1e-4 * setup.grid(run.score_n).size
    seconds = 1 + 3e-5 * nodes
    if setup.solver.factorises or run.cond:
        # Nested dissection leaves factors of N log N entries in 2D, and of N^(4/3) in 3D.
        is_3d = setup.case.dim == 3
        megabytes += 2e-4 * nodes ** (4 / 3) if is_3d else 6e-5 * nodes * math.log2(nodes)
        seconds += 2e-9 * nodes**2 if is_3d else 2e-8 * nodes**1.5
    return megabytes, seconds * (_TIMED_PASSES if run.timed or run.cond else 1)
