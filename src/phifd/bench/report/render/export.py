"""A figure's files: PNG, PDF, and a table of its numbers for pgfplots."""

import itertools
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure as Canvas

from phifd._util import files
from phifd.bench.report.model import Chart, Picture, letter

_ASCII = {"φ": "phi", "σ": "sigma", "γ": "gamma", "∞": "inf"}


def save(canvas: Canvas, path: Path) -> None:
    """Write a PNG or a PDF whose bytes depend on the figure alone."""
    metadata = {"CreationDate": None} if path.suffix == ".pdf" else {"Software": None}
    with files.atomic(path) as scratch:
        canvas.savefig(scratch, metadata=metadata)


def pgfplots_table(made: Chart | Picture) -> str:
    """Columns of numbers under ASCII names, padded with nan: an x and a y for each curve."""
    notes = []
    columns: list[tuple[str, Any]] = []
    if isinstance(made, Picture):
        columns += made.data.items()
    else:
        for i, panel in enumerate(made.panels):
            notes.append(f"{letter(i)}: x is {panel.x_label}, y is {panel.y_label}. {panel.title}")
            for trace in panel.traces:
                name = f"{letter(i)} {trace.label}" + (" published" if trace.published else "")
                name += " unconverged" if trace.unconverged else ""
                columns += [(f"{name} x", trace.x), (f"{name} y", trace.y)]
    rows = itertools.zip_longest(*(values for _, values in columns), fillvalue=float("nan"))
    lines = [
        *(f"# {' '.join(note.split())}" for note in notes),
        " ".join(_column_names([name for name, _ in columns])),
        *(" ".join(f"{value:.9g}" for value in row) for row in rows),
    ]
    return "\n".join(lines) + "\n"


def _column_names(labels: Sequence[str]) -> list[str]:
    ascii_only = str.maketrans(_ASCII)
    names = [re.sub("[^a-z0-9]+", "_", label.translate(ascii_only).lower()) for label in labels]
    return [f"{name}_{i}" if name in names[:i] else name for i, name in enumerate(names)]
