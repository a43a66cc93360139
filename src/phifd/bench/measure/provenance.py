"""Where a result came from: the code, the packages and the machine."""

import functools
import importlib.metadata
import platform
import re
import subprocess
from collections.abc import Iterable, Iterator
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

import psutil

from phifd import __version__
from phifd._util import files
from phifd.plugins.packages import hypre_version

if TYPE_CHECKING:  # A supervisor uses this file, and loads no numerics.
    from phifd.bench.measure.run import Setup

# The parts of the package that cannot change a record's numbers. Every other file is hashed, so one
# that is new or has moved makes records stale, and never leaves them falsely fresh.
NOT_NUMERICAL = (
    "cli",
    "bench/analysis",
    "bench/report",
    "bench/workflow",
    "bench/suite/appearance.py",
    "bench/suite/kinds.py",
)
_PACKAGES = (
    *("numpy", "scipy", "mpmath", "numba", "pyamg"),
    *("fenics-dolfinx", "petsc4py", "gmsh", "scikit-image"),
)


def fingerprint(setup: "Setup") -> str:
    """A digest of all the code and data on which a run's numbers depend."""
    plugins = [(plugin.digest, plugin.versions) for plugin in setup.plugins]
    return files.digest([setup.case.source, plugins, setup.obstacle, library_digest(), versions()])


def stamp() -> dict[str, str | None]:
    """When a record was made, and with which release. None of this makes a record stale."""
    date = datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
    return {"date": date, "version": __version__, "commit": _commit(Path.cwd())}


@functools.cache
def _commit(folder: Path) -> str | None:
    """The Git commit checked out around `folder`, with "-dirty" if a tracked file was edited."""

    def git(*arguments: str) -> str:
        command = ["git", "--no-optional-locks", *arguments]
        done = subprocess.run(command, cwd=folder, capture_output=True, check=True, timeout=10)
        return done.stdout.decode(errors="replace").strip()

    try:
        commit = git("rev-parse", "HEAD")
        return f"{commit}-dirty" if git("status", "--porcelain", "-uno") else commit
    except (OSError, subprocess.SubprocessError):
        return None


@functools.cache
def library_digest() -> str:
    """A digest of everything in the package that may change a number."""
    return package_digest(without=NOT_NUMERICAL)


def package_digest(without: Iterable[str] = ()) -> str:
    """A digest of the names and contents of the package's files, except those in `without`."""
    # Methods and cases, which a wheel holds in `_suite`, count only for the runs that use them.
    left_out = {files.PACKAGE / name for name in ("_suite", *without)}
    paths = list(_files_in(files.PACKAGE, left_out))
    names = [path.relative_to(files.PACKAGE).as_posix() for path in paths]
    return files.digest([names, files.digest_of(paths)])


def _files_in(folder: Path, left_out: set[Path]) -> Iterator[Path]:
    """The files below `folder`, except for caches and the scratch files of editors."""
    for path in sorted(folder.iterdir()):
        litter = path.name.startswith((".", "#", "__pycache__")) or path.name.endswith("~")
        if not litter and path not in left_out:
            yield from _files_in(path, left_out) if path.is_dir() else [path]


@functools.cache
def versions() -> dict[str, str]:
    """The versions of Python and of the numerical packages that are installed."""
    found = {"python": platform.python_version()}
    for package in _PACKAGES:
        with suppress(importlib.metadata.PackageNotFoundError):
            found[package] = importlib.metadata.version(package)
    if hypre := hypre_version():
        found["hypre"] = hypre
    return found


@functools.cache
def machine() -> dict[str, Any]:
    """A record's description of this machine."""
    cpu = platform.processor() or platform.machine()
    with suppress(OSError):
        if found := re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text("utf-8")):
            cpu = found[1]
    return {
        "host": platform.node(),
        "cpu": cpu,
        "cores": psutil.cpu_count(),
        "memory_gb": round(psutil.virtual_memory().total / 2**30),
        "system": f"{platform.system()} {platform.machine()}",
    }
