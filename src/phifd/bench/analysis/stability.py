"""Whether all eigenvalues of a method have a positive real part, over the shifts of the grid."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from phifd._util import text
from phifd.bench.analysis.curves import Curve, curves, grouped
from phifd.bench.measure.spectrum import SPECTRA
from phifd.bench.suite.kinds import Analysis
from phifd.bench.suite.plan import Point

COLUMNS = ("n", "matrix", "grids", "unstable", "least_real", "widest_angle", "positive")


@dataclass(frozen=True)
class Spectra:
    """The eigenvalues of one of a method's two matrices, on each shift of one grid."""

    curve: Curve
    n: int
    matrix: str
    values: list[np.ndarray]

    @property
    def unstable(self) -> int:
        """The grids on which some eigenvalue has no positive real part."""
        return sum(bool(own.real.min() <= 0) for own in self.values)

    def summary(self) -> dict[str, Any]:
        """Its row of the table, under the names in `COLUMNS`."""
        together = np.concatenate(self.values)
        return {
            "n": self.n,
            "matrix": self.matrix,
            "grids": len(self.values),
            "unstable": self.unstable,
            "least_real": float(together.real.min()),
            "widest_angle": float(np.angle(together, deg=True).max()),
            "positive": "no" if self.unstable else "yes",
        }


def eigenvalues(point: Point, key: str) -> np.ndarray:
    """Those in a record's field `key`, as complex numbers in the upper half-plane."""
    real, imaginary = np.reshape(point[key] or [], (-1, 2)).T
    return real + 1j * np.abs(imaginary)  # −0.0 would turn an angle of 180° into −180°


def spectra(points: Iterable[Point]) -> Iterator[Spectra]:
    """Those of all studies of the spectrum."""
    for curve in curves(points, Analysis.STABILITY):
        for key, matrix in SPECTRA.items():
            known = [point for point in curve.points if point[key]]
            for n, own in grouped(known, lambda point: point["n"]).items():
                yield Spectra(curve, n, matrix, [eigenvalues(point, key) for point in own])


def verdict(found: list[Spectra]) -> str:
    """What the spectra of one study say, in a sentence for each matrix."""
    cases = text.listed(dict.fromkeys(one.curve.case.name for one in found))
    said = []
    for matrix, own in grouped(found, lambda one: one.matrix).items():
        methods = grouped(own, lambda one: one.curve.label)
        exceptions = [
            f"{label} ({unstable} of {sum(len(one.values) for one in each)} grids)"
            for label, each in methods.items()
            if (unstable := sum(one.unstable for one in each))
        ]
        said.append(
            f"On {cases}, all eigenvalues of the {matrix} have a positive real part for "
            f"{len(methods) - len(exceptions)} of {text.counted(len(methods), 'method')}"
            + (f", but not for {text.listed(exceptions)}." if exceptions else ".")
        )
    return " ".join(said)
