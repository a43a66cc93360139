"""Finding plugins: built in, in a folder of the user's project, or registered by a package."""

import functools
import importlib.metadata
import importlib.util
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from phifd._util import files
from phifd.errors import InputError, error_context, unknown
from phifd.plugins.importing import helpers
from phifd.plugins.parameters import Source
from phifd.plugins.plugin import Entry

_MTIME_RESOLUTION = 3.0  # seconds, within which a file's time stamp may not show a second edit


@dataclass(frozen=True)
class Registry:
    """The plugins of one kind: those in `./KINDs`, and in the entry-point group `phifd.KINDs`."""

    kind: str
    functions: tuple[str, ...]  # a plugin defines one of these
    package: str | None = None  # a package of phifd whose modules may be such plugins too
    variant_keys: tuple[str, ...] = ()  # the keys that a table in VARIANTS may have

    def catalogue(self) -> files.Catalogue:
        """The file of every plugin and variant, by name."""
        registered = _entry_points(self._folder)
        paths = [*files.listing(self._folder, ".py"), *registered]
        with suppress(OSError):
            stats = {path: path.stat() for path in paths}
            stamps = [(path, stat.st_mtime, stat.st_size) for path, stat in stats.items()]
            if all(stat.st_mtime < time.time() - _MTIME_RESOLUTION for stat in stats.values()):
                return dict(self._cached_catalogue(*stamps, *registered.values()))
        return self._read_catalogue()

    @functools.lru_cache(8)  # noqa: B019
    def _cached_catalogue(self, *cache_key: object) -> files.Catalogue:
        return self._read_catalogue()

    def _read_catalogue(self) -> files.Catalogue:
        named = [(module.rpartition(".")[2], path) for path, module in self._in_package().items()]
        named += [(path.stem, path) for path in self._in_folders()]
        named += [(name, path) for path, (name, _) in _entry_points(self._folder).items()]
        variants = [
            (name, path)
            for _, path in named
            for name, table in _variants(path).items()
            if self._is_variant(table)
        ]
        return files.by_name(self._folder, named + variants)

    def find(self, reference: str, known: files.Catalogue | None = None) -> Entry:
        """The plugin with this name, or at this path: `file.py`, or `file.py:variant`."""
        if ".py:" in reference:
            file, _, name = reference.rpartition(":")
            path = files.find(self.kind, file, ".py", {})
            with error_context(file):
                if name not in _variants(path):
                    raise unknown("variant", name, _variants(path))
        elif reference.lower().endswith(".py"):
            name, path = "", files.find(self.kind, reference, ".py", {})
        else:
            known = known or self.catalogue()
            if reference not in known:  # reading a faulty variant will say what is wrong with it
                paths = {path for claimants in known.values() for path in claimants}
                if faulty := sorted(path for path in paths if reference in _variants(path)):
                    known = {reference: faulty}
            name, path = reference, files.find(self.kind, reference, ".py", known)
        if module := self._in_package().get(path):
            return Entry(module.rpartition(".")[2], path, module)
        plain, module = _entry_points(self._folder).get(path, (path.stem, None))
        return Entry(name or plain, path, module, is_variant=name not in ("", plain))

    @property
    def _folder(self) -> str:
        return f"{self.kind}s"

    def _in_folders(self) -> list[Path]:
        """The files in the built-in folder and in the user's, even those that are broken.

        One that lacks the plugin's function is left out if it is a helper of another, or if one of
        phifd's own plugins has its name.
        """
        paths = files.listing(self._folder, ".py")
        others = {path for path in paths if not self._is_plugin(path)}
        if not others:
            return paths
        taken = {module.rpartition(".")[2] for module in self._in_package().values()}
        imported = {helper for path in paths for helper in helpers(path)}
        left_out = {path for path in others if path in imported or path.stem in taken}
        return [path for path in paths if path not in left_out]

    def _is_variant(self, table: object) -> bool:
        """Whether an item of VARIANTS has a variant's form. A file may use the name otherwise."""
        return isinstance(table, dict) and all(str(k).lower() in self.variant_keys for k in table)

    def _is_plugin(self, path: Path) -> bool:
        with suppress(OSError):
            code = b"\n" + path.read_bytes()
            return any(f"\ndef {function}(".encode() in code for function in self.functions)
        return False

    @functools.cache  # noqa: B019 (there are two registries, which live as long as the process)
    def _in_package(self) -> dict[Path, str]:
        """The module in each file of `package` that is a plugin."""
        if not self.package:
            return {}
        folder = _file_of(self.package).parent
        modules = {path: path.stem for path in folder.glob("[!_]*.py")}
        modules |= {path: path.parent.name for path in folder.glob("*/__init__.py")}
        ordered = sorted(modules, key=modules.__getitem__)
        return {p: f"{self.package}.{modules[p]}" for p in ordered if self._is_plugin(p)}


def _variants(path: Path) -> dict[str, object]:
    """The items of a file's VARIANTS. A broken file has none, and is reported when it is read."""
    with suppress(InputError, OSError):
        if b"VARIANTS" in path.read_bytes():
            declared = files.table(Source.read(path).constant("VARIANTS", {}))
            return {name: table for name, table in declared.items() if isinstance(name, str)}
    return {}


_installed = functools.cache(importlib.metadata.entry_points)  # it reads every package's files


@functools.cache
def _entry_points(folder: str) -> dict[Path, tuple[str, str]]:
    """The name and module of each plugin that an installed package registers, by its file."""
    found = _installed().select(group=f"phifd.{folder}")
    return {_file_of(entry.module): (entry.name, entry.module) for entry in found}


def _file_of(module: str) -> Path:
    """The source file of a module, found without importing it."""
    top, *rest = module.split(".")
    spec = importlib.util.find_spec(top)
    root = next(iter(spec.submodule_search_locations or []), spec.origin) if spec else None
    path = Path(root or top).joinpath(*rest)
    return (path / "__init__.py" if path.is_dir() else path.with_suffix(".py")).resolve()
