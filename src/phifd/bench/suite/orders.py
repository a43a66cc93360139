"""Orders of convergence: those that are expected, and how they are fitted."""

import math
import statistics
import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING

from phifd.bench.measure.record import Record

if TYPE_CHECKING:
    from phifd.bench.measure.run import Setup

ORDER_MARGIN = 0.2  # by which a fitted order may fall short of the expected one


def expected_orders(setup: "Setup") -> dict[str, float]:
    """The order in each norm: the method's declared one, capped by the case's regularity."""
    method, case = setup.method, setup.case
    declared = method.orders
    if case.composite:  # A method that only samples a keeps none of its orders across a jump.
        declared = (declared if "jumps" in method.supports else {}) | method.interface_orders
    orders = {norm: min(p, case.orders.get(norm, math.inf)) for norm, p in declared.items()}
    return orders | method.corner_orders if case.corner_points else orders


def is_rounding(record: Record) -> bool:
    """Whether rounding, amplified by a condition number of n², may explain the error."""
    return record["l2"] <= sys.float_info.epsilon * record["n"] ** 2


def slope(x: Sequence[float], y: Sequence[float]) -> float | None:
    """The least-squares slope of log y against log x, or None if all x are equal."""
    if len(set(x)) < 2:
        return None
    return statistics.linear_regression([*map(math.log, x)], [*map(math.log, y)]).slope
