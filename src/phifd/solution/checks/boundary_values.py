"""A warning of a solution that misses its own boundary values.

A method that imposes u = g weakly, or on a boundary of its own, can be far off on a shape that the
grid barely resolves, with no sign of it in its matrix or residual. But on the true boundary the
exact solution is known. What is found there is a true error, so no sound solve is warned of.
"""

import numpy as np

from phifd.errors import warn
from phifd.expressions.formula import Formula
from phifd.geometry import Domain
from phifd.geometry.field import describe
from phifd.problem import Problem
from phifd.schemes import Answer, fd

_LARGE_ERROR = 0.05  # of the largest |u|
_MOST_NODES = 20_000  # on finer grids, the search for the points' cells is no longer cheap


def g_may_jump(problem: Problem) -> bool:
    """Whether it has parts, or conditions in g. No method meets g beside a jump."""
    g = problem.g.function
    steps = g.steps if isinstance(g, Formula) else ()
    jumps = any(step.is_condition or step.operation in ("sign", "floor") for step in steps)
    return jumps or bool(problem.boundary)


def check_boundary_values(problem: Problem, domain: Domain, answer: Answer) -> None:
    """Compare u with g where grid edges cross the boundary, if the method defines u there."""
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
    worst = errors.argmax()
    if errors[worst] > _LARGE_ERROR * size:
        warn(
            f"the solution misses g by {errors[worst] / size:.0%} of the largest |u| near "
            f"{describe(points[:, worst])}; unless g jumps there, the grid is too coarse for this "
            "method, so raise n"
        )
