"""Every run that a suite asks for, checked before any of them starts."""

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping
from contextlib import nullcontext
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from phifd._util import files
from phifd.bench.measure.record import Record
from phifd.bench.measure.run import Run, Setup
from phifd.bench.suite import adaptive, grids, published
from phifd.bench.suite.kinds import Along, Analysis
from phifd.bench.suite.schema import Choices, number
from phifd.bench.suite.suite import PUBLISHED, Series, Study, Suite, load_suite
from phifd.errors import InputError, catch_warnings, error_context, unknown, warn
from phifd.geometry import Grid
from phifd.plugins import Entry
from phifd.plugins.parameters import Parameter, resolve
from phifd.problem import case as cases
from phifd.problem.case import Case
from phifd.problem.case.audit import audit
from phifd.schemes.method import METHODS, Method, read_method
from phifd.shapes import load_case
from phifd.solvers import Solver, load_solver

MAX_RUNS = 20_000


@dataclass(frozen=True, eq=False)
class Point:
    """A run in its place in a study, with its record once that has been read."""

    study: Study
    series: Series
    setup: Setup
    varied: dict[str, Any]  # the values that it takes from the series' lists
    record: Record = field(default_factory=dict)
    condition: grids.RunCondition | None = None

    def __getitem__(self, key: str) -> Any:
        """A field of the record, such as "l2" or "seconds.solve"; None where there is none."""
        outer, _, inner = key.partition(".")
        value = self.record.get(outer)
        return (value or {}).get(inner) if inner else value

    @property
    def is_refit(self) -> bool:
        """Whether it is on a shifted grid that only the gate's fit of an order asks for."""
        return self.condition is not None and isinstance(self.condition.rule, adaptive.Refit)

    @property
    def n_coarse(self) -> Any:
        """The coarser grid from which its values come, by interpolation or as a solver's start."""
        run = self.setup.run
        return run.n if run.score_n else run.options.get("n_coarse")


@dataclass
class Plan:
    """A suite, expanded into all points that it may need."""

    suite: Suite
    points: list[Point] = field(default_factory=list)
    case_files: dict[str, list[Path]] = field(default_factory=dict)  # by the suite's reference
    broken: dict[str, str] = field(default_factory=dict)  # why a method's file cannot be read


def make_plan(reference: str) -> Plan:
    """Load the suite with this name or path, check it, and list its runs."""
    suite = load_suite(reference)
    planner = _Planner(Plan(suite))
    # The cheaper checks go first, over the whole suite, so that a refusal comes at once.
    for step in (planner.check, planner.load_cases, planner.add):
        for study in suite.studies:
            for series in study.series:
                place = f"study.{study.name}"
                if series.name:
                    place += f".series.{series.name}"
                with error_context(f"{suite.path}: {place}"):
                    step(study, series)
    for key, cause in _unused_keys(planner.plan).items():
        warn(f"{suite.path}: {key} has no effect, since {cause}")
    return planner.plan


def _unused_keys(plan: Plan) -> dict[str, str]:
    """The keys in the suite's own file that no run uses, each with the cause."""
    studies, causes = plan.suite.studies, {}
    if not any(study.kind.is_work_precision for study in studies):
        causes["targets"] = "no study is a work–precision study"
    if not any(series.climbs for study in studies for series in study.series):
        causes |= dict.fromkeys(("budget", "first_n"), 'no series has n = "auto"')
    if not any(study.kind.analysis is Analysis.ORDERS for study in studies):
        causes["refit_shifts"] = "no study is one of convergence"
    given = {name for study in studies for series in study.series for name in series.params}
    used = {p.setup.method.name for p in plan.points if p.setup.method.name in p.series.params}
    for name in sorted(given - used - plan.broken.keys()):
        causes[f"params.{name}"] = f"no series that has it runs {name}"
    return {key: cause for key, cause in causes.items() if key in plan.suite.stated}


