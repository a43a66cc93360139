"""The regions of a domain, in each of which the coefficients are smooth."""

from functools import partial

import numpy as np

from phifd._util.arrays import Floats, Ints
from phifd.errors import InputError
from phifd.geometry import Domain, Field
from phifd.geometry.field import describe, gradient
from phifd.geometry.level_set import within_walls
from phifd.geometry.partition import partition_of
from phifd.problem import Problem
from phifd.problem.layout import by_index
from phifd.problem.survey import survey

OUTSIDE = -1
_STEP = 1e-3  # of the central difference for ∇a, in units of h
_ROUNDING = 1e-9  # a smaller relative change of a is none


class GridRegions:
    """The materials of `problem` on the grid. Without materials, the domain is one region.

    Attributes
    ----------
    count : the number of regions
    label : for each node of the grid, the index of its material, or `OUTSIDE`
    """

    def __init__(self, problem: Problem, domain: Domain) -> None:
        self.problem, self.domain = problem, domain
        materials = problem.materials
        self.count = len(materials) or 1
        self._a = (
            [partial(self._continued, a) for a in problem.branches(problem.a)] if problem.a else []
        )
        self.label: Ints = domain.inside.astype(np.min_scalar_type(-1 - len(materials)))
        self.label += OUTSIDE
        if materials:
            self.label[domain.inside] = problem.labels(domain)[domain.inside]

    def at(self, points: Floats) -> Ints:
        """The label of each point."""
        label = self.problem.material_at(points) if self.count > 1 else 0
        return np.where(self.domain.phi(*points) < 0, label, OUTSIDE)

    def a(self, label: Ints, points: Floats) -> Floats:
        """The a of the regions `label` at `points`, which may lie a little beyond them."""
        return by_index(self._a, label, points)

    def coefficients(self, nodes: Ints) -> tuple[Floats, Floats, Floats]:
        """a, ∇a and c at inside nodes."""
        domain, label = self.domain, self.label.take(nodes)
        points, probes = np.array(domain.grid.points(nodes)), np.tile(label, 2 * domain.grid.dim)
        slope = gradient(lambda *x: self.a(probes, np.array(x)), points, _STEP * domain.grid.h)
        c = self.problem.c(*points) if self.problem.c else np.zeros(len(nodes))
        return self.a(label, points), slope, c

    def jump_of_a(self, factor: float) -> str | None:
        """A place within one region at which a is a step, or changes by `factor` along an edge."""
        domain, a = self.domain, self.problem.nodal_a(self.domain)
        if isinstance(a, float):
            return None
        label = self.label[domain.inside]
        for axis in range(domain.grid.dim):
            lower, upper = domain.edges(axis)
            change = np.abs(np.log(a[upper] / a[lower])) * (label[upper] == label[lower])
            if change.max(initial=0) > _ROUNDING:
                steepest = domain.nodes[lower][[change.argmax()]]
                ends = np.append(steepest, steepest + domain.grid.strides[axis])
                is_step = not self.coefficients(ends)[1][axis].any()
                if is_step or change.max() > np.log(factor):
                    return describe(np.mean(domain.grid.points(ends), axis=1))
        return None

    def lost(self) -> str | None:
        """A place in the domain whose material holds no node, if there is one."""
        partition = partition_of(self.domain)
        if self.count == 1:
            return None
        sizes = partition.ranks.sum(np.bincount(self.label[self.domain.inside], None, self.count))
        empty = np.flatnonzero(sizes == 0).tolist()
        if not empty:
            return None
        points = survey([self.problem.level_set_of(k) for k in empty], partition.whole.box)
        found = np.isin(self.at(points), empty)
        return describe(points[:, found.argmax()]) if found.any() else None

    def _continued(self, a: Field, *point: Floats) -> Floats:
        """`a` at these points; or, if it is undefined beyond the box's walls, on the walls."""
        try:
            return a(*point)
        except InputError:
            return a(*within_walls(self.domain.phi, np.array(point)))
