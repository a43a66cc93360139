"""Whether a method keeps the contract, and does what it declares."""

from collections.abc import Iterator
from dataclasses import replace

from phifd import files
from phifd.analysis.curves import Curve
from phifd.analysis.gate import Check, ceiling_checks, order_checks
from phifd.analysis.trial import SIZES, trial
from phifd.errors import InputError
from phifd.measure.run import Run
from phifd.problem.case import NORMS
from phifd.schemes.method import Method

_ZERO_DATA = {2: "disk", 3: "ball"}
_NON_ZERO_DATA = {1: "segment", 2: "ellipse", 3: "sphere"}
_ADVICE = {
    "zero data": "check the signs and weights of the boundary terms, or declare a lower order",
    "non-zero data": "check how g enters the right-hand side",
}


def conformance(method: Method) -> Iterator[Check]:
    """The checks, one by one as they are made."""
    declared = (
        "ORDERS is declared" if method.orders else 'add ORDERS = {"l2": 2}, or what you expect'
    )
    yield Check("declarations", "orders", bool(method.orders), declared)
    known = bool(method.dimensions) and set(method.dimensions) <= SIZES.keys()
    yield Check("declarations", "dimensions", known, f"{method.dimensions}, among 1, 2 and 3")
    for dim in sorted(SIZES.keys() & method.dimensions):
        for kind, cases in (("zero data", _ZERO_DATA), ("non-zero data", _NON_ZERO_DATA)):
            if dim in cases:
                yield from _on_case(method, cases[dim], SIZES[dim], kind)


def _on_case(method: Method, case: str, sizes: tuple[int, ...], kind: str) -> Iterator[Check]:
    run = Run(str(files.BUILT_IN / "cases" / f"{case}.toml"), str(method.path), sizes[0])
    try:
        curve = trial(run, sizes)
    except InputError as error:
        yield Check("contract", case, False, str(error))
        return
    if bad := [point for point in curve.points if point["status"] != "ok"]:
        yield Check("contract", case, False, f"at n = {bad[0]['n']}: {bad[0]['message']}")
        return
    yield Check("contract", case, True, "a square system, and finite values at every inside node")
    yield _determinism(curve, trial(run, sizes[:1]))
    for check in order_checks(curve):
        advice = "" if check.passed else f"; {_ADVICE[kind]}"
        yield replace(check, kind=f"order, {kind}", detail=check.detail + advice)
    yield from ceiling_checks(curve)


def _determinism(curve: Curve, again: Curve) -> Check:
    first, second = curve.points[0], again.points[0]
    same = all(abs(first[k] - (second[k] or 0)) <= 1e-9 * first[k] + 1e-14 for k in NORMS)
    detail = (
        "a second run gives the same errors"
        if same
        else f"the L2 error was {first['l2']}, then {second['l2']}; seed any random numbers, "
        "and keep no state between calls"
    )
    return Check("determinism", curve.case.name, same, detail)
