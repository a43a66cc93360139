"""The grids on which a series repeats a run: listed or on a ladder, and shifted or not."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from phifd.bench.measure.run import Setup
from phifd.bench.suite import adaptive
from phifd.bench.suite.kinds import Analysis
from phifd.bench.suite.orders import ORDER_MARGIN, expected_orders
from phifd.bench.suite.suite import Series, Study, Suite


@dataclass(frozen=True)
class RunCondition:
    """The condition for a run to be needed: `rule` holds for the records of the `earlier` runs."""

    rule: adaptive.Rule
    earlier: list[Setup]


Runs = Iterator[tuple[Setup, RunCondition | None]]


def on_each(setup: Setup, suite: Suite, study: Study, series: Series) -> Runs:
    """The run on each grid that it may need, with the condition for that if there is one."""
    return _ladders(setup, suite, study, series) if series.climbs else _listed(setup, study, series)


def first_n(series: Series, dim: int) -> int:
    """The coarsest grid of a list, or that at which a ladder starts."""
    upwards = series.n or adaptive.ladder(dim, series.first_n)[0]
    return upwards[0]


def count(study: Study, series: Series) -> int:
    """About how many grids `on_each` gives, before any case has been read."""
    sizes = len(series.n) or sum(map(len, adaptive.ladder(2)))
    return sizes * (series.shifts or 1 + _refit_shifts(study, series))


def _listed(setup: Setup, study: Study, series: Series) -> Runs:
    """The run on each listed grid, and on the shifted grids that a refit of its order may need."""
    setups = [setup.on_grid(n, shift) for n in series.n for shift in _shifts(series)]
    yield from ((each, None) for each in setups)
    if setup.run.params == setup.method.resolve({}):  # Orders are declared for the defaults.
        least = {norm: order - ORDER_MARGIN for norm, order in expected_orders(setup).items()}
        condition = RunCondition(adaptive.Refit(least), setups)
        for n, shift in itertools.product(series.n, range(_refit_shifts(study, series))):
            yield setup.on_grid(n, shift), condition


def _ladders(setup: Setup, suite: Suite, study: Study, series: Series) -> Runs:
    """The run on each grid of the ladder, upwards and downwards from the first."""
    dim, order, error = setup.case.dim, expected_orders(setup).get("l2"), study.key("l2")
    climb = adaptive.Climb(error, study.targets, series.budget, suite.megabytes, dim, order)
    rules = climb, adaptive.Descend(error, max(study.targets), series.budget)
    for shift in _shifts(series):
        yield setup.on_grid(setup.run.n, shift), None
        for rule, sizes in zip(rules, adaptive.ladder(dim, series.first_n), strict=True):
            rungs = [setup.on_grid(n, shift) for n in sizes]
            for i in range(1, len(rungs)):
                yield rungs[i], RunCondition(rule, rungs[:i])


def _shifts(series: Series) -> Sequence[int | None]:
    return range(series.shifts) if series.shifts else [None]


def _refit_shifts(study: Study, series: Series) -> int:
    """The number of shifts for a refit. Only an unshifted series of a convergence study has any."""
    applies = study.kind.analysis is Analysis.ORDERS and not series.shifts
    return series.refit_shifts if applies else 0
