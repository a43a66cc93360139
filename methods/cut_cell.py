"""Cut cells: vertex-centred finite volumes, with two-point fluxes.

Each node has a cell: the cube of side h centred on it, as far as it lies in the domain. The fluxes
out of a cell balance its sources, so the scheme is conservative, and its matrix is symmetric. The
flux through a face is weighted by its aperture, the fraction of it that lies in the domain, as in
Purvis and Burkhalter (1979) and, for Robin conditions, Papac, Gibou and Ratsch (2010).

Within a cell the boundary consists of flat facets. On one at the distance δh from the node,
u ≈ uᵢ + δh∂ₙu, which turns the boundary condition into a flux. Distances are in units of h and
areas of hᵈ⁻¹, and a flux is −h a∂ₙu times an area. `phifd.schemes.fv` explains the rest.

An interface splits a cell into two sides, whose balances are added, as in Bochkov and Gibou (2020).
Each side has a value at the node, wherever that lies. The unknown uᵢ is that of the *stiff* side,
which has the larger a, so that a uniform u in a good conductor is a constant vector for multigrid.
The value of the other, *soft* side is a *ghost*: a combination of the unknowns nearby, which makes
the matrix unsymmetric.
"""

import numpy as np

from phifd.schemes import Domain, Problem, System, fv

# These declarations are explained in docs/benchmark/add-a-method.md.
LABEL = "Cut cells"
FAMILY = "finite volumes"
DIMENSIONS = (1, 2, 3)
SUPPORTS = (  # what a problem may have beyond −Δu = f with u = g
    "a",
    "c",
    "reaction",
    "neumann",
    "robin",
    "floating",
    "parts",
    "jumps",
    "contact",
    "periodic",
)
ORDERS = {"l2": 2, "linf": 2, "h1": 1.5}  # of convergence, in each norm
INTERFACE_ORDERS = {"linf": 1.5, "gradient_linf": 0.75}  # the same, with materials
GROWTH = {"cond_scaled": 2}  # the condition number after diagonal scaling grows as h⁻²
CEILINGS = {  # on these cases, the error is at most so many times h^order
    "disk": {"l2": 6, "linf": 6, "h1": 1},
    "ellipse": {"l2": 0.8, "linf": 1, "h1": 0.6},
    "ball": {"l2": 7, "linf": 6, "h1": 1.6},
}
POOR_CONTACT = 2  # a contact is poor if it resists more than this many cells of the soft material


def discretise(problem: Problem, domain: Domain) -> System:
    scheme = with_materials(problem, domain) if problem.materials else fv.Scheme(problem, domain)

    # Between two cells, the flux is aperture × a(uᵢ − uⱼ).
    faces = scheme.faces
    scheme.add_face_flux(faces, weight=faces.aperture * faces.a)

    # a∂ₙu + βu = g gives −a∂ₙu = (βuᵢ − g)/(1 + βδh/a). For a node beyond its facet δ is negative,
    # so the denominator is kept from falling below ½.
    robin, h = scheme.robin_facets, domain.grid.h
    factor = h * robin.area / np.maximum(1 + robin.beta * robin.distance * h / robin.a, 0.5)
    scheme.add_robin_flux(robin, weight=factor * robin.beta, load=factor * robin.g)

    # u = g gives −h∂ₙu = (uᵢ − g)/δ on a cell's own facet. A cell whose node lies beyond such a
    # facet is eliminated, so a flux into it runs along the edge and ends at the boundary. If that
    # edge starts outside or meets another part, the difference is taken along the boundary's normal
    # instead. `cosine` projects it onto the edge, and the tangential derivative of g adds the rest.
    # Otherwise cosine = 1 and tangential = 0, except at a junction with a Neumann or Robin part,
    # which `fv/dirichlet.py` explains.
    dirichlet = scheme.dirichlet_fluxes
    factor = dirichlet.area * dirichlet.a
    scheme.add_dirichlet_flux(
        dirichlet,
        weight=factor * dirichlet.cosine / dirichlet.distance,
        load=factor * dirichlet.tangential,
    )
    return scheme.system()


def with_materials(problem: Problem, domain: Domain) -> fv.Scheme:
    """The scheme for several materials, with a ghost u for the soft side of each split cell.

    Let n point from the stiff side to the soft one, and [v] be the soft side's v less the stiff
    one's. The node lies δh from the interface, with δ > 0 on the soft side. From the interface to
    the node, the solution rises by ρ on the soft side, and by (a_soft ρ − δh[a∂ₙu])/a_stiff on the
    stiff one. The contact resistance R makes [u] = jump + R(a_soft ∂ₙu − [a∂ₙu]), where ∂ₙu is the
    soft side's. Together,

        u − uᵢ = (1 − a_soft/a_stiff)ρ + R a_soft ∂ₙu + jump + (δh/a_stiff − R)[a∂ₙu].

    A quadratic through u, fitted to the soft neighbours uⱼ by least squares, gives
    ρ = Σ riseⱼ(uⱼ − u) and h∂ₙu = Σ slopeⱼ(uⱼ − u). Taking ρ as δh∂ₙu instead would leave out its
    curvature, an error that varies with δ and hides the second order.
    """
    scheme, h = fv.InterfaceScheme.reusing(problem, domain), domain.grid.h
    soft = scheme.soft_sides

    # u − uᵢ = Σ mⱼ(uⱼ − u) + known, and so (1 + Σ mⱼ)(u − uᵢ) = Σ mⱼ(uⱼ − uᵢ) + known.
    m = (1 - soft.a / soft.stiff_a) * soft.rise + soft.resistance * soft.a * soft.slope / h
    known = soft.jump + (soft.distance * h / soft.stiff_a - soft.resistance) * soft.flux_jump
    denominator = 1 + m.sum(axis=0)
    scheme.set_soft_values(weights=m / denominator, known=known / denominator)

    # Adding the two balances makes the soft side's truncation error a source on the stiff side, and
    # a poor contact would magnify its effect on u. There the soft balance joins a soft neighbour's
    # instead, with a flux from u − uᵢ ≈ known + length × h∂ₙu. Here `length` is the resistance
    # between uᵢ and u, expressed as a thickness of soft material, in cells.
    length = (1 - soft.a / soft.stiff_a) * soft.distance + soft.resistance * soft.a / h
    poor = length > POOR_CONTACT
    scheme.add_contact_flux(poor, (soft.area * soft.a)[poor] / length[poor], known[poor])
    return scheme
