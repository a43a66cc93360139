"""φ-FD: the boundary condition as a penalty on cut edges, plus a stabilisation.

Section 2 of Duprez, Lleras, Lozinski, Vigon and Vuillemot (hal-04731164). Where u − g is a multiple
of φ along a cut edge, φ₁(u − g)₀ − φ₀(u − g)₁ vanishes, so that is what γ penalises. σ penalises
the second difference next to the boundary, which keeps the matrix well conditioned for any cut.
"""

from phifd.schemes import Domain, Problem, System, fd, warn

LABEL = "φ-FD"
FAMILY = "finite differences"
DIMENSIONS = (1, 2, 3)
SUPPORTS = ("a", "c", "reaction")
NODAL_SOURCE = True
ORDERS = {"l2": 2, "linf": 1.5, "h1": 1.5}
GROWTH = {"cond": 2}
CEILINGS = {
    "disk": {"l2": 3, "linf": 0.6, "h1": 1},
    "ellipse": {"l2": 3, "linf": 2, "h1": 4},
    "ball": {"l2": 3, "linf": 0.9, "h1": 2},
}


def discretise(
    problem: Problem, domain: Domain, *, gamma: float = 10.0, sigma: float = 0.01
) -> System:
    if gamma < 10 and not domain.convex:
        warn(f"gamma = {gamma:g} costs φ-FD order in L∞ and H1 on a concave boundary; use 10")

    scheme = fd.Scheme(problem, domain)
    cut = fd.cut_edges(domain)
    near, far = cut.phi(0, 1)
    scheme.penalise(gamma, cut, fd.unit({0: far, 1: -near}), minus_g=True)
    scheme.penalise(sigma, cut.once_per_axis(), {-1: -1, 0: 2, 1: -1})
    return scheme.system()
