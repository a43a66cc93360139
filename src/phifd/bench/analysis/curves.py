"""A study's points joined into curves, such as error against h, and their fitted orders."""

import itertools
import math
from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, TypeVar

from phifd._util import text
from phifd.bench.measure.errors.true_norms import TRUE_NORMS
from phifd.bench.suite.kinds import Along, Analysis
from phifd.bench.suite.orders import expected_orders, is_rounding, slope
from phifd.bench.suite.plan import Point
from phifd.bench.suite.schema import number
from phifd.bench.suite.suite import Series, Study
from phifd.errors import InputError
from phifd.problem.case import GRADIENT_LINF, NORMS, Case
from phifd.schemes.method import Method

NAMES = ("study", "case", "method", "label")
_ERRORS = (*NORMS, GRADIENT_LINF, *TRUE_NORMS)

Row = dict[str, Any]
Item = TypeVar("Item")
Key = TypeVar("Key")


@dataclass(frozen=True)
class Curve:
    """The points of one study that share a case, a method and a label."""

    points: list[Point]
    shifted: Sequence[Point] = ()  # further runs, where an order fell short on these
    # These two lengthen the label, where it would be the same as that of another curve.
    names_series: bool = False
    names_method: bool = False

    @property
    def study(self) -> Study:
        return self.points[0].study

    @property
    def series(self) -> Series:
        return self.points[0].series

    @property
    def case(self) -> Case:
        return self.points[0].setup.case

    @property
    def method(self) -> Method:
        return self.points[0].setup.method

    @property
    def problem(self) -> dict[str, Any]:
        """The settings, besides the case, that another curve must share to be compared with it."""
        first, *others = map(_problem_of, self.points)
        return {k: value for k, value in first.items() if all(o.get(k) == value for o in others)}

    @property
    def note(self) -> str:
        """What sets it apart from the method's other curves."""
        return _note(self.points[0], self.names_series)

    @property
    def label(self) -> str:
        return self._label(self.note)

    @property
    def method_label(self) -> str:
        """The label without the problem's settings, so that it is the same on every problem."""
        return self._label(_note(self.points[0], self.names_series, without=self.problem))

    def _label(self, note: str) -> str:
        name = self.method.label
        if self.study.kind.compares_solvers:
            name = "" if self.series.label else self.points[0].setup.solver.label
        label = ", ".join(filter(None, [name, note]))
        return f"{label} ({self.method.name})" if self.names_method else label

    @property
    def names(self) -> Row:
        """The cells with which each of its rows in a table begins."""
        names = self.study.name, self.case.name, self.method.name, self.label
        return dict(zip(NAMES, names, strict=True))

    def subject(self, quantity: str) -> str:
        """What the gate calls its check of this quantity."""
        parts = self.study.name, self.case.name, self.method.name, self.note, quantity
        return " ".join(filter(None, parts))

    @property
    def has_defaults(self) -> bool:
        defaults = self.method.resolve({})
        return all(point.setup.run.params == defaults for point in self.points)

    @property
    def error(self) -> str:
        """The field that holds the L2 error by which it is compared with others."""
        return self.study.key("l2")

    def having(self, *keys: str) -> list[Point]:
        """The points with a positive value for each of `keys`."""
        return [point for point in self.points if all((point[key] or 0) > 0 for key in keys)]

    def resolved(self, key: str) -> list[Point]:
        """The points that have `key`. For a norm of the error, only those above rounding level."""
        return [p for p in self.having(key) if not (key in _ERRORS and is_rounding(p.record))]

    def order(self, key: str, finest: int = 0) -> float | None:
        """The least-squares slope of log `key` against log h, on all or the `finest` grids."""
        points = self.resolved(key)[-finest:]
        return slope([point["h"] for point in points], [point[key] for point in points])

    def orders_by_shift(self, key: str) -> list[float]:
        """The order that each shift of the grids would give alone."""
        parts = grouped(self.points, lambda point: point.setup.run.shift).values()
        orders = (Curve(part).order(key) for part in parts)
        return [order for order in orders if order is not None]

    def pairwise_orders(self, key: str) -> dict[Point, float | None]:
        """For each point with a value, the slope from the grid before it with the same shift."""
        by_shift = grouped(self.resolved(key), lambda point: point.setup.run.shift)
        return {
            fine: slope([coarse["h"], fine["h"]], [coarse[key], fine[key]])
            for points in by_shift.values()
            for coarse, fine in itertools.pairwise(points)
        }

    def rows(self, norms: Iterable[str]) -> list[Row]:
        """Each point's record, with each norm's pairwise order under a key such as "l2_order"."""
        orders = {f"{norm}_order": self.pairwise_orders(norm) for norm in norms}
        return [p.record | {key: own.get(p) for key, own in orders.items()} for p in self.points]

    @property
    def expected_orders(self) -> dict[str, float]:
        return expected_orders(self.points[0].setup)

    def expected_order(self, norm: str) -> float | None:
        return self.expected_orders.get(norm)


