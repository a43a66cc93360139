"""A suite's tables, as pandas DataFrames. docs/results.md describes their columns."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import pandas as pd

from phifd._util import text
from phifd.bench.analysis import overview, rankings, work_precision
from phifd.bench.analysis.curves import Curve, by_case, by_study, curves
from phifd.bench.analysis.paper import reproduction
from phifd.bench.measure.record import Record
from phifd.bench.suite.kinds import Analysis
from phifd.bench.suite.plan import Point
from phifd.problem.case import NORMS

Row = dict[str, Any]
_CURVE = ["study", "case", "method", "label"]
_COSTS = ["seconds_to_error", "seconds_to_residual", "solver_mb"]


def run_table(points: list[Point]) -> pd.DataFrame:
    """One row for each record, with the studies that use it. The index is the run's key."""
    records: dict[str, Record] = {}
    studies: dict[str, dict[str, None]] = {}
    for point in points:
        records[key := point.setup.run.key] = point.record
        studies.setdefault(key, {})[point.study.name] = None
    rows = [{"study": " ".join(studies[key]), **_flat(record)} for key, record in records.items()]
    table = _frame(rows, None if rows else ["study"]).set_axis(list(records))
    return table[sorted(table.columns, key=lambda column: column.startswith("versions_"))]


def error_table(found: Iterable[Curve]) -> pd.DataFrame:
    """The errors of each curve on each grid, with the order since the grid before."""
    rows = []
    for curve in found:
        orders = {norm: curve.pairwise_orders(norm) for norm in NORMS}
        for point in curve.points:
            row = _place(curve) | {key: point[key] for key in ("status", "n", "h", "unknowns")}
            for norm in NORMS:
                row |= {norm: point[norm], f"{norm}_order": orders[norm].get(point)}
            rows.append(row)
    errors = [column for norm in NORMS for column in (norm, f"{norm}_order")]
    return _frame(rows, [*_CURVE, "status", "n", "h", "unknowns", *errors])


def order_table(points: list[Point]) -> pd.DataFrame:
    """For each convergence curve and norm: the fitted, expected and pairwise orders."""
    rows = [
        {
            **_place(curve),
            "norm": norm,
            "order": curve.order(norm),
            "expected": curve.expected_order(norm) if curve.has_defaults else None,
            "pairwise": " ".join(
                text.figure(order, ".2f") for order in curve.pairwise_orders(norm).values()
            ),
            "n": " ".join(str(point["n"]) for point in curve.resolved(norm)),
        }
        for curve in curves(points, Analysis.ORDERS)
        for norm in NORMS
    ]
    return _frame(rows, [*_CURVE, "norm", "order", "expected", "pairwise", "n"])


def reproduction_table(points: list[Point]) -> pd.DataFrame:
    """Each of the paper's values beside ours."""
    rows = [found.row | vars(found) for found in reproduction.compare(points)]
    place = ["study", "case", "method", "n", "n_coarse", "sigma", "gamma", "quantity"]
    return _frame(
        rows, [*place, "published", "ours", "deviation", "tolerance", "verdict", "reason"]
    )


def race_table(points: list[Point]) -> pd.DataFrame:
    """Each method's time to each target error, fastest first."""
    rows = [
        {"study": study, "case": case, "reached_by": share, "l2": error}
        | {"method": found.curve.label, "seconds": found.seconds, "bound": found.bound}
        for (study, case), rivals in by_case(curves(points, Analysis.METHOD_RACE)).items()
        for share, error in _targets(rivals)
        for found in work_precision.race(rivals, error)
    ]
    race = ["study", "case", "reached_by"]
    table = _frame(rows, [*race, "l2", "method", "seconds", "ratio", "bound"])
    table["ratio"] = _against_the_least(table, "seconds", race)
    return table


def _targets(rivals: list[Curve]) -> list[tuple[str, float]]:
    """Those that the study states, or else those that the rivals reach."""
    stated = [("target", error) for error in reversed(rivals[0].study.targets)]
    return stated or list(work_precision.targets(rivals).items())


