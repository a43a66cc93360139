"""Cut cells: finite volumes on the cubes around the nodes, as the boundary cuts them.

The fluxes out of each cube balance its sources, so the scheme is conservative, and its matrix is
symmetric. The flux through a face is weighted by the share of it that is open, as in Purvis and
Burkhalter (1979) and, for Robin conditions, Papac, Gibou and Ratsch (2010).

On a facet at the distance δh from its node, u ≈ uᵢ + δh∂ₙu. That turns a∂ₙu + βu = g into
a∂ₙu = (g − βuᵢ)/(1 + βδh/a), and u = g into ∂ₙu = (g − uᵢ)/δh. δ is negative for a node outside,
so the first denominator is kept from falling below ½. A node beyond a Dirichlet facet is no
unknown. The flux towards it takes ∂ₙu likewise, and the rest of the gradient from g.
"""

import numpy as np

from phifd.schemes import Domain, Problem, System, fv

LABEL = "Cut cells"
FAMILY = "finite volumes"
COLOUR = "#44AA99"
MARKER = "D"
DIMENSIONS = (1, 2, 3)
SUPPORTS = ("a", "c", "reaction", "neumann", "robin", "floating", "parts")
ORDERS = {"l2": 2, "linf": 2, "h1": 1.5}
GROWTH = {"cond_scaled": 2}
CEILINGS = {
    "disk": {"l2": 6, "linf": 6, "h1": 1},
    "ellipse": {"l2": 0.8, "linf": 1, "h1": 0.6},
    "ball": {"l2": 7, "linf": 6, "h1": 1.6},
}


def discretise(problem: Problem, domain: Domain) -> System:
    scheme, h = fv.Scheme(problem, domain), domain.grid.h

    face = scheme.faces
    scheme.conduct(face, face.aperture * face.a)

    facet = scheme.natural
    area = h * facet.area / np.maximum(1 + facet.beta * facet.distance * h / facet.a, 0.5)
    scheme.exchange(facet, area * facet.beta, area * facet.g)

    way = scheme.ways
    scheme.hold(way, way.area * way.a * way.cosine / way.distance, way.area * way.a * way.along)
    return scheme.system()
