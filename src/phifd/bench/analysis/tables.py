"""A suite's tables, as pandas DataFrames. docs/benchmark/results.md describes their columns.

`TABLES` is the one list of them: the CSV files, `phifd.results` and report.html all follow it.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from phifd._util import text
from phifd.bench.analysis import overview, rankings, robustness, stability, work_precision
from phifd.bench.analysis.curves import Curve, by_case, by_study, curves, norms_of
from phifd.bench.analysis.paper import reproduction
from phifd.bench.measure.errors.norms import ABSOLUTE_NORMS
from phifd.bench.measure.record import Record
from phifd.bench.measure.spectrum import SPECTRA
from phifd.bench.suite.kinds import Analysis
from phifd.bench.suite.plan import Point
from phifd.problem.case import NORMS

if TYPE_CHECKING:
    import pandas as pd

Row = dict[str, Any]
_CURVE = ["study", "case", "method", "label"]
_COSTS = ["seconds_to_error", "seconds_to_residual", "solver_mb"]


@dataclass(frozen=True)
class Column:
    """How one column of a table is printed."""

    key: str
    heading: str
    format: str = ""  # of a number; text has none
    bounded: bool = False  # it is an upper bound in the rows whose `bound` is true


@dataclass(frozen=True)
class TableDefinition:
    """How a table is built, and what of it the page shows under a figure, if anything."""

    build: Callable[[list[Point]], pd.DataFrame]
    title: str = ""
    note: str = ""
    columns: Sequence[Column] = ()


def run_table(points: list[Point]) -> pd.DataFrame:
    """One row for each record, with the studies that use it. The index is the run's key."""
    records: dict[str, Record] = {}
    studies: dict[str, dict[str, None]] = {}
    for point in points:
        key = point.setup.run.key
        records[key] = point.record
        studies.setdefault(key, {})[point.study.name] = None
    rows = [{"study": " ".join(studies[key]), **_flat(record)} for key, record in records.items()]
    table = _frame(rows, None if rows else ["study"]).set_axis(list(records))
    return table[sorted(table.columns, key=lambda column: column.startswith("versions_"))]


def error_table(found: Sequence[Curve]) -> pd.DataFrame:
    """The errors of each curve on each grid, with the order since the grid before."""
    rows, norms = [], norms_of(found)
    for curve in found:
        orders = {norm: curve.pairwise_orders(norm) for norm in norms}
        for point in curve.points:
            row = _place(curve) | {key: point[key] for key in ("status", "n", "h", "unknowns")}
            for norm in norms:
                row |= {norm: point[norm], f"{norm}_order": orders[norm].get(point)}
            rows.append(row | {norm: point[norm] for norm in ABSOLUTE_NORMS})
    errors = [column for norm in norms for column in (norm, f"{norm}_order")]
    return _frame(rows, [*_CURVE, "status", "n", "h", "unknowns", *errors, *ABSOLUTE_NORMS])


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
        for norm in norms_of([curve])
    ]
    return _frame(rows, [*_CURVE, "norm", "order", "expected", "pairwise", "n"])


def reproduction_table(points: list[Point]) -> pd.DataFrame:
    """Each of the paper's values beside ours."""
    rows = [found.row | vars(found) for found in reproduction.compare(points)]
    place = ["study", "case", "method", "n", "n_coarse", "sigma", "gamma", "quantity"]
    return _frame(
        rows, [*place, "published", "ours", "deviation", "tolerance", "verdict", "reason"]
    )


def work_precision_table(points: list[Point]) -> pd.DataFrame:
    """Each method's time to each target error, fastest first."""
    rows = [
        {"study": study, "case": case, "reached_by": reached_by, "l2": error}
        | {"method": time.curve.label, "seconds": time.seconds, "bound": time.bound}
        for (study, case), methods in by_case(curves(points, Analysis.WORK_PRECISION)).items()
        for reached_by, error in work_precision.targets(methods)
        for time in work_precision.times_to_error(methods, error)
    ]
    target = ["study", "case", "reached_by"]
    table = _frame(rows, [*target, "l2", "method", "seconds", "ratio", "bound"])
    table["ratio"] = _against_the_least(table, "seconds", target)
    return table


