"""Shortley–Weller: the three-point Laplacian with its arms shortened to end on the boundary.

Shortley and Weller (1938). With arms θ₊h and θ₋h, −(au′)′ ≈ Σ± 2a±(u₀ − u±) / (θ±(θ₊ + θ₋)h²),
where u± is g if that arm was cut. The textbook method finds the crossing exactly; the φ-FD paper's
numbers come from "linear".
"""

from typing import Literal

from phifd.schemes import Domain, Problem, System, fd

LABEL = "Shortley–Weller"
FAMILY = "finite differences"
DIMENSIONS = (1, 2, 3)
SUPPORTS = ("a", "c", "reaction")
NODAL_SOURCE = True
ORDERS = {"l2": 2, "linf": 2, "h1": 2}
GROWTH = {"cond_scaled": 2}
CEILINGS = {
    "disk": {"l2": 5, "linf": 5, "h1": 5},
    "ellipse": {"l2": 0.1, "linf": 0.2, "h1": 0.7},
    "ball": {"l2": 4, "linf": 4, "h1": 5},
}


def discretise(
    problem: Problem, domain: Domain, *, crossing: Literal["exact", "linear"] = "exact"
) -> System:
    scheme = fd.Scheme(problem, domain)
    ahead = fd.cut_edges(domain).once_per_axis()
    arms = [(arm, arm.crossing(crossing)) for arm in (ahead, ahead.reversed())]
    span = sum(theta for _, theta in arms)

    for arm, theta in arms:
        weight = 2 * scheme.a(arm, theta) / (theta * span)
        whole = arm.inside(1)
        scheme.detach(arm)
        scheme.add(arm, {0: weight, 1: -weight * whole})
        cut = arm[~whole]
        scheme.load(cut, weight[~whole] * problem.g(*cut.point(theta[~whole])))
    return scheme.system()
