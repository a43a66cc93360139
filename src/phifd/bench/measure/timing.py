"""The time that a run takes, and how often it is repeated. See docs/benchmark/measuring.md."""

import math
import statistics
from typing import Any

from phifd._util.mpi import Ranks
from phifd.driver import Driver

_LONG_SECONDS = 3.0  # a run that takes this long is timed once
# Any other is repeated up to each of these counts while the repeats total under so many seconds.
_REPEATS = {3: math.inf, 5: 5.0, 9: 1.0}

Seconds = dict[str, float | None]


def seconds_of(driver: Driver, ranks: Ranks) -> Seconds:
    """The seconds of each stage. A method that solves by itself has only "sample" and "total"."""
    spent = driver.seconds
    seconds: Seconds = {"sample": spent["sample"], "assemble": None, "solve": None}
    if not driver.settings.method.solves_itself:
        seconds |= {"assemble": spent["assemble"], "solve": spent["solve"]}
    # All ranks go by one clock, so that they agree on whether to repeat.
    return ranks.gather(seconds | {"total": sum(spent.values())})[0]


def needs_another(samples: list[Seconds], most_seconds: float = math.inf) -> bool:
    """Whether a timed run is repeated once more. Repeats stop once they total `most_seconds`."""
    totals = _totals(samples)
    wanted = (len(totals) < count and sum(totals) < budget for count, budget in _REPEATS.items())
    return totals[0] < _LONG_SECONDS and sum(totals) < most_seconds and any(wanted)


def summary(samples: list[Seconds]) -> dict[str, Any]:
    """The record's fields on time: the median of each stage, and the range of the totals."""
    totals = _totals(samples)
    medians = {stage: _median([each[stage] for each in samples]) for stage in samples[0]}
    return {"seconds": medians, "seconds_range": [min(totals), max(totals)], "repeats": len(totals)}


def _median(times: list[float | None]) -> float | None:
    known = [time for time in times if time is not None]
    return statistics.median(known) if known else None


def _totals(samples: list[Seconds]) -> list[float]:
    return [sample["total"] or 0.0 for sample in samples]
