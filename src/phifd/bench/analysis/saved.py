"""`phifd.results`, which gives a suite's tables as DataFrames, typed as they are read from CSV."""

import io
import os
import re
from pathlib import Path

import pandas as pd

from phifd.bench.analysis.tables import FORMULA, TABLES
from phifd.bench.suite.plan import make_plan
from phifd.bench.suite.store import Store
from phifd.errors import InputError, one_line, unknown, warn

# The columns that hold text, even where it is empty or looks like a number.
_TEXT = re.compile(
    r"study|cases?|method|label|solver|params|options|define|message|warnings|how|code|fingerprint"
    r"|date|commit|version|versions_.*|machine_(host|cpu)|pairwise|tolerance|reason"
)


def results(source: str | os.PathLike[str] = "paper", table: str = "runs") -> pd.DataFrame:
    """One of a suite's tables, such as "runs", "errors" or "orders".

    If `source` is a results folder, the table is read as the workflow saved it there, by whichever
    release. If it is a suite's name or file, the table is made from the records that are up to
    date, and any other run has the status "missing". docs/benchmark/results.md lists the tables.
    """
    if table not in TABLES:
        raise unknown("table", table, TABLES)
    reference = os.fspath(source)
    is_path = not re.fullmatch(r"[^/\\]*|.*\.toml", reference, re.IGNORECASE)
    if is_path or Path(reference, "runs.csv").is_file():
        return read_table(Path(reference), table)

    plan = make_plan(reference)
    store = Store.of(plan.suite)
    points = store.read(plan)
    if absent := {point.setup.run.key for point in points if point["status"] == "missing"}:
        warn(
            f"{len(absent)} runs of {reference} have not been made or are out of date. Make them "
            f"with `phifd bench --config suite={reference}`, or read the tables as they were "
            f"saved with phifd.results({store.results.as_posix()!r})"
        )
    return from_csv(TABLES[table](points).csv())


def read_table(path: Path, table: str) -> pd.DataFrame:
    """The table in a CSV file, or the one of that name in a results folder."""
    try:
        if path.is_dir():
            path /= f"{table}.csv"
        return from_csv(path.read_text("utf-8-sig"))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except ValueError as error:
        raise InputError(f"{path} is not a table in UTF-8 CSV: {one_line(error)}") from None


def from_csv(content: str) -> pd.DataFrame:
    def unquoted(cell: str) -> str:
        return re.sub(f"^'(?={FORMULA})", "", cell)

    columns = pd.read_csv(io.StringIO(content), nrows=0).columns
    return pd.read_csv(
        io.StringIO(content),
        converters=dict.fromkeys(filter(_TEXT.fullmatch, columns), unquoted),
        float_precision="round_trip",
        keep_default_na=False,
        na_values={column: [""] for column in columns if not _TEXT.fullmatch(column)},
        low_memory=False,
    )
