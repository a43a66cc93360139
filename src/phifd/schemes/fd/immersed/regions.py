"""The regions of a domain, in each of which the coefficients are smooth."""

import numpy as np

from phifd._util.arrays import Floats, Ints
from phifd.errors import InputError
from phifd.geometry import Domain, Field
from phifd.geometry.field import describe, gradient
from phifd.geometry.level_set import within_walls
from phifd.problem import Problem

OUTSIDE = -1
_STEP = 1e-3  # of the central difference for ∇a, in units of h


class Regions:
    """The materials of `problem` on the grid. Without materials, the domain is one region.

    Attributes
    ----------
    label : for each node of the grid, the index of its material, or `OUTSIDE`
    """

    def __init__(self, problem: Problem, domain: Domain) -> None:
        self.problem, self.domain = problem, domain
        materials = problem.materials
        self._a: list[Field | None] = [material.a for material in materials] or [problem.a]
        self.label: Ints = domain.inside.astype(np.min_scalar_type(-1 - len(materials)))
        self.label += OUTSIDE
        if materials:
            self.label[domain.inside] = problem.labels(domain)[domain.inside]

    @property
    def count(self) -> int:
        return len(self._a)

    def at(self, points: Floats) -> Ints:
        """The label of each point."""
        label = self.problem.material_at(points) if self.count > 1 else 0
        return np.where(self.domain.phi(*points) < 0, label, OUTSIDE)

    def a(self, label: Ints, points: Floats) -> Floats:
        """The a of the regions `label` at `points`, which may lie a little beyond them."""
        a = np.ones(len(label))
        for index, field in enumerate(self._a):
            own = label == index
            if field and own.any():
                a[own] = self._continued(field, points[:, own])
        return a

    def coefficients(self, nodes: Ints) -> tuple[Floats, Floats, Floats]:
        """a, ∇a and c at inside nodes."""
        domain, label = self.domain, self.label.take(nodes)
        points, probes = np.array(domain.grid.points(nodes)), np.tile(label, 2 * domain.grid.dim)
        slope = gradient(lambda *x: self.a(probes, np.array(x)), points, _STEP * domain.grid.h)
        c = self.problem.c(*points) if self.problem.c else np.zeros(len(nodes))
        return self.a(label, points), slope, c

    def jump_of_a(self, factor: float) -> str | None:
        """A place at which a changes by more than `factor` along an edge within one region."""
        domain, a = self.domain, self.problem.nodal_a(self.domain)
        if isinstance(a, float) or a.max(initial=0) <= factor * a.min(initial=np.inf):
            return None
        label = self.label[domain.inside]
        for axis in range(domain.grid.dim):
            lower, upper = domain.edges(axis)
            ratio = a[upper] / a[lower]
            jumps = (np.maximum(ratio, 1 / ratio) > factor) & (label[upper] == label[lower])
            if jumps.any():
                return describe(domain.grid.points(domain.nodes[lower][[jumps.argmax()]]))
        return None

    def _continued(self, a: Field, points: Floats) -> Floats:
        """Beyond the walls of a box, an a that is not defined there takes its value on them."""
        try:
            return a(*points)
        except InputError:
            return a(*within_walls(self.domain.phi, points))
