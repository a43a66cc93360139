"""Standard finite elements, on a mesh fitted to the boundary.

gmsh makes the mesh, with edges of about `size` × h. For a `degree` above 1, its cells are curved
to follow the boundary. With `corners`, it is graded towards those that the problem lists. f is
interpolated to `f_degree`, or to `degree` if that is higher.

Where u is prescribed, the degrees of freedom take the value g and are eliminated. Elsewhere the
natural condition a∂ₙu = g − βu enters through the boundary integral.
"""

from typing import Literal

from ufl import dot, grad

from phifd.schemes import Domain, Field, Floats, Problem, System, fe

LABEL = "Standard FEM"
FAMILY = "finite elements"
DIMENSIONS = (2, 3)
REQUIRES = ("dolfinx", "gmsh", "skimage")
SUPPORTS = ("a", "c", "neumann", "robin", "floating", "parts")
ORDERS = {"l2": 2, "linf": 2, "h1": 1}
CORNER_ORDERS = {"l2": 2, "linf": 2, "h1": 1}
GROWTH = {"cond": 2}
CEILINGS = {
    "disk": {"l2": 10, "linf": 10, "h1": 0.7},
    "ellipse": {"l2": 1, "linf": 3, "h1": 0.7},
    "ball": {"l2": 22, "linf": 28, "h1": 2},
    "corner_orders": {"l2": 3, "linf": 2.5, "h1": 2},
}
VARIANTS = {
    "fem_p2": {
        "params": {"degree": 2},
        "label": "Curved FEM (P2)",
        "orders": {"l2": 3, "linf": 2.5, "h1": 2},
        "grids": {2: (20, 40, 80, 160), 3: (12, 16, 22, 30)},
        "ceilings": {
            "disk": {"l2": 2, "linf": 0.7, "h1": 0.5},
            "ellipse": {"l2": 0.2, "linf": 0.2, "h1": 0.25},
            "ball": {"l2": 9, "linf": 3, "h1": 2.5},
        },
    },
    "fem_p3": {
        "params": {"degree": 3},
        "label": "Curved FEM (P3)",
        "orders": {"l2": 4, "linf": 3.5, "h1": 3},
        "corner_orders": {"l2": 4, "linf": 3.5, "h1": 3},
        "grids": {2: (20, 40, 80), 3: (12, 16, 22)},
        "ceilings": {
            "disk": {"l2": 0.6, "linf": 0.16, "h1": 0.13},
            "ellipse": {"l2": 0.1, "linf": 0.1, "h1": 0.08},
            "ball": {"l2": 4, "linf": 2, "h1": 1},
        },
    },
}


def discretise(
    problem: Problem,
    domain: Domain,
    *,
    size: float = 1.0,
    degree: Literal[1, 2, 3] = 1,
    corners: bool = True,
    f_degree: Literal[1, 2, 3] = 2,
) -> System:
    mesh = fe.FittedMesh(domain, size, degree, problem.corners if corners else ())
    u, v = mesh.arguments()
    dx = mesh.dx
    a = mesh.sample(problem.a) if problem.a else 1
    stiffness = mesh.matrix(a * dot(grad(u), grad(v)) * dx)
    mass = mesh.matrix(mesh.sample(problem.c) * u * v * dx) if problem.c else None

    def load(f: Field) -> Floats:
        return mesh.vector(mesh.interpolate(f, max(f_degree, degree)) * v * dx)

    Γ = mesh.conditions(problem)
    terms, data = Γ.matrix(Γ.beta, Γ.u, Γ.u), Γ.vector(Γ.g, Γ.u)

    def flux(u: Floats) -> Floats:
        return Γ.g - Γ.beta * (Γ.u @ u)

    return fe.Equations(problem, mesh, stiffness, mass, load, Γ, terms, data, flux).system()
