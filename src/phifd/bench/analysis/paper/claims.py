"""Verdicts on the paper's claims, which config/published/claims.toml states as tests.

A test finds, case by case, whether its claim holds. It is made twice: with the methods' defaults,
which are called the favourable settings, and with the paper's published settings.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from phifd._util import files
from phifd._util.text import NORM_NAMES, listed
from phifd.bench.analysis import work_precision
from phifd.bench.analysis.curves import Curve, by_problem, curves, smoothness
from phifd.bench.suite.kinds import Analysis
from phifd.bench.suite.plan import Point
from phifd.bench.suite.suite import PUBLISHED
from phifd.problem.case import Case

HOLDS = "holds"
ONLY_PUBLISHED = "holds only with the published settings"
PARTLY = "holds as far as it is tested"
FAILS = "does not hold"
UNDECIDED = "is left open by these runs"
NOT_TESTED = "not tested in this suite"

Claim = dict[str, Any]


@dataclass(frozen=True)
class Evidence:
    """What one case says of a claim."""

    curve: Curve  # whose study and case have the figure that shows it
    holds: bool | None  # None: the measurements leave it open
    detail: str

    @property
    def case(self) -> str:
        return self.curve.case.name


@dataclass(frozen=True)
class Verdict:
    """What all the evidence says of a claim, with the defaults and the published settings."""

    claim: str
    criterion: str
    verdict: str
    favourable: list[Evidence]
    published: list[Evidence]
    missing: list[str]  # the studies that it would take to test all of it
    suite: str  # the built-in suite that has those


def verdicts(points: list[Point]) -> list[Verdict]:
    found = curves(points)
    published = [curve for curve in found if curve.series.settings == "published"]
    favourable = [c for c in found if c.series.settings == "default" and c.has_defaults]
    results = []
    for claim in files.read_toml(PUBLISHED / "claims.toml")["claim"]:
        ours, theirs = (list(_TESTS[claim["test"]](claim, c)) for c in (favourable, published))
        missing, verdict = _missing(claim, ours + theirs), _decide(ours, theirs)
        verdict = PARTLY if missing and verdict == HOLDS else verdict
        stated = claim["text"], claim["criterion"]
        results.append(Verdict(*stated, verdict, ours, theirs, missing, claim["suite"]))
    return results


def _missing(claim: Claim, evidence: list[Evidence]) -> list[str]:
    """The studies that a claim needs, and for which none of the listed analyses gave evidence."""
    present = {one.curve.study.kind.analysis for one in evidence}
    return [need["study"] for need in claim["needs"] if present.isdisjoint(need["analyses"])]


def _decide(favourable: list[Evidence], published: list[Evidence]) -> str:
    if not favourable and not published:
        return NOT_TESTED
    deciding = favourable or published
    failing = {one.case for one in deciding if one.holds is False}
    if not failing:
        return HOLDS if all(one.holds for one in deciding) else UNDECIDED
    # The settings are to blame only if a case that fails without them passes with them.
    rescued = failing & {one.case for one in published}
    return ONLY_PUBLISHED if rescued and all(f.holds for f in published) else FAILS


def _groups(found: list[Curve], *analyses: Analysis) -> Iterator[tuple[Case, dict[str, Curve]]]:
    """The curves of each study and case that is meant for these analyses, by method."""
    for group in by_problem(c for c in found if c.study.kind.analysis in analyses).values():
        yield group[0].case, {curve.method.name: curve for curve in group}


def _orders(claim: Claim, found: list[Curve]) -> Iterator[Evidence]:
    seen = set()
    for case, group in _groups(found, Analysis.ORDERS):
        for name, least in claim["at_least"].items():
            if smoothness(case) != claim["shape"] or name not in group or (case.name, name) in seen:
                continue
            fitted = {norm: group[name].order(norm) for norm in least}
            orders = {norm: order for norm, order in fitted.items() if order is not None}
            if len(orders) == len(least):
                seen.add((case.name, name))
                each = listed(f"{order:.2f} in {NORM_NAMES[k]}" for k, order in orders.items())
                holds = all(orders[norm] >= least[norm] for norm in least)
                yield Evidence(group[name], holds, f"{group[name].method.label} has order {each}")


def _conditioning(claim: Claim, found: list[Curve]) -> Iterator[Evidence]:
    for curve in found:
        if curve.method.name != claim["method"]:
            continue
        values = [point["cond"] for point in curve.having("cond")]
        analysis = curve.study.kind.analysis
        if analysis is Analysis.GROWTH and (order := curve.order("cond", 3)) is not None:
            detail = f"κ on the unknowns grows as h^{order:.2f}"
            yield Evidence(curve, -order <= claim["growth"], detail)
        elif analysis is Analysis.CUTS and len(values) > 1:
            detail = f"κ lies between {min(values):.3g} and {max(values):.3g}"
            yield Evidence(curve, max(values) <= claim["spread"] * min(values), detail)


def _ill_conditioned(claim: Claim, found: list[Curve]) -> Iterator[Evidence]:
    """The largest ratio of the two methods' condition numbers on any one grid decides."""
    worst = []
    for _, group in _groups(found, Analysis.GROWTH, Analysis.CUTS):
        if {claim["method"], claim["against"]} <= group.keys():
            other = {_place(point): point for point in group[claim["against"]].having("cond")}
            curve = group[claim["method"]]
            for point in curve.having("cond", "cond_scaled"):
                if peer := other.get(_place(point)):
                    worst.append((point["cond"] / peer["cond"], curve, point, peer))
    if worst:
        ratio, curve, point, peer = max(worst, key=lambda entry: entry[0])
        detail = (
            f"κ is up to {point['cond']:.1e} against {peer['cond']:.1e} "
            f"for {peer.setup.method.label}; with each row divided by its diagonal, "
            f"{point['cond_scaled']:.3g} against {peer['cond_scaled']:.3g}"
        )
        yield Evidence(curve, ratio >= claim["ratio"], detail)


