"""The time and memory that a run takes."""

import math
import statistics
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from phifd._util.mpi import Ranks
from phifd.bench.measure import memory
from phifd.driver import Driver, Phase

LONG = 7.0  # seconds; a run that takes this long is timed once
# Any other goes on to each number of repeats for as long as their total is under these seconds.
REPEATS = {3: math.inf, 5: 12.0, 9: 1.0}

Seconds = dict[str, float | None]


@dataclass
class MemoryMeter:
    """A `Watch` that takes the resident memory at the start of each phase, and at its peak."""

    starts: dict[Phase, float] = field(default_factory=dict)
    peaks: dict[Phase, float] = field(default_factory=dict)

    @contextmanager
    def __call__(self, phase: Phase, doing: str) -> Iterator[None]:
        self.starts.setdefault(phase, memory.restart_peak())
        yield
        self.peaks[phase] = max(self.peaks.get(phase, 0.0), memory.peak())

    def megabytes(self, ranks: Ranks) -> dict[str, float | None]:
        solver = ranks.max(self.peaks["solve"] - self.starts["solve"])
        return {
            "peak_mb": ranks.max(max(self.peaks.values()) - self.starts["sample"]),
            "solver_mb": solver if "assemble" in self.peaks else None,
        }


def seconds_of(driver: Driver, ranks: Ranks) -> Seconds:
    """By phase. Of a method that solves by itself, only the sampling and the total are known."""
    spent = driver.seconds
    seconds: Seconds = {"sample": spent["sample"], "assemble": None, "solve": None}
    if not driver.settings.method.solves_itself:
        seconds |= {"assemble": spent["assemble"], "solve": spent["solve"]}
    # All ranks go by one clock, so that they agree on whether to repeat.
    return ranks.gather(seconds | {"total": sum(spent.values())})[0]


def wants_more(samples: list[Seconds]) -> bool:
    totals = _totals(samples)
    wanted = (len(totals) < count and sum(totals) < budget for count, budget in REPEATS.items())
    return totals[0] < LONG and any(wanted)


def summary(samples: list[Seconds]) -> dict[str, Any]:
    """The record's fields on time."""
    known = {phase: [t for s in samples if (t := s[phase]) is not None] for phase in samples[0]}
    return {
        "seconds": {phase: statistics.median(t) if t else None for phase, t in known.items()},
        "seconds_range": [min(_totals(samples)), max(_totals(samples))],
        "repeats": len(samples),
    }


def _totals(samples: list[Seconds]) -> list[float]:
    return [sample["total"] or 0.0 for sample in samples]
