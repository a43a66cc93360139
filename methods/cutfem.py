"""CutFEM: P1 on the cells of the grid, integrated only over the part that lies in the domain.

The method of Burman and Hansbo (2012). The domain is where φ's linear interpolant is negative, and
the conditions on its boundary come from nearby points of the true one. Where u is prescribed,
Nitsche's terms with the weight γ impose u = g. σ weighs the ghost penalty, on the jumps of the
normal derivative across the facets of cut cells. It keeps the matrix well conditioned however
little of a cell is inside.
"""

import numpy as np
from ufl import FacetNormal, avg, dot, grad, jump

from phifd.schemes import Domain, Field, Floats, InputError, Problem, System, fe

LABEL = "CutFEM"
FAMILY = "finite elements"
COLOUR = "#004488"
MARKER = "h"
DIMENSIONS = (2, 3)
REQUIRES = ("dolfinx",)
SUPPORTS = ("a", "c", "neumann", "robin", "floating", "parts")
ORDERS = {"l2": 2, "linf": 1.5, "h1": 1.5}
GROWTH = {"cond": 2}
CEILINGS = {
    "disk": {"l2": 12, "linf": 2.5, "h1": 2.5},
    "ellipse": {"l2": 1.6, "linf": 1, "h1": 3},
    "ball": {"l2": 20, "linf": 4, "h1": 4},
}


def discretise(
    problem: Problem, domain: Domain, *, gamma: float = 20.0, sigma: float = 0.1
) -> System:
    if gamma <= 0:
        raise InputError(f"gamma must be positive, got {gamma:g}")
    if sigma < 0:
        raise InputError(f"sigma must not be negative, got {sigma:g}")

    # dolfinx integrates over whole cells and facets, and the rule Ω over the rest of the domain.
    mesh, h = fe.ActiveMesh(domain), domain.grid.h
    u, v = mesh.arguments()
    dx, n = mesh.dx_uncut, FacetNormal(mesh.dolfinx)
    Ω, surface = mesh.cut_rules()

    a_h = mesh.interpolate(problem.a) if problem.a else 1
    ghost = mesh.constant(sigma * h) * abs(avg(a_h)) * jump(grad(u), n) * jump(grad(v), n)
    stiffness = mesh.matrix(a_h * dot(grad(u), grad(v)) * dx + ghost * mesh.dS_cut)
    a_Ω = problem.a(*Ω.points) if problem.a else 1.0
    stiffness += sum(Ω.matrix(a_Ω, slope, slope) for slope in Ω.grad)

    mass = None
    if problem.c:
        c = problem.c
        mass = mesh.matrix(mesh.interpolate(c) * u * v * dx) + Ω.matrix(c(*Ω.points), Ω.u, Ω.u)

    def load(f: Field) -> Floats:
        return mesh.vector(mesh.interpolate(f) * v * dx) + Ω.vector(f(*Ω.points), Ω.u)

    # The flux is a∂ₙu + γa(g − u)/h where the condition is essential, and g − βu elsewhere.
    Γ = mesh.conditions(problem, surface)
    a = np.where(Γ.essential, problem.a(*Γ.points) if problem.a else 1.0, 0.0)
    weight = np.where(Γ.essential, gamma * a / h, Γ.beta)
    inflow = np.where(Γ.essential, weight * Γ.g, Γ.g)
    terms = Γ.matrix(weight, Γ.u, Γ.u) - Γ.matrix(a, Γ.dn, Γ.u) - Γ.matrix(a, Γ.u, Γ.dn)
    data = Γ.vector(inflow, Γ.u) - Γ.vector(a * Γ.g, Γ.dn)

    def flux(u: Floats) -> Floats:
        return a * (Γ.dn @ u) + inflow - weight * (Γ.u @ u)

    return fe.Equations(problem, mesh, stiffness, mass, load, Γ, terms, data, flux).system()
