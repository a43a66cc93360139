"""A suite's tables, as rows and as CSV. docs/benchmark/results.md describes their columns.

`TABLES` is the one list of them, which the CSV files and `phifd.results` follow.
"""

import csv
import io
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from phifd._util import text
from phifd.bench.analysis import overview, rankings, robustness, stability, work_precision
from phifd.bench.analysis.curves import (
    NAMES,
    Curve,
    Row,
    by_problem,
    by_study,
    curves,
    grouped,
    norms_of,
    true_norms_of,
)
from phifd.bench.analysis.paper import reproduction
from phifd.bench.measure.errors.norms import ABSOLUTE_NORMS
from phifd.bench.measure.record import Record
from phifd.bench.measure.spectrum import SPECTRA
from phifd.bench.suite.kinds import Analysis
from phifd.bench.suite.plan import Point

# A spreadsheet would run a cell that starts like a formula. A leading quote marks it as text.
FORMULA = r"\s*[=+@-]"
_COSTS = ("seconds_to_error", "seconds_to_residual", "solver_mb")


@dataclass(frozen=True)
class Table:
    """Rows, and those of their keys that are its columns. A row may lack any of them."""

    rows: list[Row]
    columns: Sequence[str]

    def csv(self) -> str:
        def quoted(cell: object) -> object:
            return f"'{cell}" if isinstance(cell, str) and re.match(FORMULA, cell) else cell

        file = io.StringIO()
        cells = ([quoted(row.get(column)) for column in self.columns] for row in self.rows)
        csv.writer(file, lineterminator="\n").writerows([self.columns, *cells])
        return file.getvalue()


def run_table(points: list[Point]) -> Table:
    """One row for each record, with the studies that use it, in the order of their first use."""
    rows = [
        {"study": " ".join(dict.fromkeys(p.study.name for p in uses))} | _flat(uses[0].record)
        for uses in grouped(points, lambda point: point.setup.run.key).values()
    ]
    columns = dict.fromkeys(["study", *(column for row in rows for column in row)])
    return Table(rows, sorted(columns, key=lambda column: column.startswith("versions_")))


def error_table(found: Sequence[Curve]) -> Table:
    """The errors of each curve on each grid, with the order since the grid before."""
    norms, true_norms = norms_of(found), true_norms_of(found)
    rows = [row | curve.names for curve in found for row in curve.rows((*norms, *true_norms))]

    def with_orders(keys: Sequence[str]) -> list[str]:
        return [column for key in keys for column in (key, f"{key}_order")]

    columns = [*NAMES, "status", "n", "h", "unknowns", *with_orders(norms), *ABSOLUTE_NORMS]
    columns += with_orders(true_norms)
    if any(row.get("shift") is not None for row in rows):
        columns.append("shift")
    return Table(rows, columns)


def order_table(points: list[Point]) -> Table:
    """For each convergence curve and norm: the fitted, expected and pairwise orders."""
    rows = [
        {
            **curve.names,
            "norm": norm,
            "order": curve.order(norm),
            "expected": curve.expected_order(norm) if curve.has_defaults else None,
            "pairwise": " ".join(
                text.number(order, ".2f") for order in curve.pairwise_orders(norm).values()
            ),
            "n": " ".join(str(point["n"]) for point in curve.resolved(norm)),
        }
        for curve in curves(points, Analysis.ORDERS)
        for norm in norms_of([curve])
    ]
    return Table(rows, [*NAMES, "norm", "order", "expected", "pairwise", "n"])


def reproduction_table(points: list[Point]) -> Table:
    """Each published value beside ours."""
    rows = [found.row | vars(found) for found in reproduction.compare(points)]
    place = ["study", "case", "method", "n", "n_coarse", "sigma", "gamma", "quantity"]
    return Table(rows, [*place, "published", "ours", "deviation", "tolerance", "verdict", "reason"])


def work_precision_table(points: list[Point]) -> Table:
    """Each method's time to each target error, fastest first."""
    rows = [
        {"study": study, "case": methods[0].case.name, "reached_by": reached_by, "l2": error} | row
        for (study, _), methods in by_problem(curves(points, Analysis.WORK_PRECISION)).items()
        for reached_by, error in work_precision.targets(methods)
        for row in _time_rows(work_precision.times_to_error(methods, error), lambda c: c.label)
    ]
    return Table(rows, ["study", "case", "reached_by", "l2", "method", "seconds", "ratio", "bound"])