def overview_table(points: list[Point]) -> pd.DataFrame:
    """Each method's mean time to each target error, on each class of cases, fastest first."""
    rows: list[Row] = []
    for study, found in by_study(curves(points, Analysis.OVERVIEW)).items():
        for group in overview.case_classes(found):
            for error in overview.targets(found):
                times = group.mean_times(error)
                rows += [
                    {"study": study, "class": group.title, "cases": " ".join(group.cases)}
                    | {"l2": error, "method": time.curve.label, "seconds": time.seconds}
                    | {"ratio": time.seconds / times[0].seconds, "bound": time.bound}
                    | {"leads": time in work_precision.fastest(times)}
                    for time in times
                ]
    target = ["study", "class", "cases", "l2"]
    return _frame(rows, [*target, "method", "seconds", "ratio", "bound", "leads"])


def ranking_table(points: list[Point]) -> pd.DataFrame:
    """Each method's rank over seeds and shifts, among the methods of its order."""
    sample = ["n", "wavenumber", "order", "norm", "samples"]
    rows = [
        _place(entry.curve)
        | {key: getattr(ranking, key) for key in sample}
        | {"rank": entry.rank, "error": entry.error, "ratio": entry.ratio}
        | dict(zip(("ratio_min", "ratio_max"), entry.spread, strict=True))
        for ranking in rankings.rankings(curves(points))
        for entry in ranking.entries
    ]
    return _frame(rows, [*_CURVE, *sample, "rank", "error", "ratio", "ratio_min", "ratio_max"])


def shifted_order_table(points: list[Point]) -> pd.DataFrame:
    """The order over all shifts of the grids, and the least and greatest of one shift alone."""
    rows = [
        _place(curve)
        | {"norm": norm, "order": curve.order(norm), "expected": curve.expected_order(norm)}
        | {"order_min": min(alone), "order_max": max(alone)}
        for curve in curves(points, Analysis.SHIFTED_ORDERS)
        for norm in norms_of([curve])
        if (alone := curve.orders_by_shift(norm))
    ]
    return _frame(rows, [*_CURVE, "norm", "order", "expected", "order_min", "order_max"])


def robustness_table(points: list[Point]) -> pd.DataFrame:
    """Each method's errors, failures and warnings over the members of a family, on each grid."""
    rows = [_place(sample.curve) | sample.summary() for sample in robustness.samples(points)]
    return _frame(rows, [*_CURVE, *robustness.COLUMNS])


def spectrum_table(points: list[Point]) -> pd.DataFrame:
    """Whether each method's eigenvalues have a positive real part on all shifts of each grid."""
    rows = [_place(spectra.curve) | spectra.summary() for spectra in stability.spectra(points)]
    return _frame(rows, [*_CURVE, *stability.COLUMNS])


def solver_table(points: list[Point]) -> pd.DataFrame:
    """Each solver's time and memory, beside the best on the same system."""
    rows = [
        {"study": study, "case": case} | row
        for (study, case), solvers in by_case(curves(points, Analysis.SOLVER_COSTS)).items()
        for row in work_precision.solver_costs(solvers)
    ]
    ratios = [f"{cost}_ratio" for cost in _COSTS]
    table = _frame(rows, ["study", "case", "solver", "l2", "seconds", *_COSTS, *ratios, "bound"])
    for cost, ratio in zip(_COSTS, ratios, strict=True):
        table[ratio] = _against_the_least(table, cost, ["study", "case"])
    return table


def errors_and_orders(norms: Sequence[str]) -> list[Column]:
    return [
        column
        for norm in norms
        for column in (
            Column(norm, text.NORM_NAMES[norm], ".3e"),
            Column(f"{norm}_order", "order", ".2f"),
        )
    ]


