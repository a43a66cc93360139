"""Suite files: studies, each a list of series of runs. docs/benchmark/suites.md gives the format.

The dataclasses here are the format's schema: each annotated field is a key, with its reader and its
default.
"""

from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any

from phifd import solvers
from phifd._util import files, machine
from phifd.bench.suite import appearance, schema
from phifd.bench.suite.appearance import Appearance
from phifd.bench.suite.kinds import KINDS, Kind
from phifd.bench.suite.schema import Choices
from phifd.errors import InputError, error_context, unknown
from phifd.plugins.parameters import convert

FORMAT = 1
PUBLISHED = files.BUILT_IN / "config" / "published"

Table = dict[str, Any]


@dataclass(frozen=True)
class Series:
    """Runs of cases × methods × grids × the values of every list."""

    name: str
    cases: Annotated[list[str], schema.references]
    n: Annotated[list[int], schema.grids]  # empty for "auto"
    methods: Annotated[list[str] | None, schema.references] = None  # None: all that are found
    built_in: Annotated[list[str] | None, schema.references] = None  # limits which built-ins run
    exclude: Annotated[list[str], schema.references] = field(default_factory=list)
    settings: Annotated[str, schema.one_of("settings", ("default", "published"))] = "default"
    params: Annotated[dict[str, Choices], schema.choices_by_name] = field(default_factory=dict)
    solver: Annotated[str, schema.reference] = solvers.DEFAULT
    options: Annotated[Choices, schema.choices] = field(default_factory=dict)
    define: Annotated[Choices, schema.definitions] = field(default_factory=dict)
    shifts: Annotated[int | None, schema.count] = None
    score_n: Annotated[int | None, schema.count] = None
    threads: Annotated[int, schema.count] = 1
    label: Annotated[str, schema.text] = ""
    published: Annotated[str | None, schema.text] = None  # a study of the paper, or a table
    ranks: Annotated[int, schema.count] = 1
    wavenumber: Annotated[list[float], schema.positives] = field(default_factory=list)
    seeds: Annotated[int, schema.count] = 1  # sums of waves, at each wavenumber
    samples: Annotated[int | None, schema.count] = None  # members of each case's family
    budget: Annotated[float, schema.positive] = 5.0  # seconds of one run, at which a ladder ends
    first_n: Annotated[int | None, schema.count] = None  # near which a ladder starts
    refit_shifts: Annotated[int, schema.count_or_zero] = 0  # for an order that falls short

    @property
    def climbs(self) -> bool:
        """Whether each method climbs a ladder of grids, as far as the study's targets need."""
        return not self.n

    def takes(self, method: str, is_built_in: bool) -> bool:
        """Whether a method runs. `built_in` and `exclude` apply only if `methods` is not given."""
        if self.methods is not None:
            return True
        wanted = not is_built_in or self.built_in is None or method in self.built_in
        return wanted and method not in self.exclude


@dataclass(frozen=True)
class Study:
    """Series of runs that are analysed and drawn together, in the way that `kind` says."""

    name: str
    kind: Annotated[Kind, schema.one_of("kind", KINDS)]
    caption: Annotated[str, schema.text] = ""
    series: list[Series] = field(default_factory=list)
    figure: Appearance = field(default_factory=Appearance)
    true_norms: Annotated[bool, schema.switch] = False
    targets: Annotated[list[float], schema.positives] = field(default_factory=list)  # L2 errors

    def key(self, norm: str) -> str:
        """The field of a record by which this study compares methods in the norm "l2" or "h1"."""
        return f"true_{norm}" if self.true_norms else norm


@dataclass(frozen=True)
class Shortfall:
    """A check of the gate that is known to fail: why, and the value that it was measured at."""

    check: str
    inherited: bool  # from a suite that this one extends
    measured: Annotated[float, schema.number]
    reason: Annotated[str, schema.text]


