"""Rows of runs.csv, and which run of one table stands for which run of another."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from phifd.bench.analysis.curves import Row, grouped

# Two runs measure the same thing only if they agree in all of these.
_PLACE = (
    *("case", "define", "member", "wavenumber", "seed", "method", "n", "shift", "score_n"),
    *("timed", "threads", "ranks"),
)
_RANGES = {"seconds_total": ("seconds_min", "seconds_max")}


@dataclass(frozen=True, eq=False)
class SavedRun:
    """A row of runs.csv."""

    row: Row

    def __getitem__(self, column: str) -> Any:
        return self.row.get(column)

    @property
    def subject(self) -> str:
        return f"{self['case']} {self['method']}"

    @cached_property
    def studies(self) -> set[str]:
        return set((self["study"] or "").split())

    @cached_property
    def settings(self) -> dict[str, str]:
        typed = f"solver={self['solver']} {self['params']} {self['options']}"
        return dict(re.findall(r"(\w+)=(.*?)(?=\s+\w+=|\s*$)", typed))

    @cached_property
    def filled(self) -> set[str]:
        """The columns in which it has a value. They show what the run was asked to measure."""
        return {column for column, value in self.row.items() if value is not None}

    def span(self, quantity: str) -> tuple[float, float]:
        """The least and the greatest value over the repeats."""
        least, greatest = _RANGES.get(quantity, (quantity, quantity))
        return self[least] or self[quantity], self[greatest] or self[quantity]


Pair = tuple[SavedRun, SavedRun]


def pair_up(old: list[SavedRun], new: list[SavedRun]) -> Iterator[Pair]:
    """Each old run that has a successor among the new ones, with that successor."""
    candidates = grouped(new, _place)
    for place, peers in grouped(old, _place).items():
        for run in peers:
            if successor := _successor(run, peers, candidates.get(place, [])):
                yield run, successor


def _place(run: SavedRun) -> tuple[Any, ...]:
    return tuple(run[column] for column in _PLACE)


def _successor(run: SavedRun, old: list[SavedRun], new: list[SavedRun]) -> SavedRun | None:
    """The run with the same settings, or else the one that has taken its place in a study.

    So a run is still compared after a default has changed, while the values of a sweep stay apart.
    """
    if same := [other for other in new if other.settings == run.settings]:
        return max(same, key=lambda r: (len(r.studies & run.studies), -len(r.filled ^ run.filled)))
    old, new = ([other for other in side if other.studies & run.studies] for side in (old, new))
    varied = _varied(old) | _varied(new)
    matches = (r for r in new if all(r.settings.get(k) == run.settings.get(k) for k in varied))
    return next(matches, None)


def _varied(runs: list[SavedRun]) -> set[str]:
    """The settings in which the runs differ."""
    return {key for run in runs for key, _ in run.settings.items() ^ runs[0].settings.items()}
