"""The checks of `phifd verify`: a method runs, is deterministic, and does what it declares."""

import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from phifd._util import files
from phifd.bench.analysis.curves import Curve
from phifd.bench.analysis.gate.checks import Check, CheckOutcome, ceiling_checks, order_checks
from phifd.bench.analysis.gate.feature_cases import FEATURE_CASES, write_feature_case
from phifd.bench.analysis.trial import SIZES, refinements, trial
from phifd.bench.measure.run import Run, Setup
from phifd.bench.measure.scoring import ALLOWED_EFFECT
from phifd.bench.suite.orders import ORDER_MARGIN, is_rounding
from phifd.bench.suite.plan import Point
from phifd.errors import PhifdError, one_line
from phifd.problem.case import NORMS
from phifd.schemes.method import Method
from phifd.solution.effective import effective

SHIFTS = 6  # further positions of each grid, for an order that one position leaves in doubt
_BUILT_IN_CASES = {
    "zero data": {2: "disk", 3: "ball"},
    "non-zero data": {1: "segment", 2: "ellipse", 3: "sphere"},
}
_FEATURE_DIMENSIONS = (2, 3, 1)  # features are tried in the first of these that a method has
_FEATURE_GRIDS = 4  # and on this many of its grids, from the coarsest

_Test = tuple[str, list[Setup]]  # a topic such as "zero data", and the runs of one case


def conformance(method: Method, time_limit: float) -> Iterator[Check]:
    declared = (
        "ORDERS is declared" if method.orders else 'add ORDERS = {"l2": 2}, or what you expect'
    )
    yield Check("declarations", "orders", bool(method.orders), declared)
    known = bool(method.dimensions) and set(method.dimensions) <= SIZES.keys()
    yield Check("declarations", "dimensions", known, f"{method.dimensions}, among 1, 2 and 3")
    for reason in method.unread:
        detail = f"{reason}; so it counts as a constant of the file's own"
        yield Check("declarations", "not read", True, detail, caveat=CheckOutcome.UNCHECKED)
    if dim := next((dim for dim in _FEATURE_DIMENSIONS if dim in method.dimensions), None):
        with tempfile.TemporaryDirectory(prefix="phifd-") as folder:
            yield from _carry_out(list(_tests(method, dim, Path(folder))), time_limit)
        if "periodic" in method.supports:
            yield _periodic(method, dim)


def _tests(method: Method, feature_dim: int, folder: Path) -> Iterator[_Test]:
    """Poisson's equation in each of the method's dimensions, and then each feature it declares."""

    def runs(case: Path, sizes: tuple[int, ...]) -> list[Setup]:
        return refinements(Run(str(case), method.reference, sizes[0]), sizes)

    grids = SIZES | method.grids
    for dim in sorted(SIZES.keys() & method.dimensions):
        for topic, cases in _BUILT_IN_CASES.items():
            if dim in cases:
                case = files.BUILT_IN / "cases" / f"{cases[dim]}.toml"
                yield topic, runs(case, grids[dim])
    sizes = tuple(sorted(set(grids[feature_dim]))[:_FEATURE_GRIDS])
    for feature in dict.fromkeys(method.supports):
        if feature in FEATURE_CASES:
            yield "SUPPORTS", runs(write_feature_case(feature, feature_dim, folder), sizes)


def _periodic(method: Method, dim: int) -> Check:
    """Oblique channels that fill half of the box conduct along themselves, and not across."""
    phi = f"sin(2*pi*({' + '.join('xyz'[:dim])}) + 0.3)"
    try:
        tensor = effective(phi, 32, [(0, 1)] * dim, method.reference, periodic=True)
    except PhifdError as error:
        return Check("SUPPORTS", "periodic", False, one_line(error))
    gap = np.abs(tensor - (np.eye(dim) - 1 / dim) / 2).max()
    return Check("SUPPORTS", "periodic", bool(gap < 0.01), f"a known tensor is off by {gap:.1e}")


