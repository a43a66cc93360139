"""Which method to use: the times to a few target errors, summed up over many cases."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from statistics import geometric_mean

from phifd.bench.analysis.curves import Curve, by_problem, grouped, smoothness
from phifd.bench.analysis.work_precision import (
    TimeToError,
    fastest,
    possibly_faster,
    times_to_error,
)

COARSE_TO_FINE = (1e-3, 1e-5, 1e-7)  # the L2 errors of a study that states no targets
_SMOOTHNESS = {"smooth": "smooth", "corners": "convex corners", "singular": "singular solution"}


@dataclass(frozen=True)
class CaseClass:
    """The cases of one dimension and smoothness, with the curves of all methods on them."""

    title: str
    curves: list[Curve]

    @property
    def cases(self) -> list[str]:
        return list(dict.fromkeys(curve.case.name for curve in self.curves))

    def mean_times(self, error: float) -> list[TimeToError]:
        """Geometric means, for the methods that reach the error on every problem, fastest first."""
        by_label = grouped(times_to_error(self.curves, error), lambda time: time.curve.method_label)
        problems = len(by_problem(self.curves))
        means = [_mean(times) for times in by_label.values() if len(times) == problems]
        return sorted(means, key=lambda time: time.seconds)

    def possibly_faster(self, error: float) -> list[str]:
        """The labels of the slower methods that other grids might favour on some case."""
        each_case = by_problem(self.curves).values()
        labels = {c.method_label for methods in each_case for c in possibly_faster(methods, error)}
        return sorted(
            labels - {time.curve.method_label for time in fastest(self.mean_times(error))}
        )


def targets(curves: list[Curve]) -> list[float]:
    """The L2 errors of an overview, from coarse to fine."""
    return sorted(curves[0].study.targets or COARSE_TO_FINE, reverse=True)


def case_classes(curves: list[Curve]) -> Iterator[CaseClass]:
    """The classes of a study's cases, by dimension, and then from smooth to singular."""
    for dim, of_dim in sorted(grouped(curves, lambda curve: curve.case.dim).items()):
        for name, title in _SMOOTHNESS.items():
            if members := [curve for curve in of_dim if smoothness(curve.case) == name]:
                yield CaseClass(f"{dim}D, {title}", members)


def profile(curves: list[Curve]) -> dict[str, list[float]]:
    """The performance ratios of each method, sorted, by its label and with the best method first.

    A problem is a case with a target error that some method reaches. A ratio is a method's time on
    a problem over the least time, and infinite if it misses the target. A method that other grids
    might make the fastest has no ratio on that problem, nor has one that is not run on the case.
    The best method is the one whose ratios are most often within 2, 10 and 100. See Dolan and Moré,
    Benchmarking optimization software with performance profiles, Math. Program. 91 (2002).
    """
    ratios: dict[str, list[float]] = {curve.method_label: [] for curve in curves}
    for methods in by_problem(curves).values():
        for error in targets(curves):
            seconds = {
                time.curve.method_label: time.seconds for time in times_to_error(methods, error)
            }
            if not seconds:
                continue
            undecided = {curve.method_label for curve in possibly_faster(methods, error)}
            for label in {curve.method_label for curve in methods} - undecided:
                ratios[label].append(seconds.get(label, math.inf) / min(seconds.values()))

    def score(label: str) -> float:
        own = ratios[label]
        return sum(ratio <= factor for ratio in own for factor in (2, 10, 100)) / max(len(own), 1)

    return {label: sorted(ratios[label]) for label in sorted(ratios, key=score, reverse=True)}


def _mean(times: list[TimeToError]) -> TimeToError:
    rows = [(time.seconds, *time.spread) for time in times]
    seconds, low, high = map(geometric_mean, zip(*rows, strict=True))
    return TimeToError(times[0].curve, seconds, any(time.bound for time in times), (low, high))
