"""Each published value beside ours.

Those of the φ-FD paper are judged by the rules in config/published/tolerances.toml, and those of a
suite's own table by the tolerances in that.
"""

import functools
import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

from phifd._util import files, text
from phifd.bench.analysis.curves import Curve, curves
from phifd.bench.suite import published as tables
from phifd.bench.suite.kinds import Analysis
from phifd.bench.suite.orders import slope
from phifd.bench.suite.plan import Point
from phifd.bench.suite.published import Row, published_values
from phifd.bench.suite.suite import PUBLISHED
from phifd.schemes.method import CONDITION_NUMBERS

VERDICTS = MATCH, DIFFERS, NOT_COMPARABLE, NOT_RUN = "match", "differs", "not comparable", "not run"
NOT_MEASURED = "the study does not measure that"
_QUANTITIES = {
    **{norm: f"{name} error" for norm, name in text.NORM_NAMES.items()},
    **{f"order_{norm}": f"{name} order" for norm, name in text.NORM_NAMES.items()},
    **dict.fromkeys(CONDITION_NUMBERS, "condition number"),
    "seconds": "time",
}
_SETTINGS = {"n": "n", "n_coarse": "coarse n", "sigma": "σ", "gamma": "γ"}

Rule = dict[str, Any]
Fit = tuple[float | None, float | None]  # the order of the published values, and that of ours


@dataclass(frozen=True)
class Comparison:
    """One published value beside ours."""

    row: Row
    published: float
    ours: float | None
    point: Point | None  # our run, unless the value is an order
    curve: Curve | None  # the curve that holds the run, or whose order is compared
    label: str  # of the method or the solver, as in the figures
    verdict: str
    reason: str
    deviation: float | None = None
    tolerance: str = ""
    distance: float = 0.0  # from the published value, in the terms of the tolerance
    allowed: float = 0.0
    within: str = ""  # the tolerance in words: "0.2%", "a factor 2"
    tolerance_used: float = 0.0  # the distance as a fraction of what is allowed

    @property
    def name(self) -> str:
        where = [f"{key}={self.row[key]}" for key in _SETTINGS if self.row[key]]
        return " ".join([*(self.row[k] for k in ("study", "case", "method", "quantity")), *where])

    @property
    def relative_deviation(self) -> float:
        return (self.ours or 0) / self.published - 1

    @property
    def source(self) -> str:
        """Who published it, unless that is the φ-FD paper."""
        return self.row.get("source", "")

    @property
    def quantity(self) -> str:
        return _QUANTITIES[self.row["quantity"]]

    @property
    def setting(self) -> str:
        """The settings that tell this value from the method's others, such as "n = 20"."""
        row = self.row
        keys = ["n"] if self.source else _varied(row["study"], row["case"], row["method"])
        return ", ".join(f"{_SETTINGS[key]} = {float(row[key]):g}" for key in keys)

    @property
    def description(self) -> str:
        """Such as "L2 error of φ-FD on disk at n = 20"."""
        where = f" at {self.setting}" if self.setting else ""
        return f"{self.quantity} of {self.label} on {self.row['case']}{where}"


def published_value(point: Point, quantity: str, *, any_study: bool = False) -> float | None:
    rows = published_rows(point, any_study=any_study)
    return next((float(row["value"]) for row in rows if row["quantity"] == quantity), None)


def published_rows(point: Point, *, any_study: bool = False) -> list[Row]:
    """The published values of the same run, in the study that its series names or in any."""
    run, study = point.setup.run, point.series.published
    if study and tables.is_table(study):
        return tables.rows_of(study, point.setup)
    ours = {"n": run.score_n or run.n, "n_coarse": point.n_coarse, **run.params}
    return [
        row
        for row in (published_values() if study else [])
        if (any_study or row["study"] == study)
        and (row["case"], row["method"]) == (point.setup.case.name, point.setup.method.name)
        and all(float(row[key]) == ours.get(key) for key in _SETTINGS if row[key])
    ]