def overview_table(points: list[Point]) -> pd.DataFrame:
    """Each method's mean time to each target error, on each class of cases, fastest first."""
    rows = [
        {"study": study, "class": heat.title, "cases": " ".join(heat.cases), "l2": heat.error}
        | {"method": found.curve.label, "seconds": found.seconds, "bound": found.bound}
        | {"ratio": found.seconds / heat.arrivals[0].seconds}
        | {"leads": found in work_precision.leaders(heat.arrivals)}
        for study, rivals in by_study(curves(points, Analysis.OVERVIEW)).items()
        for heat in overview.heats(rivals)
        for found in heat.arrivals
    ]
    heat = ["study", "class", "cases", "l2"]
    return _frame(rows, [*heat, "method", "seconds", "ratio", "bound", "leads"])


def ranking_table(points: list[Point]) -> pd.DataFrame:
    """Each method's rank over seeds and shifts, among the methods of its order."""
    contest = ["n", "wavenumber", "order", "norm", "samples"]
    rows = [
        _place(entry.curve)
        | {key: getattr(ranking, key) for key in contest}
        | {"rank": entry.rank, "error": entry.error, "ratio": entry.ratio}
        | dict(zip(("ratio_min", "ratio_max"), entry.spread, strict=True))
        for ranking in rankings.rankings(curves(points))
        for entry in ranking.entries
    ]
    return _frame(rows, [*_CURVE, *contest, "rank", "error", "ratio", "ratio_min", "ratio_max"])


def shifted_order_table(points: list[Point]) -> pd.DataFrame:
    """The order over all shifts of the grids, and the least and greatest of one shift alone."""
    rows = [
        _place(curve)
        | {"norm": norm, "order": curve.order(norm), "expected": curve.expected_order(norm)}
        | {"order_min": min(alone), "order_max": max(alone)}
        for curve in curves(points, Analysis.SHIFTED_ORDERS)
        for norm in NORMS
        if (alone := curve.orders_by_shift(norm))
    ]
    return _frame(rows, [*_CURVE, "norm", "order", "expected", "order_min", "order_max"])


def solver_table(points: list[Point]) -> pd.DataFrame:
    """Each solver's time and memory, beside the best on the same system."""
    rows = [
        {"study": study, "case": case} | row
        for (study, case), rivals in by_case(curves(points, Analysis.SOLVER_RACE)).items()
        for row in work_precision.solver_race(rivals)
    ]
    ratios = [f"{cost}_ratio" for cost in _COSTS]
    table = _frame(rows, ["study", "case", "solver", "l2", "seconds", *_COSTS, *ratios, "bound"])
    for cost, ratio in zip(_COSTS, ratios, strict=True):
        table[ratio] = _against_the_least(table, cost, ["study", "case"])
    return table


TABLES: dict[str, Callable[[list[Point]], pd.DataFrame]] = {
    "runs": run_table,
    "errors": lambda points: error_table(curves(points, Analysis.ORDERS)),
    "orders": order_table,
    "reproduction": reproduction_table,
    "races": race_table,
    "solvers": solver_table,
    "rankings": ranking_table,
    "shifted_orders": shifted_order_table,
    "overview": overview_table,
}


def rows_of(table: pd.DataFrame) -> list[Row]:
    """A table's rows as dictionaries, with None for what is missing."""
    return table.astype(object).where(table.notna(), None).to_dict("records")


def _frame(rows: list[Row], columns: list[str] | None) -> pd.DataFrame:
    """The cells keep their own types, so that a gap turns no column of counts into floats."""
    return pd.DataFrame(rows, columns=columns, dtype=object)


def _place(curve: Curve) -> Row:
    names = curve.study.name, curve.case.name, curve.method.name, curve.label
    return dict(zip(_CURVE, names, strict=True))


def _against_the_least(table: pd.DataFrame, column: str, among: list[str]) -> pd.Series:
    values = table[column].astype(float)
    groups = values.where(values > 0).groupby([table[key] for key in among])
    return values / groups.transform("min")


def _flat(record: Record) -> Row:
    row: Row = {}
    for key, value in record.items():
        if key in ("params", "options", "define"):
            row[key] = text.settings(value, exact=True)
        elif key == "seconds_range":
            row["seconds_min"], row["seconds_max"] = value or (None, None)
        elif key == "warnings":
            row[key] = "; ".join(value)
        elif key == "seconds" or isinstance(value, Mapping):  # a failed run's seconds are null
            row |= {f"{key}_{inner}": item for inner, item in (value or {}).items()}
        elif key not in ("history", "error_map"):  # these are too long for a cell
            row[key] = value
    return row