def curves(points: Iterable[Point], analysis: Analysis | None = None) -> list[Curve]:
    """The curves of all studies, or of those that are meant for one analysis.

    Several series make one curve, unless two of their runs would take the same place on it. No two
    curves of a study and a case have the same label.
    """

    def name(point: Point) -> tuple[str, ...]:
        solver = point.series.solver if point.study.kind.compares_solvers else ""
        setup = point.setup
        return point.study.name, setup.case.name, setup.method.name, solver, _note(point)

    chosen = (point for point in points if analysis in (None, point.study.kind.analysis))
    found = [curve for group in grouped(chosen, name).values() for curve in _joined(group)]
    namesakes = grouped(found, lambda curve: (curve.study.name, curve.label))
    shared = {key for key, own in namesakes.items() if len({c.method.name for c in own}) > 1}
    return [replace(c, names_method=(c.study.name, c.label) in shared) for c in found]


def norms_of(found: Iterable[Curve]) -> tuple[str, ...]:
    """The norms at the nodes in which these curves are shown."""
    return (*NORMS, GRADIENT_LINF) if any(curve.case.composite for curve in found) else NORMS


def true_norms_of(found: Iterable[Curve]) -> tuple[str, ...]:
    """The true norms, if any of these curves has them."""
    return TRUE_NORMS if any(curve.having(*TRUE_NORMS) for curve in found) else ()


def by_problem(found: Iterable[Curve]) -> dict[tuple[str, str], list[Curve]]:
    """The curves that can be compared with each other, by their study and their problem's name.

    That is the case's name, with those of its settings in which the study's problems differ.
    """
    groups: dict[tuple[str, str], list[Curve]] = {}
    for (study, case), own in grouped(found, lambda c: (c.study.name, c.case.name)).items():
        problems = [curve.problem for curve in own]
        for curve, problem in zip(own, problems, strict=True):
            apart = {k: v for k, v in problem.items() if any(o.get(k) != v for o in problems)}
            settings = text.settings(apart, exact=True)
            name = f"{case} ({settings})" if settings else case
            groups.setdefault((study, name), []).append(curve)
    return groups


def by_study(found: Iterable[Curve]) -> dict[str, list[Curve]]:
    return grouped(found, lambda curve: curve.study.name)


def grouped(items: Iterable[Item], key: Callable[[Item], Key]) -> dict[Key, list[Item]]:
    """The items by their keys, in the order in which they come."""
    groups: dict[Key, list[Item]] = {}
    for item in items:
        groups.setdefault(key(item), []).append(item)
    return groups


def smoothness(case: Case) -> str:
    """A case's class: "singular" if u allows no second order, and else "corners" or "smooth"."""
    if min(case.orders.values(), default=2) < 2:
        return "singular"
    return "corners" if case.corners else "smooth"


