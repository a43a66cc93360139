"""What a suite found, in sentences that are computed from its records.

Each comparison gets one sentence, which says what is best and on what. The tables have the rest.
"""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

from phifd._util import files, text
from phifd.bench.analysis import overview, robustness, stability, work_precision
from phifd.bench.analysis.curves import Curve, by_problem, by_study, curves, grouped
from phifd.bench.analysis.paper import claims, reproduction
from phifd.bench.suite.kinds import Analysis
from phifd.bench.suite.plan import Point
from phifd.bench.suite.published import is_table
from phifd.bench.suite.suite import PUBLISHED

_REACHED_BY = {"all": "all", "half": "at least half of the"}
_TIE = "Times tie if they are within 10%, or if the ranges of their repeats overlap."
_MOST_NAMED = 3  # in the headlines: values that differ, or methods that are run alone


@dataclass(frozen=True)
class Finding:
    """One or two whole sentences, with links to their evidence."""

    text: str
    # The figures that show it, each by its study and its case. A case of None takes them all.
    figures: Sequence[tuple[str, str | None]] = ()
    section: str = ""  # the id of the part of the report, or the row, that has its numbers
    headline: bool = False  # it answers the suite's question, so the report opens with it
    items: Sequence[str] = ()  # a list that follows the text


def findings(points: list[Point]) -> list[Finding]:
    """All findings. The headlines say whether the paper reproduces, and which method is best."""
    found = list(_incomplete(points))
    for source, values in grouped(reproduction.compare(points), lambda one: one.source).items():
        found += _agreement(values, source)
    found += _claims(points)
    broad = list(_overviews(points))
    narrow = [*_most_accurate(points), *_work_precision(points)]
    narrow += [*_solvers(points), *_parallel(points), *_fits(points)]
    if broad:
        narrow = [replace(finding, headline=False) for finding in narrow]
    found += [*broad, *narrow, *_reliability(points)]
    if not any(finding.headline for finding in found):
        found[:3] = [replace(finding, headline=True) for finding in found[:3]]
    for headline in (True, False):  # a tie is explained where the reader first meets one
        for i, finding in enumerate(found):
            if finding.headline is headline and " tie with " in finding.text:
                found[i] = replace(finding, text=f"{finding.text} {_TIE}")
                break
    return found


def anchor(value: reproduction.Comparison) -> str:
    """The id of a published value's row in the report."""
    return f"value-{files.digest(value.name)[:8]}"


def _incomplete(points: list[Point]) -> Iterator[Finding]:
    statuses = Counter({point.setup.run.key: point["status"] for point in points}.values())
    if lost := statuses["failed"] + statuses["missing"]:
        said = f"No result came from {lost} of {text.counted(statuses.total(), 'run')}."
        yield Finding(said, section="shortfalls", headline=True)


def _agreement(found: list[reproduction.Comparison], source: str) -> Iterator[Finding]:
    """How well one source's published values reproduce. `source` is "" for the φ-FD paper."""
    match, differ, incomparable, absent = reproduction.tally(found).values()
    if not match + differ:
        return
    if differ > 0.05 * match:
        said = f"These runs do not reproduce {f'the values of {source}' if source else 'the paper'}"
    else:
        said = f"The table of {source} reproduces" if source else "The paper reproduces"
        if differ:
            said += f", except for {text.counted(differ, 'value')}"
        elif absent:
            said += " as far as this suite repeats it"
        if not source:
            said += ", but only with settings that depart from its text"
    matches = [one for one in found if one.verdict == reproduction.MATCH]
    matches.sort(key=lambda one: (one.point is None, one.allowed))  # the orders go last
    classes = Counter(f"{'' if one.point else 'orders '}within {one.within}" for one in matches)
    within = text.listed(f"{count} {words}" for words, count in classes.items())
    said += f". Of the {match + differ} published values that were compared, {match} match"
    said += f": {within}." if match else "."
    if absent:
        said += f" This suite has no value for {absent} others."
    yield Finding(said, section="published", headline=True)

    if not source:
        departures = files.read_toml(PUBLISHED / "departures.toml")["departures"]
        said = "The published numbers need these choices, where the text differs or is silent:"
        yield Finding(said, headline=True, items=departures)
    if incomparable:
        said = f"Of the published values, {incomparable} cannot be compared."
        yield Finding(f"{said} {_not_comparable(found)}", section="published", headline=True)

    for one in [one for one in found if one.verdict == reproduction.DIFFERS][:_MOST_NAMED]:
        digits = max(3, 2 - math.floor(math.log10(abs(one.relative_deviation))))
        said = (
            f"The {one.description} differs: it is {one.ours:.{digits}g} against the published "
            f"{one.published:.{digits}g}, beyond the tolerance of {one.within}. "
        )
        said += f"The known cause is that {one.reason}." if one.reason else "No cause is known."
        yield Finding(said, _figures([one.curve] if one.curve else []), anchor(one), headline=True)


