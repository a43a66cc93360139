"""Checks that a problem's materials lie in its domain, and that those of an interface touch."""

from functools import partial

import numpy as np

from phifd._util.arrays import Floats
from phifd.errors import InputError
from phifd.geometry.field import Field
from phifd.geometry.roots import normal
from phifd.problem.problem import Problem
from phifd.problem.survey import interface_points, survey

_STEP = 1e-2  # stands for h in finding normals, as a fraction of the box


class Adjacency:
    """Where in the domain the stated materials of a problem are, and where they touch."""

    def __init__(self, problem: Problem) -> None:
        assert problem.stated is not None
        self._phi, self._layout = problem.phi, problem.stated[0]
        self.box = self._layout.box
        self.names = [region.name for region in self._layout.regions]
        level_sets = [self._layout.level_set_of(k) for k in range(len(self.names) - 1)]
        points = survey([partial(self._in_domain, own) for own in level_sets], self.box)
        self._points = points[:, self._phi(*points) < 0]
        self.present = {self.names[k] for k in np.unique(self._layout.index(self._points))}

    def between(self, first: str, second: str) -> tuple[Floats, Floats]:
        """Points at which two materials touch, and the normals there from first to second."""
        i, j = self.names.index(first), self.names.index(second)
        points = interface_points(self._layout, self._points, i, j)
        level_set = self._layout.regions[min(i, j)].level_set
        if not (points.size and level_set):
            return points, points
        points = points[:, self._phi(*points) < 0]
        return points, np.sign(j - i) * normal(level_set, points, _STEP * self._layout.size)

    def _in_domain(self, level_set: Field, *point: Floats) -> Floats:
        return np.where(self._phi(*point) < 0, level_set(*point), np.inf)


def check_materials(problem: Problem) -> None:
    """Refuse a material that holds nowhere, and an interface whose sides never touch."""
    if not problem.has_stated_materials:
        return
    adjacency = Adjacency(problem)
    for name in adjacency.names[:-1]:
        if adjacency.present and name not in adjacency.present:
            raise InputError(
                f"the material {name!r} matches nothing: its where holds at no point of the "
                "domain that the materials before it have left"
            )
    for interface in problem.interfaces:
        first, second = interface.between
        if interface.name in (part.name for part in problem.parts):
            raise InputError(f"{interface.name!r} names both an interface and a part; rename one")
        if not adjacency.between(first, second)[0].size:
            raise InputError(
                f"the interface {interface.name!r} matches nothing: {first!r} and {second!r} "
                "touch nowhere in the domain"
            )
