"""Work–precision comparisons: the time that a method or a solver needs for a given error.

The name is that of Hairer, Nørsett and Wanner's diagrams (Solving Ordinary Differential
Equations I). Throughout, `methods` holds one curve for each method, all on one case.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from phifd.bench.analysis.curves import Curve
from phifd.bench.suite.plan import Point

CLOSE = 0.1  # two errors, or two times, that differ by less than this fraction count as equal
RESIDUAL = 1e-10
_CONVERGED = 100 * RESIDUAL  # from this residual on, the error no longer changes


@dataclass(frozen=True)
class TimeToError:
    """The total time in which a method reaches a target error."""

    curve: Curve
    seconds: float
    bound: bool  # even its fastest run was more accurate than asked, so it may need less time
    spread: tuple[float, float]  # the seconds of the fastest and the slowest repeat

    def __str__(self) -> str:
        return f"at most {self.seconds:.2g} s" if self.bound else f"{self.seconds:.2g} s"


def time_to_error(curve: Curve, error: float) -> TimeToError | None:
    """The least total time for an L2 error of at most `error`, or None if no run reaches it.

    Between two grids, log time is interpolated linearly in log error.
    """
    key = curve.error
    runs = sorted(curve.having(key), key=lambda point: point["seconds.total"])
    for i, point in enumerate(runs):
        if point[key] <= error:
            seconds = own = point["seconds.total"]
            if i:
                before = min(runs[:i], key=lambda point: point[key])
                weight = np.log(before[key] / error) / np.log(before[key] / point[key])
                seconds = float(before["seconds.total"] ** (1 - weight) * own**weight)
            low, high = (each * seconds / own for each in point["seconds_range"] or (own, own))
            bound = i == 0 and point[key] < (1 - CLOSE) * error
            return TimeToError(curve, seconds, bound, (low, high))
    return None


def times_to_error(methods: Iterable[Curve], error: float) -> list[TimeToError]:
    """The times of the methods that reach the error, fastest first."""
    times = filter(None, (time_to_error(curve, error) for curve in methods))
    return sorted(times, key=lambda time: time.seconds)


def fastest(times: Sequence[TimeToError]) -> list[TimeToError]:
    """The first of the sorted times, and its ties: within 10%, or the spread of the repeats."""
    return [
        time
        for time in times
        if time.seconds <= (1 + CLOSE) * times[0].seconds or time.spread[0] <= times[0].spread[1]
    ]


def possibly_faster(methods: Sequence[Curve], error: float) -> list[Curve]:
    """The methods that are not the fastest to the error, but might be on other grids.

    Either a method's time is only an upper bound, since no grid was coarse enough. Or it stopped
    short of the error, but would be the fastest if extrapolated at its expected order, with a cost
    in proportion to its nodes.
    """
    times = times_to_error(methods, error)
    if not times:
        return []

    def extrapolated_seconds(curve: Curve) -> float:
        best = min(curve.having(curve.error), key=lambda point: point[curve.error], default=None)
        if best is None:
            return math.inf
        power = curve.case.dim / (curve.expected_order("l2") or 2)
        return best["seconds.total"] * (best[curve.error] / error) ** power

    too_fine = [time.curve for time in times if time.bound and time not in fastest(times)]
    too_coarse = [curve for curve in methods if curve not in [time.curve for time in times]]
    return too_fine + [c for c in too_coarse if extrapolated_seconds(c) < times[0].seconds]


def reached_errors(methods: Iterable[Curve]) -> dict[str, float]:
    """The smallest L2 error that "all" the methods with any result reach, and that "half" do.

    The first can be so coarse that it times little but the methods' fixed costs.
    """
    errors = [[point[curve.error] for point in curve.having(curve.error)] for curve in methods]
    least = sorted(map(min, filter(None, errors)))
    return {"all": least[-1], "half": least[len(least) // 2]} if least else {}


def targets(methods: Sequence[Curve]) -> list[tuple[str, float]]:
    """The study's targets as pairs ("target", error), or else the items of `reached_errors`."""
    stated = [("target", error) for error in reversed(methods[0].study.targets)]
    return stated or list(reached_errors(methods).items())


def on_finest_grid(methods: list[Curve]) -> list[tuple[Curve, Point]]:
    """The methods that have a result, each with its point on the finest grid that all have."""
    grids = [(c, {p["n"]: p for p in c.having("l2")}) for c in methods if c.having("l2")]
    common = set.intersection(*(set(grid) for _, grid in grids)) if grids else set()
    return [(curve, grid[max(common)]) for curve, grid in grids] if common else []


def solver_costs(solvers: list[Curve]) -> list[dict[str, Any]]:
    """Each solver's best time and memory, set-up included, if all solve the same system.

    The converged error is that of the run with the smallest residual.
    """
    runs = {curve.label: [p for p in curve.having("l2") if not p["score_n"]] for curve in solvers}
    runs = {label: [p for p in found if p["residual"] is not None] for label, found in runs.items()}
    everything = [point for found in runs.values() for point in found]
    if len({point["n"] for point in everything}) != 1:
        return []
    converged = min(everything, key=lambda point: point["residual"])
    if converged["residual"] > _CONVERGED:
        return []
    return [
        {"solver": label, **_least_costs(found, converged["l2"])}
        for label, found in runs.items()
        if found
    ]


def parallel_pairs(points: Iterable[Point]) -> list[tuple[Point, Point]]:
    """Pairs (serial, parallel) of timed runs that differ only in threads or ranks, at largest n."""
    timed = {p.setup.run.key: p for p in points if p["timed"] and p["status"] == "ok"}
    pairs = {}
    for point in sorted(timed.values(), key=lambda point: point["n"]):
        run = point.setup.run
        alone = timed.get(replace(run, threads=1, ranks=1).key)
        if alone and alone is not point and alone["machine.cpu"] == point["machine.cpu"]:
            pairs[replace(run, n=0).key] = alone, point
    return list(pairs.values())


def _least_costs(runs: list[Point], converged: float) -> dict[str, Any]:
    close = [point for point in runs if abs(point["l2"] / converged - 1) <= CLOSE]
    tight = [point for point in runs if point["residual"] <= RESIDUAL]
    best = min(runs, key=lambda point: point["residual"] if tight else point["l2"])
    return {
        "l2": best["l2"],
        "seconds": best["seconds.solve"],
        "seconds_to_error": min((point["seconds.solve"] for point in close), default=None),
        "seconds_to_residual": min((point["seconds.solve"] for point in tight), default=None),
        "solver_mb": best["solver_mb"],
        # A solver that iterated to convergence could have stopped sooner. A direct one could not.
        "bound": bool(close)
        and all(p["iterations"] and p["residual"] <= _CONVERGED for p in close),
    }
