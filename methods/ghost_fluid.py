"""Ghost fluid: a symmetric scheme that extrapolates linearly through the boundary value.

Gibou, Fedkiw, Cheng and Kang (2002). If the boundary cuts an edge at the fraction θ from its inside
node, the difference u₀ − u₁ along that edge becomes (u₀ − g)/θ.

Interfaces follow Liu, Fedkiw and Kang (2000): along an edge, the materials conduct in series, and
the jumps go to the right side. That ignores the jump of the flux along the interface, so the order
there is 1.
"""

from typing import Literal

import numpy as np

from phifd.schemes import Domain, Problem, System, fd
from phifd.schemes.fd.interfaces import along_lines, interface_edges

LABEL = "Ghost fluid"
FAMILY = "finite differences"
DIMENSIONS = (1, 2, 3)
SUPPORTS = ("a", "c", "reaction", "jumps", "contact")
NODAL_SOURCE = True
ORDERS = {"l2": 2, "linf": 2, "h1": 1.5}
INTERFACE_ORDERS = {"l2": 1, "linf": 0.75, "h1": 0.5}
GROWTH = {"cond_scaled": 2}
CEILINGS = {
    "disk": {"l2": 6, "linf": 6, "h1": 1},
    "ellipse": {"l2": 0.9, "linf": 1, "h1": 0.6},
    "ball": {"l2": 8, "linf": 6, "h1": 1},
}


def discretise(
    problem: Problem, domain: Domain, *, crossing: Literal["exact", "linear"] = "exact"
) -> System:
    scheme = fd.Scheme(problem, domain, sharp=bool(problem.materials))
    cut = fd.cut_edges(domain)
    theta = cut.crossing(crossing)
    a, g = scheme.a(cut, theta), np.array(problem.g(*cut.point(theta)))
    if problem.materials:
        # An interface that lies on the boundary itself does not count.
        inner, outer = (problem.material_at(np.array(cut.point(t))) for t in (0, 0.999999 * theta))
        mixed = inner != outer
        series = along_lines(problem, cut[mixed], theta[mixed])
        a[mixed] = series.a
        g[mixed] -= series.jump
        _add_interfaces(scheme, interface_edges(problem, domain))
    scheme.detach(cut)
    scheme.add(cut, {0: a / theta})
    scheme.load(cut, a * g / theta)
    return scheme.system()


def _add_interfaces(scheme: fd.Scheme, edges: fd.Lines) -> None:
    """Give each edge the flux F = a(u₁ − u₀ − jump) at node 0, and F + gain at node 1."""
    series = along_lines(scheme.problem, edges)
    change = series.a - scheme.a(edges)
    scheme.add(edges, {0: change, 1: -change})
    scheme.add(edges, {0: -change, 1: change}, row=1)
    scheme.load(edges, -series.a * series.jump)
    scheme.load(edges, series.a * series.jump - series.gain, row=1)
