"""The immersed interface method of order p = 2, 4 or 6, with ghosts from local fits.

The unknowns are the inside nodes, and each has the central difference of order p. Where that
crosses the boundary or an interface, it goes on over *ghosts*: values of a polynomial that
continues u from its own side, and meets the condition at the crossing. So data are read only there.
On an interface each side is taken to have a Dirichlet condition, with an unknown trace, and the two
jump conditions eliminate both traces.

The ghosts of each crossing follow Gabbard, Paris and van Rees (arXiv:2503.22455), and those on the
line Gibou and Fedkiw (2005). The equation within a fit is akin to the correction functions of
Marques, Nave and Rosales (2011). The weights and radii were found by measurement, and nothing is
proven. The scheme is not conservative.
"""

from collections.abc import Callable
from typing import Literal

import numpy as np

from phifd.schemes import Bools, Domain, Floats, InputError, Problem, System, fd, warn

LABEL = "IIM 4"
FAMILY = "finite differences"
DIMENSIONS = (1, 2, 3)
SUPPORTS = ("a", "c", "reaction", "neumann", "robin", "parts", "jumps", "contact")
ORDERS = {"l2": 4, "linf": 4, "h1": 4}
# On interfaces a term in h⁵ can cancel part of the L2 error, whose order then nears 4 from below.
INTERFACE_ORDERS = {"l2": 3.8, "gradient_linf": 3.5}
CORNER_ORDERS = {"l2": 4, "linf": 4, "h1": 4}
GROWTH = {"cond": 2}
CEILINGS = {
    "disk": {"l2": 15, "linf": 15, "h1": 15},
    "ellipse": {"l2": 0.15, "linf": 0.25, "h1": 0.9},
    "ball": {"l2": 20, "linf": 20, "h1": 20},
}
VARIANTS = {
    "iim2": {
        "params": {"order": 2},
        "label": "IIM 2",
        "orders": {"l2": 2, "linf": 2, "h1": 2},
        "interface_orders": {"gradient_linf": 1.75},
        "corner_orders": {},
        "growth": {"cond_scaled": 2},
        "ceilings": {
            "disk": {"l2": 4, "linf": 4, "h1": 4},
            "ellipse": {"l2": 0.12, "linf": 0.2, "h1": 0.7},
            "ball": {"l2": 4, "linf": 4, "h1": 6},
        },
    },
    "iim6": {
        "params": {"order": 6},
        "label": "IIM 6",
        "orders": {"l2": 6, "linf": 6, "h1": 6},
        "interface_orders": {"gradient_linf": 5},
        "corner_orders": {"l2": 6, "linf": 6, "h1": 6},
        "ceilings": {
            "disk": {"l2": 90, "linf": 160, "h1": 250},
            "ellipse": {"l2": 0.5, "linf": 2, "h1": 6},
            "ball": {"l2": 150, "linf": 400, "h1": 600},
        },
    },
}

_CENTRAL = {2: (1.0,), 4: (4 / 3, -1 / 12), 6: (3 / 2, -3 / 20, 1 / 90)}
_CLOSEST = 0.25  # cells; a node that is nearer to its crossing would blow up the ghosts on its line
# The least fraction of its ball's nodes that a cloud must hold, in the first fit and in the wider
# ones that take the equation. With fewer, rows can be nearly singular, as on a Robin part.
_LEAST_FILL, _LEAST_WIDE_FILL = 0.45, 0.19
_THINNEST = 2  # cells across a sheet
_LEAST_RADIUS = 4  # cells, of a concave boundary; below it, cut cells are more accurate
_JUMP = 2  # a ratio of two values of a that is taken for a jump


def discretise(
    problem: Problem, domain: Domain, *, order: Literal[2, 4, 6] = 4, corners: bool = True
) -> System:
    p = order
    if p == 6 and domain.grid.dim == 3 and (problem.materials or not problem.all_dirichlet):
        raise InputError(
            "in 3D, order 6 takes only Dirichlet conditions and one material; use iim4"
        )
    scheme = fd.ImmersedScheme(problem, domain, _CENTRAL[p])
    edges, ghosts = scheme.crossings, scheme.ghosts

    # On a Dirichlet part, the polynomial of degree p + 1 on the edge's own line, if there is room.
    skip = (edges.theta < _CLOSEST).astype(int)
    on_line = edges.dirichlet & (scheme.run(edges.lines.reversed(), p + 1) >= skip + p)
    for (s,), i in fd.groups(skip, where=on_line):
        ghosts.extrapolate(edges[i], nodes=range(-s - p, 1 - s))

    # Elsewhere, a fit to the cloud of nodes around node 0. `fit` returns the crossings it fails on.
    left, cramped = edges[~on_line], edges.thinner_than(_THINNEST)
    if p == 2:
        # Quadratics, unless either side of the edge has no room for them.
        left = ghosts.fit(left, 2, 4, _near_crossing, equation=False, largest_slope=4)
        cramped[left.number] = True
        left = edges[cramped | cramped[edges.partner]]
    else:
        if problem.reaction:  # The equation cannot help, as reaction(u) is not known yet.
            radius, weights = p + (1.5 if domain.grid.dim == 3 else 2.5), _gaussian(1.6 / (p + 1))
        else:
            radius, weights = p + 0.5, _gaussian(2 / p)
            left = ghosts.fit(left, p + 1, p - 0.5, weights, equation=True, least_share=_LEAST_FILL)
        # In a tip or a thin part, the cloud is wider, and the degree falls to what it allows.
        for degree in range(p + 1, 0, -1):
            if degree == 2:
                cramped[left.number] = True
            equation = degree > 4 and not problem.reaction
            share = _LEAST_WIDE_FILL if equation else 0
            left = ghosts.fit(left, degree, radius, weights, equation=equation, least_share=share)
    ghosts.two_point(left)

    _warn_of_limits(scheme, cramped, p)
    return scheme.system(corners=corners and p > 2)


def _near_crossing(from_node: Floats, from_crossing: Floats) -> Floats:
    """The weights at order 2. All weights are functions of squared distances."""
    return np.where(from_crossing <= 3**2, (from_crossing + 0.25) ** -4, 0)


def _gaussian(rate: float) -> Callable[[Floats, Floats], Floats]:
    return lambda from_node, from_crossing: np.exp(-rate * from_node)


def _warn_of_limits(scheme: fd.ImmersedScheme, cramped: Bools, p: int) -> None:
    """Away from Dirichlet parts, nothing bounds the error where the grid is too coarse."""
    edges, h = scheme.crossings, scheme.domain.grid.h
    if place := edges[cramped & ~edges.dirichlet].place() or scheme.regions.lost():
        warn(
            f"near {place} a part is too thin for the fits of the immersed interface method, "
            "whose result may then be far off; raise n, or use cut_cell"
        )
    # A much poorer conductor is to its neighbour as a Neumann part is.
    beyond = edges.a[edges.partner]  # which is 0 on the axis of a body of revolution
    is_poorer = edges.a * (1 + beyond * edges.resistance / h) > _JUMP * beyond
    barriers = edges[edges.natural | is_poorer]
    if place := barriers[barriers.concavity() > 1 / _LEAST_RADIUS].place():
        warn(
            f"near {place} the flux bends round a boundary or a poorer conductor whose radius is "
            f"below {_LEAST_RADIUS} cells, where cut_cell is often more accurate; use that, or "
            "raise n"
        )
    if p > 2 and (place := scheme.regions.jump_of_a(_JUMP)):
        warn(
            f"a jumps near {place}, but order {p} needs it to be smooth within each material; "
            "give it as a formula or as materials, or use cut_cell"
        )
