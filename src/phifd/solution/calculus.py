"""Gradient, point values and integral of nodal values, to second order up to the boundary.

`u` is an array of the grid's shape, extended across the boundary.
"""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from phifd.arrays import Floats, Ints
from phifd.problem import Domain, Grid

_ON_BOUNDARY = 0.05  # of a cell: how far outside a point still gets a value


def gradient(u: Floats, domain: Domain) -> Floats:
    """Central differences at the inside nodes, and NaN elsewhere. The first index is the axis."""
    grid, nodes, flat = domain.grid, domain.nodes, u.ravel()
    result = np.full((grid.dim, grid.size), np.nan)
    for component, stride in zip(result, grid.strides, strict=True):
        component[nodes] = (flat[nodes + stride] - flat[nodes - stride]) / (2 * grid.h)
    return result.reshape(grid.dim, *grid.shape)


def interpolate(u: Floats, domain: Domain, point: Sequence[Floats]) -> Floats:
    """Multilinear values at points given by flat arrays, and NaN outside the domain."""
    grid = domain.grid
    position = (np.array(point) - np.array(grid.box)[:, :1]) / grid.h
    last = np.array(grid.shape)[:, None] - 1
    on_grid = (np.abs(position - last / 2) <= last / 2 + _ON_BOUNDARY).all(axis=0)
    position = np.where(on_grid, position, 0)
    cell = position.astype(np.intp).clip(0, last - 1)
    corners = _corners(grid)[:, :, None]
    nodes = np.array(grid.strides) @ (cell + corners)
    weights = np.where(corners, position - cell, 1 - position + cell).prod(axis=1)
    values = np.where(on_grid, (weights * u.flat[nodes]).sum(axis=0), np.nan)

    doubtful = np.flatnonzero(np.isfinite(values) & ~domain.inside.flat[nodes].all(axis=0))
    slack = _ON_BOUNDARY * np.ptp(_phi(domain, nodes[:, doubtful]), axis=0)
    values[doubtful[domain.phi(*(x[doubtful] for x in point)) > slack]] = np.nan
    return values


def integral(u: Floats, domain: Domain) -> float:
    """The trapezoidal rule on whole cells, and on cut ones simplices clipped at φ = 0."""
    grid, corners = domain.grid, _corners(domain.grid)
    views = [tuple(slice(1, None) if c else slice(-1) for c in corner) for corner in corners]
    inside = [domain.inside[view] for view in views]
    whole, touched = np.all(inside, axis=0), np.any(inside, axis=0)
    total = sum(u[view].sum(where=whole) for view in views) / len(corners)

    nodes = (np.argwhere(touched & ~whole)[:, None] + corners) @ grid.strides
    phi, values = _phi(domain, nodes), u.flat[nodes]
    for order in itertools.permutations(range(grid.dim)):  # Kuhn's simplices
        simplex = np.cumsum([0, *(1 << axis for axis in order)])
        total += _clipped(phi[:, simplex], values[:, simplex]) / math.factorial(grid.dim)
    return float(total * grid.h**grid.dim)


def _clipped(phi: Floats, u: Floats) -> float:
    """Σ ∫u over the parts with φ ≤ 0 of simplices of volume 1, on which both are linear.

    A simplex with both signs is split where φ vanishes on an edge, until there is none.
    """
    total, volume = 0.0, np.ones(len(phi))
    while len(phi):
        lowest, highest = phi.min(axis=1), phi.max(axis=1)
        total += float(volume[highest <= 0] @ u[highest <= 0].mean(axis=1))
        mixed = (lowest < 0) & (highest > 0)
        phi, u, volume, rows = phi[mixed], u[mixed], volume[mixed], np.arange(mixed.sum())
        low, high = phi.argmin(axis=1), phi.argmax(axis=1)
        theta = phi[rows, low] / (phi[rows, low] - phi[rows, high])
        crossing = (1 - theta) * u[rows, low] + theta * u[rows, high]
        # The crossing replaces the outer end of the edge in one half, and the inner in the other.
        phi, u = np.tile(phi, (2, 1)), np.tile(u, (2, 1))
        replaced = np.arange(len(phi)), np.concatenate([high, low])
        phi[replaced], u[replaced] = 0, np.tile(crossing, 2)
        volume = np.concatenate([theta * volume, (1 - theta) * volume])
    return total


def _corners(grid: Grid) -> Ints:
    return np.array(list(itertools.product((0, 1), repeat=grid.dim)))


def _phi(domain: Domain, nodes: Ints) -> Floats:
    distinct, places = np.unique(nodes, return_inverse=True)
    return domain.sample(domain.phi, distinct)[places]
