"""Which method to use: races to a few errors, summed up over many cases."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from statistics import geometric_mean

from phifd.bench.analysis import work_precision
from phifd.bench.analysis.curves import Curve, by_case, grouped, smoothness
from phifd.bench.analysis.work_precision import Arrival

COARSE_TO_FINE = (1e-3, 1e-5, 1e-7)  # the L2 errors of a study that states no targets
_CLASSES = {"smooth": "smooth", "corners": "convex corners", "singular": "singular solution"}


@dataclass(frozen=True)
class Heat:
    """The race to one error on the cases of one dimension and smoothness."""

    title: str
    cases: list[str]
    error: float
    arrivals: list[Arrival]  # geometric means, of those that reach it on all the cases, in order
    unsettled: list[str]  # the labels of the others that other grids might favour on some case


def targets(rivals: list[Curve]) -> list[float]:
    return sorted(rivals[0].study.targets or COARSE_TO_FINE, reverse=True)


def heats(rivals: list[Curve]) -> Iterator[Heat]:
    classes = grouped(rivals, lambda c: (c.case.dim, list(_CLASSES).index(smoothness(c.case))))
    for _, members in sorted(classes.items()):
        cases, case = list(dict.fromkeys(c.case.name for c in members)), members[0].case
        for error in targets(rivals):
            by_label = grouped(work_precision.race(members, error), lambda found: found.curve.label)
            means = [_mean(found) for found in by_label.values() if len(found) == len(cases)]
            means.sort(key=lambda found: found.seconds)
            ahead = {found.curve.label for found in work_precision.leaders(means)}
            doubts = (
                c.label
                for own in by_case(members).values()
                for c in work_precision.unsettled(own, error)
            )
            title = f"{case.dim}D, {_CLASSES[smoothness(case)]}"
            yield Heat(title, cases, error, means, sorted(set(doubts) - ahead))


def profile(rivals: list[Curve]) -> dict[str, list[float]]:
    """Dolan and Moré's performance ratios, by the curves' labels, with the best method first.

    A race is a case with a target that some method reaches. A ratio is a method's time in a race
    over the winner's, and infinite if it does not arrive. The best is the one that is most often
    within 2, 10 and 100 times the winner's time.
    """
    ratios: dict[str, list[float]] = {curve.label: [] for curve in rivals}
    for group in by_case(rivals).values():
        for error in targets(rivals):
            if seconds := {
                found.curve.label: found.seconds for found in work_precision.race(group, error)
            }:
                for label, own in ratios.items():
                    own.append(seconds.get(label, math.inf) / min(seconds.values()))

    def score(label: str) -> int:
        return sum(ratio <= factor for ratio in ratios[label] for factor in (2, 10, 100))

    return {label: sorted(ratios[label]) for label in sorted(ratios, key=score, reverse=True)}


def _mean(arrivals: list[Arrival]) -> Arrival:
    rows = [(found.seconds, *found.spread) for found in arrivals]
    seconds, low, high = map(geometric_mean, zip(*rows, strict=True))
    return Arrival(arrivals[0].curve, seconds, any(found.bound for found in arrivals), (low, high))
