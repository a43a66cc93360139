"""Writing a solution in the format that a path's suffix names."""

import importlib
import os
from pathlib import Path
from typing import TYPE_CHECKING

from phifd._util import files
from phifd.errors import InputError, RunError, error_context
from phifd.solution.progress import step

if TYPE_CHECKING:
    from phifd import Solution

_WRITERS = {".npz": "npz", ".vti": "vti", ".png": "picture"}  # each has write(solution, path)


def writable(path: str | os.PathLike[str]) -> Path:
    """`path`, checked as far as it can be without writing."""
    target = Path(path).expanduser()
    with error_context(target):
        if target.suffix.lower() not in _WRITERS:
            raise InputError(f"unknown kind of output; phifd writes {' '.join(_WRITERS)}")
        if target.is_dir():
            raise InputError("it is a folder")
        folder = next(parent for parent in target.absolute().parents if parent.exists())
        if not folder.is_dir() or not os.access(folder, os.W_OK | os.X_OK):
            raise InputError(f"{folder} is not a folder that you can write to")
    return target


def save(solution: "Solution", path: str | os.PathLike[str]) -> None:
    target = writable(path)
    writer = importlib.import_module(f"{__package__}.{_WRITERS[target.suffix.lower()]}")
    try:
        with step(f"writing {target}"), files.atomic(target) as scratch:
            writer.write(solution, scratch)
    except OSError as error:
        raise RunError(f"cannot write {target}: {error.strerror or error}") from None
