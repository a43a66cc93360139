"""φ-FD of order p = 4 or 6. It is phifd's extension of the paper, measured and not proven.

Like φ-FD, it needs φ and g at the nodes only, and has the same unknowns. On each axis, −u″ comes
from the p + 1 nearest of them. On each cut edge, γ penalises what keeps u − g from being φ times a
polynomial of degree p − 1, and σ the difference of order p + 1. Order 1 of that penalty is φ-FD's,
and order 2 is φ-FD2's.

A chord, the run of inside nodes on a grid line, can be too short for all this. A line that only
grazes a thick part goes on over the outside unknowns beside it, which the other lines determine.
In a thin part the order falls to what fits.
"""

from typing import Literal

import numpy as np

from phifd.schemes import Domain, Floats, Ints, Problem, System, fd

LABEL = "φ-FD4"
FAMILY = "finite differences"
COLOUR = "#332288"
MARKER = "p"
DIMENSIONS = (1, 2, 3)
SUPPORTS = ("c", "reaction")
NODAL_SOURCE = True
ORDERS = {"l2": 4, "linf": 4, "h1": 4}
GROWTH = {"cond": 2}
CEILINGS = {
    "disk": {"l2": 15, "linf": 15, "h1": 30},
    "ellipse": {"l2": 1.5, "linf": 3, "h1": 10},
    "ball": {"l2": 15, "linf": 15, "h1": 40},
}
VARIANTS = {
    "phi_fd6": {
        "params": {"order": 6},
        "label": "φ-FD6",
        "colour": "#882255",
        "marker": "h",
        "orders": {"l2": 6, "linf": 6, "h1": 6},
        "ceilings": {
            "disk": {"l2": 400, "linf": 400, "h1": 900},
            "ellipse": {"l2": 10, "linf": 20, "h1": 70},
            "ball": {"l2": 300, "linf": 400, "h1": 700},
        },
    }
}


def discretise(
    problem: Problem,
    domain: Domain,
    *,
    order: Literal[4, 6] = 4,
    gamma: float = 10.0,
    sigma: float = 0.01,
) -> System:
    p = order
    scheme = fd.Scheme(problem, domain, fd.Interior(_on_nodes(-p // 2, p // 2), order=p))
    cut = fd.cut_edges(domain)
    depth = 1 + cut.reversed().run(p)  # the chord's nodes, counted up to p + 1
    thick = np.isin(cut.node(0), cut[depth > p].node(0))  # some chord of the node is long enough

    # Where the central stencil does not fit, it is shifted to the p + 1 nearest unknowns.
    rim = scheme.rim()
    first, last = -1 - rim.reversed().run(p), 1 + rim.run(p)  # the chord, with its outside ends
    grazes = (last - first < p) & np.isin(rim.node(0), cut[thick].node(0))
    first[grazes] -= rim[grazes].advanced(first[grazes]).reversed().ghosts(p)
    last[grazes] += rim[grazes].advanced(last[grazes]).ghosts(p)
    first = np.maximum(first, np.minimum(-p // 2, last - p))
    for (low, high), i in fd.groups(first, np.minimum(last, first + p)):
        scheme.replace(rim[i], _on_nodes(low, high))

    # The boundary penalty takes the highest order that the chord allows.
    for (q,), i in fd.groups(np.minimum(depth + thick, p)):
        scheme.penalise(gamma, cut[i], fd.unit(_boundary(cut[i], q)), minus_g=True)

    # An outside node is stabilised along the lines that allow the highest order, and in thin parts.
    highest = np.maximum(depth, 2)
    best = highest == _largest_by(cut.node(1), highest)
    for (m,), i in fd.groups(highest, where=best | ~thick):
        scheme.penalise(sigma, cut[i], fd.difference(m, start=1))
    return scheme.system()


def _on_nodes(low: int, high: int) -> dict[int, Floats]:
    """The stencil for −u″ on the nodes `low` to `high`."""
    return fd.minus_second_derivative({k: k for k in range(low, high + 1)})


def _boundary(lines: fd.Lines, q: int) -> fd.Stencil:
    """The difference of order q of (u − g)/φ from node 1 inwards, times the product of those φ."""
    c = fd.difference(q, start=1)
    phi = lines.phi(*c)
    return {k: c[k] * np.delete(phi, j, axis=0).prod(axis=0) for j, k in enumerate(c)}


def _largest_by(keys: Ints, values: Ints) -> Ints:
    """For each item, the largest value among the items that have its key."""
    _, group = np.unique(keys, return_inverse=True)
    largest = np.zeros_like(values)
    np.maximum.at(largest, group, values)
    return largest[group]
