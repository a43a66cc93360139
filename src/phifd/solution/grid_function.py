"""Nodal values as a function on the domain, which a solution evaluates and integrates."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from phifd._util.arrays import Floats, Ints
from phifd.errors import catch_warnings
from phifd.geometry import Domain, Field, Grid, Nodal
from phifd.geometry.level_set import LevelSet
from phifd.geometry.reconstruction.fit import fitted
from phifd.geometry.reconstruction.interpolant import Reconstruction
from phifd.geometry.reconstruction.locator import LAYERS, spread_labels
from phifd.geometry.reconstruction.quadrature import Quadrature
from phifd.geometry.reconstruction.regions import Regions
from phifd.geometry.reconstruction.singular import Singularity
from phifd.problem import Problem
from phifd.problem.boundary_conditions import REST
from phifd.shapes import Shape, locate
from phifd.shapes.phases import PerPhase
from phifd.shapes.samples import interpolant

MAX_ORDER = 8  # of the reconstruction; rounding spoils fits of a higher degree
_CHUNK = 100_000  # nodes at which φ is evaluated at once


@dataclass(frozen=True, eq=False)
class GridFunction:
    """The `values` at the inside nodes of `domain`, with polynomial fits of this `order` between.

    Attributes
    ----------
    regions : gives the materials and phases, at whose interfaces the fits stop
    singularities : the singular parts of u at corners
    smooth_phi : serves the quadrature if the domain's φ is interpolated to less than the order
    """

    domain: Domain
    values: Floats
    order: int
    regions: Callable[[], Regions | None]
    singularities: Sequence[Singularity]
    smooth_phi: Field | None

    @cached_property
    def reconstruction(self) -> Reconstruction:
        domain = self.domain.trimmed(LAYERS + self.order)
        return Reconstruction(domain, self.values, self.order, self.regions(), self.singularities)

    @cached_property
    def integrand(self) -> Reconstruction:
        """The reconstruction that keeps its fits, for one integral after another."""
        return self.reconstruction.with_cached_fits()

    @cached_property
    def quadrature(self) -> Quadrature:
        u, corners = self.reconstruction, [corner.vertex for corner in self.singularities]
        return Quadrature(u.domain, self.order, u.regions, self.smooth_phi, corners)

    def energy(self, a: Floats | None = None) -> float:
        """∫a|∇u|², with a at the inside nodes or else 1."""
        return self.quadrature.energy(self.integrand, a)

    def materials(self) -> tuple[list[str], Ints]:
        """The names of the stated materials, and each node's index among them, or −1 outside."""
        names, index = [REST], np.zeros(len(self.values), dtype=int)
        if regions := self.regions():
            names = list(dict.fromkeys(regions.names))
            index = np.array([*map(names.index, regions.names)])[regions.material]
        return names, spread_labels(self.domain, index)

    def region(self) -> Ints:
        """For each node, a number for its material and phase, or −1 outside."""
        regions = self.regions()
        index = regions.region if regions else np.zeros(len(self.values), dtype=int)
        return spread_labels(self.domain, index)


def regions_of(problem: Problem, domain: Domain) -> Regions | None:
    """The regions in which u is smooth, or None if that is the whole domain."""
    branches = [field.function for field in problem.branches(problem.a)]
    cellwise = [k for k, a in enumerate(branches) if isinstance(a, PerPhase | Nodal)]
    if not (cellwise or problem.materials):
        return None
    a = np.broadcast_to(problem.nodal_a(domain), domain.nodes.shape)
    material = problem.labels(domain)[domain.inside]
    region = material.astype(np.intp)
    for k in cellwise:
        if isinstance(branches[k], PerPhase) or _has_plateaus(domain, a):
            own = material == k
            region[own] = region.max() + 1 + np.searchsorted(np.unique(a[own]), a[own])
    if not problem.materials and region.min() == region.max():
        return None
    names = tuple(material.parent for material in problem.materials)
    level_sets = tuple(map(problem.level_set_of, range(len(names))))
    continuous = not any(interface.needs for interface in problem.interfaces)
    return Regions(names or (REST,), level_sets, material, region, a, continuous)


def _has_plateaus(domain: Domain, a: Floats) -> bool:
    """Whether an array holds phases, and not samples of a smooth function.

    It does if most edges along each axis have one value at both ends.
    """
    edges = map(domain.edges, range(domain.grid.dim))
    return all(2 * np.sum(a[lower] == a[upper]) >= lower.sum() for lower, upper in edges)


def with_nodal_phi(shape: Shape, grid: Grid, domain: Domain) -> Domain:
    """A copy of `domain` whose φ interpolates the nodal values, and never calls the user's.

    A solution reads φ long after the solve, to integrate and to tell which points are inside.
    """
    closed = domain.grid.shape != grid.shape
    phi = shape.level_set(grid) if closed else domain.phi
    values = np.empty(grid.shape)
    x, *other_axes = np.ix_(*grid.axes)
    planes = max(_CHUNK * len(x) // grid.size, 1)
    for start in range(0, len(x), planes):
        values[start : start + planes] = phi(x[start : start + planes], *other_axes)
    spline = interpolant(values, np.array(grid.box)[:, 0], grid.h)

    nodal = copy.copy(domain)
    nodal.phi = LevelSet(spline)
    if closed:  # after interpolating, which would round off the corners at the box
        with catch_warnings():
            nodal.phi = locate(replace(shape, level_set=lambda _: spline), grid).phi
    return nodal


def fitted_phi(nodal: Domain, grid: Grid, order: int) -> Field:
    """Fits of this order to the φ of `with_nodal_phi`, which is only a cubic spline."""
    phi = nodal.phi
    spline = phi.walls[0] if isinstance(phi, LevelSet) and phi.walls else phi
    fits = lru_cache(lambda: fitted(spline(*np.ix_(*grid.axes)), grid, order))
    return Field("φ", lambda *point: fits()(*point))


def cropped(array: NDArray[Any], shape: tuple[int, ...]) -> NDArray[Any]:
    """The middle of `array` on its last axes: all but the padding of a closed shape."""
    margin = (array.shape[-1] - shape[-1]) // 2
    window: tuple[Any, ...] = (..., *(slice(margin, margin + size) for size in shape))
    return array[window]
