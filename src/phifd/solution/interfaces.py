"""Where a problem's solution has kinks or jumps: between its materials, and its image's phases."""

import numpy as np

from phifd._util.arrays import Floats
from phifd.geometry import Domain, Nodal
from phifd.geometry.reconstruction.regions import Regions
from phifd.problem import Problem
from phifd.problem.boundary_conditions import REST
from phifd.shapes.functions import UserFunction
from phifd.shapes.phases import PerPhase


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
    names = tuple(medium.parent for medium in problem.materials)
    level_sets = tuple(map(problem.level_set_of, range(len(names))))
    continuous = not any(interface.needs for interface in problem.interfaces)
    return Regions(names or (REST,), level_sets, material, region, a, continuous)


def calls_the_user(problem: Problem) -> bool:
    """Whether its coefficient or its conditions hold a user's function, which may change later."""
    fields = [problem.g, *problem.branches(problem.a)]
    fields += [field for part in problem.boundary for field in part.fields]
    for face in problem.interfaces:
        fields += filter(None, (face.resistance, face.jump, face.flux_jump))
    functions = [field.function for field in fields] + [part.where for part in problem.boundary]
    return any(isinstance(function, UserFunction) for function in functions)


def _has_plateaus(domain: Domain, a: Floats) -> bool:
    """Whether an array holds phases, and not samples of a smooth function.

    It does if most edges along each axis have one value at both ends.
    """
    edges = map(domain.edges, range(domain.grid.dim))
    return all(2 * np.sum(a[lower] == a[upper]) >= lower.sum() for lower, upper in edges)
