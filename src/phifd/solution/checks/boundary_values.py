"""A warning of a solution that misses its own boundary values.

A method that imposes u = g weakly, or on a boundary of its own, can be far off on a shape that the
grid barely resolves, with no sign of it in its matrix or residual. But on the true boundary the
exact solution is known. What is found there is a true error, so no sound solve is warned of.
"""

import numpy as np

from phifd._util.arrays import Floats
from phifd.errors import warn
from phifd.geometry import Domain
from phifd.geometry.field import describe
from phifd.problem import Problem
from phifd.schemes import Answer, fd

_LARGE_ERROR = 0.05  # of the largest |u|
_REACH = 3  # cells from a jump of g, within which a method may miss g
_EXPLAINED = 0.25  # of a miss; a linear fit to g is off by more than this if a jump causes it
_MOST_NODES = 20_000  # on finer grids, the search for the points' cells is no longer cheap


def check_boundary_values(
    problem: Problem, domain: Domain, answer: Answer, *, g_may_jump: bool = False
) -> None:
    """Compare u with g where grid edges cross the boundary, if the method defines u there.

    No method meets g beside a jump. If `g_may_jump`, a miss does not count where g is that rough.
    """
    if answer.evaluate is None or len(domain.nodes) > _MOST_NODES:
        return
    cut = fd.cut_edges(domain)
    points = np.array(cut.point(cut.crossing()))
    conditions = problem.on_cut_edges(domain)
    points, g = points[:, conditions.dirichlet], conditions.g[conditions.dirichlet]
    if not g.size:
        return
    size = max(np.abs(answer.values).max(), np.abs(g).max())
    errors = np.abs(answer.evaluate(*points)[0] - g)
    for i in np.argsort(-errors)[: np.count_nonzero(errors > _LARGE_ERROR * size)]:
        steps = (points - points[:, [i]]) / domain.grid.h
        if not (g_may_jump and _roughness(steps, g) > _EXPLAINED * errors[i]):
            warn(
                f"the solution misses g by {errors[i] / size:.0%} of the largest |u| near "
                f"{describe(points[:, i])}; the grid is too coarse for this method, so raise n"
            )
            return


def _roughness(steps: Floats, g: Floats) -> float:
    """How far g is from linear around a point, given the `steps` from there to where g is known."""
    near = np.abs(steps).max(axis=0) <= _REACH
    basis = np.vstack([np.ones(near.sum()), steps[:, near]]).T
    return float(np.abs(g[near] - basis @ np.linalg.lstsq(basis, g[near])[0]).max())
