"""Published values: the φ-FD paper's, or a CSV file of others, as in docs/reproduce/paper.md."""

import csv
import functools
import math
from collections.abc import Iterator, Sequence
from pathlib import Path

from phifd._util import files
from phifd.bench.measure.errors.norms import ABSOLUTE_NORMS
from phifd.bench.measure.errors.true_norms import TRUE_NORMS
from phifd.bench.measure.run import Setup
from phifd.bench.suite.suite import PUBLISHED
from phifd.errors import InputError, error_context, unknown
from phifd.problem.case import GRADIENT_LINF, NORMS
from phifd.schemes.method import CONDITION_NUMBERS
from phifd.shapes.formats.plain_text import lines_of

Row = dict[str, str]  # one value, with the keys of config/published/values.csv and two more

_PLACE = ("case", "method", "n")
_QUANTITIES = (*NORMS, *ABSOLUTE_NORMS, *TRUE_NORMS, GRADIENT_LINF, *CONDITION_NUMBERS)
_COLUMNS = (*_PLACE, *_QUANTITIES, "tolerance", "source")
_TOLERANCE = "5%"
_NO_VALUE = ("", "-", "—", "n/a", "nan")


@functools.cache
def published_values() -> list[Row]:
    """The rows of config/published/values.csv: the paper's numbers, for comparing with."""
    with (PUBLISHED / "values.csv").open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def require(reference: str) -> None:
    """Refuse a series' `published` unless it is a sound table or a study of the paper."""
    studies = {row["study"] for row in published_values()}
    if is_table(reference):
        read_table(reference)
    elif reference not in studies:
        raise unknown("study", reference, studies)


def is_table(reference: str | None) -> bool:
    """Whether a series' `published` names a file, and not a study of the φ-FD paper."""
    return (reference or "").lower().endswith(".csv")


def read_table(reference: str) -> list[Row]:
    """A row for each value in the file. The rows are cached, so callers may compare their `id`."""
    path = files.find("table", reference, ".csv", {})
    with error_context(reference):
        try:
            return _parsed(path, path.read_bytes())
        except OSError as error:
            raise InputError(f"cannot read it: {error.strerror}") from None
        except csv.Error as error:
            raise InputError(f"not valid CSV: {error}") from None


def rows_of(reference: str, setup: Setup) -> list[Row]:
    """The table's values for this run. A built-in table is only for built-in methods and cases."""
    built_in = setup.method.built_in and _is_built_in(setup.case.path)
    return _matching(reference, setup) if built_in or not _is_built_in(Path(reference)) else []


def check(reference: str, setups: Sequence[Setup]) -> None:
    """Refuse a table that names none of a series' runs, or that leaves open which is meant."""
    named = [row for setup in setups for row in _matching(reference, setup)]
    if not named:
        run = f"{setups[0].case.name}, {setups[0].method.name}, {setups[0].run.n}"
        raise InputError(f"no row of {reference} has the case, method and n of a run, as in {run}")
    if twice := next((row for row in named if named.count(row) > 1), None):
        place = ", ".join(twice[key] for key in _PLACE)
        raise InputError(f"{reference}: several runs fit {place}; take the lists out of the series")


def _matching(reference: str, setup: Setup) -> list[Row]:
    place = setup.case.name, setup.method.name, str(setup.run.n)
    return [row for row in read_table(reference) if tuple(row[key] for key in _PLACE) == place]


def _is_built_in(path: Path) -> bool:
    return path.resolve().parent in (files.BUILT_IN / "cases", PUBLISHED)


@functools.lru_cache(maxsize=64)
def _parsed(path: Path, data: bytes) -> list[Row]:
    lines = ["" if line.lstrip(' "').startswith("#") else line for line in lines_of(data)]
    delimiter = max(",;\t", key=next(filter(str.strip, lines), "").count)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    filled = filter(any, ([cell.strip() for cell in cells] for cells in reader))
    header = [name.lower() for name in next(filled, [])]
    _check_header(header)
    rows: dict[tuple[str, ...], Row] = {}
    for cells in filled:
        with error_context(f"line {reader.line_num}"):
            given = _by_column(header, cells)
            for row in _values(given, path, decimal_comma=delimiter == ";"):
                if rows.setdefault(tuple(row[k] for k in (*_PLACE, "quantity")), row) is not row:
                    raise InputError(f"an earlier line has {row['quantity']} for the same run")
    if not rows:
        raise InputError(f"it has no value in any of the columns {', '.join(_QUANTITIES)}")
    return list(rows.values())


def _check_header(header: list[str]) -> None:
    if lacking := [name for name in _PLACE if name not in header]:
        raise InputError(
            "the first line must name the columns, as in case,method,n,l2, "
            f"and lacks {lacking[0]}; put # before a title"
        )
    for name in filter(None, header):
        if name not in _COLUMNS:
            raise unknown("column", name, _COLUMNS)
        if header.count(name) > 1:
            raise InputError(f"the column {name} stands twice")


def _by_column(header: list[str], cells: list[str]) -> dict[str, str]:
    names = header + [""] * len(cells)
    pairs = zip(names, cells, strict=False)
    given = {name: cell for name, cell in pairs if cell.lower() not in _NO_VALUE}
    if "" in given:
        raise InputError(f"{given['']!r} is in no column; put a text with commas in quotes")
    if lacking := [name for name in _PLACE if name not in given]:
        raise InputError(f"it has no {lacking[0]}")
    return given


def _values(given: dict[str, str], path: Path, decimal_comma: bool) -> Iterator[Row]:
    def positive(column: str, typed: str) -> float:
        try:
            value = float(typed.replace(",", ".") if decimal_comma else typed)
        except ValueError:
            value = math.nan
        if not 0 < value < math.inf:
            raise InputError(f"{column}: expected a positive number such as 1.5e-3, got {typed!r}")
        return value

    n = given["n"].removesuffix(".0")
    if not n.isdecimal():
        raise InputError(f"n: expected a whole number, got {given['n']!r}")
    typed = given.get("tolerance", _TOLERANCE)
    tolerance = positive("tolerance", typed.removesuffix("%")) / (100 if "%" in typed else 1)
    if tolerance >= 1 and "%" not in typed:
        raise InputError(f"tolerance: it is relative, so write {typed}% or a fraction below 1")
    common = {"study": path.stem, "case": given["case"], "method": given["method"]}
    common |= {"n": str(int(n)), "tolerance": repr(tolerance)}
    common |= {"source": given.get("source", path.name)}
    common |= dict.fromkeys(("n_coarse", "sigma", "gamma", "h_plotted"), "")
    for quantity in filter(given.get, _QUANTITIES):
        yield common | {"quantity": quantity, "value": repr(positive(quantity, given[quantity]))}
