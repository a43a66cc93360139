"""Importing a plugin's file, with the helper files that it imports from its own project."""

import functools
import importlib.machinery
import os
import sys
import threading
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import Any

from phifd._util import files
from phifd.errors import InputError
from phifd.plugins.parameters import Source

_import_lock = threading.RLock()
_imported_helpers: set[Path] = set()


def helpers(path: Path) -> list[Path]:
    """The files that `path` imports, directly or not, from its folder and from the one above."""
    found, unread = {path}, [path]
    while unread:
        new = set(_imported_by(unread.pop(), _roots(path))) - found
        found |= new
        unread += new
    return sorted(found - {path})


def import_file(path: Path) -> ModuleType:
    """The module in `path`. It is run again once it or one of its helpers has been edited."""
    with _import_lock:
        return _import(path, files.digest_of([path, *helpers(path)]))


@functools.cache
def _import(path: Path, digest: str) -> ModuleType:
    """Run the file in a package of its own, so that plugins with one name do not collide."""
    package = ModuleType(f"_phifd_plugin_{files.digest([str(path), digest])}")
    package.__path__ = [str(path.parent)]  # for relative imports
    module = ModuleType(f"{package.__name__}.plugin")
    module.__file__, module.__package__ = str(path), package.__name__
    if own_helpers := helpers(path):
        _make_importable(own_helpers, _roots(path))
    sys.modules |= {package.__name__: package, module.__name__: module}
    exec(compile(path.read_bytes(), path, "exec"), module.__dict__)
    return module


def _make_importable(paths: list[Path], roots: list[Path]) -> None:
    """Drop all imported helpers, and put `roots` on `sys.path` after the installed packages."""
    _imported_helpers.update(paths)
    for name, module in list(sys.modules.items()):
        if Path(getattr(module, "__dict__", {}).get("__file__") or "") in _imported_helpers:
            del sys.modules[name]
            parent, _, child = name.rpartition(".")
            vars(sys.modules.get(parent, module)).pop(child, None)
    for folder in map(str, {*roots, *(helper.parent for helper in paths)}):
        sys.path_importer_cache[folder] = _Finder(folder, (_SourceOnly, [".py"]))
    elsewhere = [p for p in sys.path if not isinstance(sys.path_importer_cache.get(p), _Finder)]
    sys.path[:] = dict.fromkeys([*elsewhere, *map(str, roots), *sys.path])


class _Finder(importlib.machinery.FileFinder):
    """Marks the folders that hold helpers."""


class _SourceOnly(importlib.machinery.SourceFileLoader):
    """Keeps no .pyc, which would miss an edit of equal length within a second."""

    def path_stats(self, path: str) -> dict[str, Any]:
        raise OSError


def _roots(path: Path) -> list[Path]:
    return [path.parent, path.parent.parent]


def _imported_by(path: Path, roots: list[Path]) -> Iterator[Path]:
    """The files below `roots`, or relative to `path`, that its import statements can mean."""
    try:
        names = Source.read(path).imports
    except InputError:
        return  # importing it will say what is wrong
    places: set[str] = set()  # as text, since this runs before every solve and pathlib is slow
    for name in names:
        dots = len(name) - len(name.lstrip("."))
        for place in map(str, list(path.parents)[dots - 1 : dots] if dots else roots):
            for part in name[dots:].split("."):
                place += f"/{part}" if part else ""
                places.add(place)
                if not os.path.isdir(place):  # noqa: PTH112
                    break
    candidates = (place + ending for place in places for ending in (".py", "/__init__.py"))
    yield from map(Path, filter(os.path.isfile, candidates))