class _Planner:
    """Expands series into points, and reads each case and method once."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.known = METHODS.catalogue()
        self.known_cases = cases.catalogue()
        self.solvers: dict[str, Solver] = {}
        self.presets = files.read_toml(PUBLISHED / "settings.toml")
        self.cases: dict[str, Case] = {}
        self.methods: dict[Entry, Method | None] = {}
        self.owners: dict[tuple[str, str], Path] = {}
        self.runs = 0

    def check(self, study: Study, series: Series) -> None:
        """Refuse unknown names, bad values and too many runs."""
        if series.published:
            with error_context("published"):
                published.require(series.published)
        with error_context("cases"):
            for reference in series.cases:
                files.find("case", reference, ".toml", self.known_cases)
        chosen = self._chosen(series).values()
        params = [series.params.get(method.name, {}) for method in chosen]

        problems = len(series.cases) * _count(series.define) * _count(_waves(series))
        each = grids.count(study, series) * (series.samples or 1) * _count(series.options)
        self.runs += problems * each * max(sum(map(_count, params)), 1)
        if self.runs > MAX_RUNS:
            raise InputError(f"the suite asks for more than the limit of {MAX_RUNS:,} runs")

        for method, given in zip(chosen, params, strict=True):
            with error_context(f"params.{method.name}"):
                _typed(given, method.parameters)
        solver = self._solver(series.solver)
        with error_context("options"):
            _typed(series.options, solver.parameters)

    def load_cases(self, study: Study, series: Series) -> None:
        """Refuse bad cases, and grids that are invalid or do not fit in memory."""
        for problem in _problems(series):
            # A published case must stay as it is, so the audit's warnings about it are dropped.
            with error_context("cases"), catch_warnings() if series.published else nullcontext():
                case = self._case(*problem)
            if study.kind.dimension not in (None, case.dim):
                drawn = f"a {study.kind.name} is drawn in {study.kind.dimension}D only"
                raise InputError(f"{drawn}, and {case.name} is {case.dim}D")
            sizes = series.n or [grids.first_n(series, case.dim)]
            for key, n in (("n", sizes[0]), ("n", sizes[-1]), ("score_n", series.score_n)):
                with error_context(key):
                    grid = Grid.over(case.box, n or sizes[0])
                    if series.ranks == 1:
                        grid.require_memory()

    def add(self, study: Study, series: Series) -> None:
        """Add the points of a series to the plan."""
        chosen = self._chosen(series)
        if not study.kind.solves or not chosen:
            return
        before = len(self.plan.points)
        for reference, define, member in _problems(series):
            self.plan.points += self._points(study, series, reference, define, member, chosen)
        # A series for the user's own methods alone cannot know their dimensions.
        if len(self.plan.points) == before and series.built_in != []:
            raise InputError("none of its methods works in the dimension of its cases")
        if series.published and published.is_table(series.published):
            with error_context("published"):
                published.check(series.published, [p.setup for p in self.plan.points[before:]])

    def _points(
        self,
        study: Study,
        series: Series,
        reference: str,
        define: dict[str, Any],
        member: int | None,
        chosen: dict[str, Method],
    ) -> Iterator[Point]:
        case, solver = self._case(reference, define, member), self._solver(series.solver)
        requests: dict[str, Any] = dict.fromkeys(study.kind.requests, True)
        requests |= {"true_norms": study.true_norms}
        # Only a timed run may stop at the discretisation error.
        tight = {} if study.kind.timed else {key: [v] for key, v in solver.tight.items()}
        asked = _typed(series.options, solver.parameters)
        preset = self.presets.get(f"{case.dim}d", {}) if series.settings == "published" else {}
        for name, method in chosen.items():
            if case.dim not in method.dimensions:
                continue
            given = _typed(series.params.get(method.name, {}), method.parameters)
            for params, options, waves in itertools.product(
                _product(given), _product(tight | asked), _product(_waves(series))
            ):
                run = Run(
                    case=reference,
                    method=name,
                    n=grids.first_n(series, case.dim),
                    params=preset.get(method.name, {}) | params,
                    solver=series.solver,
                    options=options,
                    define=define,
                    member=member,
                    score_n=series.score_n,
                    threads=series.threads,
                    ranks=series.ranks,
                    **waves,
                    **requests,
                )
                setup = Setup.of(run, case, method, solver)
                varied = (
                    _varied(_waves(series), waves)
                    | _varied(given, setup.run.params)
                    | _varied(asked, setup.run.options)
                    | _varied(series.define, define)
                )
                if member is not None and study.kind.along is not Along.MEMBER:
                    varied["member"] = member
                for each, condition in grids.on_each(setup, self.plan.suite, study, series):
                    yield Point(study, series, each, varied, condition=condition)

    def _chosen(self, series: Series) -> dict[str, Method]:
        """The readable methods of a series, by the reference that finds each."""
        with error_context("methods"):
            listed = self.known if series.methods is None else series.methods
            entries = {name: METHODS.find(name, self.known) for name in listed}
        names = {*self.known, *(entry.name for entry in entries.values())}
        names |= {name for kind, name in self.owners if kind == "method"}
        for key in ("built_in", "exclude", "params"):
            if unknown_names := sorted(set(getattr(series, key) or ()) - names):
                raise InputError(f"{key}: {unknown('method', unknown_names[0], names)}")
        found = {
            name: self._method(entry)
            for name, entry in entries.items()
            if series.takes(name, entry.built_in)
        }
        return {reference: method for reference, method in found.items() if method}

    def _method(self, entry: Entry) -> Method | None:
        if entry not in self.methods:
            self._claim("method", entry.name, entry.path)
            try:
                self.methods[entry] = read_method(entry)
            except InputError as error:
                self.methods[entry] = None
                self.plan.broken[entry.name] = str(error)
        return self.methods[entry]

    def _solver(self, reference: str) -> Solver:
        if reference not in self.solvers:
            with error_context("solver"):
                solver = self.solvers[reference] = load_solver(reference)
                self._claim("solver", solver.name, solver.path)
        return self.solvers[reference]

    def _case(self, reference: str, define: dict[str, Any], member: int | None) -> Case:
        key = repr((reference, sorted(define.items()), member))
        if key not in self.cases:
            case = self.cases[key] = load_case(reference, define, member)
            self._claim("case", case.name, case.path)
            self.plan.case_files[reference] = [case.path, *case.shape_files]
            audit(case)
        return self.cases[key]

    def _claim(self, kind: str, name: str, path: Path) -> None:
        """Refuse a second file with the same name, whose records would mix with the first's."""
        owner = self.owners.setdefault((kind, name), path)
        if owner != path:
            raise files.clash(kind, name, [owner, path])


