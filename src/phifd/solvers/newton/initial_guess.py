"""The points from which Newton's method starts."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from phifd._util.arrays import Floats
from phifd.errors import RunError, catch_warnings
from phifd.geometry import Domain, Field
from phifd.geometry.partition import partition_of
from phifd.problem import Problem
from phifd.schemes import fd
from phifd.solvers._support.stopping import EPSILON
from phifd.solvers.newton.equations import NonlinearSystem, SolveSystem


def initial_guesses(
    equations: NonlinearSystem, problem: Problem, domain: Domain, solve: SolveSystem
) -> Iterator[Floats]:
    """The user's start alone, or else these in turn.

    1. The mean of the boundary data, or 0 if all conditions are Neumann's.
    2. The solution without the reaction, if there is one.
    3. With Neumann conditions alone, the constant that balances the sources. Otherwise 0, unless a
       pole of the reaction lies between it and the boundary data.
    """
    system = equations.system
    if problem.reaction and problem.reaction.start:
        yield _at_unknowns(problem.reaction.start, domain, equations.points)
        return
    mean = _boundary_mean(problem, domain)
    constant = np.full(system.size, mean or 0.0)
    yield constant
    if mean is not None or problem.c:  # else the system is singular without the reaction
        with suppress(RunError):
            with catch_warnings():
                without_reaction = solve(system, system.rhs).x
            yield without_reaction
    if mean is None:
        yield np.full(system.size, _balancing_constant(equations))
    elif equations.short_of_poles(constant, np.zeros(system.size)) is None:
        yield np.zeros(system.size)


def _at_unknowns(start: Field, domain: Domain, points: Floats) -> Floats:
    """`start` at the inside nodes. Any further unknown takes the value of the nearest of those."""
    from scipy.spatial import KDTree

    values = domain.sample(start)
    inside, outside = np.split(points.T, [len(values)])
    nearest = KDTree(inside, balanced_tree=False).query(outside)[1]
    return np.concatenate([values, values[nearest]])


def _boundary_mean(problem: Problem, domain: Domain) -> float | None:
    """The mean of the Dirichlet data, or else the ambient value of the Robin parts, if any."""
    partition = partition_of(domain)
    found = problem.on_cut_edges(domain)[partition.owns(fd.cut_edges(domain).origin)]
    for weights in (found.dirichlet, found.beta):
        total = partition.ranks.sum(weights.sum())
        if total:
            return float(partition.ranks.sum(found.g[weights > 0].sum()) / total)
    return None


def _balancing_constant(equations: NonlinearSystem) -> float:
    """A constant u near 0 at which the reaction takes up all sources and fluxes; or else 0."""
    from scipy.optimize import bisect

    system = equations.system

    def sign(u: float) -> float:
        with np.errstate(all="ignore"):
            return np.sign(system.ranks.sum(equations.residual(np.full(system.size, u)).sum()))

    for low in 10.0 ** np.arange(-30, 30):
        for ends in ((low, 10 * low), (-10 * low, -low)):
            if sign(ends[0]) * sign(ends[1]) <= 0:
                with suppress(ValueError):  # the reaction has no value somewhere in between
                    return bisect(sign, *ends, xtol=EPSILON * low)
    return 0.0
