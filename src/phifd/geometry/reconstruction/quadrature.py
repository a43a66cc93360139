"""Quadrature over the domain, for a function that is reconstructed from its nodal values.

Internal sums are in units of the volume of a cell.
"""

import itertools
import math

import numpy as np

from phifd._util.arrays import Floats, Ints
from phifd.geometry.domain import Domain
from phifd.geometry.grid import cell_corners
from phifd.geometry.level_set import is_voxels
from phifd.geometry.masks import band
from phifd.geometry.reconstruction.fit import Polynomials, fit
from phifd.geometry.reconstruction.interpolant import Reconstruction, sampled_phi
from phifd.geometry.roots import newton_distance
from phifd.geometry.simplex import clip
from phifd.geometry.simplex.kuhn import cell_simplices

_GRAZING = 0.3  # an axis has no weight if its component of the normal is below this × the largest
_TALLEST = 3.0  # cells; no prism on a smooth boundary is as tall
_CHUNK = 100_000  # nodes that are fitted at once


def integral(u: Reconstruction) -> float:
    """∫u over the domain, to the order of the reconstruction's degree if the boundary is smooth."""
    grid = u.domain.grid
    if is_voxels(u.domain):
        total = float(u.array.sum(where=u.domain.inside))
    elif u.degree <= 2:
        total = _trapezoidal(u)
    else:
        total = _over_boxes(u) + _over_prisms(u)
    return float(total * grid.h**grid.dim)


def axis_weight(gradient: Floats, outwards: Floats) -> Floats:
    """A smooth partition of unity over the axes, at points of the boundary.

    The result is the weight of the axis along the unit vector `outwards`, where ∇φ is `gradient`.
    Both are (dim, count). It vanishes where that axis grazes the boundary. Source: Beale, Ying
    and Wilson, A simple method for computing singular or nearly singular integrals on closed
    surfaces (2016), here with a polynomial in place of their bump function.
    """
    normal = gradient / np.abs(gradient).max(axis=0).clip(min=np.finfo(float).tiny)
    weights = (normal**2 - _GRAZING**2).clip(min=0) ** 6
    return (weights * (normal * outwards > 0)).sum(axis=0) / weights.sum(axis=0).clip(min=1e-9)


def _trapezoidal(u: Reconstruction) -> float:
    """The trapezoidal rule on whole cells, and on cut ones Kuhn's simplices clipped at φ = 0."""
    domain, grid = u.domain, u.domain.grid
    corners = cell_corners(grid.dim)
    nodes = (corners @ grid.strides)[:, None] + _cut_cells(domain)
    phi, values = sampled_phi(domain, nodes), u.array.ravel()[nodes]
    inside = ~np.isnan(values)
    total = u.array.sum(where=domain.inside) - values[inside].sum() / len(corners)

    # An outside corner takes its value from the plane about the nearest inside one of its cell.
    corner, cell = np.nonzero(~inside)
    pattern = np.packbits(inside, axis=0, bitorder="little")[0]
    source = _nearest_corners(corners)[corner, pattern[cell]]
    planes = fit(u.array, nodes[source, cell], 1)
    values[~inside] = planes((corners[corner] - corners[source]).T.astype(float))

    # A linear function's mean over a simplex is its mean at the vertices. φ = 0 counts as inside,
    # so that a simplex in a polygon's corner, with all its vertices on the boundary, is not lost.
    for simplex in cell_simplices([2**axis for axis in range(grid.dim)]):
        own_phi = phi[simplex]
        for batch, fraction in clip.inside_part(own_phi, own_phi <= 0, values[simplex]):
            total += np.sum(fraction * sum(batch.vertices)) / math.factorial(grid.dim + 1)
    return float(total)


def _nearest_corners(corners: Ints) -> Ints:
    """For each corner, and each set of corners as the bits of a number, the set's nearest."""
    apart = np.abs(corners[:, None] - corners).sum(axis=2)
    member = np.arange(2 ** len(corners))[:, None] >> np.arange(len(corners)) & 1
    return np.where(member, apart[:, None], len(corners)).argmin(axis=2)


def _cut_cells(domain: Domain) -> Ints:
    """The lowest corner of each cell that has a cut edge."""
    node, axis, sign = domain.cuts
    strides = np.array(domain.grid.strides)
    lower = np.where(sign < 0, node - strides[axis], node)
    return domain.grid.distinct(
        lower[corner[axis] == 0] - corner @ strides for corner in cell_corners(len(strides))
    )


def _over_boxes(u: Reconstruction) -> float:
    """Each inside node's fit, integrated over the box of one cell's size around the node."""
    total, nodes = 0.0, u.domain.nodes
    for chunk in np.array_split(nodes, len(nodes) // _CHUNK + 1):
        fits = u.fits(chunk)
        moments = np.where(fits.powers % 2, 0, 0.5**fits.powers / (fits.powers + 1)).prod(axis=1)
        total += moments @ fits.coefficients.sum(axis=1)
    return total


def _over_prisms(u: Reconstruction) -> float:
    """The signed integral over the gap between the boxes' staircase and the boundary.

    Each cut edge pierces one face of the staircase, on which a prism stands that ends on the
    boundary. The prisms along any one axis fill the whole gap, so each is weighted by
    `axis_weight`. That leaves smooth integrands, for Gauss–Legendre quadrature.
    """
    domain, dim = u.domain, u.domain.grid.dim
    node, axis, sign = domain.cuts
    nodal_phi = np.full(domain.grid.shape, np.nan)
    near = band(domain, u.degree + 1, u.degree + 1)
    nodal_phi.flat[near] = domain.sample(domain.phi, near)
    for k in range(dim):
        nodal_phi.swapaxes(0, k)[[0, -1]] = np.nan
    phi, fits = fit(nodal_phi, node, u.degree), u.fits(node)
    slopes = [phi.derivative(k) for k in range(dim)]

    along = np.eye(dim)[:, axis]
    outwards = along * sign
    across = [np.roll(along, k, axis=0) for k in range(1, dim)]
    abscissae, weights = np.polynomial.legendre.leggauss(u.degree // 2 + 2)
    gauss = list(zip(abscissae / 2, weights / 2, strict=True))  # on [−½, ½]
    total = 0.0
    for on_face in itertools.product(gauss, repeat=dim - 1):
        foot = outwards / 2 + sum(x * side for (x, _), side in zip(on_face, across, strict=True))
        area = math.prod(weight for _, weight in on_face)
        height = _height(phi, slopes, foot, outwards)
        for x, weight in gauss:
            point = foot + (0.5 + x) * height * outwards
            gradient = np.array([slope(point) for slope in slopes])
            total += weight * area * (height * axis_weight(gradient, outwards)) @ fits(point)
    return total


def _height(phi: Polynomials, slopes: list[Polynomials], foot: Floats, outwards: Floats) -> Floats:
    """The signed height of the boundary above `foot`, or 0 if it is not near."""

    def phi_and_slope(height: Floats) -> tuple[Floats, Floats]:
        point = foot + height * outwards
        gradient = np.array([slope(point) for slope in slopes])
        return phi(point), (gradient * outwards).sum(axis=0)

    return newton_distance(phi_and_slope, foot.shape[1], _TALLEST)
