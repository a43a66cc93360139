"""Ghost fluid: a symmetric scheme that extrapolates linearly through the boundary value.

Gibou, Fedkiw, Cheng and Kang (2002). If the boundary cuts an edge at the fraction θ from its inside
node, the difference u₀ − u₁ along that edge becomes (u₀ − g)/θ.
"""

from typing import Literal

from phifd.schemes import Domain, Problem, System, fd

LABEL = "Ghost fluid"
FAMILY = "finite differences"
COLOUR = "#56B4E9"
MARKER = "P"
DIMENSIONS = (1, 2, 3)
SUPPORTS = ("a", "c", "reaction")
NODAL_SOURCE = True
ORDERS = {"l2": 2, "linf": 2, "h1": 1.5}
GROWTH = {"cond_scaled": 2}
CEILINGS = {
    "disk": {"l2": 6, "linf": 6, "h1": 1},
    "ellipse": {"l2": 0.9, "linf": 1, "h1": 0.6},
    "ball": {"l2": 8, "linf": 6, "h1": 1},
}


def discretise(
    problem: Problem, domain: Domain, *, crossing: Literal["exact", "linear"] = "exact"
) -> System:
    scheme = fd.Scheme(problem, domain)
    cut = fd.cut_edges(domain)
    theta = cut.crossing(crossing)
    a = scheme.a(cut, theta)
    scheme.detach(cut)
    scheme.add(cut, {0: a / theta})
    scheme.load(cut, a * problem.g(*cut.point(theta)) / theta)
    return scheme.system()