def _typed(choices: Choices, declared: Mapping[str, Parameter]) -> Choices:
    """The distinct values of each list, as the type that is declared for them."""

    def read(key: str, value: Any) -> Any:
        if key in declared and declared[key].kind in (int, float):
            with error_context(key):
                value = number(value, declared[key].kind)
        return resolve(declared, {key: value})[key]

    return {
        key: list(dict.fromkeys(read(key, value) for value in values))
        for key, values in choices.items()
    }


def _problems(series: Series) -> Iterator[tuple[str, dict[str, Any], int | None]]:
    """Each case of a series, with each set of definitions and each member of its family."""
    members: Iterable[int | None] = range(series.samples) if series.samples else [None]
    return itertools.product(series.cases, _product(series.define), members)


def _waves(series: Series) -> Choices:
    waves: Choices = {"wavenumber": series.wavenumber, "seed": list(range(series.seeds))}
    return waves if series.wavenumber else {}


def _product(choices: Choices) -> Iterator[dict[str, Any]]:
    """Every combination of one value from each list."""
    for values in itertools.product(*choices.values()):
        yield dict(zip(choices, values, strict=True))


def _count(choices: Choices) -> int:
    return math.prod(map(len, choices.values()))


def _varied(choices: Choices, values: dict[str, Any]) -> dict[str, Any]:
    return {key: values[key] for key, options in choices.items() if len(options) > 1}
