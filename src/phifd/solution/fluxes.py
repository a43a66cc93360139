"""Fluxes and energy from nodal values alone, for a method that keeps no account of its own."""

from collections.abc import Callable

import numpy as np

from phifd._util.arrays import Floats, Ints
from phifd.geometry import Domain
from phifd.geometry.reconstruction.interpolant import Reconstruction
from phifd.geometry.reconstruction.quadrature import axis_weight, integral
from phifd.geometry.roots import normal
from phifd.problem import Problem
from phifd.problem.boundary_conditions import REST
from phifd.schemes import fd
from phifd.schemes.answer import BoundaryFluxes


class FluxIntegrator:
    """Takes all that it needs of `problem` at once. Without one, a = 1 and there are no parts.

    The boundary is summed over the points where it cuts the edges. Those on any one axis cover
    its whole projection, so the axes share it by the weights of the integral.
    """

    def __init__(self, domain: Domain, problem: Problem | None = None) -> None:
        cut, (dim, h) = fd.cut_edges(domain), (domain.grid.dim, domain.grid.h)
        self._points = points = np.array(cut.point(cut.crossing()))
        rise = normal(domain.phi, points, h)
        outwards = np.eye(dim)[:, cut.axis] * cut.sign
        along = (rise * outwards).sum(axis=0)
        self._areas = (
            rise * axis_weight(rise, outwards) / np.where(along > 0, along, 1) * h ** (dim - 1)
        )
        self._a, self._names, self._part = np.ones(()), [REST], np.zeros(len(cut), dtype=int)
        if problem:
            self._names = [part.name for part in problem.parts]
            self._part = owners(problem, points)
        if problem and problem.a:
            self._a = domain.sample(problem.a)
            self._areas *= problem.a(*points)

    def fluxes(self, gradient: Callable[[Floats], Floats]) -> Floats:
        """∫ a∂ₙu over each part, for the u with this gradient."""
        through = (gradient(self._points) * self._areas).sum(axis=0)
        return np.bincount(self._part, through, len(self._names)).astype(float)

    def __call__(self, u: Reconstruction) -> BoundaryFluxes:
        fluxes = self.fluxes(u.gradients).tolist()
        density = self._a * np.square(u.nodal_gradients()).sum(axis=0)
        energy = integral(Reconstruction(u.domain, density, u.degree))
        return BoundaryFluxes(dict(zip(self._names, fluxes, strict=True)), energy, {})


def owners(problem: Problem, points: Floats) -> Ints:
    """For each point of the boundary, the place of its part in `problem.parts`."""
    return np.argmax([part.holds(points) for part in problem.parts], axis=0)
