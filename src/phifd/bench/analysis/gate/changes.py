"""What got better or worse between two tables of runs. See docs/benchmark/results.md."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path

import pandas as pd

from phifd._util import text
from phifd.bench.analysis.curves import grouped
from phifd.bench.analysis.gate.checks import Check
from phifd.bench.analysis.gate.pairing import Pair, SavedRun, pair_up
from phifd.bench.analysis.saved import from_csv, read_table
from phifd.bench.analysis.tables import run_table
from phifd.bench.measure.errors.norms import ABSOLUTE_NORMS
from phifd.bench.measure.scoring import ERRORS, ERRORS_ON_REQUEST
from phifd.bench.suite.plan import Point
from phifd.errors import InputError
from phifd.schemes.method import CONDITION_NUMBERS


@dataclass(frozen=True)
class Noise:
    """By how much a quantity may rise and still count as the same."""

    factor: float
    offset: float = 0.0

    def exceeded(self, before: float, after: float) -> bool:
        return after > self.factor * before + self.offset


_ERRORS = (*ERRORS, *ABSOLUTE_NORMS)
_REPEATABLE = {
    **dict.fromkeys(_ERRORS, Noise(1.05, 1e-12)),
    **dict.fromkeys(CONDITION_NUMBERS, Noise(1.05)),
    **dict.fromkeys(("iterations", "krylov_plain", "krylov_scaled"), Noise(1.25, 2)),
}
# These are compared for timed runs only, and only on one kind of machine.
_COSTS = {"seconds_total": Noise(1.5, 0.01), "peak_mb": Noise(1.25, 20)}


class Trend(StrEnum):
    """The direction of a change. The members are in the order in which they are printed."""

    NOTE = "note"
    BETTER = "better"
    WORSE = "WORSE"


@dataclass(frozen=True)
class Change:
    trend: Trend
    subject: str
    detail: str


def read_runs(path: Path) -> list[SavedRun]:
    """The runs of a results folder or of a runs.csv."""
    table = read_table(path, "runs")
    if absent := [key for key in ("case", "method", "n", "status", "l2") if key not in table]:
        raise InputError(f"{path} is not a table of runs: it has no column {absent[0]!r}")
    if table.empty:
        raise InputError(f"{path} holds no runs")
    for column in table.columns.intersection(["n", *_REPEATABLE, *_COSTS]):
        if not pd.api.types.is_numeric_dtype(table[column]):
            raise InputError(f"{path}: the column {column!r} holds something other than numbers")
    return _runs(table)


def difference(before: list[SavedRun], after: list[SavedRun]) -> tuple[list[Pair], list[Change]]:
    """The pairs of an old and a new run in which both have a result, and all that has changed."""
    pairs = list(pair_up(before, after))
    if not pairs:
        raise InputError("the old and the new results have no run in common")
    both = [(a, b) for a, b in pairs if a["status"] == b["status"] == "ok"]
    timed = [(a, b) for a, b in both if a["timed"]]
    alike = [pair for pair in timed if len({_machine(run) for run in pair}) == 1]

    changes = [*_unpaired(before, after, pairs), *_statuses(pairs), *_settings(both)]
    changes += [*_lost_errors(both), *_quantities(both, _REPEATABLE), *_quantities(alike, _COSTS)]
    if apart := len(timed) - len(alike):
        detail = f"not compared for {text.counted(apart, 'run')}, since the machines differ"
        changes.append(Change(Trend.NOTE, "time and memory", detail))
    return both, sorted(changes, key=lambda change: list(Trend).index(change.trend))


def baseline_checks(old: list[SavedRun], points: list[Point]) -> list[Check]:
    """The changes since `old`, as checks of the gate."""
    new = _runs(from_csv(run_table(points).csv()))
    uses = dict(zip(new, grouped(points, lambda point: point.setup.run.key).values(), strict=True))
    pairs, changes = difference(old, new)
    compared = {run for _, run in pairs}
    judged = [point for run in compared for point in uses[run]]
    return [
        Check("baseline", "runs", True, f"{len(compared)} were compared", judged=judged),
        *(Check("baseline", c.subject, c.trend is not Trend.WORSE, c.detail) for c in changes),
    ]


def _runs(table: pd.DataFrame) -> list[SavedRun]:
    return list(map(SavedRun, table.astype(object).where(table.notna(), None).to_dict("records")))


def _machine(run: SavedRun) -> tuple[str, int]:
    return run["machine_cpu"], run["machine_cores"]


def _statuses(pairs: list[Pair]) -> Iterator[Change]:
    changed = [(a, b) for a, b in pairs if (a["status"] == "ok") != (b["status"] == "ok")]
    groups = grouped(changed, lambda pair: (pair[0].subject, pair[0]["status"], pair[1]["status"]))
    for (subject, was, now), group in groups.items():
        detail = f"{text.counted(len(group), 'run')} went from {was} to {now}"
        if now == "ok":
            yield Change(Trend.BETTER, subject, detail)
        else:
            yield Change(Trend.WORSE, subject, f"{detail}: {group[0][1]['message']}")


def _unpaired(old: list[SavedRun], new: list[SavedRun], pairs: list[Pair]) -> Iterator[Change]:
    """Note unpaired runs. A method that has vanished counts as worse: its file may be broken."""
    paired, methods = {run for pair in pairs for run in pair}, {run["method"] for run in new}
    for side, runs in (("old", old), ("new", new)):
        left = [run for run in runs if run not in paired]
        for method, group in grouped(left, lambda run: run["method"]).items():
            lost = method not in methods and any(run["status"] == "ok" for run in group)
            detail = f"only the {side} results have {'this method' if lost else 'these runs'}"
            subject = f"{method}, {text.counted(len(group), 'run')}"
            yield Change(Trend.WORSE if lost else Trend.NOTE, subject, detail)


def _settings(pairs: list[Pair]) -> Iterator[Change]:
    edits = {
        (old["method"], key, old.settings.get(key, "unset"), new.settings.get(key, "unset"))
        for old, new in pairs
        for key in old.settings | new.settings
    }
    for method, key, was, now in sorted(edits):
        if was != now:
            yield Change(Trend.NOTE, method, f"{key} went from {was} to {now}")


def _lost_errors(pairs: list[Pair]) -> Iterator[Change]:
    """An error that is no longer measured could be anything, so it counts as worse."""

    def is_lost(key: str, old: SavedRun, new: SavedRun) -> bool:
        # A run that now serves other studies may simply not have been asked for it.
        is_due = key not in ERRORS_ON_REQUEST or bool(old.studies & new.studies)
        return is_due and old[key] is not None and new[key] is None

    for subject, group in grouped(pairs, lambda pair: pair[0].subject).items():
        for key in _ERRORS:
            if lost := [old for old, new in group if is_lost(key, old, new)]:
                first = lost[0]
                detail = (
                    f"is missing from {len(lost)} of {text.counted(len(group), 'run')}: it was "
                    f"{first[key]:.3g} at n = {first['n']} in {first['study']}"
                )
                yield Change(Trend.WORSE, f"{subject} {key}", detail)


def _quantities(pairs: list[Pair], noises: dict[str, Noise]) -> Iterator[Change]:
    """For each case, method and quantity: how many runs changed, and the one that changed most."""
    for subject, group in grouped(pairs, lambda pair: pair[0].subject).items():
        for key, noise in noises.items():
            known = [(a, b) for a, b in group if a[key] is not None and b[key] is not None]
            judged = [pair for pair in known if not _is_redundant(pair, key)]
            # With repeats, the least time of one side must exceed the greatest of the other.
            rose = [(a, b) for a, b in judged if noise.exceeded(a.span(key)[1], b.span(key)[0])]
            fell = [(a, b) for a, b in judged if noise.exceeded(b.span(key)[1], a.span(key)[0])]
            for trend, verb, changed in ((Trend.WORSE, "rose", rose), (Trend.BETTER, "fell", fell)):
                if changed:
                    old, new = max(changed, key=lambda pair: _factor(pair, key))
                    detail = (
                        f"{verb} in {len(changed)} of {text.counted(len(known), 'run')}, by up to "
                        f"a factor {_factor((old, new), key):.3g}: from {old[key]:.3g} to "
                        f"{new[key]:.3g} at n = {new['n']} in {new['study']}"
                    )
                    yield Change(trend, f"{subject} {key}", detail)


def _is_redundant(pair: Pair, key: str) -> bool:
    """Whether `key` is an absolute error that has changed by the same factor as the relative."""
    old, new = pair
    relative = key.removeprefix("absolute_")
    if key == relative or None in (old[relative], new[relative]):
        return False
    return math.isclose(old[key] * new[relative], new[key] * old[relative], rel_tol=1e-3)


def _factor(pair: Pair, key: str) -> float:
    low, high = sorted(run[key] for run in pair)
    return high / low if low else math.inf
