"""Whether all eigenvalues of a method have a positive real part, over the shifts of the grid."""

from collections.abc import Iterable, Iterator

import numpy as np

from phifd._util import text
from phifd.bench.analysis.curves import Row, curves, grouped
from phifd.bench.measure.spectrum import SPECTRA
from phifd.bench.suite.kinds import Analysis
from phifd.bench.suite.plan import Point


def eigenvalues(point: Point, key: str) -> np.ndarray:
    """The eigenvalues in a record's field `key`, as complex numbers in the upper half-plane."""
    real, imaginary = np.reshape(point[key] or [], (-1, 2)).T
    return real + 1j * np.abs(imaginary)  # −0.0 would turn an angle of 180° into −180°


def spectra(points: Iterable[Point]) -> Iterator[Row]:
    """A row for each of a method's two matrices and each grid, over all shifts of that grid.

    A shifted grid is unstable if some eigenvalue on it has no positive real part.
    """
    for curve in curves(points, Analysis.STABILITY):
        for key, matrix in SPECTRA.items():
            known = [point for point in curve.points if point[key]]
            for n, shifts in grouped(known, lambda point: point["n"]).items():
                values = [eigenvalues(point, key) for point in shifts]
                least = [float(own.real.min()) for own in values]
                yield curve.names | {
                    "n": n,
                    "matrix": matrix,
                    "grids": len(shifts),
                    "unstable": sum(real <= 0 for real in least),
                    "least_real": min(least),
                    "widest_angle": float(np.angle(np.concatenate(values), deg=True).max()),
                    "positive": "yes" if min(least) > 0 else "no",
                }


def verdict(rows: list[Row]) -> str:
    """What the `spectra` of one study say, in a sentence for each matrix."""
    cases = text.listed(dict.fromkeys(row["case"] for row in rows))
    said = []
    for matrix, own in grouped(rows, lambda row: row["matrix"]).items():
        methods = grouped(own, lambda row: row["label"])
        exceptions = [
            f"{label} ({unstable} of {sum(row['grids'] for row in each)} grids)"
            for label, each in methods.items()
            if (unstable := sum(row["unstable"] for row in each))
        ]
        said.append(
            f"On {cases}, all eigenvalues of the {matrix} have a positive real part for "
            f"{len(methods) - len(exceptions)} of {text.counted(len(methods), 'method')}"
            + (f", but not for {text.listed(exceptions)}." if exceptions else ".")
        )
    return " ".join(said)
