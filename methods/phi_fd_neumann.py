"""φ-FD for Neumann conditions, from its authors' note (PhiFEM/publication_PhiFD_Neumann).

The inside nodes keep the usual stencil, which reaches their outside neighbours, the ghost nodes.
B = a∇u·∇φ + (βu − g)|∇φ| vanishes on the boundary, so near it B is a multiple of φ. Between a ghost
p and an inside node b nearby, that gives the ghost's equation: φ(p)B(b) − φ(b)B(p) = 0. b lies at
least `depth` × h inside, or two ghosts with the same b would have nearly the same equation. With
`by_distance` that depth is φ/|∇φ|; without, it is φ itself, as in the note. β, a and 3D are phifd's
extensions. A Dirichlet part gets the penalties of φ-FD.

The scheme is unstable where the boundary is concave on the scale of a cell.
"""

import numpy as np
from scipy import sparse

from phifd.schemes import Domain, Floats, Ints, Problem, System, fd, warn

LABEL = "φ-FD Neumann"
FAMILY = "finite differences"
DIMENSIONS = (1, 2, 3)
SUPPORTS = ("a", "c", "reaction", "neumann", "robin", "parts")
NODAL_SOURCE = True
ORDERS = {"l2": 2, "linf": 1.5, "h1": 1.5}
GROWTH = {"cond": 2}
CEILINGS = {
    "disk": {"l2": 3, "linf": 0.6, "h1": 1},
    "ellipse": {"l2": 3, "linf": 2, "h1": 4},
    "ball": {"l2": 3, "linf": 0.9, "h1": 2},
}


def discretise(
    problem: Problem,
    domain: Domain,
    *,
    depth: float = 0.1,
    by_distance: bool = True,
    gamma: float = 10.0,
    sigma: float = 0.01,
) -> System:
    scheme, ghosts = fd.Scheme(problem, domain), fd.Ghosts(problem, domain)
    p = ghosts.nodes
    steepness = np.hypot.reduce(np.abs(ghosts.slope(p))) if by_distance else 1
    b = ghosts.nearest_inside(depth * domain.grid.h * steepness)

    def residual(nodes: Ints) -> tuple[sparse.csr_array, Floats]:
        """B at `nodes`, as a matrix that acts on u, less a vector."""
        points, slope = ghosts.points(nodes), ghosts.slope(nodes, step=1e-3)
        length = np.hypot.reduce(np.abs(slope))
        data = ghosts.conditions.moved(points, slope / np.where(length > 0, length, 1))
        a = problem.a(*points) if problem.a else 1
        flux = ghosts.derivative(nodes, a * ghosts.slope(nodes), otherwise=b)
        return flux + ghosts.value(nodes) * (data.beta * length)[:, None], data.g * length

    at_p, data_p = residual(p)
    at_b, data_b = residual(b)
    phi_p, phi_b = (domain.sample(domain.phi, nodes) for nodes in (p, b))
    of_b, of_p = phi_p / (phi_p - phi_b), phi_b / (phi_p - phi_b)
    scheme.equate(p, at_b * of_b[:, None] - at_p * of_p[:, None], of_b * data_b - of_p * data_p)

    for cut, g in ghosts.dirichlet:
        near, far = cut.phi(0, 1)
        scheme.penalise(gamma, cut, fd.unit({0: far, 1: -near}), minus_g=g)
        scheme.penalise(sigma, cut.once_per_axis(), {-1: -1, 0: 2, 1: -1})

    place = ghosts.concavity(most=0.5)
    if place:
        warn(
            f"φ-FD can be unstable near {place}, where a Neumann or Robin boundary is concave on "
            "the scale of a cell; raise n, or use cut_cell"
        )
    return scheme.system(ghosts.anchors)