def _place(point: Point) -> str:
    return repr((point["n"], point["shift"], point["define"]))


def _is_fastest(claimed: Curve, others: list[Curve]) -> Iterator[Evidence]:
    """Compare the times to the least error that all reach. A tie or a bound leaves it open."""
    methods = [claimed, *others]
    if not others or not all(curve.having(curve.error) for curve in methods):
        return
    error = work_precision.reached_errors(methods)["all"]
    times = work_precision.times_to_error(methods, error)
    each = listed(f"{time.curve.label} takes {time}" for time in times)
    candidates = work_precision.fastest(times) + [time for time in times if time.bound]
    is_claimed = [time.curve is claimed for time in candidates]
    holds = None if any(is_claimed) and not all(is_claimed) else is_claimed[0]
    yield Evidence(claimed, holds, f"to the {NORM_NAMES[claimed.error]} error {error:.1e}, {each}")


def _faster(claim: Claim, found: list[Curve]) -> Iterator[Evidence]:
    for _, group in _groups(found, Analysis.WORK_PRECISION):
        if {claim["method"], *claim["than"]} <= group.keys():
            yield from _is_fastest(group[claim["method"]], [group[name] for name in claim["than"]])


def _faster_solver(claim: Claim, found: list[Curve]) -> Iterator[Evidence]:
    solvers = [curve for curve in found if curve.study.kind.analysis is Analysis.SOLVER_COSTS]
    for group in by_problem(solvers).values():
        series = {curve.series.published: curve for curve in group}
        if claimed := series.get(claim["series"]):
            others = [series[name] for name in claim["than"] if name in series]
            yield from _is_fastest(claimed, others)


def _more_accurate(claim: Claim, found: list[Curve]) -> Iterator[Evidence]:
    names = [*claim["methods"], *claim["than"]]
    for case, group in _groups(found, Analysis.ORDERS):
        if case.dim != claim["dim"] or not set(names) <= group.keys():
            continue
        finest = work_precision.on_finest_grid([group[name] for name in names])
        points = [point for _, point in finest]
        if len(points) < len(names):
            continue
        count = len(claim["methods"])
        for norm in claim["norms"]:
            ours = max(points[:count], key=lambda point: point[norm])
            theirs = min(points[count:], key=lambda point: point[norm])
            pair = listed(f"{p[norm]:.2e} for {p.setup.method.label}" for p in (ours, theirs))
            detail = f"the {NORM_NAMES[norm]} error at n = {ours['n']} is {pair}"
            yield Evidence(group[names[0]], ours[norm] < theirs[norm], detail)


_TESTS: dict[str, Callable[[Claim, list[Curve]], Iterator[Evidence]]] = {
    "orders": _orders,
    "conditioning": _conditioning,
    "ill_conditioned": _ill_conditioned,
    "faster": _faster,
    "faster_solver": _faster_solver,
    "more_accurate": _more_accurate,
}
