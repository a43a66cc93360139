"""Rules that decide from earlier records whether a run is needed.

A plan lists every run that might be. The workers and the readers of the records apply the same
rules, so nothing is stored of a run that was not needed, and no decision can go stale.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

from phifd.bench.measure.record import Record
from phifd.bench.suite.orders import is_rounding, slope

Records = Sequence[Record]

_FIRST_N = {1: 64, 2: 32, 3: 16}  # by dimension
_COARSEST_N = 4
_FINEST_N = 2**23  # the last rung that a `Grid` allows
_MOST_CELLS = 2**24
_MOST_FAILURES = 4  # in a row; a grid may just be too coarse for the shape
_MEMORY_GROWTH = 4  # from one rung to the next, as of a factorisation in 3D
_OUT_OF_REACH = 3  # a ladder ends if its next target is predicted to take this many budgets


def ladder(dim: int, first_n: int | None = None) -> tuple[list[int], list[int]]:
    """The values of n upwards and downwards from the rung nearest `first_n`, in steps of √2."""
    sizes = [round(2 ** (k / 2)) for k in range(2 * _MOST_CELLS.bit_length())]
    sizes = [n for n in sizes if _COARSEST_N <= n <= _FINEST_N and n**dim <= _MOST_CELLS]
    first = sizes.index(min(sizes, key=lambda n: abs(n - (first_n or _FIRST_N[dim]))))
    return sizes[first:], sizes[first::-1]


@dataclass(frozen=True)
class Rule:
    """Says whether a run is needed, given the records of the runs that it depends on."""

    def holds(self, earlier: Sequence[Record | None]) -> bool:
        """Whether the run is needed. It is not until all the earlier runs have records."""
        known = list(filter(None, earlier))
        return len(known) == len(earlier) and self.goes_on(known)

    def goes_on(self, earlier: Records) -> bool:
        raise NotImplementedError

    def excused(self, records: Records) -> list[int]:
        """The indices of failed runs that the rule's choice of grid explains, so they do not count.

        `records` has those of the earlier runs, and then that of the run itself.
        """
        return []


@dataclass(frozen=True)
class Climb(Rule):
    """Take the next finer grid, until the finest target is met or the budget is spent."""

    error: str  # the field of a record that the targets are for
    targets: Sequence[float]
    seconds: float
    megabytes: float
    dim: int
    order: float | None  # the expected order in L2

    def goes_on(self, earlier: Records) -> bool:
        failures = 0
        for record in earlier:
            failures = failures + 1 if record["status"] == "failed" else 0
            if failures == _MOST_FAILURES or self._is_last(record):
                return False
        results = [record for record in earlier if record["status"] == "ok"]
        return not any(self._is_out_of_reach(*pair) for pair in itertools.pairwise(results))

    def excused(self, records: Records) -> list[int]:
        """Failures on grids coarser than one with a result, if no earlier grid met a target."""
        if records[-1]["status"] != "ok" or any(self._met(record) for record in records[:-1]):
            return []
        return [i for i, record in enumerate(records) if record["status"] == "failed"]

    def _met(self, record: Record) -> bool:
        return record["status"] == "ok" and record[self.error] <= max(self.targets)

    def _is_last(self, record: Record) -> bool:
        if record["status"] != "ok":
            return record["status"] == "skipped" or record.get("at_limit", False)
        return (
            self.error not in record  # a method with only its own points has no true norms
            or record[self.error] <= min(self.targets)
            or record["seconds"]["total"] > self.seconds
            or _MEMORY_GROWTH * (record["peak_mb"] or 0) > self.megabytes
        )

    def _is_out_of_reach(self, before: Record, record: Record) -> bool:
        """Whether the next target would take several budgets, at the expected order."""
        error, seconds = record[self.error], record["seconds"]["total"]
        # The time is taken as a constant plus a part, `growing`, in proportion to the cells.
        added = 1 - (before["n"] / record["n"]) ** self.dim  # the fraction of cells that are new
        growing = min(seconds, (seconds - before["seconds"]["total"]) / added)
        target = max(target for target in self.targets if target < error)
        predicted = growing * (error / target) ** (self.dim / (self.order or math.inf))
        # Until a grid resolves the problem, the error can fall much faster than its order says.
        resolved = self._met(record) and growing > self.seconds / 10
        return resolved and predicted > _OUT_OF_REACH * self.seconds


@dataclass(frozen=True)
class Descend(Rule):
    """Take the next coarser grid, until the coarsest target is missed or the budget is spent."""

    error: str
    target: float
    seconds: float

    def goes_on(self, earlier: Records) -> bool:
        if any(r["status"] != "ok" or r.get(self.error, math.inf) > self.target for r in earlier):
            return False
        # A coarser grid can cost more, if it barely resolves the shape.
        times = itertools.pairwise(record["seconds"]["total"] for record in earlier)
        return not any(coarse > max(fine, self.seconds) for fine, coarse in times)

    def excused(self, records: Records) -> list[int]:
        return [len(records) - 1] if records[-1]["status"] == "failed" else []


@dataclass(frozen=True)
class Refit(Rule):
    """Take shifted grids too, if an order falls short on the unshifted ones."""

    least: dict[str, float]  # orders, by norm

    def goes_on(self, earlier: Records) -> bool:
        records = [r for r in earlier if r["status"] == "ok" and not is_rounding(r)]

        def falls_short(norm: str) -> bool:
            known = [record for record in records if record.get(norm)]
            order = slope([record["h"] for record in known], [record[norm] for record in known])
            return order is not None and order < self.least[norm]

        return any(map(falls_short, self.least))

    def excused(self, records: Records) -> list[int]:
        """A shift may move the box's side into the domain."""
        return [len(records) - 1] if records[-1].get("bad_input") else []
