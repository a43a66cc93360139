"""Shortley–Weller of order 4: five-point differences whose ends move onto the boundary.

After Gibou and Fedkiw (2005). On each axis, −u″ comes from the five nearest points of the chord,
which are its inside nodes and its two exact crossings, where u is g. A node that is within
`closest` × h of a crossing is left out of the other nodes' stencils, which it would blow up.
"""

import numpy as np

from phifd.schemes import Domain, Problem, System, fd

LABEL = "Shortley–Weller 4"
FAMILY = "finite differences"
COLOUR = "#117733"
MARKER = "<"
DIMENSIONS = (1, 2, 3)
SUPPORTS = ("c", "reaction")
NODAL_SOURCE = True
ORDERS = {"l2": 4, "linf": 4, "h1": 4}
GROWTH = {"cond_scaled": 2}
CEILINGS = {
    "disk": {"l2": 15, "linf": 15, "h1": 25},
    "ellipse": {"l2": 0.2, "linf": 1, "h1": 4},
    "ball": {"l2": 25, "linf": 35, "h1": 45},
}


def discretise(problem: Problem, domain: Domain, *, closest: float = 0.3) -> System:
    central = fd.minus_second_derivative({k: k for k in range(-2, 3)})
    scheme = fd.Scheme(problem, domain, fd.Interior(central, order=4))
    rim = scheme.rim()
    ends = []
    for arm in (rim.reversed(), rim):
        inside = arm.run(5)
        edge = arm.advanced(inside)
        theta = edge.crossing()
        g = np.zeros(len(arm))
        g[inside < 5] = problem.g(*edge[inside < 5].point(theta[inside < 5]))
        ends.append((inside + 1, inside + theta, g, (theta < closest) & (inside > 0)))
    (back, back_x, back_g, back_skips), (ahead, ahead_x, ahead_g, ahead_skips) = ends

    for (low, high, skip_low, skip_high), i in fd.groups(-back, ahead, back_skips, ahead_skips):
        skipped = [low + 1] * skip_low + [high - 1] * skip_high
        nodes = sorted((k for k in range(low, high + 1) if k not in skipped), key=abs)[:5]
        x = {k: k for k in range(low, high + 1)} | {low: -back_x[i], high: ahead_x[i]}
        c = fd.minus_second_derivative({k: x[k] for k in nodes})
        scheme.load(rim[i], -c.pop(low, 0) * back_g[i] - c.pop(high, 0) * ahead_g[i])
        scheme.replace(rim[i], c)
    return scheme.system()