@dataclass(frozen=True)
class Suite:
    """A suite file, with all that it inherits."""

    path: Path
    studies: list[Study]
    shortfalls: list[Shortfall]
    stated: list[str]  # the keys that its own file gives at any level, with each "params.METHOD"
    description: Annotated[str, schema.text] = ""
    time_limit: Annotated[float, schema.positive] = 600.0  # seconds for one run
    memory_limit: Annotated[float | None, schema.positive] = None  # MB for one run

    @property
    def megabytes(self) -> float:
        """The memory that one run may take on this machine."""
        return self.memory_limit or 0.85 * machine.memory() / 1e6


# The keys of each level. Those of a series may also stand at the levels around it.
SERIES_KEYS = schema.keys_of(Series)
STUDY_KEYS = {
    **SERIES_KEYS,
    **schema.keys_of(Study),
    "extends": schema.text,
    "series": files.table,
    "figure": appearance.of_study,
}
SHORTFALL_KEYS = schema.keys_of(Shortfall)
FILE_KEYS = {
    **SERIES_KEYS,
    **schema.keys_of(Suite),
    "format": schema.count,
    "extends": schema.reference,
    "study": files.table,
    "shortfall": files.table,
    "figure": appearance.of_suite,
}


def catalogue() -> files.Catalogue:
    return files.catalogue("config", ".toml")


def find_suite(reference: str) -> Path:
    """The file of the suite with this name or path."""
    return files.find("suite", schema.reference(reference), ".toml", catalogue())


def load_suite(reference: str) -> Suite:
    """Read and check the suite with this name or path."""
    path = find_suite(reference)
    with error_context(path):
        own = _read_file(path)
        top = _inherit(own, [path])
        if not top.get("study"):
            raise InputError("it has no [study.NAME] table")
        studies = [_study(name, top) for name in top["study"]]
        shortfalls = [
            _shortfall(check, table, inherited=check not in own.get("shortfall", {}))
            for check, table in top.get("shortfall", {}).items()
        ]
    return Suite(path, studies, shortfalls, sorted(_stated(own)), **_fields(Suite, top))


def _read_file(path: Path) -> Table:
    """One file's tables, with every value checked and converted."""
    data = files.read_toml(path)
    with error_context("format"):
        declared = {"format": convert(data.get("format", FORMAT), int)}
    files.check_format(declared, FORMAT)

    def level(table: object, keys: Mapping[str, schema.Reader]) -> Table:
        values = schema.read(table, keys)
        for key in values.keys() & {"cases", "methods"}:
            values[key] = [_beside(path, reference) for reference in values[key]]
        if "published" in values:
            values["published"] = _beside(path, values["published"])
        if styles := values.get("figure", {}).get("style"):
            values["figure"]["style"] = [_beside(path, style) for style in styles]
        return values

    top = level(data, FILE_KEYS)
    for name, table in top.get("study", {}).items():
        with error_context(f"study.{name}"):
            study = top["study"][name] = level(table, STUDY_KEYS)
        for part, overrides in study.get("series", {}).items():
            with error_context(f"study.{name}.series.{part}"):
                study["series"][part] = level(overrides, SERIES_KEYS)
    for check, table in top.get("shortfall", {}).items():
        with error_context(f'shortfall."{check}"'):
            top["shortfall"][check] = level(table, SHORTFALL_KEYS)
    return top


def _stated(table: Table) -> set[str]:
    """The keys of a table, and of the studies and series in it."""
    inner = [*table.get("study", {}).values(), *table.get("series", {}).values()]
    methods = {f"params.{method}" for method in table.get("params", {})}
    return methods.union(table, *map(_stated, inner))


def _inherit(top: Table, chain: list[Path]) -> Table:
    """The tables of the last file of `chain`, laid over those of the suite that it extends."""
    if "extends" not in top:
        return top
    with error_context("extends"):
        base = find_suite(_beside(chain[-1], top["extends"]))
        if base in chain:
            raise InputError(f"{base.name} extends itself")
        with error_context(base):
            inherited = _inherit(_read_file(base), [*chain, base])
            retired = base.parent / "retired" / base.name
            if retired.is_file():
                inherited["retired"] = _read_file(retired)["study"]
    return _merge(inherited, _with_retired(top, inherited))


