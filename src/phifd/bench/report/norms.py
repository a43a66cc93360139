"""Which norms of the error a convergence study shows, and what they are called."""

from phifd._util import text
from phifd.bench.analysis.curves import Curve
from phifd.bench.analysis.paper.reproduction import published_value
from phifd.bench.measure.errors.norms import ABSOLUTE_NORMS

ERROR_LABELS = {
    norm: f"{name} error" if norm in ABSOLUTE_NORMS else f"relative {name} error"
    for norm, name in text.NORM_NAMES.items()
}


def absolute_norms(curves: list[Curve]) -> list[str]:
    """The absolute norms that a study shows: those that it has as panels or as published values."""
    return [
        norm
        for norm in ABSOLUTE_NORMS
        if any(
            norm in curve.study.figure.panels or published_value(point, norm)
            for curve in curves
            for point in curve.points
        )
    ]
