"""The singular part of a solution at a corner of a plane domain between two Dirichlet sides.

See Grisvard, Elliptic Problems in Nonsmooth Domains (1985), chapter 4.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from phifd._util.arrays import Floats

_WHOLE = 1e-9  # an exponent this near an integer counts as an integer
_FAR = 32  # cells from the vertex, beyond which polynomials fit these functions well enough
_NEAREST = 1e-150  # stands for |z| at the vertex itself


@dataclass(frozen=True)
class Singularity:
    """The harmonic function Σ c·Im z^λ, with Im(z^λ log z) in place of a term whose λ is whole.

    z is the position relative to `vertex`, turned by −`start` and divided by `radius`. Its branch
    cut lies opposite the corner's bisector. Points are arrays (2, count).

    Attributes
    ----------
    start, angle : the domain lies between the directions `start` and `start` + `angle`
    radius : how far from the vertex the branch cut stays out of the domain
    exponents, coefficients : the λ and the c
    """

    vertex: tuple[float, ...]
    start: float
    angle: float
    radius: float
    exponents: tuple[float, ...]
    coefficients: tuple[float, ...] = ()

    def basis(self, points: Floats) -> Floats:
        """Each term without its coefficient, (terms, count)."""
        return self._terms(points)[0].imag

    def sample(self, points: Floats) -> Floats:
        """The sum and the two components of its gradient, (3, count)."""
        value, derivative = (np.array(self.coefficients) @ part for part in self._terms(points))
        return np.array([value.imag, derivative.imag, derivative.real])

    def distance(self, points: Floats) -> Floats:
        """From the vertex to each point."""
        return np.hypot(points[0] - self.vertex[0], points[1] - self.vertex[1])

    def reach(self, h: float, degree: int) -> float:
        """The distance within which fits of `degree` need this part, and miss its branch cut."""
        return min(_FAR * h, self.radius - (degree + 1) * h)

    def _terms(self, points: Floats) -> tuple[NDArray[np.complex128], NDArray[np.complex128]]:
        """The analytic functions, and their derivatives with respect to x + iy."""
        offset = points[0] - self.vertex[0] + 1j * (points[1] - self.vertex[1])
        half = self.angle / 2
        theta = np.angle(offset * np.exp(-1j * (self.start + half))) + half
        log = np.log(np.maximum(np.abs(offset) / self.radius, _NEAREST)) + 1j * theta
        exponents = np.array(self.exponents)[:, None]
        whole = np.abs(exponents - np.rint(exponents)) < _WHOLE
        factor = np.where(whole, log, 1)
        slope = np.exp((exponents - 1) * log - 1j * self.start) / self.radius
        return np.exp(exponents * log) * factor, slope * (exponents * factor + whole)
