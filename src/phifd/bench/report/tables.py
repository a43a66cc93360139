"""Tables as they are printed: in CSV, Markdown and LaTeX files, on the page and in the terminal."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

from phifd._util import files, text
from phifd.bench.analysis import work_precision
from phifd.bench.analysis.curves import Curve, by_case, curves, grouped, norms_of
from phifd.bench.analysis.saved import to_csv
from phifd.bench.analysis.tables import (
    METHOD,
    TABLES,
    Column,
    Row,
    error_table,
    errors_and_orders,
    rows_of,
)
from phifd.bench.report import escape
from phifd.bench.suite.kinds import Analysis
from phifd.bench.suite.plan import Point
from phifd.bench.suite.store import Store


@dataclass(frozen=True)
class FormattedTable:
    """Rows, and the columns of them to print. For Markdown and LaTeX, those of text come first."""

    columns: Sequence[Column]
    rows: list[Row]
    title: str = ""
    note: str = ""
    foot: Sequence[str] = ()

    @property
    def head(self) -> list[str]:
        return [column.heading for column in self.columns]

    @property
    def body(self) -> list[list[str]]:
        return [
            [
                text.figure(row.get(c.key), c.format) if c.format else row[c.key]
                for c in self.columns
            ]
            for row in self.rows
        ]

    @property
    def text_columns(self) -> int:
        return sum(not column.format for column in self.columns)


def write_tables(points: list[Point], store: Store) -> None:
    """Write the files that `outputs.TABLE_FILES` names."""
    found = curves(points, Analysis.ORDERS)
    contents = {f"{name}.csv": to_csv(table.build(points)) for name, table in TABLES.items()}
    for suffix, typeset in _TYPESETTERS.items():
        contents[f"orders{suffix}"] = typeset(_formatted_orders(found))
        contents[f"errors{suffix}"] = errors_as(suffix, found)
    for name, content in contents.items():
        files.write_text(store.results / name, content)


def errors_as(suffix: str, found: list[Curve]) -> str:
    """The errors and pairwise orders, for a file with this suffix. Each curve is typeset apart."""
    if suffix == ".csv":
        return to_csv(error_table(found))
    return "\n".join(_TYPESETTERS[suffix](formatted_errors(curve)) for curve in found)


def formatted_errors(curve: Curve) -> FormattedTable:
    """A curve's errors and pairwise orders on each grid, over its fitted orders."""
    norms = norms_of([curve])
    columns = [
        Column("n", "n", "d"),
        Column("unknowns", "unknowns", "d"),
        *errors_and_orders(norms),
    ]
    foot = ["fit", ""]
    for norm in norms:
        foot += ["", text.figure(curve.order(norm), ".2f")]
    study = f" (study {curve.study.name})" if curve.study.name else ""
    title = f"Relative errors of {curve.label} on {curve.case.name}{study}"
    return FormattedTable(columns, rows_of(error_table([curve])), title, foot=foot)


def page_tables(
    points: list[Point], frames: Mapping[str, pd.DataFrame]
) -> Iterator[tuple[str, str | None, FormattedTable]]:
    """The tables under the page's figures, each after its study and its case.

    `frames` holds the built `TABLES`. A case of None stands for all cases of the study.
    """
    for (study, case), methods in by_case(curves(points, Analysis.ORDERS)).items():
        if finest := work_precision.on_finest_grid(methods):
            yield study, case, _finest_grid(finest)
    for name, table in TABLES.items():
        rows = rows_of(frames[name].replace({"norm": text.NORM_NAMES})) if table.columns else []
        for place, own in grouped(rows, lambda row: (row["study"], row.get("case"))).items():
            yield *place, FormattedTable(table.columns, own, table.title, table.note)


def _finest_grid(finest: list[tuple[Curve, Point]]) -> FormattedTable:
    names = _norm_names(curve for curve, _ in finest)
    columns = [
        METHOD,
        *(Column(norm, f"{name} error", ".2e") for norm, name in names.items()),
        *(Column(f"{norm}_order", f"{name} order", ".2f") for norm, name in names.items()),
        Column("unknowns", "Unknowns", ","),
    ]
    rows = [point.record | _fitted_orders(curve) for curve, point in finest]
    rows.sort(key=lambda row: row["l2"])
    title = f"Errors at n = {rows[0]['n']}, and fitted orders"
    note = "This is the finest grid that all methods have. Orders are fitted over all grids."
    return FormattedTable(columns, rows, title, note)


def _formatted_orders(found: list[Curve]) -> FormattedTable:
    columns = [Column("study", "Study"), Column("case", "Case"), METHOD]
    columns += [Column(f"{norm}_order", name, ".2f") for norm, name in _norm_names(found).items()]
    return FormattedTable(columns, list(map(_fitted_orders, found)))


def _fitted_orders(curve: Curve) -> Row:
    place: Row = {"study": curve.study.name, "case": curve.case.name, "label": curve.label}
    return place | {f"{norm}_order": curve.order(norm) for norm in norms_of([curve])}


def _norm_names(found: Iterable[Curve]) -> dict[str, str]:
    return {norm: text.NORM_NAMES[norm] for norm in norms_of(found)}


def _markdown(table: FormattedTable) -> str:
    def line(row: Sequence[str]) -> str:
        return "| " + " | ".join(map(escape.markdown, row)) + " |"

    lines = [f"**{escape.markdown(table.title)}**", ""] if table.title else []
    lines.append(line(table.head))
    lines.append(
        "|" + "---|" * table.text_columns + "--:|" * (len(table.head) - table.text_columns)
    )
    lines += map(line, filter(None, [*table.body, table.foot]))
    return "\n".join(lines) + "\n"


def _latex(table: FormattedTable) -> str:
    """A tabular that needs no package."""

    def line(row: Sequence[str]) -> str:
        names, numbers = row[: table.text_columns], row[table.text_columns :]
        return " & ".join([*map(escape.latex, names), *map(escape.latex_number, numbers)]) + r" \\"

    width, rule = len(table.head), r"\hline\noalign{\smallskip}"  # or exponents would touch it
    alignment = ("l" * table.text_columns).ljust(width, "r")
    lines = [rf"\begin{{tabular}}{{{alignment}}}"]
    if table.title:
        lines.append(rf"\multicolumn{{{width}}}{{l}}{{{escape.latex(table.title)}}} \\")
    lines += [rule, line(table.head), rule, *map(line, table.body), rule]
    if table.foot:
        lines += [line(table.foot), rule]
    return "\n".join([*lines, r"\end{tabular}\medskip", ""])


_TYPESETTERS: dict[str, Callable[[FormattedTable], str]] = {".md": _markdown, ".tex": _latex}
SUFFIXES = (".csv", *_TYPESETTERS)
