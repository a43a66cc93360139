"""Boundary fluxes and energy from nodal values alone, for methods that are not conservative."""

from collections.abc import Callable

import numpy as np

from phifd._util.arrays import Floats
from phifd.geometry import Domain
from phifd.geometry.reconstruction.interpolant import Reconstruction
from phifd.geometry.reconstruction.quadrature import axis_weight, integral
from phifd.geometry.roots import normal
from phifd.problem import Problem
from phifd.problem.boundary_conditions import REST
from phifd.schemes import fd
from phifd.schemes.answer import BoundaryFluxes


class FluxIntegrator:
    """Integrate a∂ₙu over each boundary part, with the edges' cut points as quadrature points.

    The cut points along one axis make a trapezoidal rule on the boundary's projection along it.
    `axis_weight` blends the rules of the axes.

    Parameters
    ----------
    problem : gives a and the parts, which are sampled at once. Without it, a = 1 and the whole
        boundary is one part.
    """

    def __init__(self, domain: Domain, problem: Problem | None = None) -> None:
        dim, h = domain.grid.dim, domain.grid.h
        cut = fd.cut_edges(domain)
        self._points = points = np.array(cut.point(cut.crossing()))
        normals = normal(domain.phi, points, h)
        outwards = np.eye(dim)[:, cut.axis] * cut.sign
        cosine = (normals * outwards).sum(axis=0)
        areas = axis_weight(normals, outwards) * h ** (dim - 1) / np.where(cosine > 0, cosine, 1)
        self._weights = normals * areas  # a n dS at each point

        self._a = np.ones(())
        self._names, self._part = [REST], np.zeros(len(cut), dtype=int)
        if problem:
            self._names = [part.name for part in problem.parts]
            self._part = problem.part_at(points)
        if problem and problem.a:
            self._a = domain.sample(problem.a)
            self._weights *= problem.a(*points)

    def fluxes(self, gradient: Callable[[Floats], Floats]) -> Floats:
        """∫ a∂ₙu over each part, for the u with this gradient."""
        through = (gradient(self._points) * self._weights).sum(axis=0)
        return np.bincount(self._part, through, len(self._names)).astype(float)

    def __call__(self, u: Reconstruction) -> BoundaryFluxes:
        """The fluxes of `u`, and its energy ∫ a|∇u|²."""
        fluxes = self.fluxes(u.gradients).tolist()
        density = self._a * np.square(u.nodal_gradients()).sum(axis=0)
        energy = integral(Reconstruction(u.domain, density, u.degree))
        return BoundaryFluxes(dict(zip(self._names, fluxes, strict=True)), energy, {})
