"""Where a result came from: the code, the packages and the machine."""

import functools
import hashlib
import importlib.metadata
import platform
import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil

from phifd.measure.run import Setup, digest

_LIBRARY = Path(__file__).parents[1]
# The code that can change a number. Studies, figures and the command line cannot.
_NUMERICS = ("problem", "schemes", "solvers", "measure")
_PACKAGES = (
    *("numpy", "scipy", "sympy", "mpmath", "numba", "pyamg"),
    *("fenics-dolfinx", "petsc4py", "gmsh", "scikit-image"),
)


def fingerprint(setup: Setup) -> str:
    """A digest of all the code and data on which a run's numbers depend."""
    method = _digest_files(setup.method.sources())
    return digest([setup.case.source, method, library_digest(), versions()])


@functools.cache
def library_digest() -> str:
    stages = [path for stage in _NUMERICS for path in (_LIBRARY / stage).rglob("*.py")]
    return _digest_files(sorted([*stages, _LIBRARY / "parameters.py", _LIBRARY / "threads.py"]))


@functools.cache
def versions() -> dict[str, str]:
    found = {"python": platform.python_version()}
    for package in _PACKAGES:
        with suppress(importlib.metadata.PackageNotFoundError):
            found[package] = importlib.metadata.version(package)
    return found


@functools.cache
def machine() -> dict[str, Any]:
    cpu = platform.processor() or platform.machine()
    with suppress(OSError):
        if found := re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text()):
            cpu = found[1]
    return {
        "host": platform.node(),
        "cpu": cpu,
        "cores": psutil.cpu_count(),
        "memory_gb": round(psutil.virtual_memory().total / 2**30),
        "system": f"{platform.system()} {platform.machine()}",
    }


def _digest_files(paths: Iterable[Path]) -> str:
    return digest([hashlib.sha256(path.read_bytes()).hexdigest() for path in paths])
