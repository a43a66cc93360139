"""The shifted boundary method: P1 on whole cells of the grid, with the condition moved to them.

The method of Main and Scovazzi (2018). The cells whose centroid is `inside` the domain, or all of
whose vertices are, make a surrogate domain. From a point x of its boundary, the vector d leads to
the true one. There u ≈ u(x) + ∇u·d, and Nitsche's terms with the weight α set that to g(x + d).
f is interpolated to `f_degree`.
"""

from typing import Literal

import numpy as np
from ufl import FacetNormal, as_vector, dot, grad
from ufl.core.expr import Expr

from phifd.schemes import Domain, InputError, MatrixSystem, Problem, System, fe

LABEL = "Shifted boundary"
FAMILY = "finite elements"
DIMENSIONS = (2, 3)
REQUIRES = ("dolfinx",)
SUPPORTS = ()
ORDERS = {"l2": 2, "linf": 1.5, "h1": 1.5}
GROWTH = {"cond": 2}
CEILINGS = {
    "disk": {"l2": 3.5, "linf": 0.9, "h1": 1},
    "ellipse": {"l2": 0.6, "linf": 0.3, "h1": 1.4},
    "ball": {"l2": 4, "linf": 1.2, "h1": 1.8},
}


def discretise(
    problem: Problem,
    domain: Domain,
    *,
    alpha: float = 10.0,
    inside: Literal["centroid", "vertices"] = "centroid",
    f_degree: Literal[1, 2, 3] = 2,
) -> System:
    if alpha <= 0:
        raise InputError(f"alpha must be positive, got {alpha:g}")

    mesh = fe.SurrogateMesh(domain, inside)
    x = mesh.points[mesh.boundary].T
    p = mesh.onto_boundary(x)
    data = np.zeros((1 + mesh.dim, len(mesh.points)))
    data[:, mesh.boundary] = problem.g(*p), *(p - x)
    g, *d = map(mesh.function, data)

    def shifted(u: Expr) -> Expr:
        return u + dot(grad(u), as_vector(d))

    u, v = mesh.arguments()
    n = FacetNormal(mesh.dolfinx)
    nitsche = mesh.constant(alpha / domain.grid.h) * shifted(v) - dot(grad(v), n)
    matrix, rhs = mesh.assemble(
        dot(grad(u), grad(v)) * mesh.dx + (shifted(u) * nitsche - dot(grad(u), n) * v) * mesh.ds,
        mesh.interpolate(problem.f, f_degree) * v * mesh.dx + g * nitsche * mesh.ds,
    )
    return MatrixSystem(matrix, rhs, mesh.at_nodes, mesh.unknowns, mesh.evaluate)
