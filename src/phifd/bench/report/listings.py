"""The tables that the page shows under a figure."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import pandas as pd

from phifd._util import text
from phifd.bench.analysis import work_precision
from phifd.bench.analysis.curves import by_case, curves
from phifd.bench.analysis.tables import Row, rows_of
from phifd.bench.suite.kinds import Analysis
from phifd.bench.suite.plan import Point
from phifd.problem.case import NORMS


@dataclass(frozen=True)
class Column:
    key: str
    heading: str
    style: str = ""  # of a number; text has none
    bounded: bool = False  # it is an upper bound in the rows whose `bound` is true


@dataclass(frozen=True)
class Listing:
    study: str
    case: str | None
    title: str
    note: str
    columns: list[Column]
    rows: list[Row]


_METHOD, _NORM = Column("label", "Method"), Column("norm", "Norm")
_RACE = [
    Column("l2", "L2 error", ".1e"),
    Column("method", "Method"),
    Column("seconds", "Seconds", ".3g", bounded=True),
    Column("ratio", "Over the least", ".3g"),
]
_RACE_NOTE = (
    "Times count sampling, meshing, assembly and the solve. One marked ≤ is an upper bound: even "
    "that method's fastest run was more accurate than asked. A ratio to it is a bound too."
)
# For each of the suite's tables: a title, a note and the columns to show.
_SHOWN = {
    "errors": (
        "Errors and pairwise orders",
        "Each order is that from the grid before.",
        [_METHOD, Column("n", "n", "d"), Column("unknowns", "Unknowns", ",")]
        + [
            column
            for norm in NORMS
            for column in (
                Column(norm, text.NORM_NAMES[norm], ".2e"),
                Column(f"{norm}_order", "order", ".2f"),
            )
        ],
    ),
    "races": ("Time to an error", _RACE_NOTE, _RACE),
    "overview": ("Time to an error", _RACE_NOTE, [Column("class", "Cases"), *_RACE]),
    "solvers": (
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
    "rankings": (
        "Ranks among the methods of each order",
        "Ratios are to the best method's error, run by run. Methods of equal rank tie.",
        [
            _NORM,
            Column("wavenumber", "Wavenumber", "g"),
            Column("order", "Order", ".3g"),
            Column("rank", "Rank", "d"),
            _METHOD,
            Column("error", "Mean error", ".2e"),
            Column("ratio", "Ratio", ".3g"),
            Column("ratio_min", "Least", ".3g"),
            Column("ratio_max", "Greatest", ".3g"),
        ],
    ),
    "shifted_orders": (
        "Orders over shifted grids",
        "The least and the greatest are those of one shift alone.",
        [
            _METHOD,
            _NORM,
            Column("order", "Order", ".2f"),
            Column("expected", "Expected", ".3g"),
            Column("order_min", "Least", ".2f"),
            Column("order_max", "Greatest", ".2f"),
        ],
    ),
}


def listings(points: list[Point], tables: Mapping[str, pd.DataFrame]) -> Iterator[Listing]:
    yield from _finest_grids(points)
    for name, (title, note, columns) in _SHOWN.items():
        table = tables[name].replace({"norm": text.NORM_NAMES})
        parts: dict[tuple[str, str | None], list[Row]] = {}
        for row in rows_of(table):
            parts.setdefault((row["study"], row.get("case")), []).append(row)
        for (study, case), rows in parts.items():
            yield Listing(study, case, title, note, columns, rows)


def _finest_grids(points: list[Point]) -> Iterator[Listing]:
    names = {norm: text.NORM_NAMES[norm] for norm in NORMS}
    columns = [
        _METHOD,
        *(Column(norm, f"{name} error", ".2e") for norm, name in names.items()),
        *(Column(f"{norm}_order", f"{name} order", ".2f") for norm, name in names.items()),
        Column("unknowns", "Unknowns", ","),
    ]
    for (study, case), rivals in by_case(curves(points, Analysis.ORDERS)).items():
        rows: list[Row] = [
            point.record
            | {"label": curve.label}
            | {f"{norm}_order": curve.order(norm) for norm in NORMS}
            for curve, point in work_precision.on_finest_grid(rivals)
        ]
        if rows:
            rows.sort(key=lambda row: row["l2"])
            title = f"Errors at n = {rows[0]['n']}, and fitted orders"
            note = (
                "This is the finest grid that all methods share. Orders are fitted over all grids."
            )
            yield Listing(study, case, title, note, columns, rows)
