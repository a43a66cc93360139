"""A plugin, which is a method or a solver: where it is, what it declares, and its function."""

import importlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from phifd._util import files
from phifd.errors import InputError, RunError, UnavailableError, error_context, one_line
from phifd.plugins import packages
from phifd.plugins.importing import helpers, import_file
from phifd.plugins.parameters import Parameter, Source, Value, convert, resolve


@dataclass(frozen=True)
class Entry:
    """A plugin's name and location, as the registry lists it. The file may be broken."""

    name: str
    path: Path
    module: str | None = None  # to import, where it belongs to a package
    is_variant: bool = False

    @property
    def reference(self) -> str:
        """The text with which `Registry.find` finds it from any working directory."""
        return f"{self.path}:{self.name}" if self.is_variant else str(self.path)

    @property
    def built_in(self) -> bool:
        """Whether it comes with phifd. In a clone, only built-in.txt tells it from a user's."""
        if self.module:
            return self.module.startswith("phifd.")
        listing = self.path.with_name("built-in.txt")
        return listing.is_file() and self.path.stem in listing.read_text("utf-8").splitlines()


@dataclass(frozen=True)
class Declarations:
    """The constants at the top of a plugin's file, with those that a variant replaces."""

    source: Source
    replaced: Mapping[str, object] = field(default_factory=dict)
    unread: list[str] = field(default_factory=list)  # why `optional` passed over a constant

    def __call__(self, key: str, default: object, read: Callable[[Any], Any]) -> Any:
        """The constant `key`, or else `default`, as `read` checks and converts it."""
        with error_context(key):
            replaced = key in self.replaced
            value = self.replaced[key] if replaced else self.source.constant(key, default)
            return None if value is None and default is None else read(value)

    def optional(self, key: str, default: object, read: Callable[[Any], Any]) -> Any:
        """Read a declaration that was introduced after the first release.

        An older plugin may use the same name for a constant of its own. So a value that cannot be
        read counts as the default, and the reason goes into `unread` for later messages.
        """
        try:
            return self(key, default, read)
        except InputError as error:
            if key in self.replaced:
                raise
            self.unread.append(str(error))
            return default

    def scalar(self, key: str, default: object, kind: type = str) -> Any:
        """A constant that is one bool, int, float or str."""
        return self(key, default, lambda value: convert(value, kind))

    def common(self, entry: Entry, function: str) -> dict[str, Any]:
        """The fields of `Plugin`, which methods and solvers have in common."""
        return {
            "entry": entry,
            "function": function,
            "summary": self.source.summary,
            "label": self.scalar("LABEL", entry.name),
            "colour": self.scalar("COLOUR", None),
            "marker": self.scalar("MARKER", None),
            "parameters": self.source.parameters(function),
            "requires": self("REQUIRES", (), lambda value: each(value, str)),
        }


@dataclass(frozen=True, eq=False)
class Plugin:
    """A file with one function that phifd calls. None of its code runs before `load`."""

    entry: Entry
    function: str
    summary: str
    label: str
    colour: str | None
    marker: str | None
    parameters: dict[str, Parameter]
    requires: tuple[str, ...]

    @property
    def name(self) -> str:
        return self.entry.name

    @property
    def path(self) -> Path:
        return self.entry.path

    @property
    def reference(self) -> str:
        return self.entry.reference

    @property
    def built_in(self) -> bool:
        return self.entry.built_in

    @property
    def title(self) -> str:
        """How messages name it."""
        return self.name

    @cached_property
    def unavailable(self) -> str | None:
        """Why it cannot run on this machine, if it cannot."""
        reason = packages.missing(self.requires)
        return reason and f"{self.title} {reason}"

    @cached_property
    def versions(self) -> dict[str, str | None]:
        """The version of each package that it requires."""
        return {packages.distribution(name): packages.version(name) for name in self.requires}

    @cached_property
    def digest(self) -> str:
        """A hash of its file and helpers, or of all of the package that registered it."""
        module = "" if self.built_in else self.entry.module or ""
        depth = module.count(".")  # of the file below the folder that holds its top package
        if module and self.path.name == "__init__.py":
            depth += 1
        if depth:
            return files.digest_of(sorted(self.path.parents[depth - 1].rglob("*.py")))
        return files.digest_of([self.path, *([] if self.entry.module else helpers(self.path))])

    def resolve(self, given: Mapping[str, object]) -> dict[str, Value]:
        """A checked value for every parameter: the given one, or its default."""
        with error_context(self.title):
            return resolve(self.parameters, given)

    def load(self) -> Callable[..., Any]:
        """Import the file, and give its function."""
        return getattr(self._module, self.function)

    @cached_property
    def _module(self) -> object:
        if self.unavailable:
            raise UnavailableError(self.unavailable)
        module = self.entry.module
        try:
            return importlib.import_module(module) if module else import_file(self.path)
        except UnavailableError:
            raise
        except (Exception, SystemExit) as error:
            raise RunError(f"{self.path} failed to import: {one_line(error)}") from error

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_module"}


def each(value: object, kind: type) -> tuple[Any, ...]:
    """Convert each item of a declared tuple to `kind`. A single value is a tuple of one."""
    items = value if isinstance(value, list | tuple | set) else [value]
    return tuple(convert(item, kind) for item in items)
