"""The known corners of a region in 2D, and the mesh size near them.

At a corner of the angle α, u has a term like r^λ, with λ = π/α. Elements of degree p keep their
order p + 1, in the largest error too, if their size within the radius R is (r/R)^(1 − μ) with
μ = λ/(p + 1). Source: A. H. Schatz and L. B. Wahlbin, Maximum norm estimates in the finite element
method on plane polygonal domains, Part 2, Math. Comp. 33 (1979).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from phifd._util.arrays import Floats
from phifd.schemes.fe.meshing.region import ScaledDomain

_SMALLEST = 1e-5  # of the mesh size; gmsh perturbs its points by not much less
_RING = 0.05 * np.exp(2j * np.pi * (np.arange(360) + 0.5) / 360)  # on which angles are measured


class Corners(NamedTuple):
    """Corners in the units of a `ScaledDomain`, with the radius R and the power 1 − μ of each."""

    points: Floats
    radii: Floats
    powers: Floats

    @classmethod
    def of(cls, region: ScaledDomain, known: Sequence[Sequence[float]], degree: int) -> "Corners":
        """Those of the `known` points that are on the boundary, and a mesh size from any other.

        R is half the distance to the next corner, and at most a quarter of the box's longest side.
        """
        points = np.unique((np.reshape(known, (-1, 2)) - region.origin[:2]) / region.unit, axis=0)
        if not len(points):
            return cls(points, np.empty(0), np.empty(0))
        nearest = KDTree(points).query(points, k=2)[0][:, 1]
        inside = region.contains(points[:, :1] + _RING.real, points[:, 1:] + _RING.imag)
        sides = np.count_nonzero(inside != np.roll(inside, 1, axis=1), axis=1)
        kept = (nearest >= 1) & (sides == 2)
        mu = 1 / (2 * inside[kept].mean(axis=1)) / (degree + 1)
        radii = np.minimum(nearest[kept] / 2, region.extent.max() / 4)
        return cls(points[kept], radii, np.maximum(1 - mu, 0))

    def size(self, points: Floats) -> Floats:
        """The mesh size at these points, which is 1 away from the corners."""
        size = np.ones(len(points))
        for corner, radius, power in zip(*self, strict=True):
            size = np.minimum(size, (np.linalg.norm(points - corner, axis=1) / radius) ** power)
        return np.maximum(size, _SMALLEST)

    def formulas(self) -> list[str]:
        """`size` for gmsh, as the minimum of these formulas."""
        return [
            f"max({_SMALLEST:f}, (sqrt((x - ({x:.12f}))^2 + (y - ({y:.12f}))^2)/{R:f})^{power:f})"
            for (x, y), R, power in zip(*self, strict=True)
            if power > 0
        ]