def _not_comparable(found: list[reproduction.Comparison]) -> str:
    """A sentence for each reason, with its number of values."""
    left = (one for one in found if one.verdict == reproduction.NOT_COMPARABLE)
    sentences = []
    reasons = grouped(left, lambda one: one.reason.partition("; fitted order")[0])
    for reason, own in sorted(reasons.items(), key=lambda item: -len(item[1])):
        whose = {f" of {one.label} on {one.row['case']}" for one in own}
        sentences.append(f"For {len(own)}{whose.pop() if len(whose) == 1 else ''}, {reason}.")
    return " ".join(sentences)


def _claims(points: list[Point]) -> Iterator[Finding]:
    tested = [found for found in claims.verdicts(points) if found.verdict != claims.NOT_TESTED]
    if not tested:
        return
    held = sum(found.verdict == claims.HOLDS for found in tested)
    count = text.counted(len(tested), "claim")
    said = [f"This suite tests {count} of the paper, and confirms {held or 'none'} in full."]
    said += [f"“{one.claim}” {one.verdict}." for one in tested if one.verdict != claims.HOLDS]
    reproduces = any(p.series.published and not is_table(p.series.published) for p in points)
    yield Finding(" ".join(said), section="claims", headline=reproduces)


def _overviews(points: list[Point]) -> Iterator[Finding]:
    for study, found in by_study(curves(points, Analysis.OVERVIEW)).items():
        profile, errors = overview.profile(found), overview.targets(found)
        best, ratios = next(iter(profile.items()))
        if len(profile) < 2 or not ratios:
            continue
        yield Finding(
            f"Of {len(profile)} methods, {best} has the best performance profile. It takes at most "
            f"twice the least time in {sum(ratio <= 2 for ratio in ratios)} of "
            f"{text.counted(len(ratios), 'comparison')}, to a {_norm(found[0])} error of "
            f"{text.listed(map(_scientific, errors), 'or')} on "
            f"{text.counted(len(by_problem(found)), 'case')}.",
            [(study, None)],
            headline=True,
        )
        for group in overview.case_classes(found):
            results = "; ".join(
                f"to {_scientific(error)}, "
                + _fastest(group.mean_times(error), group.possibly_faster(error), found)
                for error in errors
            )
            said = f"On {text.listed(group.cases)} ({group.title}): {results}."
            yield Finding(said, [(study, None)], headline=True)


def _work_precision(points: list[Point]) -> Iterator[Finding]:
    for (study, case), methods in by_problem(curves(points, Analysis.WORK_PRECISION)).items():
        solved = sum(bool(curve.having(curve.error)) for curve in methods)
        if len(methods) < 2 or not solved:
            continue
        rivals = text.counted(solved, "method") + (
            " with a result" if solved < len(methods) else ""
        )
        # Where all and half of the methods reach the same error, it is stated once, as for all.
        targets = {error: by for by, error in reversed(work_precision.targets(methods))}
        norm = _norm(methods[0])
        for place, (error, reached_by) in enumerate(targets.items()):
            scope = f"To a {norm} error of {_scientific(error)} on {case} (study {study})"
            if reached_by in _REACHED_BY:
                scope += f", which {_REACHED_BY[reached_by]} {rivals} reach"
            doubts = [
                curve.method_label for curve in work_precision.possibly_faster(methods, error)
            ]
            result = _fastest(work_precision.times_to_error(methods, error), doubts, methods)
            yield Finding(
                f"{scope}, {result}.",
                _figures(methods[:1]),
                headline=place == 0 and reached_by in _REACHED_BY,
            )


def _fastest(
    times: list[work_precision.TimeToError], possibly_faster: list[str], found: list[Curve]
) -> str:
    """Such as "A and B tie with 0.2 to 0.3 s, though other grids might favour C"."""
    if not times:
        climbs = any(curve.series.climbs for curve in found)
        return f"no method reaches it {'within the budget' if climbs else 'on these grids'}"
    tied = work_precision.fastest(times)
    names = text.listed(time.curve.method_label for time in tied)
    said = f"{names} {'tie' if len(tied) > 1 else 'is fastest'} with {tied[0]}"
    if str(tied[-1]) != str(tied[0]):
        said = f"{said.removesuffix(' s')} to {tied[-1]}"
    if len(possibly_faster) > 2:
        possibly_faster = [f"{len(possibly_faster)} others"]
    if possibly_faster:
        said += f", though other grids might favour {text.listed(possibly_faster)}"
    return said


