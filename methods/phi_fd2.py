"""φ-FD2: φ-FD with three-point penalties, which make it second order in H1 too.

Section 5 of Duprez, Lleras, Lozinski, Vigon and Vuillemot (hal-04731164). γ penalises what keeps
u − g from being φ times a linear function on the three nodes around a cut edge's inside end, and
σ the third difference from its outside end inwards.

The stencils need three inside nodes in a row, and with fewer the matrix can be singular. With
`fallback`, thinner parts get the terms of φ-FD; without it this is the published scheme.
"""

from phifd.schemes import Domain, Problem, System, fd

LABEL = "φ-FD2"
FAMILY = "finite differences"
DIMENSIONS = (1, 2, 3)
SUPPORTS = ("a", "c", "reaction")
NODAL_SOURCE = True
ORDERS = {"l2": 2, "linf": 2, "h1": 2}
GROWTH = {"cond": 2}
CEILINGS = {
    "disk": {"l2": 5, "linf": 5, "h1": 5},
    "ellipse": {"l2": 0.4, "linf": 0.7, "h1": 3},
    "ball": {"l2": 4, "linf": 5, "h1": 5},
}


def discretise(
    problem: Problem,
    domain: Domain,
    *,
    gamma: float = 10.0,
    sigma: float = 0.01,
    fallback: bool = True,
) -> System:
    scheme = fd.Scheme(problem, domain)
    cut = fd.cut_edges(domain)
    two_deep, three_deep = cut.inside(-1), cut.inside(-1) & cut.inside(-2)

    wide = cut[two_deep] if fallback else cut
    back, near, far = wide.phi(-1, 0, 1)
    boundary = {-1: -near * far, 0: 2 * far * back, 1: -near * back}
    scheme.penalise(gamma, wide, fd.unit(boundary), minus_g=True)
    scheme.penalise(sigma, cut[three_deep], {1: 1, 0: -3, -1: 3, -2: -1})

    if fallback:
        thin = cut[~two_deep]
        near, far = thin.phi(0, 1)
        scheme.penalise(gamma, thin, fd.unit({0: far, 1: -near}), minus_g=True)
        scheme.penalise(sigma, cut[~three_deep].once_per_axis(), {-1: -1, 0: 2, 1: -1})
    return scheme.system()
