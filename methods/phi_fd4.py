"""φ-FD of order p = 4 or 6. It is phifd's extension of the paper, measured and not proven.

It has φ-FD's unknowns. On each axis, −u″ comes from the p + 1 nearest of them. On each cut edge, γ
penalises u − g at the boundary, with u from the polynomial of degree p through the same nodes.
σ penalises the difference of order p + 1.

`crossing` says where the boundary is: at the "exact" root of φ, or at that of the "polynomial"
through φ at the same nodes. With "none", γ penalises what keeps u − g from being φ times a
polynomial of degree p − 1, as in φ-FD and φ-FD2. That reads g at nodes off the boundary.

A chord, the run of inside nodes on a grid line, can be too short for all this. A line that only
grazes the domain goes on over the outside unknowns beside it, and leaves their penalties to better
lines. Where there are none, the order falls to what fits.
"""

import functools
from typing import Literal

import numpy as np

from phifd.schemes import Bools, Domain, Floats, Ints, Problem, System, fd, warn
from phifd.schemes.fd.differences import interpolation

LABEL = "φ-FD4"
FAMILY = "finite differences"
DIMENSIONS = (1, 2, 3)
SUPPORTS = ("c", "reaction")
NODAL_SOURCE = True
NODAL_PHI = {"crossing": ("polynomial", "none")}
ORDERS = {"l2": 4, "linf": 4, "h1": 4}
GROWTH = {"cond": 2}
CEILINGS = {
    "disk": {"l2": 15, "linf": 15, "h1": 30},
    "ellipse": {"l2": 0.2, "linf": 0.8, "h1": 3},
    "ball": {"l2": 15, "linf": 15, "h1": 40},
}
VARIANTS = {
    "phi_fd6": {
        "params": {"order": 6},
        "label": "φ-FD6",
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
    crossing: Literal["exact", "polynomial", "none"] = "exact",
) -> System:
    p = order
    scheme = fd.Scheme(problem, domain, fd.Interior(_on_nodes(-p // 2, p // 2), order=p))
    cut = fd.cut_edges(domain)
    depth = 1 + cut.reversed().run(p)  # the chord's nodes, counted up to p + 1
    # The domain is thick at a node if its chord is long enough, or another axis has a longer one.
    thick = (depth > p) | (depth < _largest_by(cut.origin, depth))

    # Where the central stencil does not fit, it is shifted to the p + 1 nearest unknowns.
    rim = scheme.rim()
    for (low, high), i in fd.groups(*_nearest(rim, p, np.isin(rim.origin, cut.origin[thick]))):
        scheme.replace(rim[i], _on_nodes(low, high))

    # One penalty of a low order would spoil the whole solution. So an outside node takes those of
    # the lines that allow the highest order, and of the others only where the domain is thin.
    def best(orders: Ints) -> Bools:
        return (orders == _largest_by(cut.node(1), orders)) | ~thick

    first, last = _nearest(cut, p, thick)
    roots = cut.crossing() if crossing == "exact" else None
    for (low, high), i in fd.groups(first, last, where=best(last - first)):
        lines, nodes = cut[i], range(low, high + 1)
        if crossing == "none":
            scheme.penalise(gamma, lines, fd.unit(_on_phi(lines, nodes)), minus_g=True)
        else:
            theta = lines.polynomial_crossing(nodes) if roots is None else roots[i]
            _penalise_at(scheme, gamma, lines, nodes, theta)

    highest = np.maximum(depth, 2)
    taken = best(highest)
    for (m,), i in fd.groups(highest, where=taken):
        scheme.penalise(sigma, cut[i], fd.difference(m, start=1))

    # On a chord of three nodes or more, the error is still far below that of second order.
    short = cut[taken & (depth < 3) & np.isin(cut.origin, rim.origin)]
    if len(short):
        warn(
            f"near {short.describe()} the domain is less than 3 nodes across, so the error may "
            "be as large as at second order; unless that is a corner, raise n"
        )
    return scheme.system()


def _nearest(lines: fd.Lines, p: int, thick: Bools) -> tuple[Ints, Ints]:
    """The first and the last of the p + 1 unknowns nearest to node 0, or of all if fewer."""
    first, last = -1 - lines.reversed().run(p), 1 + lines.run(p)  # the chord and its outside ends
    grazes = (last - first < p) & thick
    if grazes.any():
        first[grazes] -= lines[grazes].advanced(first[grazes]).reversed().ghosts(p)
        last[grazes] += lines[grazes].advanced(last[grazes]).ghosts(p)
    first = np.maximum(first, np.minimum(-p // 2, last - p))
    return first, np.minimum(last, first + p)


@functools.cache
def _on_nodes(low: int, high: int) -> dict[int, Floats]:
    """The stencil for −u″ on the nodes `low` to `high`."""
    return fd.minus_second_derivative({k: k for k in range(low, high + 1)})


def _penalise_at(
    scheme: fd.Scheme, gamma: float, lines: fd.Lines, nodes: range, theta: Floats
) -> None:
    """Penalise (Σℓₖuₖ − g)/‖ℓ‖, with Lagrange's weights ℓ on `nodes`, and g at the crossing θ."""
    lagrange = interpolation(nodes, theta)
    weight = gamma / sum(np.square(c) for c in lagrange.values())
    g = scheme.problem.g(*lines.point(theta))
    scheme.penalise(weight, lines, lagrange)
    for k, c in lagrange.items():
        scheme.load(lines, weight * c * g, row=k)


def _on_phi(lines: fd.Lines, nodes: range) -> fd.Stencil:
    """The highest difference of (u − g)/φ on `nodes`, times the product of those φ."""
    c = fd.difference(len(nodes) - 1, start=nodes[-1])
    phi = lines.phi(*c)
    return {k: c[k] * np.delete(phi, j, axis=0).prod(axis=0) for j, k in enumerate(c)}


def _largest_by(keys: Ints, values: Ints) -> Ints:
    """For each item, the largest value among the items that have its key."""
    _, group = np.unique(keys, return_inverse=True)
    largest = np.zeros_like(values)
    np.maximum.at(largest, group, values)
    return largest[group]
