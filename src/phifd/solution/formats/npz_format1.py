"""Format 1 of a solution holds no integral. This gives the one that it had at second order."""

import math

import numpy as np

from phifd._util.arrays import Ints
from phifd.geometry import Domain
from phifd.geometry.grid import cell_corners
from phifd.geometry.reconstruction.fit import fit
from phifd.geometry.reconstruction.interpolant import Reconstruction
from phifd.geometry.reconstruction.locator import at_nodes
from phifd.geometry.simplex import clip
from phifd.geometry.simplex.kuhn import cell_simplices


def trapezoidal_integral(u: Reconstruction) -> float:
    """The trapezoidal rule on whole cells, and on cut ones Kuhn's simplices clipped at φ = 0."""
    domain, grid = u.domain, u.domain.grid
    corners = cell_corners(grid.dim)
    nodes = (corners @ grid.strides)[:, None] + _cut_cells(domain)
    phi, values = at_nodes(domain, domain.phi, nodes), u.array.ravel()[nodes]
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
    return float(total * grid.h**grid.dim)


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