def compare(points: list[Point]) -> list[Comparison]:
    """One comparison for each published value; none if the suite reproduces nothing.

    Where runs of several series fit a value, the one that is furthest from it counts.
    """
    rules = files.read_toml(PUBLISHED / "tolerances.toml")["rule"]
    cited = [point for point in points if point.series.published]
    of_paper = [point for point in cited if not tables.is_table(point.series.published)]
    rows = list(published_values() if of_paper else [])
    for table in filter(tables.is_table, dict.fromkeys(p.series.published or "" for p in cited)):
        rows += tables.read_table(table)
    fitting: dict[int, list[Point | None]] = {}
    for point in cited:
        for row in published_rows(point):
            fitting.setdefault(id(row), []).append(point)
    found = curves(cited)
    curve_of = {(p.study.name, p.setup.run.key): curve for curve in found for p in curve.points}
    fitted = {(c.case.name, c.method.name): c for c in curves(of_paper, Analysis.ORDERS)}
    fits = {key: _fits(curve) for key, curve in fitted.items()}
    solvers = {c.series.published: c.label for c in found if c.study.kind.compares_solvers}
    methods = {point.setup.method.name: point.setup.method.label for point in cited}

    def beside(row: Row, point: Point | None) -> Comparison:
        quantity, key = row["quantity"], (row["case"], row["method"])
        fit = fits.get(key, {}).get(quantity.removeprefix("order_"))
        ours, absent, curve = None, _absence(point), None
        if quantity.startswith("order_"):
            ours, curve = fit[1] if fit else None, fitted.get(key)
            absent = "not every published grid has a result in this suite"
        elif point:
            ours = point["seconds.total" if quantity == "seconds" else quantity]
            curve = curve_of.get((point.study.name, point.setup.run.key))
        label = solvers.get(row["study"], methods.get(row["method"], row["method"]))
        unjudged = Comparison(row, float(row["value"]), ours, point, curve, label, NOT_RUN, absent)
        return _judged(unjudged, _rule(rules, row), fit)

    def furthest(row: Row) -> Comparison:
        candidates = (beside(row, point) for point in fitting.get(id(row), [None]))
        return max(candidates, key=lambda one: (one.ours is not None, one.tolerance_used))

    return list(map(furthest, rows))


def _absence(point: Point | None) -> str:
    """Why there may be no value of ours."""
    if point is None:
        return "this suite has no such run"
    if point["status"] == "ok":
        return NOT_MEASURED
    return f"our run has the status {point['status']}: {point['message']}"


def tally(comparisons: Iterable[Comparison]) -> dict[str, int]:
    verdicts = [comparison.verdict for comparison in comparisons]
    return {verdict: verdicts.count(verdict) for verdict in VERDICTS}


@functools.cache
def _varied(study: str, case: str, method: str) -> list[str]:
    place = {"study": study, "case": case, "method": method}
    rows = [row for row in published_values() if place.items() <= row.items()]
    return [key for key in _SETTINGS if len({row[key] for row in rows}) > 1]


def _fits(curve: Curve) -> dict[str, Fit]:
    """The orders by norm, where we have every grid of the published curve."""
    pairs = [(row, point) for point in curve.points for row in published_rows(point)]
    ours = {id(row): point for row, point in pairs}
    fits = {}
    for norm in {row["quantity"] for row, _ in pairs}:
        key = curve.series.published, curve.case.name, curve.method.name, norm
        rows = [
            row
            for row in published_values()
            if (row["study"], row["case"], row["method"], row["quantity"]) == key
        ]
        if all(id(row) in ours and ours[id(row)][norm] for row in rows):
            fits[norm] = (
                slope([float(r["h_plotted"]) for r in rows], [float(r["value"]) for r in rows]),
                slope([ours[id(r)]["h"] for r in rows], [ours[id(r)][norm] for r in rows]),
            )
    return fits


def _rule(rules: list[Rule], row: Row) -> Rule:
    """A row's own tolerance, or else the first of the rules that applies to it."""
    if "tolerance" in row:
        return {"relative": float(row["tolerance"])}
    return next(
        rule
        for rule in rules
        if all(row[key] in map(str, values) for key, values in rule.get("when", {}).items())
    )


def _judged(one: Comparison, rule: Rule, fit: Fit | None) -> Comparison:
    ours, published = one.ours, one.published
    if ours is None:
        return one
    deviation = ours - published if "absolute" in rule else one.relative_deviation
    one, distance = replace(one, deviation=deviation), abs(deviation)
    if allowed := rule.get("relative"):
        tolerance, within = f"±{allowed:g} relative", f"{100 * allowed:g}%"
    elif allowed := rule.get("absolute"):
        tolerance = within = f"±{allowed:g}"
    elif allowed := rule.get("factor"):
        tolerance = within = f"a factor {allowed:g}"
        distance = max(ours / published, published / ours) if ours > 0 else math.inf
    else:
        orders = f"; fitted order {fit[1]:.2f}, published {fit[0]:.2f}" if fit else ""
        return replace(one, verdict=NOT_COMPARABLE, reason=rule["reason"] + orders)
    return replace(
        one,
        verdict=MATCH if distance <= allowed else DIFFERS,
        reason="" if distance <= allowed else rule.get("reason", ""),
        tolerance=tolerance,
        distance=distance,
        allowed=allowed,
        within=within,
        tolerance_used=math.log(distance, allowed) if "factor" in rule else distance / allowed,
    )
