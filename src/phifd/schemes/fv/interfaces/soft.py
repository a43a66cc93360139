"""The soft side of the cells that hold two materials, and the slope of u on that side."""

from dataclasses import dataclass

import numpy as np

from phifd._util.arrays import Bools, Floats, Ints, StructOfArrays
from phifd.geometry import Domain
from phifd.geometry.constrained_fit import ball
from phifd.problem.materials.material_map import MaterialMap
from phifd.schemes.fv.interfaces.fractions import InterfaceFacets

_RADIUS = 3.4  # of the stencil, in units of h
# A ridge is the Tikhonov term that is added to the diagonal of the least-squares normal equations.
_RIDGE = 1e-9  # on the quadratic terms, which a stencil may not determine
_LEAST_RIDGE = 1e-14  # on the linear terms, so that the fit can always be solved for
_NO_CURVATURE = 1e9  # a ridge that leaves a linear fit
_MISS = 0.01  # the error in a monomial's slope beyond which a fit is given up
# With the m of `methods/cut_cell.py`, eliminating u divides by 1 + Σm. A fit is also given up if
# that is small, or if Σ|m|/(1 + Σm), by which it magnifies the neighbours' errors, is large.
_LEAST_DENOMINATOR = 0.1
_MOST_AMPLIFICATION = 4
_SAME_NORMAL = 0.98  # the least cosine between a facet's normal and that of its level set


@dataclass(frozen=True, eq=False)
class SoftSides(StructOfArrays):
    """The softer of two materials in a cell. Each attribute has an entry for each such cell.

    The node is projected onto the interface, where n points from the stiff side to the soft one.
    There [u] = jump + resistance × a∂ₙu, with the stiff side's a∂ₙu, and [a∂ₙu] = flux_jump. With
    u the soft side's value at the node, a fit to the cells j that its material fills gives

        h∂ₙu ≈ Σ slopeⱼ(uⱼ − u)    and    u − u(projection) ≈ Σ riseⱼ(uⱼ − u).

    Attributes
    ----------
    area : of the interface, in units of hᵈ⁻¹
    distance : of the node from the interface along n, in units of h; positive on the soft side
    a, stiff_a : the coefficient on each side
    neighbours, slope, rise : arrays (stencil, count) of the unknowns j and their weights
    """

    area: Floats
    distance: Floats
    a: Floats
    stiff_a: Floats
    resistance: Floats
    jump: Floats
    flux_jump: Floats
    neighbours: Ints
    slope: Floats
    rise: Floats


def soft_sides(
    materials: MaterialMap,
    nodes: Ints,
    facets: InterfaceFacets,
    sole_material: Ints,
) -> tuple[SoftSides, Bools]:
    """The soft sides of the cells of `nodes`, and for which of them a fit was found.

    Parameters
    ----------
    facets : the interface in each cell, with the stiff material first
    sole_material : for each node of the grid, the material that fills its cell, or −1 if none does
    """
    domain, stiff, soft = materials.domain, facets.first, facets.second
    h = domain.grid.h
    facet_normal = facets.vector / np.linalg.norm(facets.vector, axis=0)
    node = np.array(domain.grid.points(nodes))
    foot = node - facet_normal * ((node - facets.centre) * facet_normal).sum(axis=0)
    jumps = materials.jumps(stiff, soft, foot)
    # At a corner the level set's normal is that of one side only, and the facet's is the mean.
    smooth = (jumps.normal * facet_normal).sum(axis=0) > _SAME_NORMAL
    foot, normal = np.where(smooth, [jumps.points, jumps.normal], [foot, facet_normal])
    distance = ((node - foot) * normal).sum(axis=0) / h
    a, stiff_a = (materials.coefficient(side, foot) for side in (soft, stiff))

    offsets, neighbours = _stencil(domain, nodes)
    usable = (sole_material.ravel()[neighbours] == soft) & (distance + offsets @ normal > 0)
    slope, rise = np.zeros((2, *usable.shape))
    fitted = (a == stiff_a) & (jumps.resistance == 0)  # where the slope is not needed
    for ridge in (_RIDGE, _NO_CURVATURE):
        k = np.flatnonzero(~fitted)
        slope[:, k], rise[:, k], miss = _fit(
            offsets, usable[:, k], normal[:, k], distance[k], ridge
        )
        m = (1 - a[k] / stiff_a[k]) * rise[:, k] + jumps.resistance[k] * a[k] / h * slope[:, k]
        least = np.maximum(np.abs(m).sum(axis=0) / _MOST_AMPLIFICATION, _LEAST_DENOMINATOR)
        fitted[k] = (miss < _MISS) & (1 + m.sum(axis=0) > least)

    rows = np.searchsorted(domain.nodes, neighbours)
    conditions = jumps.resistance, jumps.jump, jumps.flux_jump
    return SoftSides(facets.area, distance, a, stiff_a, *conditions, rows, slope, rise), fitted


def _stencil(domain: Domain, nodes: Ints) -> tuple[Ints, Ints]:
    """The stencil's offsets, (stencil, dim), and the nodes at them, (stencil, count)."""
    grid = domain.grid
    offsets = np.unique(ball(grid.dim, _RADIUS).T[1:], axis=0)  # in the order of the nodes
    # What lies beyond the grid is moved to its faces, where no node is inside.
    indices = [i + step[:, None] for i, step in zip(grid.indices(nodes), offsets.T, strict=True)]
    return offsets, np.ravel_multi_index(indices, grid.shape, mode="clip")


def _fit(
    offsets: Ints, usable: Bools, normal: Floats, distance: Floats, ridge: float
) -> tuple[Floats, Floats, Floats]:
    """Fit a quadratic through the node to the `usable` offsets o, with the weights |o|⁻⁶.

    Returns `slope` and `rise`, and the largest error in the slope of a monomial that was fitted.
    `geometry.constrained_fit` gives the same weights, but takes three to four times as long, since
    it cannot share the monomials among the fits.
    """
    dim = len(normal)
    p, q = np.triu_indices(dim)
    monomials = np.hstack([offsets, offsets[:, p] * offsets[:, q]])  # (stencil, monomial)
    foot = -distance * normal
    slopes = np.vstack([normal, normal[p] * foot[q] + normal[q] * foot[p]])
    rises = -np.vstack([foot, foot[p] * foot[q]])

    weights = usable / np.square(offsets).sum(axis=1)[:, None] ** 3
    gram = np.tensordot(weights, monomials[:, :, None] * monomials[:, None, :], (0, 0))
    gram += np.diag([_LEAST_RIDGE] * dim + [ridge] * len(p))
    solved = np.linalg.solve(gram, np.transpose([slopes, rises]))  # (count, monomial, 2)
    slope, rise = weights * (monomials @ solved.T)
    errors = np.abs(monomials.T @ slope - slopes)
    return slope, rise, errors[: None if ridge == _RIDGE else dim].max(axis=0)
