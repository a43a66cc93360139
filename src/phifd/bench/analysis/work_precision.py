"""Who gets there first: methods to a given error, and solvers on one system."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from phifd.bench.analysis.curves import Curve
from phifd.bench.suite.plan import Point

CLOSE = 0.1  # an error within this share of a target counts as that error
RESIDUAL = 1e-10
_CONVERGED = 100 * RESIDUAL  # from this residual on, the error no longer changes


@dataclass(frozen=True)
class Arrival:
    """When a curve reaches an error."""

    curve: Curve
    seconds: float
    bound: bool  # even its fastest run was more accurate than asked, so it may need less time
    spread: tuple[float, float]  # the seconds of the fastest and the slowest repeat


def arrival(curve: Curve, error: float) -> Arrival | None:
    """The least total time for an L2 error of at most `error`, between grids by interpolation."""
    key = curve.error
    runs = sorted(curve.having(key), key=lambda point: point["seconds.total"])
    for i, point in enumerate(runs):
        if point[key] <= error:
            seconds = own = point["seconds.total"]
            if i:
                before = min(runs[:i], key=lambda point: point[key])
                share = np.log(before[key] / error) / np.log(before[key] / point[key])
                seconds = float(before["seconds.total"] ** (1 - share) * own**share)
            low, high = (each * seconds / own for each in point["seconds_range"] or (own, own))
            return Arrival(curve, seconds, not i and point[key] < (1 - CLOSE) * error, (low, high))
    return None


def race(rivals: Iterable[Curve], error: float) -> list[Arrival]:
    """The rivals that reach the error, fastest first."""
    arrivals = filter(None, (arrival(curve, error) for curve in rivals))
    return sorted(arrivals, key=lambda found: found.seconds)


def contenders(arrivals: Sequence[Arrival]) -> list[Curve]:
    """Those who may have won a race: the fastest, and any whose time is only an upper bound."""
    return [found.curve for place, found in enumerate(arrivals) if place == 0 or found.bound]


def leaders(arrivals: Sequence[Arrival]) -> list[Arrival]:
    """The fastest, and those who tie with it: within 10%, or within the spread of the repeats."""
    return [
        found
        for found in arrivals
        if found.seconds <= (1 + CLOSE) * arrivals[0].seconds
        or found.spread[0] <= arrivals[0].spread[1]
    ]


def unsettled(rivals: Iterable[Curve], error: float) -> list[Curve]:
    """The rivals that other grids might bring ahead of the leaders.

    Such a one was never run coarsely enough. Or it stopped short, and so early that at its expected
    order, and at a cost in proportion to its nodes, it would still have arrived first.
    """
    if not (arrivals := race(rivals := list(rivals), error)):
        return []
    ahead, arrived = leaders(arrivals), [found.curve for found in arrivals]

    def could_win(curve: Curve) -> bool:
        power = curve.case.dim / (curve.expected_order("l2") or 2)
        points = sorted(curve.having(curve.error), key=lambda point: point[curve.error])
        needs = (p["seconds.total"] * (p[curve.error] / error) ** power for p in points)
        return next(needs, math.inf) < arrivals[0].seconds

    too_fine = [found.curve for found in arrivals if found.bound and found not in ahead]
    return too_fine + [curve for curve in rivals if curve not in arrived and could_win(curve)]


def targets(rivals: Iterable[Curve]) -> dict[str, float]:
    """The smallest L2 error that "all" the rivals with any result reach, and that "half" do.

    The first can be so coarse that it times little but the methods' fixed costs.
    """
    least = sorted(min(p[c.error] for p in got) for c in rivals if (got := c.having(c.error)))
    return {"all": least[-1], "half": least[len(least) // 2]} if least else {}


def on_finest_grid(rivals: list[Curve]) -> list[tuple[Curve, Point]]:
    """The rivals that have a result, each with its point on the finest grid that all share."""
    grids = [
        (c, {point["n"]: point for point in found}) for c in rivals if (found := c.having("l2"))
    ]
    shared = set.intersection(*(set(grid) for _, grid in grids)) if grids else set()
    return [(curve, grid[max(shared)]) for curve, grid in grids] if shared else []


def solver_race(rivals: list[Curve]) -> list[dict[str, Any]]:
    """Each solver's best time and memory, set-up included, if all solve the same system.

    The converged error is that of the run with the smallest residual.
    """
    runs = {curve.label: [p for p in curve.having("l2") if not p["score_n"]] for curve in rivals}
    runs = {label: [p for p in found if p["residual"] is not None] for label, found in runs.items()}
    everything = [point for found in runs.values() for point in found]
    if len({point["n"] for point in everything}) != 1:
        return []
    converged = min(everything, key=lambda point: point["residual"])
    if converged["residual"] > _CONVERGED:
        return []
    return [
        {"solver": label, **_bests(found, converged["l2"])}
        for label, found in runs.items()
        if found
    ]


def parallel_pairs(points: Iterable[Point]) -> list[tuple[Point, Point]]:
    """Timed runs on several threads or ranks, at their largest n, each after its serial twin."""
    timed = {p.setup.run.key: p for p in points if p["timed"] and p["status"] == "ok"}
    pairs = {}
    for point in sorted(timed.values(), key=lambda point: point["n"]):
        run = point.setup.run
        alone = timed.get(replace(run, threads=1, ranks=1).key)
        if alone and alone is not point and alone["machine.cpu"] == point["machine.cpu"]:
            pairs[replace(run, n=0).key] = alone, point
    return list(pairs.values())


def _bests(runs: list[Point], converged: float) -> dict[str, Any]:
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
