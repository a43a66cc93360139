"""High-order CutFEM from the library ngsxfem, which builds on NGSolve and solves by itself.

The isoparametric method of Lehrenfeld (2016). Cells are cut by φ's linear interpolant, and then
bent so that the flat pieces of the boundary come to lie on φ = 0 to high order. Nitsche's terms
have the weight γ·degree²/h. σ weighs the ghost penalty, on the difference between the polynomials
of a cut cell and of each neighbour. With a direct solver it only has to keep the matrix regular, so
it is tiny. It is taken on the straight cells, which is cheaper, and safe in sharp bends.
In 2D the mesh is `graded` in such bends, by the rule of the curved fitted elements.
"""

import functools
from typing import Literal

from phifd.schemes import Answer, Domain, InputError, Problem
from phifd.schemes.ngsolve import BentMesh, ng, xfem

LABEL = "ngsxfem (P3)"
FAMILY = "finite elements"
DIMENSIONS = (2, 3)
REQUIRES = ("ngsolve", "xfem")
SUPPORTS = ()
ORDERS = {"l2": 4, "linf": 3.5, "h1": 3}
GRIDS = {2: (20, 40, 80), 3: (6, 9, 13)}
CEILINGS = {
    "disk": {"l2": 2, "linf": 0.4, "h1": 0.25},
    "ellipse": {"l2": 0.6, "linf": 0.6, "h1": 0.7},
    "ball": {"l2": 10, "linf": 5, "h1": 2.5},
}
VARIANTS = {
    "ngsxfem_p5": {
        "params": {"degree": 5},
        "label": "ngsxfem (P5)",
        "orders": {"l2": 6, "linf": 5, "h1": 5},
        "grids": {2: (10, 14, 20, 28)},
        "ceilings": {
            "disk": {"l2": 2, "linf": 0.4, "h1": 0.4},
            "ellipse": {"l2": 3, "linf": 0.9, "h1": 4},
        },
        "dimensions": (2,),  # in 3D, degree 3 is as accurate for the time
    },
}


def solve(
    problem: Problem,
    domain: Domain,
    *,
    degree: Literal[2, 3, 4, 5, 6] = 3,
    gamma: float = 10.0,
    sigma: float = 1e-12,
    graded: bool = True,
) -> Answer:
    if gamma <= 0:
        raise InputError(f"gamma must be positive, got {gamma:g}")
    if sigma < 0:
        raise InputError(f"sigma must not be negative, got {sigma:g}")

    mesh = BentMesh(domain, degree + 1, graded)
    f, g = mesh.interpolate(problem.f, degree), mesh.interpolate(problem.g, degree, cut_only=True)
    space = ng.H1(mesh.ngsolve, order=degree, dgjumps=True)
    u, v = space.TnT()
    n = ng.Normalize(ng.grad(mesh.phi))
    cut = functools.partial(xfem.dCut, mesh.phi, definedonelements=mesh.cut, deformation=mesh.bend)
    dx = ng.dx(definedonelements=mesh.uncut, deformation=mesh.bend)
    dx_cut, ds = cut(xfem.NEG, order=2 * degree - 1), cut(xfem.IF, order=2 * degree)
    patches = xfem.dFacetPatch(definedonelements=mesh.cut_facets)

    nitsche = gamma * degree**2 / mesh.h * v - ng.grad(v) * n
    a = xfem.RestrictedBilinearForm(
        space, facet_restriction=mesh.cut_facets, check_unused=False, symmetric=True
    )
    a += ng.grad(u) * ng.grad(v) * dx + ng.grad(u) * ng.grad(v) * dx_cut
    a += (u * nitsche - ng.grad(u) * n * v) * ds
    a += sigma / mesh.h**2 * (u - u.Other()) * (v - v.Other()) * patches
    load = ng.LinearForm(space)
    load += f * v * dx + f * v * dx_cut + g * nitsche * ds

    solution = mesh.solve(a, load)
    evaluate = functools.partial(mesh.evaluate, solution)
    return Answer(mesh.at_nodes(solution), unknowns=space.ndof, evaluate=evaluate)
