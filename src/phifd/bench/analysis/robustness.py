"""Each method's errors over a random family of cases, and whether it warns of the large ones."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from phifd._util import text
from phifd.bench.analysis.curves import Curve, Row, curves, grouped
from phifd.bench.analysis.gate.checks import Check
from phifd.bench.suite.kinds import Analysis
from phifd.bench.suite.plan import Point

# A run is far off if at some node its error exceeds this fraction of the largest |u|, so that not
# even one digit holds. The threshold is the same for all methods, and depends on no other run.
FAR_OFF = 0.1


@dataclass(frozen=True)
class Sample:
    """The runs of one method on the members of a family, on one grid."""

    curve: Curve
    n: int
    points: list[Point]  # with the status "ok" or "failed"

    @property
    def solved(self) -> list[Point]:
        """The runs that gave a result, by rising error."""
        return sorted((p for p in self.points if p["status"] == "ok"), key=lambda p: p["linf"])

    @property
    def far_off(self) -> list[Point]:
        return [point for point in self.solved if point["linf"] > FAR_OFF]

    @property
    def silent(self) -> list[Point]:
        """The runs that are far off with no warning."""
        return [point for point in self.far_off if not point["warnings"]]

    def summary(self) -> Row:
        """Its row of the table: quantiles of the relative L∞ error, and counts of runs."""
        solved = self.solved
        unwarned = [point["linf"] for point in solved if not point["warnings"]]
        row = self.curve.names | {"n": self.n, "runs": len(self.points)}
        if solved:
            quantiles = np.quantile([point["linf"] for point in solved], [0.5, 0.9, 0.99, 1])
            row |= zip(("median", "p90", "p99", "worst"), quantiles.tolist(), strict=True)
            row["worst_member"] = solved[-1]["member"]
        return row | {
            "worst_unwarned": max(unwarned, default=None),
            "failed": len(self.points) - len(solved),
            "warned": len(solved) - len(unwarned),
            "far_off": len(self.far_off),
            "silent": len(self.silent),
        }


def samples(points: Iterable[Point]) -> Iterator[Sample]:
    """The samples of all studies of robustness."""
    for curve in curves(points, Analysis.ROBUSTNESS):
        tried = [point for point in curve.points if point["status"] in ("ok", "failed")]
        for n, own in grouped(tried, lambda point: point["n"]).items():
            yield Sample(curve, n, own)


def check(sample: Sample) -> Check:
    """The gate's check that no run is far off with no warning."""
    subject, silent = sample.curve.subject(f"n={sample.n}"), sample.silent
    detail = f"{len(silent)} of {text.counted(len(sample.points), 'run')} far off with no warning"
    if silent:
        detail += f"; member {silent[-1]['member'] or 0} errs by {silent[-1]['linf']:.2g}"
    return Check("silent", subject, not silent, detail, len(silent), judged=sample.solved)


def verdict(found: list[Sample]) -> str:
    """A summary of one study's samples for the report, in one or two sentences."""
    rows = [sample.summary() for sample in found]
    runs, failed, far_off = (sum(row[key] for row in rows) for key in ("runs", "failed", "far_off"))
    cases = text.listed(dict.fromkeys(sample.curve.case.name for sample in found))
    said = (
        f"Of {runs:,} runs on members of {cases}, {failed or 'none'} gave no result and "
        f"{far_off or 'none'} had an error above {FAR_OFF:.0%} of the largest |u|."
    )
    silent = grouped((p for s in found for p in s.silent), lambda p: p.setup.method.label)
    if silent:
        counts = text.listed(f"{label} in {len(own)}" for label, own in silent.items())
        return f"{said} Far off with no warning were {counts}."
    return f"{said} Each of those came with a warning." if far_off else said
