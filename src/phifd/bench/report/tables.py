"""Tables as they are printed, and their files: CSV, Markdown and LaTeX."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

from phifd._util import files, text
from phifd.bench.analysis.curves import Curve, Row, by_problem, curves, norms_of, true_norms_of
from phifd.bench.analysis.tables import TABLES, error_table
from phifd.bench.measure.errors.norms import ABSOLUTE_NORMS
from phifd.bench.report import escape
from phifd.bench.report.norms import ERROR_LABELS, absolute_norms
from phifd.bench.suite.kinds import Analysis
from phifd.bench.suite.plan import Point
from phifd.bench.suite.store import Store

_SIDE_BY_SIDE = 3  # methods, with an error and an order each, fit the text of LaTeX's `article`


@dataclass(frozen=True)
class Column:
    """How one column of a table is printed."""

    key: str
    heading: str
    format: str = ""  # of a number; text has none
    bounded: bool = False  # it is an upper bound in the rows whose `bound` is true

    def cell(self, row: Row) -> str:
        return text.number(row.get(self.key), self.format) if self.format else row[self.key]


METHOD, GRID = Column("label", "Method"), Column("n", "n", "d")


@dataclass(frozen=True)
class FormattedTable:
    """Rows, and the columns of them to print. For Markdown and LaTeX, those of text come first.

    Texts for those two formats are as `escape.word` gives them.
    """

    columns: Sequence[Column]
    rows: list[Row]
    title: str
    note: str = ""
    foot: Sequence[str] = ()
    pairs: Sequence[str] = ()  # headings, each over two columns, from the second column on

    @property
    def head(self) -> list[str]:
        return [column.heading for column in self.columns]

    @property
    def body(self) -> list[list[str]]:
        return [[column.cell(row) for column in self.columns] for row in self.rows]

    @property
    def text_columns(self) -> int:
        return sum(not column.format for column in self.columns)


def write_tables(points: list[Point], store: Store) -> None:
    """Write the files that `outputs.TABLE_FILES` names."""
    found = curves(points, Analysis.ORDERS)
    contents = {f"{name}.csv": build(points).csv() for name, build in TABLES.items()}
    orders = list(map(_formatted_orders, by_problem(found).values()))
    for suffix, typeset in _TYPESETTERS.items():
        contents[f"orders{suffix}"] = "\n".join(map(typeset, orders))
        contents[f"errors{suffix}"] = errors_as(suffix, found)
        contents[f"comparison{suffix}"] = "\n".join(map(typeset, _side_by_side(found)))
    for name, content in contents.items():
        files.write_text(store.results / name, content)


def errors_as(suffix: str, found: list[Curve]) -> str:
    """The errors and pairwise orders, for a file with this suffix."""
    if suffix == ".csv":
        return error_table(found).csv()
    tables = (formatted_errors(curve, norms) for curve in found for norms in _norm_sets([curve]))
    return "\n".join(map(_TYPESETTERS[suffix], tables))


def formatted_errors(curve: Curve, norms: Sequence[str]) -> FormattedTable:
    """A curve's errors and pairwise orders on each grid, with its fitted orders as the last row."""
    columns = [GRID, Column("unknowns", "unknowns", "d"), *errors_and_orders(norms)]
    errors = "Errors" if norms[0] in ABSOLUTE_NORMS else "Relative errors"
    title = f"{errors} of {_label(curve)} {_where(curve)}"
    foot = ["fit", ""]
    for norm in norms:
        foot += ["", text.number(curve.order(norm), ".2f")]
    return FormattedTable(columns, curve.rows(norms), title, foot=foot)


def errors_and_orders(norms: Iterable[str]) -> Iterator[Column]:
    for norm in norms:
        yield Column(norm, text.NORM_NAMES[norm], ".3e")
        yield Column(f"{norm}_order", "order", ".2f")


def fitted_orders(curve: Curve, norms: Iterable[str]) -> Row:
    return {f"{norm}_order": curve.order(norm) for norm in norms}


def _side_by_side(found: list[Curve]) -> Iterator[FormattedTable]:
    """For each study, case and norm, the methods' errors and orders in pairs of columns."""
    for methods in by_problem(found).values():
        each = math.ceil(len(methods) / math.ceil(len(methods) / _SIDE_BY_SIDE))
        for norm in _all_norms(methods):
            for start in range(0, len(methods), each):
                yield _comparison(methods[start : start + each], norm)


def _comparison(methods: list[Curve], norm: str) -> FormattedTable:
    rows: dict[tuple[int, int], Row] = {}  # by shift and n
    columns, foot = [GRID], ["fit"]
    for i, curve in enumerate(methods):
        columns += [Column(f"error {i}", "error", ".2e"), Column(f"order {i}", "order", ".2f")]
        orders = curve.pairwise_orders(norm)
        for point in curve.points:
            row = rows.setdefault((point["shift"] or 0, point["n"]), {"n": point["n"]})
            row |= {f"error {i}": point[norm], f"order {i}": orders.get(point)}
        foot += ["", text.number(curve.order(norm), ".2f")]
    error = escape.word(ERROR_LABELS[norm], methods[0].study.figure.labels)
    title = f"{error[:1].upper()}{error[1:]} {_where(methods[0])}"
    ordered = [rows[grid] for grid in sorted(rows)]
    return FormattedTable(columns, ordered, title, foot=foot, pairs=list(map(_label, methods)))


def _label(curve: Curve) -> str:
    return escape.word(curve.label, curve.study.figure.labels, curve.method)


def _where(curve: Curve) -> str:
    study = f" (study {curve.study.name})" if curve.study.name else ""
    return escape.word(f"on {curve.case.name}{study}", {})


def _norm_sets(found: list[Curve]) -> list[Sequence[str]]:
    """The norms at the nodes, and then the true and the absolute ones if the study takes them."""
    return list(filter(None, (norms_of(found), true_norms_of(found), absolute_norms(found))))


def _all_norms(found: list[Curve]) -> list[str]:
    return [norm for norms in _norm_sets(found) for norm in norms]


def _formatted_orders(methods: list[Curve]) -> FormattedTable:
    norms = _all_norms(methods)
    columns = [METHOD, *(Column(f"{norm}_order", text.NORM_NAMES[norm], ".2f") for norm in norms)]
    rows = [{"label": _label(curve)} | fitted_orders(curve, norms) for curve in methods]
    return FormattedTable(columns, rows, f"Fitted orders {_where(methods[0])}")


def _markdown(table: FormattedTable) -> str:
    def line(row: Sequence[str]) -> str:
        return "| " + " | ".join(map(escape.markdown, row)) + " |"

    head = table.head
    for i, name in enumerate(table.pairs):  # a cell cannot span columns in Markdown
        head[2 * i + 1] = name
    rule = "|" + "---|" * table.text_columns + "--:|" * (len(head) - table.text_columns)
    lines = [f"**{escape.markdown(table.title)}**", "", line(head), rule]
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
    # The title takes no width, or a long one would stretch the last column.
    title = rf"\multicolumn{{{width}}}{{l}}{{\rlap{{{escape.latex(table.title)}}}}} \\"
    lines = [rf"{{{narrow}\begin{{tabular}}{{{alignment}}}", title, rule]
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
