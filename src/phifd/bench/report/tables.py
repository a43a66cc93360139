"""Tables as they are printed: in CSV, Markdown and LaTeX files, on the page and in the terminal."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from phifd._util import files, text
from phifd.bench.analysis import work_precision
from phifd.bench.analysis.curves import Curve, by_case, curves, grouped, norms_of
from phifd.bench.analysis.tables import (
    METHOD,
    TABLES,
    Column,
    Row,
    error_table,
    rows_of,
)
from phifd.bench.measure.errors.true_norms import TRUE_NORMS
from phifd.bench.report import escape
from phifd.bench.report.norms import ABSOLUTE_NORMS, absolute_norms, error_label
from phifd.bench.suite.kinds import Analysis
from phifd.bench.suite.plan import Point
from phifd.bench.suite.store import Store

if TYPE_CHECKING:  # pandas is slow to import, and `phifd compare` can do without it
    import pandas as pd

_SIDE_BY_SIDE = 3  # methods, with an error and an order each, fit the text of LaTeX's `article`


@dataclass(frozen=True)
class FormattedTable:
    """Rows, and the columns of them to print. For Markdown and LaTeX, those of text come first.

    Texts for those two formats are as `escape.word` gives them.
    """

    columns: Sequence[Column]
    rows: list[Row]
    title: str = ""
    note: str = ""
    foot: Sequence[str] = ()
    pairs: Sequence[str] = ()  # headings, each over two columns, from the second column on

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
    contents = {f"{name}.csv": _csv(table.build(points)) for name, table in TABLES.items()}
    orders = list(map(_formatted_orders, by_case(found).values()))
    for suffix, typeset in _TYPESETTERS.items():
        contents[f"orders{suffix}"] = "\n".join(map(typeset, orders))
        contents[f"errors{suffix}"] = errors_as(suffix, found)
        contents[f"comparison{suffix}"] = "\n".join(map(typeset, _side_by_side(found)))
    for name, content in contents.items():
        files.write_text(store.results / name, content)


def errors_as(suffix: str, found: list[Curve]) -> str:
    """The errors and pairwise orders, for a file with this suffix. Each curve is typeset apart."""
    if suffix == ".csv":
        return _csv(error_table(found))
    tables = (formatted_errors(curve, norms) for curve in found for norms in _norm_sets([curve]))
    return "\n".join(map(_TYPESETTERS[suffix], tables))


def formatted_errors(curve: Curve, norms: Sequence[str] = ()) -> FormattedTable:
    """A curve's errors and pairwise orders on each grid, over its fitted orders."""
    columns = [Column("n", "n", "d"), Column("unknowns", "unknowns", "d")]
    rows = [{"n": point["n"], "unknowns": point["unknowns"]} for point in curve.points]
    foot, norms = ["fit", ""], norms or norms_of([curve])
    for norm in norms:
        columns += [
            Column(norm, text.NORM_NAMES[norm], ".3e"),
            Column(f"{norm}_order", "order", ".2f"),
        ]
        orders = curve.pairwise_orders(norm)
        for row, point in zip(rows, curve.points, strict=True):
            row |= {norm: point[norm], f"{norm}_order": orders.get(point)}
        foot += ["", text.figure(curve.order(norm), ".2f")]
    errors = "Errors" if norms[0] in ABSOLUTE_NORMS else "Relative errors"
    return FormattedTable(columns, rows, f"{errors} of {_label(curve)} {_where(curve)}", foot=foot)


def _side_by_side(found: list[Curve]) -> Iterator[FormattedTable]:
    """For each study, case and norm, the methods' errors and orders in pairs of columns."""
    for methods in by_case(found).values():
        each = math.ceil(len(methods) / math.ceil(len(methods) / _SIDE_BY_SIDE))
        for norm in _all_norms(methods):
            for start in range(0, len(methods), each):
                yield _comparison(methods[start : start + each], norm)


def _comparison(methods: list[Curve], norm: str) -> FormattedTable:
    rows: dict[int, Row] = {}
    columns, foot = [Column("n", "n", "d")], ["fit"]
    for i, curve in enumerate(methods):
        columns += [Column(f"error {i}", "error", ".2e"), Column(f"order {i}", "order", ".2f")]
        orders = curve.pairwise_orders(norm)
        for point in curve.points:
            row = rows.setdefault(point["n"], {"n": point["n"]})
            row |= {f"error {i}": point[norm], f"order {i}": orders.get(point)}
        foot += ["", text.figure(curve.order(norm), ".2f")]
    error = escape.word(error_label(norm), methods[0].study.figure.labels)
    title, labels = f"{error[:1].upper()}{error[1:]} {_where(methods[0])}", map(_label, methods)
    return FormattedTable(columns, [rows[n] for n in sorted(rows)], title, "", foot, list(labels))


