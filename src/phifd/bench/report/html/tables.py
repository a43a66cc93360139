"""The page's tables: a study's results, a chart's values, and matches with published values."""

from collections.abc import Iterator, Mapping

from phifd._util import text
from phifd.bench.analysis import work_precision
from phifd.bench.analysis.curves import Curve, Row, by_problem, curves, grouped, norms_of
from phifd.bench.analysis.paper.reproduction import DIFFERS, MATCH, Comparison
from phifd.bench.analysis.robustness import FAR_OFF
from phifd.bench.analysis.tables import Table
from phifd.bench.report.model import Chart, legend_of
from phifd.bench.report.tables import (
    GRID,
    METHOD,
    Column,
    FormattedTable,
    errors_and_orders,
    fitted_orders,
)
from phifd.bench.suite.kinds import Analysis
from phifd.bench.suite.plan import Point
from phifd.problem.case import NORMS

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
# By their names in `TABLES`: the title, the note and the columns of those that the page shows.
_SHOWN = {
    "errors": (
        "Errors and pairwise orders",
        "Each order is that from the grid before.",
        [METHOD, GRID, Column("unknowns", "Unknowns", ","), *errors_and_orders(NORMS)],
    ),
    "races": ("Time to an error", _TIMES_NOTE, _TIMES),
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
    "shifted_orders": (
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
    "robustness": (
        "Errors and failures over the family",
        f"Errors are relative, in L∞. A run is far off if its error is above {FAR_OFF}, "
        "and silent if it is far off with no warning.",
        [
            METHOD,
            GRID,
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
    "spectra": (
        "Eigenvalues over shifted grids",
        "An angle below 90° means a positive real part.",
        [
            METHOD,
            Column("matrix", "Of"),
            Column("positive", "All real parts positive"),
            GRID,
            Column("grids", "Grids", "d"),
            Column("unstable", "Unstable", "d"),
            Column("least_real", "Least real part", ".4g"),
            Column("widest_angle", "Widest angle", ".1f"),
        ],
    ),
    "overview": ("Time to an error", _TIMES_NOTE, [Column("class", "Cases"), *_TIMES]),
}


def page_tables(
    points: list[Point], tables: Mapping[str, Table]
) -> Iterator[tuple[str, str | None, FormattedTable]]:
    """The tables under the page's figures, as triples of a study, a case and a table.

    `tables` holds the built `TABLES`. A case of None stands for all cases of the study.
    """
    for (study, _), methods in by_problem(curves(points, Analysis.ORDERS)).items():
        if finest := work_precision.on_finest_grid(methods):
            yield study, methods[0].case.name, _finest_grid(finest)
    for name, (title, note, columns) in _SHOWN.items():
        rows = tables[name].rows
        for place, own in grouped(rows, lambda row: (row["study"], row.get("case"))).items():
            named = [row | {"norm": text.NORM_NAMES.get(row.get("norm", ""))} for row in own]
            yield *place, FormattedTable(columns, named, title, note)


def _finest_grid(finest: list[tuple[Curve, Point]]) -> FormattedTable:
    names = {norm: text.NORM_NAMES[norm] for norm in norms_of(curve for curve, _ in finest)}
    columns = [
        METHOD,
        *(Column(norm, f"{name} error", ".2e") for norm, name in names.items()),
        *(Column(f"{norm}_order", f"{name} order", ".2f") for norm, name in names.items()),
        Column("unknowns", "Unknowns", ","),
    ]
    rows = [point.record | {"label": c.label} | fitted_orders(c, names) for c, point in finest]
    rows.sort(key=lambda row: row["l2"])
    title = f"Errors at n = {rows[0]['n']}, and fitted orders"
    note = "This is the finest grid that all methods have. Orders are fitted over all grids."
    return FormattedTable(columns, rows, title, note)


def values_table(chart: Chart) -> FormattedTable:
    """A row for each of our points, with its value in each panel."""
    rows: dict[tuple[str, str], Row] = {}
    headings: dict[str, None] = {}
    for panel in chart.panels:
        heading = ", ".join(filter(None, [panel.y_label, panel.title]))
        for trace in (trace for trace in panel.traces if not trace.published):
            places = trace.places or [f"{panel.x_label} = {x:.4g}" for x in trace.x]
            for place, x, y in zip(places, trace.x, trace.y, strict=True):
                cells: Row = {heading: "did not converge" if trace.unconverged else y}
                if not panel.categories and f"{panel.x_label} = " not in place:
                    # An x that was measured belongs to its panel, as the y does.
                    measured = panel.title if panel.x_label not in ("h", "unknowns") else ""
                    cells = {", ".join(filter(None, [panel.x_label, measured])): x} | cells
                rows.setdefault((trace.label, place), {"label": trace.label, "place": place})
                rows[trace.label, place] |= cells
                headings |= dict.fromkeys(cells)
    order = list(legend_of(chart.panels))
    return FormattedTable(
        [Column("label", "Curve"), Column("place", "At"), *(Column(h, h, ".4g") for h in headings)],
        sorted(rows.values(), key=lambda row: order.index(row["label"])),
        "The values in this figure",
    )


def matches_table(judged: list[Comparison]) -> FormattedTable:
    """For each method, case and tolerance, how many of the published values match."""
    rows = []
    groups = grouped(judged, lambda one: (one.label, one.row["case"], one.within))
    for (label, case, within), own in sorted(groups.items()):
        verdicts = [one.verdict for one in own]
        rows.append(
            {"label": label, "case": case, "within": within}
            | {"match": verdicts.count(MATCH), "differ": verdicts.count(DIFFERS)}
            | {"most": max(abs(one.relative_deviation) for one in own)}
        )
    columns = [METHOD, Column("case", "Case"), Column("within", "Tolerance")]
    columns += [Column("match", "Match", "d"), Column("differ", "Differ", "d")]
    columns += [Column("most", "Greatest deviation", ".1e")]
    return FormattedTable(columns, rows, "The values that can be compared, by method")