METHOD = Column("label", "Method")
_TIMES = [
    Column("l2", "L2 error", ".1e"),
    Column("method", "Method"),
    Column("seconds", "Seconds", ".3g", bounded=True),
    Column("ratio", "Over the least", ".3g"),
]
_TIMES_NOTE = (
    "Times count sampling, meshing, assembly and the solve. One marked ≤ is an upper bound: even "
    "that method's fastest run was more accurate than asked. A ratio to it is a bound too."
)
TABLES = {
    "runs": TableDefinition(run_table),
    "errors": TableDefinition(
        lambda points: error_table(curves(points, Analysis.ORDERS)),
        "Errors and pairwise orders",
        "Each order is that from the grid before.",
        [
            METHOD,
            Column("n", "n", "d"),
            Column("unknowns", "Unknowns", ","),
            *errors_and_orders(NORMS),
        ],
    ),
    "orders": TableDefinition(order_table),
    "reproduction": TableDefinition(reproduction_table),
    "races": TableDefinition(work_precision_table, "Time to an error", _TIMES_NOTE, _TIMES),
    "solvers": TableDefinition(
        solver_table,
        "Solvers on one system",
        "Times count the solver's set-up and solve, without sampling and assembly. One marked ≤ is "
        "an upper bound: that solver went on after its error had settled.",
        [
            Column("case", "Case"),
            Column("solver", "Solver"),
            Column("l2", "Best L2 error", ".3e"),
            Column("seconds", "Seconds for that", ".3g"),
            Column("seconds_to_error", "To 10% of the converged error", ".3g", bounded=True),
            Column("seconds_to_residual", "To a residual of 1e-10", ".3g"),
            Column("solver_mb", "MB", ",.0f"),
        ],
    ),
    "rankings": TableDefinition(
        ranking_table,
        "Ranks among the methods of each order",
        "Ratios are to the best method's error, run by run. Methods of equal rank tie.",
        [
            Column("norm", "Norm"),
            Column("wavenumber", "Wavenumber", "g"),
            Column("order", "Order", ".3g"),
            Column("rank", "Rank", "d"),
            METHOD,
            Column("error", "Mean error", ".2e"),
            Column("ratio", "Ratio", ".3g"),
            Column("ratio_min", "Least", ".3g"),
            Column("ratio_max", "Greatest", ".3g"),
        ],
    ),
    "shifted_orders": TableDefinition(
        shifted_order_table,
        "Orders over shifted grids",
        "The least and the greatest are those of one shift alone.",
        [
            METHOD,
            Column("norm", "Norm"),
            Column("order", "Order", ".2f"),
            Column("expected", "Expected", ".3g"),
            Column("order_min", "Least", ".2f"),
            Column("order_max", "Greatest", ".2f"),
        ],
    ),
    "robustness": TableDefinition(
        robustness_table,
        "Errors and failures over the family",
        f"Errors are relative, in L∞. A run is far off if its error is above {robustness.FAR_OFF}, "
        "and silent if it is far off with no warning.",
        [
            METHOD,
            Column("n", "n", "d"),
            Column("median", "Median", ".1e"),
            Column("p90", "90%", ".1e"),
            Column("p99", "99%", ".1e"),
            Column("worst", "Worst", ".1e"),
            Column("worst_unwarned", "Worst with no warning", ".1e"),
            Column("runs", "Runs", "d"),
            Column("failed", "Failed", "d"),
            Column("warned", "Warned", "d"),
            Column("far_off", "Far off", "d"),
            Column("silent", "Silent", "d"),
        ],
    ),
    "spectra": TableDefinition(
        spectrum_table,
        "Eigenvalues over shifted grids",
        "An angle below 90° means a positive real part.",
        [
            METHOD,
            Column("matrix", "Of"),
            Column("positive", "All real parts positive"),
            Column("n", "n", "d"),
            Column("grids", "Grids", "d"),
            Column("unstable", "Unstable", "d"),
            Column("least_real", "Least real part", ".4g"),
            Column("widest_angle", "Widest angle", ".1f"),
        ],
    ),
    "overview": TableDefinition(
        overview_table, "Time to an error", _TIMES_NOTE, [Column("class", "Cases"), *_TIMES]
    ),
}


def rows_of(table: pd.DataFrame) -> list[Row]:
    """A table's rows as dictionaries, with None for what is missing."""
    return table.astype(object).where(table.notna(), None).to_dict("records")


def _frame(rows: list[Row], columns: list[str] | None) -> pd.DataFrame:
    """The cells keep their own types, so that a gap turns no column of counts into floats."""
    import pandas as pd  # it is slow to import, and the workflow reads `TABLES` at each start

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
        elif key not in ("history", "error_map", *SPECTRA):  # these are too long for a cell
            row[key] = value
    return row
