"""The `figure` table of a suite file: how a study is drawn.

docs/benchmark/figures.md gives the format.
"""

import re
from dataclasses import dataclass, field
from typing import Annotated

from phifd._util import files
from phifd.bench.suite import schema
from phifd.errors import InputError

_COLUMNS = {"1": "88 mm", "2": "180 mm"}
_INCHES = {"mm": 1 / 25.4, "cm": 1 / 2.54, "in": 1, "pt": 1 / 72.27}
# Texts of earlier releases, which suite files may still use as keys of `labels`.
_REWORDED = {
    "factor of the winner's time": "factor of the least time",
    "% of the races within it": "% of the problems within it",
}


def _width(value: object) -> float:
    """A figure's width in inches, from a number of columns or a length with its unit."""
    given = str(value).strip()
    if found := re.fullmatch(r"(\d+\.?\d*) *(mm|cm|in|pt)", _COLUMNS.get(given, given)):
        inches = float(found[1]) * _INCHES[found[2]]
        if 2 <= inches <= 40:
            return inches
        raise InputError(f"expected between 51 mm and 1 m, got {given}")
    raise InputError(f'expected 1 or 2 columns, or a length such as "120 mm", got {value!r}')


def _labels(value: object) -> dict[str, str]:
    given = schema.read(value, dict.fromkeys(files.table(value), schema.text))
    return {_REWORDED.get(key, key): label for key, label in given.items()}


@dataclass(frozen=True)
class Appearance:
    """The keys of a `figure` table."""

    width: Annotated[float | None, _width] = None
    per_row: Annotated[int | None, schema.count] = None
    style: Annotated[list[str], schema.references] = field(default_factory=list)
    labels: Annotated[dict[str, str], _labels] = field(default_factory=dict)
    title: Annotated[str, schema.text] = ""
    panels: Annotated[list[str], schema.references] = field(default_factory=list)
    x: Annotated[str | None, schema.one_of("x axis", ("h", "n", "unknowns"))] = None


def of_study(value: object) -> dict[str, object]:
    """Read the `figure` table of a study."""
    return schema.read(value, schema.keys_of(Appearance))


def of_suite(value: object) -> dict[str, object]:
    """Read a suite's `figure` table, which has the keys that mean the same in every figure."""
    given = of_study(value)
    if own := sorted(given.keys() & {"title", "panels", "x"}):
        raise InputError(f"{own[0]} belongs to one study; put it in [study.NAME.figure]")
    return given
