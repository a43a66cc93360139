"""Interpolation at any points of a domain, from the values at its inside nodes alone."""

import itertools
from collections.abc import Iterator

import numpy as np

from phifd._util.arrays import Bools, Floats, Ints
from phifd.geometry.domain import Domain
from phifd.geometry.field import central_weights
from phifd.geometry.grid import cell_corners
from phifd.geometry.reconstruction.fit import Polynomials, fit

LAYERS = 3  # of cells beyond the inside nodes, into which a sharp corner of the domain may reach
_ON_BOUNDARY = 0.05  # of a cell: how far outside a point still belongs to the domain
_CHUNK = 50_000  # points that are worked on at once


class Reconstruction:
    """An interpolant of the nodal `values` on `domain`, exact for polynomials of `degree`.

    It blends the least-squares fits about the inside corners of a point's cell, with multilinear
    weights as a partition of unity. For smooth values its error is of order `degree` + 1, and its
    gradient's of order `degree`, up to the boundary. It needs no boundary data, and never draws on
    values across a gap in the domain.

    Points are arrays (dim, count). A little segment outside the domain, the fits are extrapolated;
    `contains` tells where that is so. A point with no inside node within reach gives NaN.
    """

    def __init__(self, domain: Domain, values: Floats, degree: int) -> None:
        self.domain, self.degree = domain, degree
        self.array = domain.spread(values)

    def fits(self, nodes: Ints) -> Polynomials:
        return fit(self.array, nodes, self.degree)

    def values(self, points: Floats) -> Floats:
        result = np.full(points.shape[1], np.nan)
        for served, point, weight, polynomials, offset in self._blend(points):
            result[served] = np.bincount(point, weight * polynomials(offset))
        return result

    def gradients(self, points: Floats) -> Floats:
        result = np.full(points.shape, np.nan)
        for served, point, weight, polynomials, offset in self._blend(points):
            result[:, served] = [
                np.bincount(point, weight * slope) for slope in polynomials.gradient(offset)
            ]
        return result / self.domain.grid.h

    def nodal_gradients(self) -> Floats:
        """The gradient at `domain.nodes`: central differences where they fit, else the fits'."""
        grid, nodes, flat = self.domain.grid, self.domain.nodes, self.array.ravel()
        weights = central_weights(self.degree + self.degree % 2)
        result = np.zeros((grid.dim, len(nodes)))
        for slope, stride in zip(result, grid.strides, strict=True):
            for k, weight in enumerate(weights, 1):
                ahead = flat.take(nodes + k * stride, mode="clip")
                behind = flat.take(nodes - k * stride, mode="clip")
                slope += weight * (ahead - behind)
        near = np.isnan(result).any(axis=0)
        fitted = self.fits(nodes[near]).gradient(np.zeros((grid.dim, near.sum())))
        result[:, near] = np.where(np.isnan(result[:, near]), fitted, result[:, near])
        return result / grid.h

    def contains(self, points: Floats) -> Bools:
        """Whether the points lie in the domain or on its boundary."""
        result, _, nodes = self._cells(points)
        cut = np.flatnonzero(result & ~self.domain.inside.ravel()[nodes].all(axis=0))
        result[cut] = self.domain.phi(*points[:, cut]) <= self._tolerance(nodes[:, cut])
        return result

    def _cells(self, points: Floats) -> tuple[Bools, Floats, Ints]:
        """Whether each point is on the grid, where it is in its cell, and the cell's corners."""
        grid = self.domain.grid
        position = (points - np.array(grid.box)[:, :1]) / grid.h
        last = np.array(grid.shape)[:, None] - 1
        on_grid = (np.abs(position - last / 2) <= last / 2 + _ON_BOUNDARY).all(axis=0)
        position = np.where(on_grid, position, 0)
        cell = position.astype(np.intp).clip(0, last - 1)
        nodes = (cell_corners(grid.dim) @ grid.strides)[:, None] + np.array(grid.strides) @ cell
        return on_grid, position - cell, nodes

    def _tolerance(self, nodes: Ints) -> Floats:
        """How far above 0 φ may be on the boundary, in the cells with these corners.

        A φ that is known only at nodes rounds off a corner of the shape. The part of its values
        in the cell that is not linear measures by how much.
        """
        phi, dim = sampled_phi(self.domain, nodes), self.domain.grid.dim
        plane = np.column_stack([np.ones(len(nodes)), cell_corners(dim)])
        nonlinear = phi - plane @ np.linalg.pinv(plane) @ phi
        return _ON_BOUNDARY * np.ptp(phi, axis=0) + np.ptp(nonlinear, axis=0)

    def _blend(self, points: Floats) -> Iterator[tuple[Ints, Ints, Floats, Polynomials, Floats]]:
        """Chunk by chunk: the points in reach, and each term's point, weight, fit and offset."""
        grid = self.domain.grid
        corners, origin = cell_corners(grid.dim)[:, :, None], np.array(grid.box)[:, :1]
        for start in range(0, points.shape[1], _CHUNK):
            batch = points[:, start : start + _CHUNK]
            on_grid, within, nodes = self._cells(batch)
            weights = np.where(corners, within, 1 - within).prod(axis=1).clip(min=1e-30)
            inside = self.domain.inside.ravel()[nodes] & on_grid
            weights *= _connected(inside, (weights * inside).argmax(axis=0))
            isolated = np.flatnonzero(on_grid & ~inside.any(axis=0))
            nearest, found = self._nearest(batch[:, isolated], nodes[:, isolated])
            nodes[0, isolated], weights[0, isolated] = nearest, found

            served = np.flatnonzero(weights.any(axis=0))
            corner, point = np.nonzero(weights[:, served])
            column = served[point]
            node, weight = nodes[corner, column], weights[corner, column]
            offset = (batch[:, column] - origin) / grid.h - grid.indices(node)
            weight /= np.bincount(point, weight)[point]
            yield start + served, point, weight, self.fits(node), offset

    def _nearest(self, points: Floats, cells: Ints) -> tuple[Ints, Bools]:
        """For points in a tip that holds no node: the nearest one in the line of sight, if any."""
        domain, grid = self.domain, self.domain.grid
        nearest, least = cells[0].copy(), np.full(cells.shape[1], np.inf)
        if not len(nearest):
            return nearest, np.isfinite(least)
        ceiling = domain.phi(*points).clip(min=0) + self._tolerance(cells)
        for offset in itertools.product(range(1 - LAYERS, LAYERS + 1), repeat=grid.dim):
            nodes = (cells[0] + np.dot(offset, grid.strides)).clip(0, grid.size - 1)
            segment = np.array(grid.points(nodes)) - points
            length = np.linalg.norm(segment, axis=0)
            within_reach = np.abs(segment).max(axis=0) <= LAYERS * grid.h
            visible = np.flatnonzero(domain.inside.ravel()[nodes] & within_reach & (length < least))
            if not len(visible):
                continue
            for t in np.linspace(0, 1, 2 * LAYERS + 2)[1:-1]:
                on_the_way = points[:, visible] + t * segment[:, visible]
                visible = visible[domain.phi(*on_the_way) <= ceiling[visible]]
            nearest[visible], least[visible] = nodes[visible], length[visible]
        return nearest, np.isfinite(least)


def _connected(inside: Bools, first: Ints) -> Bools:
    """Of each cell's inside corners, a column, those that its edges join to corner `first`."""
    number = np.arange(len(inside))
    dim = len(inside).bit_length() - 1
    reached = inside & (number[:, None] == first)
    for axis in list(range(dim)) * dim:
        reached |= inside & reached[number ^ (1 << axis)]
    return reached


def sampled_phi(domain: Domain, nodes: Ints) -> Floats:
    """φ at an array of nodes. If they are many, it is evaluated only once for each."""
    if nodes.size < domain.grid.size / 100:
        return domain.sample(domain.phi, nodes.ravel()).reshape(nodes.shape)
    distinct, values = domain.grid.distinct([nodes]), np.empty(domain.grid.size)
    values[distinct] = domain.sample(domain.phi, distinct)
    return values[nodes]
