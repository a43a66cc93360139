"""The integral of a reconstruction over its domain."""

import itertools
import math

import numpy as np

from phifd._util.arrays import Floats, Ints
from phifd.geometry import Domain
from phifd.geometry.level_set import is_voxels
from phifd.geometry.reconstruction.extension import band
from phifd.geometry.reconstruction.fit import Polynomials, fit
from phifd.geometry.reconstruction.interpolant import Reconstruction, corners, sampled_phi

_GRAZING = 0.3  # the component of the normal below which an axis takes no share
_TALLEST = 3.0  # cells; no prism on a smooth boundary is as tall
_NEWTON_STEPS = 4


def integral(u: Reconstruction) -> float:
    """∫u, to the order of the reconstruction's degree if the boundary is smooth."""
    grid = u.domain.grid
    if is_voxels(u.domain):
        cells = float(u.array.sum(where=u.domain.inside))
    else:
        cells = _by_simplices(u) if u.degree <= 2 else _over_boxes(u) + _over_prisms(u)
    return float(cells * grid.h**grid.dim)


def _by_simplices(u: Reconstruction) -> float:
    """The trapezoidal rule on whole cells, and on cut ones simplices clipped at φ = 0."""
    domain, grid, bits = u.domain, u.domain.grid, corners(u.domain.grid.dim)
    nodes = (bits @ grid.strides)[:, None] + _cut_cells(domain)
    phi, values = sampled_phi(domain, nodes), u.array.ravel()[nodes]
    inside = ~np.isnan(values)
    total = u.array.sum(where=domain.inside) - values[inside].sum() / len(bits)

    # An outside corner takes its value from the plane about the nearest inside one of its cell.
    corner, cell = np.nonzero(~inside)
    source = _nearest_corners(bits)[corner, np.packbits(inside, axis=0, bitorder="little")[0, cell]]
    planes = fit(u.array, nodes[source, cell], 1)
    values[~inside] = planes((bits[corner] - bits[source]).T.astype(float))

    for order in itertools.permutations(range(grid.dim)):  # Kuhn's simplices
        simplex = np.cumsum([0, *(1 << axis for axis in order)])
        total += _clipped(phi[simplex], values[simplex]) / math.factorial(grid.dim)
    return float(total)


def _nearest_corners(bits: Ints) -> Ints:
    """For each corner, and each set of corners as the bits of a number, the set's nearest."""
    apart = np.abs(bits[:, None] - bits).sum(axis=2)
    member = np.arange(2 ** len(bits))[:, None] >> np.arange(len(bits)) & 1
    return np.where(member, apart[:, None], len(bits)).argmin(axis=2)


def _cut_cells(domain: Domain) -> Ints:
    """The lowest corner of each cell that has a cut edge."""
    (node, axis, sign), grid = domain.cuts, domain.grid
    strides = np.array(grid.strides)
    lower = node - (sign < 0) * strides[axis]
    return grid.distinct(lower[bits[axis] == 0] - bits @ strides for bits in corners(grid.dim))


def _clipped(phi: Floats, u: Floats) -> float:
    """Σ ∫u over the parts with φ ≤ 0 of simplices of volume 1, a column each. Both are linear.

    Let P(i, 0) be inside vertex i, and P(i, j) the crossing on its edge to outside vertex j. Each
    path through them on which i and j never fall spans one simplex of the part.
    """
    size, total = len(phi), 0.0
    signs = np.packbits(phi <= 0, axis=0, bitorder="little")[0]
    for pattern in range(1, 2**size):
        chosen, within = np.flatnonzero(signs == pattern), pattern >> np.arange(size) & 1 > 0
        heights, values = phi.take(chosen, axis=1), u.take(chosen, axis=1)
        low, inner = heights[within, None], values[within, None]
        theta = low / (low - heights[~within])
        lattice = np.hstack([inner, inner + theta * (values[~within] - inner)])
        for across in itertools.combinations(range(size - 1), size - len(low)):
            i, j, volume, summed = 0, 0, 1.0, lattice[0, 0]
            for move in range(size - 1):
                if move in across:
                    volume, j = volume * theta[i, j], j + 1
                else:
                    i += 1
                    volume = volume * (1 - theta[i, j - 1]) if j else volume
                summed = summed + lattice[i, j]
            total += float(np.sum(volume * summed)) / size
    return total


def _over_boxes(u: Reconstruction) -> float:
    """Each inside node's fit, integrated over the box of one cell's size around the node."""
    total, nodes = 0.0, u.domain.nodes
    for part in np.array_split(nodes, len(nodes) // 100_000 + 1):
        fits = u.fits(part)
        moments = np.where(fits.powers % 2, 0, 0.5**fits.powers / (fits.powers + 1)).prod(axis=1)
        total += moments @ fits.coefficients.sum(axis=1)
    return total


def _over_prisms(u: Reconstruction) -> float:
    """The signed integral over what lies between the boxes' staircase and the boundary.

    Each cut edge pierces one face of the staircase, on which a prism stands that ends on the
    boundary. The prisms along any one axis fill the whole gap, so the axes share it by smooth
    weights. Those vanish where an axis grazes the boundary, which leaves smooth integrands.
    """
    domain, dim = u.domain, u.domain.grid.dim
    node, axis, sign = domain.cuts
    nodal = np.full(domain.grid.shape, np.nan)
    near = band(domain, u.degree + 1, u.degree + 1)
    nodal.flat[near] = domain.sample(domain.phi, near)
    for ends in range(dim):
        nodal.swapaxes(0, ends)[[0, -1]] = np.nan
    phi, fits = fit(nodal, node, u.degree), u.fits(node)
    slopes = [phi.derivative(a) for a in range(dim)]

    along = np.eye(dim)[:, axis]
    outwards, across = along * sign, [np.roll(along, k, axis=0) for k in range(1, dim)]
    places, weights = np.polynomial.legendre.leggauss(u.degree // 2 + 2)
    gauss, total = list(zip(places / 2, weights / 2, strict=True)), 0.0
    for spot in itertools.product(gauss, repeat=dim - 1):
        foot = outwards / 2 + sum(x * side for (x, _), side in zip(spot, across, strict=True))
        height = _height(phi, slopes, foot, outwards)
        for place, weight in gauss:
            point = foot + (0.5 + place) * height * outwards
            portion = share(np.array([slope(point) for slope in slopes]), outwards)
            total += weight * math.prod(w for _, w in spot) * (height * portion) @ fits(point)
    return total


def _height(phi: Polynomials, slopes: list[Polynomials], foot: Floats, outwards: Floats) -> Floats:
    """How far from `foot` φ vanishes, by Newton's method; 0 if it does not nearby."""
    height = np.zeros(foot.shape[1])
    for _ in range(_NEWTON_STEPS):
        point = foot + height * outwards
        rise = sum(slope(point) * part for slope, part in zip(slopes, outwards, strict=True))
        step = np.divide(phi(point), rise, out=np.full(len(height), np.inf), where=rise > 0)
        height = (height - step).clip(-_TALLEST, _TALLEST)
    return np.where(np.abs(height) < _TALLEST, height, 0)


def share(gradient: Floats, outwards: Floats) -> Floats:
    """The weight of the axis of `outwards`. Those of all axes add up to 1."""
    normal = gradient / np.abs(gradient).max(axis=0).clip(min=np.finfo(float).tiny)
    weights = (normal**2 - _GRAZING**2).clip(min=0) ** 6
    return (weights * (normal * outwards > 0)).sum(axis=0) / weights.sum(axis=0).clip(min=1e-9)
