"""What the comparisons over many solutions, shifts and cases found, each with its scope."""

from collections.abc import Iterator

from phifd._util import text
from phifd.bench.analysis import overview, work_precision
from phifd.bench.analysis.curves import Curve, by_case, by_study, curves, grouped
from phifd.bench.analysis.rankings import Ranking, rankings
from phifd.bench.analysis.work_precision import Arrival
from phifd.bench.report.finding import Finding
from phifd.bench.suite.kinds import Analysis
from phifd.bench.suite.plan import Point

_NAMED = 4  # of the methods that do not win a race; the tables have the rest


def conclusions(points: list[Point]) -> list[Finding]:
    parts = _overviews, _stated_races, _ranks, _shifted_orders, _fits
    return [finding for part in parts for finding in part(points)]


def _overviews(points: list[Point]) -> Iterator[Finding]:
    for study, rivals in by_study(curves(points, Analysis.OVERVIEW)).items():
        profile, figures = overview.profile(rivals), [(study, None)]
        if len(profile) < 2 or not (ratios := profile[best := next(iter(profile))]):
            continue
        errors = text.listed(map(_power, overview.targets(rivals)), "or")
        cases = text.counted(len(by_case(rivals)), "case")
        yield Finding(
            f"Of {len(profile)} methods, {best} has the best performance profile. In "
            f"{sum(ratio <= 2 for ratio in ratios)} of {text.counted(len(ratios), 'race')} to a "
            f"{_norm(rivals[0])} error of {errors} on {cases}, it takes at most twice the "
            "winner's time.",
            figures,
            headline=True,
        )
        for title, heats in grouped(overview.heats(rivals), lambda heat: heat.title).items():
            results = (f"to {_power(h.error)}, {_winners(h.arrivals, h.unsettled)}" for h in heats)
            scope = f"On {text.listed(heats[0].cases)} ({title})"
            yield Finding(f"{scope}: {'; '.join(results)}.", figures, headline=True)


def _winners(arrivals: list[Arrival], unsettled: list[str]) -> str:
    if not arrivals:
        return "no method arrives on these grids"
    leaders = work_precision.leaders(arrivals)
    names = text.listed(found.curve.label for found in leaders)
    said = f"{names} {'tie' if len(leaders) > 1 else 'is first'} with {_seconds(arrivals[0])}"
    others = text.listed(unsettled) if len(unsettled) < 3 else f"{len(unsettled)} others"
    return said + f", though other grids might favour {others}" * bool(unsettled)


def _stated_races(points: list[Point]) -> Iterator[Finding]:
    for (study, case), rivals in by_case(curves(points, Analysis.METHOD_RACE)).items():
        for error in reversed(rivals[0].study.targets) if len(rivals) > 1 else ():
            arrivals = work_precision.race(rivals, error)
            scope = f"To a {_norm(rivals[0])} error of {_power(error)} on {case} (study {study})"
            unsettled = [curve.label for curve in work_precision.unsettled(rivals, error)]
            said = [f"{scope}, {_winners(arrivals, unsettled)}."]
            if behind := [
                found for found in arrivals if found not in work_precision.leaders(arrivals)
            ]:
                times = [f"{found.curve.label} with {_seconds(found)}" for found in behind]
                said.append(f"Next {'are' if times[1:] else 'is'} {_first_few(times)}.")
            arrived = {found.curve.label for found in arrivals}
            if short := [c for c in rivals if c.label not in arrived and c.having(c.error)]:
                short.sort(key=lambda curve: _furthest(curve)[curve.error])
                ends = list(map(_how_far, short))
                said.append(f"It is missed by {_first_few(ends)}.")
            yield Finding(" ".join(said), [(study, case)])


def _furthest(curve: Curve) -> Point:
    return min(curve.having(curve.error), key=lambda point: point[curve.error])


def _how_far(curve: Curve) -> str:
    best = _furthest(curve)
    return f"{curve.label} ({_power(best[curve.error])} after {best['seconds.total']:.2g} s)"


def _first_few(items: list[str]) -> str:
    rest = items[_NAMED:]
    return text.listed(items[:_NAMED] + [f"{len(rest)} more"] * bool(rest))


def _ranks(points: list[Point]) -> Iterator[Finding]:
    contests = [r for r in rankings(curves(points)) if r.norm == "l2" and len(r.entries) > 1]
    for whole, *parts in grouped(contests, lambda r: (*_place(r), r.order)).values():
        (study, case), curve = _place(whole), whole.entries[0].curve
        order = f" of order {whole.order:.3g}" if whole.order else ""
        sample = "sums of waves" if curve.series.wavenumber else "shifts of the grid"
        said = (
            f"Among {len(whole.entries)} methods{order} on {case} at n = {whole.n}, over "
            f"{whole.samples} {sample}, {_best(whole)} the smallest {_norm(curve)} error."
        )
        last = whole.entries[-1]
        if last.rank > 1:
            low, high = (f"{float(f'{ratio:.2g}'):,g}" for ratio in last.spread)
            said += f" That of {last.curve.label} is {low} to {high} times that of {curve.label}."
        if len(parts) > 1:
            each = (f"At wavenumber {part.wavenumber:g}, {_best(part)} it." for part in parts)
            said = " ".join([said, *each])
        yield Finding(said, [(study, case)])


def _best(ranking: Ranking) -> str:
    names = [entry.curve.label for entry in ranking.leaders]
    if len(names) == len(ranking.entries):
        return "all tie for"
    return f"{text.listed(names)} {'tie for' if len(names) > 1 else 'has'}"


def _place(ranking: Ranking) -> tuple[str, str]:
    curve = ranking.entries[0].curve
    return curve.study.name, curve.case.name


def _shifted_orders(points: list[Point]) -> Iterator[Finding]:
    for (study, case), rivals in by_case(curves(points, Analysis.SHIFTED_ORDERS)).items():
        orders = {curve.label: order for curve in rivals if (order := curve.order("l2"))}
        if alone := [order for curve in rivals for order in curve.orders_by_shift("l2")]:
            ends = dict.fromkeys(pick(orders, key=orders.__getitem__) for pick in (min, max))
            span = " to ".join(f"{orders[label]:.2f} ({label})" for label in ends)
            yield Finding(
                f"Fitted over all shifts of the grids, the L2 order on {case} is {span}. "
                f"One shift alone gives anything from {min(alone):.2f} to {max(alone):.2f}.",
                [(study, case)],
            )


def _fits(points: list[Point]) -> Iterator[Finding]:
    """How far the true norms of nodal methods can be trusted."""
    fitted = {p.setup.run.key: p for p in points if p["fit_l2"] and p["true_l2"]}.values()
    if fitted:
        large = [point for point in fitted if point["fit_l2"] > point["true_l2"] / 2]
        cases = text.listed(dict.fromkeys(point["case"] for point in large))
        yield Finding(
            "For their true norms, values at the nodes are fitted by polynomials. The fit's own "
            f"error is over half of the L2 error in {len(large)} of "
            f"{text.counted(len(fitted), 'such run')}{f', on {cases}' * bool(large)}."
        )


def _norm(curve: Curve) -> str:
    return "true L2" if curve.study.true_norms else "nodal L2"


def _seconds(found: Arrival) -> str:
    return f"{'at most ' * found.bound}{found.seconds:.2g} s"


def _power(error: float) -> str:
    """1e-6 for 0.000001, and 2.5e-3 for 0.0025."""
    digits, exponent = f"{error:.1e}".split("e")
    return f"{float(digits):g}e{int(exponent)}"
