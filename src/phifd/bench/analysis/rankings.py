"""Which method has the smaller error, over a sample of exact solutions and shifts of the grid.

Methods are compared run by run, on the same solution and grid. One beats another if the mean
logarithm of the ratio of their errors exceeds both its standard deviation and log 1.1. Otherwise
they tie. A method's rank is one more than the number of methods that beat it.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from phifd._util.arrays import Floats
from phifd.bench.analysis.curves import Curve, by_problem, grouped
from phifd.bench.analysis.work_precision import CLOSE

RANKED_NORMS = ("l2", "h1")


@dataclass(frozen=True)
class Rank:
    """A method's place among those that are expected to have its order, on one case and grid."""

    curve: Curve
    n: int
    wavenumber: float | None  # None: all that the study has
    order: float | None
    norm: str
    samples: int
    rank: int
    error: float  # the geometric mean over the sample
    ratio: float  # of that mean to the smallest one
    ratio_min: float  # the least such ratio of a single run
    ratio_max: float


def rankings(found: Iterable[Curve]) -> Iterator[Rank]:
    """The ranks in each sampled study and case: over the whole sample, then at each wavenumber.

    On one grid a higher order wins as a matter of course, so only equals are compared.
    """
    for group in by_problem(curve for curve in found if curve.study.kind.sampled).values():
        for order, methods in grouped(group, lambda curve: curve.expected_order("l2")).items():
            for norm in RANKED_NORMS:
                yield from _rankings(methods, order, norm)


def beats(errors: Floats, others: Floats) -> bool:
    """Whether `errors` are clearly smaller than `others`, which are from the same runs."""
    gains = np.log(others / errors)
    return bool(gains.mean() > max(gains.std(), np.log(1 + CLOSE)))


def _rankings(methods: list[Curve], order: float | None, norm: str) -> Iterator[Rank]:
    """The ranks on the finest common grid, over the runs in which all have a result, best first."""
    key = methods[0].study.key(norm)
    methods = [curve for curve in methods if curve.having(key)]
    grids = [{point["n"] for point in curve.having(key)} for curve in methods]
    n = max(set.intersection(*grids), default=None) if grids else None
    if n is None:
        return
    errors = [
        {(p["wavenumber"], p["seed"], p["shift"]): p[key] for p in c.having(key) if p["n"] == n}
        for c in methods
    ]
    common = [sample for sample in errors[0] if all(sample in each for each in errors)]
    if not common:
        return
    parts = {None: common} | grouped(common, lambda sample: sample[0])
    for wavenumber, samples in parts.items():
        table = np.array([[each[sample] for sample in samples] for each in errors])
        means = np.exp(np.log(table).mean(axis=1))
        for i in means.argsort():
            rank = 1 + sum(beats(other, table[i]) for other in table)
            ratios = table[i] / table[means.argmin()]
            scores = means[i], means[i] / means.min(), ratios.min(), ratios.max()
            yield Rank(methods[i], n, wavenumber, order, norm, len(samples), rank, *scores)