def _most_accurate(points: list[Point]) -> Iterator[Finding]:
    found = curves(points, Analysis.ORDERS)
    finest: dict[str, list[tuple[Curve, Point]]] = {}  # each case counts once
    for (_, case), methods in by_problem(found).items():
        compared = work_precision.on_finest_grid(methods)
        if len(compared) > 1:
            finest.setdefault(case, compared)
    if not finest:
        yield from _orders(found)
        return

    def best(case: str) -> tuple[str, ...]:
        errors = {curve.method_label: point["l2"] for curve, point in finest[case]}
        limit = (1 + work_precision.CLOSE) * min(errors.values())
        return tuple(label for label, error in errors.items() if error <= limit)

    clauses = []
    for names, cases in grouped(finest, best).items():
        tie = " (tied within 10%)" if len(names) > 1 else ""
        clauses.append(f"that of {text.listed(names)}{tie} on {text.listed(cases)}")
    if len(clauses) > 1:
        clauses[-1] = f"and {clauses[-1]}"
    sizes = sorted(map(len, finest.values()))
    count = sizes[0] if sizes[0] == sizes[-1] else f"{sizes[0]} to {sizes[-1]}"
    yield Finding(
        f"Among {count} methods, on the finest grid that they all have, the smallest L2 error at "
        f"the nodes is {'; '.join(clauses)}.",
        _figures(compared[0][0] for compared in finest.values()),
        headline=True,
    )


def _orders(found: list[Curve]) -> Iterator[Finding]:
    """Where no two methods are run on one case, each method's own orders are the finding."""
    fitted = [curve for curve in found if curve.order("l2") is not None]
    for place, (label, own) in enumerate(grouped(fitted, lambda curve: curve.label).items()):
        orders = text.listed(f"{curve.order('l2'):.2f} on {curve.case.name}" for curve in own)
        said = f"{label} converges in L2 at order {orders}."
        yield Finding(said, _figures(own), headline=place < _MOST_NAMED)


def _solvers(points: list[Point]) -> Iterator[Finding]:
    for (_, case), solvers in by_problem(curves(points, Analysis.SOLVER_COSTS)).items():
        rows = work_precision.solver_costs(solvers)
        close = [row for row in rows if row["seconds_to_error"]]
        times = [
            f"“{row['solver']}” takes {'at most ' if row['bound'] else ''}"
            f"{row['seconds_to_error']:.2g} s"
            for row in sorted(close, key=lambda row: row["seconds_to_error"])
        ]
        if len(rows) > 1 and times:
            said = f"To within 10% of the converged error on {case}, {text.listed(times)}"
            yield Finding(f"{said}, for the set-up and the solve.", _figures(solvers[:1]))


def _parallel(points: list[Point]) -> Iterator[Finding]:
    for serial, parallel in work_precision.parallel_pairs(points):
        where = f"With {parallel.setup.solver.label} on {parallel['case']} at n = {parallel['n']}"
        if parallel["ranks"] > 1:
            time, memory = (parallel[key] / serial[key] for key in ("seconds.total", "peak_mb"))
            said = (
                f"{parallel['ranks']} ranks take {time:.2f} of one rank's total time, and each "
                f"takes {memory:.2f} of its peak memory"
            )
        else:
            gain = serial["seconds.solve"] / parallel["seconds.solve"]
            said = f"{parallel['threads']} threads solve {gain:.2f} times as fast as one"
        yield Finding(f"{where}, {said}.", [(parallel.study.name, parallel["case"])])


def _reliability(points: list[Point]) -> Iterator[Finding]:
    for study, samples in grouped(robustness.samples(points), lambda s: s.curve.study.name).items():
        yield Finding(robustness.verdict(samples), [(study, None)], headline=True)
    for study, rows in grouped(stability.spectra(points), lambda row: row["study"]).items():
        yield Finding(stability.verdict(rows), [(study, None)])


def _fits(points: list[Point]) -> Iterator[Finding]:
    """How far the true norms of nodal methods can be trusted."""
    fitted = {p.setup.run.key: p for p in points if p["fit_l2"] and p["true_l2"]}.values()
    if fitted:
        large = [point for point in fitted if point["fit_l2"] > point["true_l2"] / 2]
        cases = text.listed(dict.fromkeys(point["case"] for point in large))
        yield Finding(
            "For their true norms, values at the nodes are fitted by polynomials. The fit's own "
            f"error is over half of the L2 error in {len(large)} of "
            f"{text.counted(len(fitted), 'such run')}{f', on {cases}' if large else ''}."
        )


def _norm(curve: Curve) -> str:
    return "true L2" if curve.study.true_norms else "nodal L2"


def _scientific(error: float) -> str:
    """1e-6 for 0.000001, and 2.5e-3 for 0.0025."""
    digits, exponent = f"{error:.1e}".split("e")
    return f"{float(digits):g}e{int(exponent)}"


def _figures(shown: Iterable[Curve]) -> list[tuple[str, str | None]]:
    return [(curve.study.name, curve.case.name) for curve in shown]
