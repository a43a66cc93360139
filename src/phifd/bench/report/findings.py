"""What a suite found, in sentences that are computed from its records."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

from phifd._util import text
from phifd.bench.analysis import tables, work_precision
from phifd.bench.analysis.curves import Curve, by_case, curves, grouped
from phifd.bench.analysis.paper import claims, reproduction
from phifd.bench.report.conclusions import conclusions
from phifd.bench.report.finding import Finding
from phifd.bench.suite.kinds import Analysis
from phifd.bench.suite.plan import Point

_SHARES = {"all": "all", "half": "at least half of the"}
_MOST_NAMED = 3  # in the headlines: values that differ, or methods with no rival


def findings(points: list[Point]) -> list[Finding]:
    """The headlines among them say whether the paper reproduces, and who wins where."""
    broad = conclusions(points) if any(point["status"] == "ok" for point in points) else []
    narrow = [*_most_accurate(points), *_fastest(points), *_solvers(points), *_parallel(points)]
    if any(finding.headline for finding in broad):
        narrow = [replace(finding, headline=False) for finding in narrow]
    found = [*_incomplete(points), *_reproduced(points), *_claims(points), *broad, *narrow]
    if not any(finding.headline for finding in found):
        found[:3] = [replace(finding, headline=True) for finding in found[:3]]
    return found


def _incomplete(points: list[Point]) -> Iterator[Finding]:
    statuses = Counter({point.setup.run.key: point["status"] for point in points}.values())
    if lost := statuses["failed"] + statuses["missing"]:
        said = f"No result came from {lost} of {text.counted(statuses.total(), 'run')}."
        yield Finding(said, section="shortfalls", headline=True)


def _reproduced(points: list[Point]) -> Iterator[Finding]:
    found = reproduction.compare(points)
    match, differ, other, absent = reproduction.tally(found).values()
    if not match + differ:
        return
    if not differ:
        said = "The paper reproduces" + " as far as this suite repeats it" * bool(absent)
    elif differ <= 0.05 * match:
        said = f"The paper reproduces, except for {text.counted(differ, 'value')}"
    else:
        said = "These runs do not reproduce the paper"
    matches = sorted((one for one in found if one.verdict == reproduction.MATCH), key=_looseness)
    classes = Counter(f"{'orders ' * (not one.point)}within {one.within}" for one in matches)
    within = text.listed(f"{count} {words}" for words, count in classes.items())
    said += f". Of the {match + differ} published values that were compared, {match} match"
    said += f": {within}." if match else "."
    rest = {"cannot be compared": other, "have no run in this suite": absent}
    if remainder := text.listed(f"{count} {words}" for words, count in rest.items() if count):
        said += f" Another {remainder}."
    yield Finding(said, section="published", headline=True)

    for one in [one for one in found if one.verdict == reproduction.DIFFERS][:_MOST_NAMED]:
        assert one.ours is not None
        digits = max(3, 2 - math.floor(math.log10(abs(one.ours / one.published - 1))))
        said = (
            f"The {one.description} differs: it is {one.ours:.{digits}g} against the published "
            f"{one.published:.{digits}g}, beyond the tolerance of {one.within}. "
        )
        said += f"The known cause is that {one.reason}." if one.reason else "No cause is known."
        yield Finding(said, _figures(*filter(None, [one.curve])), "published", headline=True)


def _looseness(one: reproduction.Comparison) -> tuple[bool, float]:
    return one.point is None, one.allowed  # the orders go last


def _claims(points: list[Point]) -> Iterator[Finding]:
    tested = [found for found in claims.verdicts(points) if found.verdict != claims.NOT_TESTED]
    if not tested:
        return
    held = sum(found.verdict == claims.HOLDS for found in tested)
    count = text.counted(len(tested), "claim")
    said = [f"This suite tests {count} of the paper, and confirms {held or 'none'} in full."]
    said += [f"“{one.claim}” {one.verdict}." for one in tested if one.verdict != claims.HOLDS]
    reproduces = any(point.series.published for point in points)
    yield Finding(" ".join(said), section="claims", headline=reproduces)


def _most_accurate(points: list[Point]) -> Iterator[Finding]:
    contests: dict[str, list[tuple[Curve, Point]]] = {}  # each case counts once
    for (_, case), rivals in by_case(found := curves(points, Analysis.ORDERS)).items():
        if len(finalists := work_precision.on_finest_grid(rivals)) > 1:
            contests.setdefault(case, finalists)
    if not contests:
        yield from _orders(found)
        return
    sizes = sorted(map(len, contests.values()))
    count = " to ".join(map(str, dict.fromkeys([sizes[0], sizes[-1]])))
    for norm in ("l2", "h1"):
        winners = {}
        for case, field in contests.items():
            errors = {curve.label: point[norm] or 0 for curve, point in field}
            least = min(errors.values())
            winners[case] = [
                name for name, e in errors.items() if e <= (1 + work_precision.CLOSE) * least
            ]
        yield Finding(
            f"Among {count} methods, on the finest grid that they share, the "
            f"smallest {text.NORM_NAMES[norm]} error at the nodes is {_whose(winners)}.",
            _figures(*(field[0][0] for field in contests.values())),
            headline=norm == "l2",
        )


def _whose(winners: dict[str, list[str]]) -> str:
    """Such as "that of A on disk and ball, and that of B and C (tied within 10%) on star"."""
    clauses = [
        f"that of {text.listed(names)}{' (tied within 10%)' * (len(names) > 1)} on "
        + text.listed(cases)
        for names, cases in grouped(winners, lambda case: tuple(winners[case])).items()
    ]
    return "; ".join(clauses[:-1]) + "; and " * (len(clauses) > 1) + clauses[-1]


def _orders(found: list[Curve]) -> Iterator[Finding]:
    """Where a method has no rival, its own rates are the news."""
    fitted = [curve for curve in found if curve.order("l2") is not None]
    for place, (label, own) in enumerate(grouped(fitted, lambda curve: curve.label).items()):
        orders = text.listed(f"{curve.order('l2'):.2f} on {curve.case.name}" for curve in own)
        said = f"{label} converges in L2 at order {orders}."
        yield Finding(said, _figures(*own), headline=place < _MOST_NAMED)


def _fastest(points: list[Point]) -> Iterator[Finding]:
    for (_, case), rivals in by_case(curves(points, Analysis.METHOD_RACE)).items():
        if len(rivals) < 2 or rivals[0].study.targets:  # stated targets are for `conclusions`
            continue
        said, norm = [], text.NORM_NAMES[rivals[0].error]
        for error, share in {
            e: s for s, e in reversed(work_precision.targets(rivals).items())
        }.items():
            arrivals = work_precision.race(rivals, error)
            leaders, first = work_precision.leaders(arrivals), arrivals[0]
            names = text.listed(found.curve.label for found in leaders)
            said.append(
                f"To the {norm} error {error:.1e} on {case}, which {_SHARES[share]} {len(rivals)} "
                f"methods reach, {names} {'tie for' if len(leaders) > 1 else 'has'} the least "
                f"total time, {'at most ' * first.bound}{first.seconds:.2g} s."
            )
            if doubts := [one.curve.label for one in arrivals if one.bound and one not in leaders]:
                said[-1] += (
                    f" That is no clear win, since every run of {text.listed(doubts)} was more "
                    "accurate than asked; coarser grids would decide."
                )
        for place, sentence in enumerate(said):
            yield Finding(sentence, _figures(rivals[0]), headline=place == 0)


def _solvers(points: list[Point]) -> Iterator[Finding]:
    for (study, case), table in tables.solver_table(points).groupby(["study", "case"], sort=False):
        if len(rows := tables.rows_of(table)) < 2:
            continue
        said = [
            *_solver_race(rows, "error", f"To within 10% of the converged error on {case}"),
            *_solver_race(rows, "residual", "To a residual of 1e-10"),
        ]
        best = min(row["l2"] for row in rows)
        said += [
            f"“{row['solver']}” stops after {row['seconds']:.2g} s, with "
            f"{row['l2'] / best:.2g} times the smallest error."
            for row in rows
            if not row["seconds_to_error"]
        ]
        said.append("These times count the solver's set-up and solve.")
        yield Finding(" ".join(said), [(str(study), str(case))])


def _solver_race(rows: list[tables.Row], goal: str, words: str) -> Iterator[str]:
    key = f"seconds_to_{goal}"
    times = [
        f"“{row['solver']}” takes {'at most ' * (row['bound'] and goal == 'error')}{row[key]:.2g} s"
        for row in sorted((row for row in rows if row[key]), key=lambda row: row[key])
    ]
    if times:
        yield f"{words}, {text.listed(times)}."


def _parallel(points: list[Point]) -> Iterator[Finding]:
    for alone, shared in work_precision.parallel_pairs(points):
        where = f"With {shared.setup.solver.label} on {shared['case']} at n = {shared['n']}"
        if shared["ranks"] > 1:
            time, memory = (shared[key] / alone[key] for key in ("seconds.total", "peak_mb"))
            said = (
                f"{shared['ranks']} ranks take {time:.2f} of one rank's total time, and each "
                f"takes {memory:.2f} of its peak memory"
            )
        else:
            gain = alone["seconds.solve"] / shared["seconds.solve"]
            said = f"{shared['threads']} threads solve {gain:.2f} times as fast as one"
        yield Finding(f"{where}, {said}.", [(shared.study.name, shared["case"])])


def _figures(*shown: Curve) -> list[tuple[str, str | None]]:
    return [(curve.study.name, curve.case.name) for curve in shown]