def _label(curve: Curve) -> str:
    return escape.word(curve.label, curve.study.figure.labels, curve.method)


def _where(curve: Curve) -> str:
    study = f" (study {curve.study.name})" if curve.study.name else ""
    return escape.word(f"on {curve.case.name}{study}", {})


def _norm_sets(found: list[Curve]) -> list[Sequence[str]]:
    """The norms at the nodes, and then the true and the absolute ones if the study takes them."""
    true = TRUE_NORMS if any(curve.having(*TRUE_NORMS) for curve in found) else ()
    return [norms for norms in (norms_of(found), true, absolute_norms(found)) if norms]


def _all_norms(found: list[Curve]) -> list[str]:
    return [norm for norms in _norm_sets(found) for norm in norms]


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
    names = {norm: text.NORM_NAMES[norm] for norm in norms_of(curve for curve, _ in finest)}
    columns = [
        METHOD,
        *(Column(norm, f"{name} error", ".2e") for norm, name in names.items()),
        *(Column(f"{norm}_order", f"{name} order", ".2f") for norm, name in names.items()),
        Column("unknowns", "Unknowns", ","),
    ]
    rows = [point.record | {"label": c.label} | _fitted_orders(c, names) for c, point in finest]
    rows.sort(key=lambda row: row["l2"])
    title = f"Errors at n = {rows[0]['n']}, and fitted orders"
    note = "This is the finest grid that all methods have. Orders are fitted over all grids."
    return FormattedTable(columns, rows, title, note)


def _formatted_orders(methods: list[Curve]) -> FormattedTable:
    norms = _all_norms(methods)
    columns = [METHOD, *(Column(f"{norm}_order", text.NORM_NAMES[norm], ".2f") for norm in norms)]
    rows = [{"label": _label(curve)} | _fitted_orders(curve, norms) for curve in methods]
    return FormattedTable(columns, rows, f"Fitted orders {_where(methods[0])}")


def _fitted_orders(curve: Curve, norms: Iterable[str]) -> Row:
    return {f"{norm}_order": curve.order(norm) for norm in norms}


def _csv(table: pd.DataFrame) -> str:
    from phifd.bench.analysis.saved import to_csv

    return to_csv(table)


def _markdown(table: FormattedTable) -> str:
    def line(row: Sequence[str]) -> str:
        return "| " + " | ".join(map(escape.markdown, row)) + " |"

    lines = [f"**{escape.markdown(table.title)}**", ""] if table.title else []
    head = table.head
    for i, name in enumerate(table.pairs):  # a cell cannot span columns in Markdown
        head[2 * i + 1] = name
    lines.append(line(head))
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
    narrow = r"\setlength{\tabcolsep}{3pt}" if width > 1 + 2 * _SIDE_BY_SIDE else ""
    lines = [rf"{{{narrow}\begin{{tabular}}{{{alignment}}}"]
    if table.title:  # it takes no width, or a long one would stretch the last column
        lines.append(rf"\multicolumn{{{width}}}{{l}}{{\rlap{{{escape.latex(table.title)}}}}} \\")
    lines.append(rule)
    if table.pairs:
        lines.append("".join(f" & {_latex_pair(name)}" for name in table.pairs) + r" \\")
    lines += [line(table.head), rule, *map(line, table.body), rule]
    if table.foot:
        lines += [line(table.foot), rule]
    return "\n".join([*lines, r"\end{tabular}}\medskip", ""])


def _latex_pair(name: str) -> str:
    """A heading over two columns, in as many lines as it needs to be no wider than they are."""
    lines = r" \\ ".join(map(escape.latex, escape.wrapped(name, 18).split("\n")))
    if r"\\" in lines:
        lines = rf"\begin{{tabular}}[b]{{@{{}}c@{{}}}}{lines}\end{{tabular}}"
    return rf"\multicolumn{{2}}{{c}}{{{lines}}}"


_TYPESETTERS: dict[str, Callable[[FormattedTable], str]] = {".md": _markdown, ".tex": _latex}
SUFFIXES = (".csv", *_TYPESETTERS)
