"""Suite files: studies, each a list of series of runs. docs/reference.md gives the format."""

from collections.abc import Callable, Mapping
from contextlib import nullcontext
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from phifd import files
from phifd.errors import InputError, located, unknown
from phifd.parameters import convert

FORMAT = 1
PUBLISHED = files.BUILT_IN / "config" / "published"

# The kinds of study, and what each asks of its runs. A kind also selects the figure.
KINDS: dict[str, dict[str, bool]] = {
    "grid": {},
    "convergence": {},
    "conditioning": {"cond": True},
    "sweep": {"cond": True},
    "cut": {"cond": True, "krylov": True},
    "shifts": {"cond": True, "krylov": True},
    "regions": {"regions": True},
    "maps": {"error_map": True},
    "timing": {"timed": True},
    "solvers": {"timed": True},
    "residuals": {"timed": True},
    "scaling": {"timed": True},
}

Choices = dict[str, list[Any]]  # each key takes every value of its list in turn


@dataclass(frozen=True)
class Series:
    """Runs of cases × methods × grids × the values of every list."""

    name: str
    cases: list[str]
    n: list[int]
    methods: list[str] | None = None  # None: all that are found
    exclude: list[str] = field(default_factory=list)
    settings: str = "default"
    params: dict[str, Choices] = field(default_factory=dict)
    solver: str = "auto"
    options: Choices = field(default_factory=dict)
    define: Choices = field(default_factory=dict)
    shifts: int | None = None
    score_n: int | None = None
    threads: int = 1
    label: str = ""
    published: str | None = None  # the study in published/values.csv to compare with


@dataclass(frozen=True)
class Study:
    name: str
    kind: str
    caption: str
    series: list[Series]


@dataclass(frozen=True)
class Suite:
    path: Path
    description: str
    studies: list[Study]
    time_limit: float  # seconds for one run
    memory_limit: float | None  # MB for one run


def catalogue() -> files.Catalogue:
    return files.catalogue("config", ".toml")


def load_suite(reference: str) -> Suite:
    """The suite with this name or path."""
    path = files.find("suite", reference, ".toml", catalogue())
    with located(path):
        data = _inherited(path, [])
        top = _read(data, _SUITE | _SERIES)
        if not top.get("study"):
            raise InputError("it has no [study.NAME] table")
        studies = []
        for name, table in top["study"].items():
            with located(f"study.{name}"):
                studies.append(_study(name, table, top))
    limits = top.get("time_limit", 600.0), top.get("memory_limit")
    return Suite(path, top.get("description", ""), studies, *limits)


def _inherited(path: Path, heirs: list[Path]) -> dict[str, Any]:
    """A file's tables, laid over those of the suite that it extends."""
    data = files.read_toml(path)
    files.check_format(data, FORMAT)
    with located("extends"):
        if "extends" in data:
            base = files.find("suite", _beside(path, data["extends"]), ".toml", catalogue())
            if base in (path, *heirs):
                raise InputError(f"{base.name} extends itself")
            with located(base):
                data = _merge(_inherited(base, [*heirs, path]), data)
    return _anchored(data, path)


def _anchored(table: dict[str, Any], path: Path) -> dict[str, Any]:
    """`table` with the files that it names looked up beside the suite file first."""
    return {
        key: _anchored(value, path)
        if isinstance(value, dict)
        else [_beside(path, item) for item in _listed(value)]
        if key in ("cases", "methods")
        else value
        for key, value in table.items()
    }


def _beside(path: Path, reference: object) -> str:
    text = str(reference)
    is_file = text.lower().endswith((".toml", ".py")) and (path.parent / text).is_file()
    return files.relative(path.parent / text) if is_file else text


def _merge(base: Mapping[str, Any], over: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(base)
    for key, value in over.items():
        both = isinstance(value, dict) and isinstance(merged.get(key), dict)
        merged[key] = _merge(merged[key], value) if both else value
    return merged


def _study(name: str, table: object, top: dict[str, Any]) -> Study:
    own = _read(table, _STUDY | _SERIES)
    if "kind" not in own:
        raise InputError(f"the key 'kind' is missing; choose from {', '.join(KINDS)}")
    common = {key: value for key, value in _merge(top, own).items() if key in _SERIES}
    series = []
    for part, overrides in (own.get("series") or {"": {}}).items():
        with located(f"series.{part}") if part else nullcontext():
            keys = _merge(common, _read(overrides, _SERIES))
            if missing := [key for key in ("cases", "n") if not keys.get(key)]:
                raise InputError(f"the key {missing[0]!r} is missing or empty")
            series.append(Series(part, **keys))
    return Study(name, own["kind"], own.get("caption", ""), series)


def _read(table: object, readers: Mapping[str, Callable[[Any], Any]]) -> dict[str, Any]:
    values = {}
    for key, value in files.table(table, readers).items():
        with located(key):
            values[key] = readers[key](value)
    return values


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _text(value: object) -> str:
    return convert(value, str)


def _names(value: object) -> list[str]:
    return list(dict.fromkeys(map(_text, _listed(value))))


def _positive(value: object, kind: type = int) -> Any:
    if (number := convert(value, kind)) <= 0:
        raise InputError(f"expected a positive number, got {value!r}")
    return number


def _one_of(value: object, kind: str, known: tuple[str, ...]) -> str:
    if value not in known:
        raise unknown(kind, value, known)
    return str(value)


def _choices(value: object) -> Choices:
    choices = {key: _listed(item) for key, item in files.table(value).items()}
    for key, items in choices.items():
        if not items or not all(isinstance(item, bool | int | float | str) for item in items):
            raise InputError(f"{key}: expected a value or a list of values, got {items!r:.60}")
    return choices


def _params(value: object) -> dict[str, Choices]:
    return _read(value, dict.fromkeys(files.table(value), _choices))


_SUITE: dict[str, Callable[[Any], Any]] = {
    "format": int,
    "description": _text,
    "extends": _text,
    "time_limit": partial(_positive, kind=float),
    "memory_limit": partial(_positive, kind=float),
    "study": files.table,
}
_STUDY: dict[str, Callable[[Any], Any]] = {
    "kind": partial(_one_of, kind="kind", known=tuple(KINDS)),
    "caption": _text,
    "series": files.table,
}
_SERIES: dict[str, Callable[[Any], Any]] = {
    **dict.fromkeys(("cases", "methods", "exclude"), _names),
    **dict.fromkeys(("solver", "label", "published"), _text),
    **dict.fromkeys(("shifts", "score_n", "threads"), _positive),
    **dict.fromkeys(("options", "define"), _choices),
    "n": lambda value: sorted({_positive(n) for n in _listed(value)}),
    "settings": partial(_one_of, kind="settings", known=("default", "published")),
    "params": _params,
}
