"""A study's points joined into curves, such as error against h, and their fitted orders."""

import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from phifd._util import text
from phifd.bench.measure.errors.true_norms import TRUE_NORMS
from phifd.bench.suite.kinds import Along, Analysis
from phifd.bench.suite.orders import expected_orders, is_rounding, slope
from phifd.bench.suite.plan import Point
from phifd.bench.suite.suite import Series, Study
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
    note: str  # what sets it apart from the method's other curves
    shifted: Sequence[Point] = ()  # further runs, where an order fell short on these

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
    def label(self) -> str:
        if self.study.kind.compares_solvers:
            solver = "" if self.series.label else self.points[0].setup.solver.label
            return ", ".join(filter(None, [solver, self.note]))
        return ", ".join(filter(None, [self.method.label, self.note]))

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
        orders = (Curve(part, self.note).order(key) for part in parts)
        return [order for order in orders if order is not None]

    def pairwise_orders(self, key: str) -> dict[Point, float | None]:
        """For each point with a value, the slope from the one before it."""
        return {
            fine: slope([coarse["h"], fine["h"]], [coarse[key], fine[key]])
            for coarse, fine in itertools.pairwise(self.resolved(key))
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
    """The curves of all studies, or of those that are meant for one analysis."""
    groups: dict[tuple[str, ...], dict[str, Point]] = {}
    for point in points:
        kind, setup = point.study.kind, point.setup
        if analysis in (None, kind.analysis):
            solver = point.series.solver if kind.compares_solvers else ""
            key = point.study.name, setup.case.name, setup.method.name, solver, _note(point)
            groups.setdefault(key, {})[setup.run.key] = point
    found = []
    for (*_, note), group in groups.items():
        parts = grouped(group.values(), lambda point: point.is_refit)
        found.append(Curve(_in_order(parts[False]), note, parts.get(True, [])))
    return found


def norms_of(found: Iterable[Curve]) -> tuple[str, ...]:
    """The norms at the nodes in which these curves are shown."""
    return (*NORMS, GRADIENT_LINF) if any(curve.case.composite for curve in found) else NORMS


def by_case(found: Iterable[Curve]) -> dict[tuple[str, str], list[Curve]]:
    """Curves by study and case: those that can be compared with each other."""
    return grouped(found, lambda curve: (curve.study.name, curve.case.name))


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
    """The name and value of the list that a sweep runs along: the first of its series."""
    return next(iter(point.varied.items()), ("n", point.setup.run.n))


def _note(point: Point) -> str:
    along, apart = point.study.kind.along, dict(point.varied)
    if along in (Along.LIST, Along.EFFORT):
        apart.pop(swept(point)[0], None)
    if point.study.kind.sampled:
        apart.pop("seed", None)
    if along is Along.LIST and point.varied and len(point.series.n) > 1:
        apart["n"] = point.setup.run.n
    return ", ".join(filter(None, [point.series.label, text.settings(apart)]))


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
    return point.setup.run.n, isinstance(value, str), value, point.setup.run.shift or 0
