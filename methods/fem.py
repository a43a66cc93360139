"""Standard finite elements: P1 on a mesh fitted to the boundary.

gmsh makes the mesh, with edges of about `size` × h. Its boundary vertices lie on φ = 0 and take
the value g, so the unknowns are the values at the others.
"""

import numpy as np
from ufl import dot, grad

from phifd.arrays import Floats
from phifd.schemes import Domain, MatrixSystem, Problem, System, fe

LABEL = "Standard FEM"
COLOUR = "#E69F00"
MARKER = "v"
DIMENSIONS = (2, 3)
REQUIRES = ("dolfinx", "gmsh", "skimage")
ORDERS = {"l2": 2, "linf": 2, "h1": 1}
GROWTH = {"cond": 2}
CEILINGS = {
    "disk": {"l2": 10, "linf": 10, "h1": 0.7},
    "ellipse": {"l2": 1, "linf": 3, "h1": 0.7},
    "ball": {"l2": 30, "linf": 40, "h1": 2},
}


def discretise(problem: Problem, domain: Domain, *, size: float = 1.0) -> System:
    mesh = fe.FittedMesh(domain, size)
    f = mesh.interpolate(problem.f)
    u, v = mesh.arguments()
    matrix, rhs = mesh.assemble(dot(grad(u), grad(v)) * mesh.dx, f * v * mesh.dx)

    g = np.zeros(len(mesh.points))
    g[mesh.boundary] = problem.g(*mesh.points[mesh.boundary].T)
    free = mesh.interior

    def to_nodes(x: Floats) -> Floats:
        values = g.copy()
        values[free] = x
        return mesh.at_nodes(values)

    return MatrixSystem(
        matrix[free][:, free], (rhs - matrix @ g)[free], to_nodes, mesh.unknowns[free]
    )
