"""The gate's `Check`, and the checks of one curve against what its method declares."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from enum import StrEnum

from phifd._util import text
from phifd.bench.analysis.curves import Curve
from phifd.bench.suite.orders import ORDER_MARGIN, is_rounding
from phifd.bench.suite.plan import Point

GROWTH_MARGIN = 0.3
_ROUNDING = 1e-9  # a relative error this small need not fall any further


class CheckOutcome(StrEnum):
    """How a check ended. The members are in the order in which they are printed."""

    OK = "ok"
    UNCHECKED = "unchecked"
    NOT_RUN = "not run"  # for want of a package
    KNOWN = "known"  # a shortfall that the suite declares
    FAILED = "FAIL"


@dataclass(frozen=True)
class Check:
    """One condition on a suite's records, and whether they meet it."""

    kind: str
    subject: str
    passed: bool
    detail: str
    # A check that has a measured value and a limit can be declared a known shortfall.
    measured: float | None = None
    limit: float = 0.0
    judged: Sequence[Point] = field(default=(), repr=False)  # the runs whose errors it bounds
    caveat: CheckOutcome | None = None  # why it passes, if not on its merits

    @property
    def name(self) -> str:
        return f"{self.kind} {self.subject}"

    @property
    def outcome(self) -> CheckOutcome:
        return (self.caveat or CheckOutcome.OK) if self.passed else CheckOutcome.FAILED


def by_outcome(checks: Sequence[Check]) -> dict[CheckOutcome, list[Check]]:
    return {outcome: [c for c in checks if c.outcome is outcome] for outcome in CheckOutcome}


def order_checks(curve: Curve) -> Iterator[Check]:
    """Each declared order against the one that is fitted to all runs, the shifted ones too."""
    curve = replace(curve, points=[*curve.shifted, *curve.points])
    if len(curve.points) < 2:
        return
    positions = len({point["shift"] for point in curve.having("l2")})
    note = f", over {positions} positions of the grids" if positions > 1 else ""
    for norm, expected in curve.expected_orders.items():
        why = f"for the declared {expected:.3g}{note}"
        yield _order_at_least(expected - ORDER_MARGIN, "order", curve, norm, why)


def convergence_checks(curve: Curve) -> Iterator[Check]:
    """Check that the L2 error falls, for a curve to which no declared order applies.

    Other parameters or coarse grids may cost a method some of its order, but not half of it.
    """
    points = curve.having("l2")
    if len(points) > 1 and points[-1]["l2"] > _ROUNDING:
        expected = curve.expected_order("l2")
        why = f"for half the declared {expected:.3g}" if expected else "where none is declared"
        if curve.series.climbs:  # Its budget may end before any grid resolves the solution.
            expected, why = None, "on a ladder of grids"
        yield _order_at_least((expected or 1) / 2, "convergence", curve, "l2", why)
    elif len(points) > 1:
        detail = f"the error is down to {points[-1]['l2']:.1e}"
        yield Check("convergence", curve.subject("l2"), True, detail, judged=points)


def ceiling_checks(curve: Curve) -> Iterator[Check]:
    """The errors against the bounds C hᵖ that the method declares for this case."""
    for norm, ceiling in curve.method.ceilings.get(curve.case.name, {}).items():
        power = curve.expected_order(norm) or 0
        if points := curve.resolved(norm):
            worst = max(point[norm] / point["h"] ** power for point in points)
            detail = f"{worst:.3g} h^{power:.3g}, at most {ceiling:g} h^{power:.3g}"
            subject = curve.subject(norm)
            yield Check("ceiling", subject, worst <= ceiling, detail, worst, ceiling, points)


def growth_checks(curve: Curve) -> Iterator[Check]:
    """The growth of the condition numbers against the declared powers of 1/h."""
    for key, power in curve.method.growth.items():
        if (order := curve.order(key, finest=3)) is not None:
            most = power + GROWTH_MARGIN
            detail = f"grows as h^{order:.2f}, no faster than h^{-most:.2f}"
            yield Check("growth", curve.subject(key), -order <= most, detail, -order, most)


def _order_at_least(least: float, kind: str, curve: Curve, norm: str, why: str) -> Check:
    order, points = curve.order(norm), curve.having(norm)
    if order is None and points and is_rounding(points[-1].record):
        detail = "the errors are as small as rounding allows"
        return Check(kind, curve.subject(norm), True, detail, judged=points)
    passed = order is not None and order >= least
    detail = f"{text.number(order, '.2f')}, at least {least:.2f} {why}"
    return Check(kind, curve.subject(norm), passed, detail, order, least, points)
