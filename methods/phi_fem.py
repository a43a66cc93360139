"""φ-FEM: the boundary condition built into the unknown, u = φw + g with w in P1 or P2.

The direct method of Duprez and Lozinski (2020), on the cells of the grid that meet the domain.
Their union is larger than the domain, so integrating by parts leaves a term on its boundary.
σ weighs a ghost penalty on the cut cells: the jumps of the normal derivative, and the residual.
`project` takes the L2 projection of u onto P1 before sampling it, as the φ-FD paper does.
"""

from typing import Literal

import numpy as np
from ufl import CellDiameter, FacetNormal, Form, as_ufl, avg, div, dot, grad, jump
from ufl.core.expr import Expr

from phifd.schemes import Domain, Floats, InputError, MatrixSystem, Problem, System, fe

LABEL = "φ-FEM"
FAMILY = "finite elements"
DIMENSIONS = (2, 3)
REQUIRES = ("dolfinx",)
SUPPORTS = ("a", "c")
ORDERS = {"l2": 2, "linf": 2, "h1": 1.5}
GROWTH = {"cond": 2}
CEILINGS = {
    "disk": {"l2": 2, "linf": 2, "h1": 0.6},
    "ellipse": {"l2": 0.9, "linf": 1, "h1": 1},
    "ball": {"l2": 6, "linf": 5, "h1": 2},
}
VARIANTS = {
    "phi_fem_p2": {
        "params": {"degree": 2, "phi_degree": 3, "f_degree": 3},
        "label": "φ-FEM (P2)",
        "orders": {"l2": 3, "h1": 2},
        "grids": {2: (20, 40, 80, 160), 3: (12, 16, 22)},
        "ceilings": {
            "disk": {"l2": 0.12, "h1": 0.025},
            "ellipse": {"l2": 0.15, "h1": 0.16},
            "ball": {"l2": 0.4, "h1": 0.08},
        },
    },
}


def discretise(
    problem: Problem,
    domain: Domain,
    *,
    degree: Literal[1, 2] = 1,
    sigma: float = 1.0,
    phi_degree: Literal[1, 2, 3] = 2,
    f_degree: Literal[1, 2, 3] = 2,
    project: bool = False,
) -> System:
    if sigma < 0:
        raise InputError(f"sigma must not be negative, got {sigma:g}")

    mesh = fe.ActiveMesh(domain, degree)
    phi, g = mesh.interpolate(mesh.phi, phi_degree), mesh.interpolate(problem.g, phi_degree)
    f = mesh.interpolate(problem.f, f_degree)
    h, n, σ = CellDiameter(mesh.dolfinx), FacetNormal(mesh.dolfinx), mesh.constant(sigma)
    a = over_a = as_ufl(1)
    if problem.a:
        field, least = problem.a, np.min(problem.nodal_a(domain))
        a = mesh.interpolate(field)
        over_a = mesh.interpolate(lambda *x: 1 / np.maximum(field(*x), least), 1)
    c = mesh.interpolate(problem.c) if problem.c else 0

    def operator(u: Expr) -> Expr:
        return -div(a * grad(u)) + c * u

    def form(u: Expr, v: Expr) -> Form:
        return (
            (a * dot(grad(u), grad(v)) + c * u * v) * mesh.dx
            - a * dot(grad(u), n) * v * mesh.ds
            + σ * avg(h * a) * jump(grad(u), n) * jump(grad(v), n) * mesh.dS_cut
            + σ * h**2 * over_a * operator(u) * operator(v) * mesh.dx_cut
        )

    def load(v: Expr) -> Form:
        return f * v * mesh.dx + σ * h**2 * over_a * f * operator(v) * mesh.dx_cut

    def projected(w: Floats) -> Floats:
        return mesh.project(phi * mesh.function(w) + g)

    def to_nodes(w: Floats) -> Floats:
        if project:
            return mesh.at_nodes(projected(w))
        return domain.sample(mesh.phi) * mesh.at_nodes(w) + domain.sample(problem.g)

    def evaluate(w: Floats, *point: Floats) -> tuple[Floats, Floats]:
        at = mesh.at(*point)
        if project:
            return at(mesh.function(projected(w)))
        φ, grad_φ = at(phi)
        w, grad_w = at(mesh.function(w))
        lift, grad_lift = at(g)
        return φ * w + lift, φ * grad_w + w * grad_φ + grad_lift

    w, v = mesh.arguments()
    matrix, rhs = mesh.assemble(form(phi * w, phi * v), load(phi * v) - form(g, phi * v))
    return MatrixSystem(matrix, rhs, to_nodes, mesh.unknowns, evaluate)