def overview_table(points: list[Point]) -> Table:
    """Each method's mean time to each target error, on each class of cases, fastest first."""
    rows = [
        {"study": study, "class": group.title, "cases": " ".join(group.cases), "l2": error} | row
        for study, found in by_study(curves(points, Analysis.OVERVIEW)).items()
        for group in overview.case_classes(found)
        for error in overview.targets(found)
        for row in _time_rows(group.mean_times(error), lambda c: c.method_label)
    ]
    target = ["study", "class", "cases", "l2"]
    return Table(rows, [*target, "method", "seconds", "ratio", "bound", "leads"])


def ranking_table(points: list[Point]) -> Table:
    """Each method's rank over seeds and shifts, among the methods of its order."""
    rows = [rank.curve.names | vars(rank) for rank in rankings.rankings(curves(points))]
    sample = ["n", "wavenumber", "order", "norm", "samples"]
    return Table(rows, [*NAMES, *sample, "rank", "error", "ratio", "ratio_min", "ratio_max"])


def shifted_order_table(points: list[Point]) -> Table:
    """The order over all shifts of the grids, and the least and greatest of one shift alone."""
    rows = [
        curve.names
        | {"norm": norm, "order": curve.order(norm), "expected": curve.expected_order(norm)}
        | {"order_min": min(alone), "order_max": max(alone)}
        for curve in curves(points, Analysis.SHIFTED_ORDERS)
        for norm in norms_of([curve])
        if (alone := curve.orders_by_shift(norm))
    ]
    return Table(rows, [*NAMES, "norm", "order", "expected", "order_min", "order_max"])


def robustness_table(points: list[Point]) -> Table:
    """Each method's errors, failures and warnings over the members of a family, on each grid."""
    rows = [sample.summary() for sample in robustness.samples(points)]
    errors = ["median", "p90", "p99", "worst", "worst_member", "worst_unwarned"]
    return Table(rows, [*NAMES, "n", "runs", *errors, "failed", "warned", "far_off", "silent"])


def spectrum_table(points: list[Point]) -> Table:
    """Whether each method's eigenvalues have a positive real part on all shifts of each grid."""
    found = ["grids", "unstable", "least_real", "widest_angle", "positive"]
    return Table(list(stability.spectra(points)), [*NAMES, "n", "matrix", *found])


def solver_table(points: list[Point]) -> Table:
    """Each solver's time and memory, and their ratios to the least on the same system."""
    rows = []
    for (study, _), solvers in by_problem(curves(points, Analysis.SOLVER_COSTS)).items():
        own = work_precision.solver_costs(solvers)
        for row in own:
            row |= {"study": study, "case": solvers[0].case.name}
            for cost in _COSTS:
                least = min((other[cost] for other in own if other[cost]), default=None)
                if least and row[cost] is not None:
                    row[f"{cost}_ratio"] = row[cost] / least
        rows += own
    ratios = [f"{cost}_ratio" for cost in _COSTS]
    return Table(rows, ["study", "case", "solver", "l2", "seconds", *_COSTS, *ratios, "bound"])


TABLES: dict[str, Callable[[list[Point]], Table]] = {
    "runs": run_table,
    "errors": lambda points: error_table(curves(points, Analysis.ORDERS)),
    "orders": order_table,
    "reproduction": reproduction_table,
    "races": work_precision_table,
    "solvers": solver_table,
    "rankings": ranking_table,
    "shifted_orders": shifted_order_table,
    "robustness": robustness_table,
    "spectra": spectrum_table,
    "overview": overview_table,
}


def _time_rows(times: list[work_precision.TimeToError], label: Callable[[Curve], str]) -> list[Row]:
    leaders = work_precision.fastest(times)
    return [
        {"method": label(time.curve), "seconds": time.seconds, "bound": time.bound}
        | {"ratio": time.seconds / times[0].seconds, "leads": time in leaders}
        for time in times
    ]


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
