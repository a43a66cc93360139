"""CutFEM: P1 on the cells of the grid, integrated only over the part that lies in the domain.

The method of Burman and Hansbo (2012). The domain is where φ's linear interpolant is negative, and
the conditions on its boundary come from nearby points of the true one. Where u is prescribed,
Nitsche's terms with the weight γ impose u = g. σ weighs the ghost penalty, on the jumps of the
normal derivative across the facets of cut cells. It keeps the matrix well conditioned however
little of a cell is inside. On whole cells, f is interpolated to `f_degree`.

Each material has a field of its own, and Nitsche's terms join them (Hansbo and Hansbo, 2002). The
mean flux has harmonic weights, so the error does not grow with the contrast. A contact resistance
enters in the manner of Juntunen and Stenberg (2009).
"""

from typing import Literal

import numpy as np
from scipy import sparse
from ufl import FacetNormal, avg, dot, grad, jump

from phifd.schemes import Domain, Field, Floats, InputError, Problem, System, fe

LABEL = "CutFEM"
FAMILY = "finite elements"
DIMENSIONS = (2, 3)
REQUIRES = ("dolfinx",)
SUPPORTS = ("a", "c", "neumann", "robin", "floating", "parts", "jumps", "contact")
ORDERS = {"l2": 2, "linf": 1.5, "h1": 1.5}
INTERFACE_ORDERS = {"gradient_linf": 0.75}
GROWTH = {"cond": 2}
CEILINGS = {
    "disk": {"l2": 8, "linf": 1.3, "h1": 1.6},
    "ellipse": {"l2": 1.6, "linf": 1, "h1": 3},
    "ball": {"l2": 14, "linf": 3.5, "h1": 3.5},
}


def discretise(
    problem: Problem,
    domain: Domain,
    *,
    gamma: float = 20.0,
    sigma: float = 0.1,
    f_degree: Literal[1, 2, 3] = 2,
) -> System:
    if gamma <= 0:
        raise InputError(f"gamma must be positive, got {gamma:g}")
    if sigma < 0:
        raise InputError(f"sigma must not be negative, got {sigma:g}")

    # dolfinx integrates over whole cells and facets, and the rule Ω over the rest of the domain.
    mesh, h = fe.ActiveMesh(domain), domain.grid.h
    fields = fe.MaterialFields(problem, mesh) if problem.materials else None
    sides = fields.sides if fields else [mesh]
    u, v = mesh.arguments()
    n = FacetNormal(mesh.dolfinx)
    Ω, surface = (fields or mesh).cut_rules()

    a_Ω = Ω.sample(problem.a) if problem.a else 1.0
    stiffness = sum(Ω.matrix(a_Ω, slope, slope) for slope in Ω.grad)
    mass = Ω.matrix(Ω.sample(problem.c), Ω.u, Ω.u) if problem.c else None
    for side in sides:
        a_h = side.interpolate(problem.a) if problem.a else 1
        ghost = mesh.constant(sigma * h) * abs(avg(a_h)) * jump(grad(u), n) * jump(grad(v), n)
        stiffness += side.matrix(a_h * dot(grad(u), grad(v)) * side.dx_uncut + ghost * side.dS_cut)
        if problem.c:
            mass += side.matrix(side.interpolate(problem.c) * u * v * side.dx_uncut)

    def load(f: Field) -> Floats:
        whole = sum(
            side.vector(side.interpolate(f, f_degree) * v * side.dx_uncut) for side in sides
        )
        return whole + Ω.vector(Ω.sample(f), Ω.u)

    # The flux is a∂ₙu + γa(g − u)/h where the condition is essential, and g − βu elsewhere.
    Γ = mesh.conditions(problem, surface, chords=bool(fields))
    a = np.where(Γ.essential, surface.sample(problem.a) if problem.a else 1.0, 0.0)
    weight = np.where(Γ.essential, gamma * a / h, Γ.beta)
    inflow = np.where(Γ.essential, weight * Γ.g, Γ.g)
    terms = Γ.matrix(weight, Γ.u, Γ.u) - Γ.matrix(a, Γ.dn, Γ.u) - Γ.matrix(a, Γ.u, Γ.dn)
    data = Γ.vector(inflow, Γ.u) - Γ.vector(a * Γ.g, Γ.dn)
    if fields:
        coupling, jumps = _interface_terms(problem, fields, gamma / h)
        coupling.resize(terms.shape)  # the constants of floating parts come last
        terms += coupling
        data[: len(jumps)] += jumps

    def flux(u: Floats) -> Floats:
        return a * (Γ.dn @ u) + inflow - weight * (Γ.u @ u)

    space = fields or mesh
    return fe.Equations(problem, space, stiffness, mass, load, Γ, terms, data, flux).system()


def _interface_terms(
    problem: Problem, fields: fe.MaterialFields, weight: float
) -> tuple[sparse.csr_array, Floats]:
    """Nitsche's matrix and vector for [u] = w + R·a₁∂ₙu₁ and [a∂ₙu] = s, with `weight` = γ/h."""
    one, two, given = fields.interfaces()
    R, w, s = given.resistance, given.jump, given.flux_jump
    a1, a2 = (side.sample(problem.a) if problem.a else np.ones(len(R)) for side in (one, two))
    kappa = a2 / (a1 + a2)
    penalty = weight * kappa * a1
    z = 1 / (1 + penalty * R)

    # The mean flux is κa₁∂ₙu₁ + (1 − κ)a₂∂ₙu₂, and those two weights are equal.
    mean, gap = sparse.diags_array(kappa * a1) @ (one.dn + two.dn), two.u - one.u
    matrix = one.matrix(z, mean, gap) + one.matrix(z, gap, mean)
    matrix += one.matrix(z * penalty, gap, gap) - one.matrix(z * R, mean, mean)
    offset = z * (w - R * (1 - kappa) * s)
    vector = one.vector(offset, mean) + one.vector(offset * penalty, gap)
    return matrix, vector - one.vector((1 - kappa) * s, one.u) - one.vector(kappa * s, two.u)
