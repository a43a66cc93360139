"""Dual φ-FEM: u in P1, with u = g + φp imposed on the cut edges by a penalty.

Section 3 of Duprez, Lleras, Lozinski, Vigon and Vuillemot (hal-04731164), the link between φ-FEM
and φ-FD. γ weighs ∫(u − g − φp)² on each cut edge E, where p is one number. With u, g and φ linear
on E, the least value over p is

    |E| (φ₁(u − g)₀ − φ₀(u − g)₁)² / 4(φ₀² + φ₀φ₁ + φ₁²),

so p is eliminated. σ weighs the jumps of the normal derivative on the facets of cut cells.
"""

import numpy as np
from scipy import sparse
from ufl import FacetNormal, dot, grad, jump

from phifd.schemes import Domain, InputError, MatrixSystem, Problem, System, fe

LABEL = "φ-FEM (dual)"
FAMILY = "finite elements"
DIMENSIONS = (2, 3)
REQUIRES = ("dolfinx",)
SUPPORTS = ()
ORDERS = {"l2": 2, "linf": 1.5, "h1": 1.5}
GROWTH = {"cond": 2}
CEILINGS = {
    "disk": {"l2": 10, "linf": 2, "h1": 2},
    "ellipse": {"l2": 5, "linf": 3, "h1": 6},
    "ball": {"l2": 10, "linf": 4, "h1": 5},
}


def discretise(
    problem: Problem, domain: Domain, *, gamma: float = 10.0, sigma: float = 0.1
) -> System:
    if gamma <= 0:
        raise InputError(f"gamma must be positive, got {gamma:g}")
    if sigma < 0:
        raise InputError(f"sigma must not be negative, got {sigma:g}")

    mesh, h = fe.ActiveMesh(domain), domain.grid.h
    u, v = mesh.arguments()
    n = FacetNormal(mesh.dolfinx)
    matrix, rhs = mesh.assemble(
        dot(grad(u), grad(v)) * mesh.dx
        - dot(grad(u), n) * v * mesh.ds
        + mesh.constant(sigma * h) * jump(grad(u), n) * jump(grad(v), n) * mesh.dS_cut,
        mesh.interpolate(problem.f) * v * mesh.dx,
    )

    edges = mesh.cut_edges()
    ends = mesh.points[edges]
    phi0, phi1 = mesh.phi(*ends.T).T
    g0, g1 = problem.g(*ends.T).T
    length = np.linalg.norm(ends[1] - ends[0], axis=1)
    # γ/h in 2D. In 3D an edge stands for a strip of the boundary of width h.
    weight = gamma * h ** (mesh.dim - 3) * length / (4 * (phi0**2 + phi0 * phi1 + phi1**2))
    at0, at1 = (sparse.eye_array(len(rhs), format="csr")[end] for end in edges)
    constraint = at0 * phi1[:, None] - at1 * phi0[:, None]
    matrix += constraint.T @ (constraint * weight[:, None])
    rhs += constraint.T @ (weight * (phi1 * g0 - phi0 * g1))
    return MatrixSystem(matrix, rhs, mesh.at_nodes, evaluate=mesh.evaluate)
