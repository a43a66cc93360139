"""The regression gate: records against what methods declare, the paper, and a baseline."""

from collections import Counter
from collections.abc import Collection, Iterator, Sequence

from phifd._util import text
from phifd.bench.analysis import robustness
from phifd.bench.analysis.curves import Curve, curves, grouped
from phifd.bench.analysis.gate import shortfalls
from phifd.bench.analysis.gate.checks import (
    Check,
    CheckOutcome,
    ceiling_checks,
    convergence_checks,
    growth_checks,
    order_checks,
)
from phifd.bench.analysis.paper import reproduction
from phifd.bench.suite.kinds import Along, Analysis
from phifd.bench.suite.plan import Plan, Point
from phifd.bench.suite.suite import Series
from phifd.problem.case import NORMS


def checks(
    plan: Plan, points: list[Point], baseline: Sequence[Check] = (), *, strict: bool = False
) -> list[Check]:
    """Every check of a suite, with those against a `baseline`, and a note of what none covers.

    Runs that were skipped for want of a package are set aside as not run. They fail if `strict`,
    or if the suite has no others.
    """
    skipped = [point for point in points if _lacks_a_package(point)]
    if strict or len(skipped) == len(points):
        skipped = []
    else:
        points = [point for point in points if not _lacks_a_package(point)]
    found = [Check("method", name, False, cause) for name, cause in plan.broken.items()]
    found += _statuses(points)
    found += [check for curve in curves(points) for check in _curve_checks(curve)]
    found += map(robustness.check, robustness.samples(points))
    found += _published(points, {shortfall.check for shortfall in plan.suite.shortfalls})
    found = shortfalls.excuse(found, plan.suite.shortfalls) + list(baseline)
    return [*found, *_unchecked(points, found), *_not_run(skipped)]


def undeclared_failures(plan: Plan, points: list[Point]) -> list[Point]:
    """The points whose runs have failed, except those that a known shortfall covers."""
    tried = [p for p in points if p["status"] != "missing" and not _lacks_a_package(p)]
    judged = shortfalls.excuse(list(_statuses(tried)), plan.suite.shortfalls)
    groups = _by_method(tried)
    suspects = [point for check in judged if not check.passed for point in groups[check.subject]]
    return [point for point in suspects if point["status"] == "failed"]


def _lacks_a_package(point: Point) -> bool:
    """Whether it was skipped here, and could be made on another machine."""
    setup = point.setup
    if point["status"] != "skipped" or not setup.obstacle:
        return False
    return not setup.method.refusal(setup.case.problem())


def _not_run(skipped: list[Point]) -> Iterator[Check]:
    for method, group in grouped(skipped, lambda point: point["method"]).items():
        count = text.counted(len({point.setup.run.key for point in group}), "run")
        causes = "; ".join(dict.fromkeys(point["message"] for point in group))
        yield Check("runs", method, True, f"{count} skipped: {causes}", caveat=CheckOutcome.NOT_RUN)


def _statuses(points: list[Point]) -> Iterator[Check]:
    for subject, group in _by_method(points).items():
        bad = Counter((p["status"], p["message"]) for p in group if p["status"] != "ok")
        causes = "; ".join(f"{count} {status}: {why}" for (status, why), count in bad.items())
        # A run that was never made cannot be declared a shortfall, so the check then has no value.
        measured = None if any(status == "missing" for status, _ in bad) else bad.total()
        yield Check("runs", subject, not bad, causes or f"{len(group)} ok", measured)


def _curve_checks(curve: Curve) -> Iterator[Check]:
    kind = curve.study.kind
    # A method's declarations hold only at its default parameters.
    fitted = kind.analysis in (Analysis.ORDERS, Analysis.SHIFTED_ORDERS)
    as_declared = fitted and curve.has_defaults
    if as_declared:
        yield from order_checks(curve)
        if _keeps_the_case(curve.series):
            yield from ceiling_checks(curve)
    # A sweep tries bad values on purpose, and a study of solvers may stop them early.
    refines = kind.along is Along.GRID and not kind.compares_solvers
    if refines and not (as_declared and "l2" in curve.expected_orders):
        yield from convergence_checks(curve)
    if kind.analysis is Analysis.GROWTH:
        yield from growth_checks(curve)


def _keeps_the_case(series: Series) -> bool:
    """Whether its errors are those for which ceilings are declared: of the case as it is written.

    A series of published values may move the boundary off a node, as the paper's ball needs.
    """
    is_redefined = series.define and not series.published
    return not (is_redefined or series.wavenumber or series.samples or series.score_n)


def _published(points: list[Point], declared: Collection[str]) -> Iterator[Check]:
    """A check for each value that differs or has a shortfall, and one per method for the rest."""
    comparisons = reproduction.compare(points)
    yield from _not_measured(comparisons)
    matches: dict[str, list[reproduction.Comparison]] = {}
    for found in comparisons:
        if found.verdict not in (reproduction.MATCH, reproduction.DIFFERS):
            continue
        check = Check(
            "published",
            found.name,
            found.verdict == reproduction.MATCH,
            f"{found.ours:.6g} against {found.published:.6g}, {found.tolerance}",
            found.distance,
            found.allowed,
            _with_errors([found]),
        )
        if check.passed and check.name not in declared:
            matches.setdefault(found.row["method"], []).append(found)
        else:
            yield check
    for method, group in matches.items():
        detail = f"{len(group)} values match"
        yield Check("published", method, True, detail, judged=_with_errors(group))


def _not_measured(comparisons: list[reproduction.Comparison]) -> Iterator[Check]:
    """A note for each table that has values of quantities which its runs do not measure."""
    left = [one for one in comparisons if one.source and one.reason == reproduction.NOT_MEASURED]
    for table, group in grouped(left, lambda one: one.row["study"]).items():
        quantities = ", ".join(dict.fromkeys(one.row["quantity"] for one in group))
        detail = f"the values of {quantities} are not compared, since no study measures them"
        yield Check("published", table, True, detail, caveat=CheckOutcome.UNCHECKED)


def _with_errors(comparisons: list[reproduction.Comparison]) -> list[Point]:
    return [found.point for found in comparisons if found.point and found.row["quantity"] in NORMS]


def _unchecked(points: list[Point], found: list[Check]) -> Iterator[Check]:
    """A note for each study and method that has runs whose errors no check bounds."""
    judged = {point.setup.run.key for check in found for point in check.judged}
    for subject, group in _by_method([p for p in points if p["status"] == "ok"]).items():
        if left := sum(point.setup.run.key not in judged for point in group):
            detail = f"no check bounds the errors of {left} of {text.counted(len(group), 'run')}"
            yield Check("errors", subject, True, detail, caveat=CheckOutcome.UNCHECKED)


def _by_method(points: list[Point]) -> dict[str, list[Point]]:
    """The runs of each method in each study."""
    return grouped(points, lambda point: f"{point.study.name} {point['method']}")
