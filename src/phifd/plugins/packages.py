"""Whether the packages that a plugin requires are installed, and in which version."""

import functools
import importlib.metadata
import importlib.util
import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from phifd._util import files

# Asking which distribution holds a module reads every installed one, so these are listed.
_DISTRIBUTIONS = {"dolfinx": "fenics-dolfinx", "skimage": "scikit-image"}
_distributions = functools.cache(importlib.metadata.packages_distributions)
_CONDA = "from conda-forge, which ./run installs in a clone"
_SOURCES = {"dolfinx": _CONDA, "petsc4py": _CONDA, "xfem": "from the extra phifd[ngsxfem]"}


def missing(packages: Iterable[str]) -> str | None:
    """Why something that needs `packages` cannot run here, if it cannot. Nothing is imported."""
    absent = [name for name in packages if importlib.util.find_spec(name.split(".")[0]) is None]
    if not absent:
        return None
    remedy = next((f" ({_SOURCES[name]})" for name in absent if name in _SOURCES), "")
    return f"needs {', '.join(absent)}{remedy}"


def distribution(package: str) -> str:
    """The distribution that holds a module, under whose name a record lists its version."""
    top = package.split(".")[0]
    return _DISTRIBUTIONS.get(top, top)


@functools.cache
def version(package: str) -> str | None:
    """The version of the module `package`; for one that was not installed, a digest of its code."""
    top = package.split(".")[0]
    spec = importlib.util.find_spec(top)
    if spec is None:
        return None
    with suppress(importlib.metadata.PackageNotFoundError):
        return importlib.metadata.version(distribution(top))
    if names := _distributions().get(top):
        return importlib.metadata.version(names[0])
    folders = spec.submodule_search_locations or []
    code = sorted(path for folder in folders for path in Path(folder).rglob("*.py"))
    if not code and spec.origin and spec.has_location:  # a single module
        code = [Path(spec.origin)]
    return files.digest_of(code)


def hypre_version() -> str | None:
    """The version of PETSc's hypre, if it has one. Headers are read, since PETSc is slow to load.

    hypre's own header tells what is installed. That of PETSc tells what it was built with.
    """
    spec = importlib.util.find_spec("petsc4py")
    if spec is None or spec.origin is None:
        return None
    package = Path(spec.origin).parent
    config = dict(re.findall(r"(\w+) *= *(.*)", _text(package / "lib" / "petsc.cfg")))
    headers = package / config.get("PETSC_DIR", "") / config.get("PETSC_ARCH", "") / "include"
    if found := re.search(r'HYPRE_RELEASE_VERSION "(.+)"', _text(headers / "HYPRE_config.h")):
        return found[1]
    built_with = _text(headers / "petscpkg_version.h")
    return ".".join(re.findall(r"define PETSC_PKG_HYPRE_VERSION_[A-Z]+ (\d+)", built_with)) or None


def _text(path: Path) -> str:
    try:
        return path.read_text("utf-8", errors="replace")
    except OSError:
        return ""