def _with_retired(top: Table, inherited: Table) -> Table:
    """Add to `top` the retired studies and series of its base that it overrides or extends.

    A built-in suite keeps in config/retired/ what it has dropped, so that users' suites still load.
    """
    studies, all_retired = dict(top.get("study", {})), inherited.get("retired", {})
    for name in [name for name in studies if name in all_retired]:
        own, retired = studies[name], all_retired[name]
        current = inherited.get("study", {}).get(name)
        stands_alone = "extends" in own or ("kind" in own and {"series", "n"} & {*own, *top})
        if current is None and not stands_alone:
            studies[name] = _merge(retired, own)
            continue
        dropped = retired.get("series", {}).keys() - (current or {}).get("series", {}).keys()
        for part in dropped & own.get("series", {}).keys():
            lacking = {k: v for k, v in retired["series"][part].items() if k not in own | top}
            whole = _merge(lacking, own["series"][part])
            studies[name] = _merge(studies[name], {"series": {part: whole}})
    bases = [study.get("extends") for study in studies.values()]
    for base in bases:  # The list grows, since a retired study may extend another.
        if base in all_retired and base not in studies | inherited.get("study", {}):
            studies[base] = all_retired[base]
            bases.append(studies[base].get("extends"))
    return top | {"study": studies}


def _beside(path: Path, reference: str) -> str:
    """A file that a suite names is looked up beside the suite's own file first."""
    file = path.parent / reference
    is_file = file.suffix.lower() in (".toml", ".py", ".mplstyle", ".csv") and file.is_file()
    return files.relative(file) if is_file else reference


def _merge(base: Table, over: Table) -> Table:
    merged = dict(base)
    for key, value in over.items():
        both = isinstance(value, dict) and isinstance(merged.get(key), dict)
        merged[key] = _merge(merged[key], value) if both else value
    return merged


def _fields(owner: type, table: Table) -> Table:
    """The part of a table that belongs to one of the dataclasses."""
    return {key: table[key] for key in schema.keys_of(owner) if key in table}


def _extended(chain: list[str], studies: Table) -> Table:
    """The table of the last study of `chain`, laid over that of the study that it extends."""
    own = studies[chain[-1]]
    base = own.get("extends")
    if base is None:
        return own
    if base not in studies:
        raise InputError(f"extends: {unknown('study', base, studies)}")
    if base in chain:
        raise InputError(f"extends: {base} extends itself")
    return _merge(_extended([*chain, base], studies) | {"caption": ""}, own)


def _study(name: str, top: Table) -> Study:
    with error_context(f"study.{name}"):
        own = _extended([name], top["study"])
        if "kind" not in own:
            raise InputError(f"the key 'kind' is missing; choose from {', '.join(KINDS)}")
        common = _fields(Series, _merge(top, own))
        parts = own.get("series") or {"": {}}
        series = [_series(part, _merge(common, table)) for part, table in parts.items()]
    figure = Appearance(**_merge(top.get("figure", {}), own.get("figure", {})))
    study = Study(name, series=series, figure=figure, **_fields(Study, own))
    if any(part.climbs for part in series) and not (study.kind.is_work_precision and study.targets):
        raise InputError(f'study.{name}: n = "auto" needs a work–precision study with targets')
    return study


def _series(name: str, table: Table) -> Series:
    with error_context(f"series.{name}") if name else nullcontext():
        _require(table, "cases", "n")
        if table.get("methods") == []:
            raise InputError("methods: the list is empty; leave the key out to take all")
        if "seeds" in table and not table.get("wavenumber"):
            raise InputError("seeds: they are those of waves, so give a wavenumber too")
    if table["n"] == schema.AUTO:
        table = table | {"n": []}
    return Series(name, **table)


def _shortfall(check: str, table: Table, *, inherited: bool) -> Shortfall:
    with error_context(f'shortfall."{check}"'):
        _require(table, "measured", "reason")
    return Shortfall(check, inherited, **table)


def _require(table: Table, *keys: str) -> None:
    for key in keys:
        if table.get(key) in (None, "", []):
            raise InputError(f"the key {key!r} is missing or empty")