def _carry_out(tests: list[_Test], time_limit: float) -> Iterator[Check]:
    # To test determinism, each case's coarsest run is repeated after it, in the same process.
    twice = [part for _, runs in tests for part in (runs, runs[:1])]
    found = trial(twice, time_limit, keep_going=False)
    curves, repeats = found[::2], found[1::2]
    shifted = _shifted(list(filter(_is_in_doubt, curves)), time_limit)
    for (topic, _), curve, again in zip(tests, curves, repeats, strict=True):
        more = shifted.get(curve.case.name, [])
        contract = _contract(curve.case.name, [*curve.points, *again.points, *more])
        yield contract
        if contract.passed:
            yield _determinism(curve, again)
            yield from _orders(replace(curve, points=more + curve.points), topic)
            if trusted := _trusted(curve):
                yield from ceiling_checks(replace(curve, points=trusted))


def _is_in_doubt(curve: Curve) -> bool:
    """Whether an order has used up half of its margin.

    The error depends on where the boundary cuts the cells, so one position of the grids can give
    a sound scheme too low an order, or a faulty one just enough.
    """
    if any(point["status"] != "ok" for point in curve.points):
        return False
    return any(
        check.measured is not None and check.measured < check.limit + ORDER_MARGIN / 2
        for check in order_checks(replace(curve, points=_trusted(curve)))
    )


def _shifted(curves: list[Curve], time_limit: float) -> dict[str, list[Point]]:
    """By case, the runs of each curve on shifted grids."""
    if not curves:
        return {}
    runs = [
        [point.setup.on_grid(point["n"], seed) for point in curve.points for seed in range(SHIFTS)]
        for curve in curves
    ]
    return {curve.case.name: curve.points for curve in trial(runs, time_limit, keep_going=False)}


def _contract(case: str, points: list[Point]) -> Check:
    for point in points:
        if point["status"] != "ok":
            grid = f"n = {point['n']}" + ("" if point["shift"] is None else " on a shifted grid")
            return Check("contract", case, False, f"at {grid}: {point['message']}")
    return Check("contract", case, True, "a finite value at every node, on every grid")


def _determinism(curve: Curve, again: Curve) -> Check:
    first, second = curve.points[0], again.points[0]
    pairs = [(first[norm] or 0, second[norm] or 0) for norm in NORMS]
    same = all(abs(one - other) <= 1e-9 * one + 1e-14 for one, other in pairs)
    detail = (
        "a second run gives the same errors"
        if same
        else f"the L2 error was {first['l2']}, then {second['l2']}; seed any random numbers, "
        "and keep no state between calls"
    )
    return Check("determinism", curve.case.name, same, detail)


def _orders(curve: Curve, topic: str) -> Iterator[Check]:
    """The declared orders, each fitted to all the points whose errors are the method's own."""
    trusted, kind = _trusted(curve), f"order, {topic}"
    sizes = {point["n"] for point in trusted}
    if len(sizes) > 1:
        note = ""
        if left_out := sorted({point["n"] for point in curve.points} - sizes):
            listed = ", ".join(map(str, left_out))
            note = f" (without n = {listed}, where the solver or rounding sets the error)"
        for check in order_checks(replace(curve, points=trusted)):
            yield replace(check, kind=kind, detail=check.detail + note)
    elif is_rounding(curve.points[-1].record):
        yield Check(kind, curve.case.name, True, "the errors are as small as rounding allows")
    else:
        detail = "it changes the errors too much to judge their order"
        yield Check("solver", curve.case.name, False, detail)


def _trusted(curve: Curve) -> list[Point]:
    """The points whose error is that of the discretisation, and not of the solver or rounding."""
    solved = [point for point in curve.points if not is_rounding(point.record)]
    if curve.method.solves_itself:
        return solved
    known = [point for point in solved if point["solver_effect"] is not None]
    return [point for point in known if point["solver_effect"] <= ALLOWED_EFFECT]