def swept(point: Point) -> tuple[str, Any]:
    """The name and value of the list that a sweep runs along: as a rule the first of its series."""
    run, kind = point.setup.run, point.study.kind
    if kind.sampled and run.wavenumber:  # even if the list has only one
        return "wavenumber", run.wavenumber
    lists = list(point.varied.items())
    defined = [(name, value) for name, value in lists if kind.sweeps_case and name in run.define]
    return next(iter(defined or lists), ("n", run.n))


def _note(point: Point, names_series: bool = False, without: Container[str] = ()) -> str:
    """The series' label, and the point's values from those lists that no curve runs along."""
    along, apart = point.study.kind.along, dict(point.varied)
    if along in (Along.LIST, Along.EFFORT):
        apart.pop(swept(point)[0], None)
    if point.study.kind.sampled:
        apart.pop("seed", None)
    if along is Along.LIST and swept(point)[0] != "n" and len(point.series.n) > 1:
        apart["n"] = point.setup.run.n
    if point.study.kind.is_work_precision:
        apart["shift"] = point.setup.run.shift
    settings = text.settings({k: apart[k] for k in apart if k not in without}, exact=names_series)
    name = point.series.name if names_series else ""
    return ", ".join(filter(None, [point.series.label, name, settings]))


def _problem_of(point: Point) -> dict[str, Any]:
    """What decides the problem that a run solves. For a solver, that is a method's system."""
    run, kind = point.setup.run, point.study.kind
    settings = run.define | {"member": run.member, "wavenumber": run.wavenumber, "seed": run.seed}
    if kind.along is Along.LIST:
        settings["n"] = run.n
    if kind.is_work_precision:
        settings["shift"] = run.shift
    if kind.compares_solvers:
        method = point.setup.method
        changed = run.params.items() - method.resolve({}).items()
        settings |= {"method": method.name} | dict(sorted(changed))
    return settings


def _joined(points: list[Point]) -> Iterator[Curve]:
    """The curve through points with the same label, or one for each series if they overlap."""
    overlap = _overlap(points)
    for own in grouped(points, lambda point: _note(point, names_series=overlap)).values():
        distinct = {point.setup.run.key: point for point in own}.values()
        parts = grouped(distinct, lambda point: point.is_refit)
        yield Curve(_in_order(parts[False]), parts.get(True, []), names_series=overlap)


def _overlap(points: list[Point]) -> bool:
    """Whether two different runs would take the same place on one curve."""
    kind = points[0].study.kind
    runs: dict[tuple[Any, ...], str] = {}
    for point in points:
        run = point.setup.run
        if kind.is_work_precision or kind.along is Along.EFFORT:  # which may try several solvers
            run = replace(run, solver="", options={})
        along = swept(point)[1] if kind.along in (Along.LIST, Along.EFFORT) else None
        place = run.n, run.shift, run.member, run.seed, along
        if runs.setdefault(place, run.key) != run.key:
            return True
    return False


def _in_order(points: list[Point]) -> list[Point]:
    kind = points[0].study.kind
    if kind.is_work_precision:  # on each grid, a method's fastest solver counts
        slowest_first = sorted(points, key=lambda p: p["seconds.total"] or math.inf, reverse=True)
        points = list({point.setup.run.n: point for point in slowest_first}.values())
    return sorted(points, key=_effort if kind.along is Along.EFFORT else _place)


def _effort(point: Point) -> tuple[float, ...]:
    """A sort key by falling residual, since the series of one solver may vary different options."""
    return point["n"], point.n_coarse or 0, -(point["residual"] or 0)


def _place(point: Point) -> tuple[Any, ...]:
    value = swept(point)[1]
    if isinstance(value, str):  # which may be a constant expression
        with suppress(InputError):
            value = number(value)
    return point.setup.run.n, isinstance(value, str), value, point.setup.run.shift or 0
