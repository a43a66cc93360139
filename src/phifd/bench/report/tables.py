"""A suite's tables as CSV files, and those of errors and orders as Markdown and LaTeX too."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from phifd._util import files, text
from phifd.bench.analysis.curves import Curve, curves
from phifd.bench.analysis.saved import to_csv
from phifd.bench.analysis.tables import TABLES, error_table, rows_of
from phifd.bench.report import escape
from phifd.bench.suite.kinds import Analysis
from phifd.bench.suite.plan import Point
from phifd.bench.suite.store import Store
from phifd.problem.case import NORMS


@dataclass(frozen=True)
class Cells:
    """A table as it is printed: columns of names, and then columns of numbers."""

    head: list[str]
    body: list[list[str]]
    names: int = 0  # how many columns hold names
    title: str = ""
    foot: Sequence[str] = ()


def csv_tables(points: list[Point]) -> dict[str, str]:
    return {f"{name}.csv": to_csv(table(points)) for name, table in TABLES.items()}


def write_tables(points: list[Point], store: Store) -> None:
    found = curves(points, Analysis.ORDERS)
    contents = csv_tables(points)
    for suffix, typeset in _TYPESETTERS.items():
        contents[f"orders{suffix}"] = typeset(order_cells(found))
        contents[f"errors{suffix}"] = errors_as(suffix, found)
    for name, content in contents.items():
        files.write_text(store.results / name, content)


def errors_as(suffix: str, found: list[Curve]) -> str:
    """The errors and pairwise orders, for a file with this suffix. Each curve is typeset apart."""
    if suffix == ".csv":
        return to_csv(error_table(found))
    return "\n".join(_TYPESETTERS[suffix](error_cells(curve)) for curve in found)


def error_cells(curve: Curve) -> Cells:
    head, foot, styles = ["n", "unknowns"], ["fit", ""], {"n": "d", "unknowns": "d"}
    for norm in NORMS:
        head += [text.NORM_NAMES[norm], "order"]
        foot += ["", text.figure(curve.order(norm), ".2f")]
        styles |= {norm: ".3e", f"{norm}_order": ".2f"}
    body = [
        [text.figure(row[key], style) for key, style in styles.items()]
        for row in rows_of(error_table([curve]))
    ]
    study = f" (study {curve.study.name})" if curve.study.name else ""
    title = f"Relative errors of {curve.label} on {curve.case.name}{study}"
    return Cells(head, body, title=title, foot=foot)


def order_cells(found: list[Curve]) -> Cells:
    body = [
        [curve.study.name, curve.case.name, curve.label]
        + [text.figure(curve.order(norm), ".2f") for norm in NORMS]
        for curve in found
    ]
    return Cells(["Study", "Case", "Method", *map(text.NORM_NAMES.__getitem__, NORMS)], body, 3)


def markdown(cells: Cells) -> str:
    def line(row: Sequence[str]) -> str:
        return "| " + " | ".join(map(escape.markdown, row)) + " |"

    lines = [f"**{escape.markdown(cells.title)}**", ""] if cells.title else []
    lines.append(line(cells.head))
    lines.append("|" + "---|" * cells.names + "--:|" * (len(cells.head) - cells.names))
    lines += map(line, filter(None, [*cells.body, cells.foot]))
    return "\n".join(lines) + "\n"


def latex(cells: Cells) -> str:
    """A tabular that needs no package."""

    def line(row: Sequence[str]) -> str:
        names, numbers = row[: cells.names], row[cells.names :]
        return " & ".join([*map(escape.latex, names), *map(escape.latex_number, numbers)]) + r" \\"

    width, rule = len(cells.head), r"\hline\noalign{\smallskip}"  # or exponents would touch it
    lines = [rf"\begin{{tabular}}{{{'l' * cells.names}{'r' * (width - cells.names)}}}"]
    if cells.title:
        lines.append(rf"\multicolumn{{{width}}}{{l}}{{{escape.latex(cells.title)}}} \\")
    lines += [rule, line(cells.head), rule, *map(line, cells.body), rule]
    if cells.foot:
        lines += [line(cells.foot), rule]
    return "\n".join([*lines, r"\end{tabular}\medskip", ""])


_TYPESETTERS: dict[str, Callable[[Cells], str]] = {".md": markdown, ".tex": latex}
SUFFIXES = (".csv", *_TYPESETTERS)
