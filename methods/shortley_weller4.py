"""Shortley–Weller of order 4: five-point differences whose ends move onto the boundary.

After Gibou and Fedkiw (2005). On each axis, −u″ comes from the five nearest points of the chord,
which are its inside nodes and its two exact crossings, where u is g. A node that is within
`closest` × h of a crossing is left out of the other nodes' stencils, which it would blow up.
"""

from typing import NamedTuple

import numpy as np

from phifd.schemes import Bools, Domain, Floats, Ints, Problem, System, fd

LABEL = "Shortley–Weller 4"
FAMILY = "finite differences"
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
    back, ahead = (_chord_end(problem, lines, closest) for lines in (rim.reversed(), rim))

    keys = -back.node, ahead.node, back.too_close, ahead.too_close
    for (low, high, skip_low, skip_high), i in fd.groups(*keys):
        x = {k: k for k in range(low, high + 1)} | {low: -back.distance[i], high: ahead.distance[i]}
        if skip_low:
            del x[low + 1]
        if skip_high:
            del x[high - 1]
        c = fd.minus_second_derivative({k: x[k] for k in sorted(x, key=abs)[:5]})
        scheme.load(rim[i], -c.pop(low, 0) * back.g[i] - c.pop(high, 0) * ahead.g[i])
        scheme.replace(rim[i], c)
    return scheme.system()


class _ChordEnd(NamedTuple):
    """Where each line leaves the domain, if that is near enough to matter."""

    node: Ints  # the first one outside, whose place in the stencil the crossing takes
    distance: Floats  # from node 0 to the crossing, in units of h
    g: Floats
    too_close: Bools  # whether the last node inside is left out


def _chord_end(problem: Problem, lines: fd.Lines, closest: float) -> _ChordEnd:
    inside = lines.run(5)
    edge = lines.advanced(inside)
    theta = edge.crossing()
    g, leaves = np.zeros(len(lines)), inside < 5
    g[leaves] = problem.g(*edge[leaves].point(theta[leaves]))
    return _ChordEnd(inside + 1, inside + theta, g, (theta < closest) & (inside > 0))
