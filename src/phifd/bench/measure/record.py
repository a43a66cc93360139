"""The record of a run: one JSON object. docs/reference.md lists its fields."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from phifd._util import files
from phifd.bench.measure import provenance

if TYPE_CHECKING:  # A supervisor uses this file, and loads no numerics.
    from phifd.bench.measure.run import Setup

SCHEMA = 1
Record = dict[str, Any]
# The switches of `Run` that ask for more measurements. A record holds those, and not the switches.
_REQUESTS = ("cond", "krylov", "regions", "error_map", "true_norms", "spectrum")
_MEASURED = (
    *("unknowns", "l2", "linf", "h1", "how", "iterations", "residual", "solver_effect"),
    *("absolute_l2", "absolute_linf", "seconds", "peak_mb"),
)


def new_record(
    setup: "Setup",
    status: Literal["ok", "failed", "skipped", "missing"],
    message: str = "",
    /,
    **measured: Any,
) -> Record:
    """A record of the run with these measured fields. Those that are not given are None."""
    required = {name: v for plugin in setup.plugins for name, v in plugin.versions.items() if v}
    solver: Record = {"solver": setup.solver.name}
    if setup.method.solves_itself:
        solver = {"solver": None, "options": {}}
    return {
        "schema": SCHEMA,
        "status": status,
        "message": message,
        "warnings": [],
        **{key: value for key, value in asdict(setup.run).items() if key not in _REQUESTS},
        "case": setup.case.name,
        "method": setup.method.name,
        **solver,
        "h": setup.grid().h,
        **dict.fromkeys(_MEASURED),
        **measured,
        **({} if status == "missing" else provenance.stamp()),
        "code": provenance.library_digest(),
        "versions": provenance.versions() | required,
        "machine": provenance.machine(),
    }


def write_record(path: Path, record: Record) -> None:
    """Write it whole or not at all, with a checksum if it has a fingerprint."""
    if "fingerprint" in record:  # such a record is reused, so damage to it must show
        record = files.with_checksum(record)
    text = json.dumps(record, ensure_ascii=False, allow_nan=False)
    files.write_text(path, text + "\n", durable=False)  # a damaged record is made again


def read_record(path: Path) -> Record | None:
    """The record at `path`, or None if no whole one is there."""
    try:
        record = json.loads(path.read_bytes())
    except (OSError, ValueError):
        return None
    return record if isinstance(record, dict) and "status" in record else None


def current_record(path: Path, fingerprint: str) -> Record | None:
    """The record at `path`, if it has this fingerprint and is still intact."""
    record = read_record(path)
    fresh = record and record.get("fingerprint") == fingerprint
    return record if fresh and files.is_intact(record) else None
