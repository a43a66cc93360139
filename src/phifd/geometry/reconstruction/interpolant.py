"""Interpolation at any points of a domain, from the values at its inside nodes alone."""

import copy
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from phifd._util.arrays import Bools, Floats, Ints
from phifd.geometry.domain import Domain
from phifd.geometry.field import Field, Nodal, central_weights
from phifd.geometry.grid import Grid, cell_corners
from phifd.geometry.reconstruction.fit import Polynomials, fit
from phifd.geometry.reconstruction.regions import Regions
from phifd.geometry.reconstruction.singular import Singularity
from phifd.geometry.roots import crossing

LAYERS = 3  # of cells beyond the inside nodes, into which a sharp corner of the domain may reach
_ON_BOUNDARY = 0.05  # of a cell: how far outside a point still belongs to the domain
_ON_INTERFACE = 1e-6  # of a cell
_CHUNK = 200_000  # points that are worked on at once
_KEPT = 5_000_000  # coefficients
ANY = -1  # in place of a material


class Reconstruction:
    """An interpolant of the nodal `values` on `domain`, exact for polynomials of `degree`.

    It blends the least-squares fits about the inside corners of a point's cell, with multilinear
    weights as a partition of unity. For smooth values its error is of order `degree` + 1, and its
    gradient's of order `degree`, up to the boundary. It needs no boundary data, and never draws on
    values across a gap in the domain or an interface between `regions`. On an interface it takes
    the stiffer side, where u varies less. Near a corner it fits u less its `singularities`.

    Points are arrays (dim, count). A little outside the domain, the fits are extrapolated;
    `contains` tells where that is so. A point with no inside node within reach gives NaN.
    """

    def __init__(
        self,
        domain: Domain,
        values: Floats,
        degree: int,
        regions: Regions | None = None,
        singularities: Sequence[Singularity] = (),
    ) -> None:
        self.domain, self.degree = domain, degree
        self.regions, self.singularities = regions, singularities
        self.array = domain.spread(values)
        self._kept: Polynomials | None = None
        self._region = spread_labels(domain, regions.region) if regions else None
        self._material = spread_labels(domain, regions.material) if regions else None
        self._a = domain.spread(regions.a, 0.0) if regions else None

    def linear(self) -> "Reconstruction":
        """The same values with fits of degree 1, which are far cheaper."""
        other = copy.copy(self)
        other.degree, other._kept = 1, None
        return other

    def values(self, points: Floats) -> Floats:
        return self.sample(points)[0]

    def gradients(self, points: Floats) -> Floats:
        return self.sample(points, gradient=True)[1:]

    def sample(
        self,
        points: Floats,
        materials: Ints | None = None,
        *,
        gradient: bool = False,
        blend: bool = True,
    ) -> Floats:
        """A row of values and, if asked for, one for each component of the gradient.

        Parameters
        ----------
        materials : the side from which each point is seen, if that is known
        blend : without it, only the nearest fit serves, which is faster but not continuous
        """
        result = np.full((1 + gradient * len(points), points.shape[1]), np.nan)
        for start in range(0, points.shape[1], _CHUNK):
            chunk = slice(start, start + _CHUNK)
            batch = points[:, chunk]
            sides = self._sides(batch) if materials is None else materials[chunk]
            nodes, weights = self._sources(batch, sides, blend)
            corner, point = np.nonzero(weights)
            terms = self._about(nodes[corner, point], batch[:, point], gradient)
            total = weights.sum(axis=0)
            for row, term in zip(result, terms * weights[corner, point], strict=True):
                sums = np.bincount(point, term, len(total))
                np.divide(sums, total, out=row[chunk], where=total > 0)
        return result

    def nodal_gradients(self) -> Floats:
        """The gradient at `domain.nodes`: central differences where they fit, else the fits'."""
        grid, nodes, flat = self.domain.grid, self.domain.nodes, self.array.ravel()
        weights = central_weights(self.degree + self.degree % 2) / grid.h
        result = np.zeros((grid.dim, len(nodes)))
        for slope, stride in zip(result, grid.strides, strict=True):
            for k, weight in enumerate(weights, 1):
                ahead, behind = nodes + k * stride, nodes - k * stride
                slope += weight * (flat.take(ahead, mode="clip") - flat.take(behind, mode="clip"))
                if self._region is not None:
                    slope[self._foreign(nodes, ahead) | self._foreign(nodes, behind)] = np.nan
        result[:, self.near_corners()] = np.nan
        near = np.isnan(result).any(axis=0)
        fitted = self._about(nodes[near], np.array(grid.points(nodes[near])), gradient=True)[1:]
        result[:, near] = np.where(np.isnan(result[:, near]), fitted, result[:, near])
        return result

    def near_corners(self) -> Bools:
        """Which of `domain.nodes` have a fit with a singular part."""
        near = np.zeros(len(self.domain.nodes), dtype=bool)
        if self.singularities:
            places = np.array(self.domain.grid.points(self.domain.nodes))
            for corner in self.singularities:
                near |= corner.distance(places) < corner.reach(self.domain.grid.h, self.degree)
        return near

    def contains(self, points: Floats) -> Bools:
        """Whether the points lie in the domain or on its boundary."""
        result, _, nodes = self._cells(points)
        cut = np.flatnonzero(result & ~self.domain.inside.ravel()[nodes].all(axis=0))
        result[cut] = self.domain.phi(*points[:, cut]) <= self._tolerance(nodes[:, cut])
        return result

    def _about(self, nodes: Ints, points: Floats, gradient: bool) -> Floats:
        """The rows of `sample`, at each point from the fit about its node."""
        grid = self.domain.grid

        def rows(fits: Polynomials, offset: Floats) -> Floats:
            return np.vstack([fits(offset), *(fits.gradient(offset) / grid.h if gradient else ())])

        centres = np.array(grid.points(nodes))
        offset = (points - centres) / grid.h
        result = rows(self._fits(nodes), offset)
        for corner in self.singularities:
            near = corner.distance(centres) < corner.reach(self.domain.grid.h, self.degree)
            if near.any():
                exact = corner.sample(points[:, near])[: len(result)]
                result[:, near] += exact - rows(self._fits_of(corner, nodes[near]), offset[:, near])
        return result

    def _fits(self, nodes: Ints) -> Polynomials:
        """The fits about `nodes`. They are dear near the boundary, so some are kept."""
        kept = self._kept  # read once, since another thread may replace it
        missing = nodes if kept is None else nodes[~np.isin(nodes, kept.nodes)]
        fits = fit(self.array, missing, self.degree, self._region)
        self._bridge_thin_layers(fits)
        if kept is not None:
            fits = fits.joined(kept).about(nodes)
        if fits.coefficients.size < _KEPT:
            self._kept = fits
        return fits

    def _fits_of(self, corner: Singularity, nodes: Ints) -> Polynomials:
        """The fits of a singular part, from its values on a patch of the grid around `nodes`."""
        grid, index = self.domain.grid, np.array(self.domain.grid.indices(nodes))
        low = (index.min(axis=1) - self.degree - 1).clip(min=0)
        window = tuple(map(slice, low, index.max(axis=1) + self.degree + 2))
        patch = Grid(tuple(x[kept] for x, kept in zip(grid.axes, window, strict=True)), grid.h)
        values = corner.sample(np.array(patch.points(np.arange(patch.size))))[0]
        values = np.where(self.domain.inside[window], values.reshape(patch.shape), np.nan)
        regions = None if self._region is None else self._region[window].copy()
        return fit(values, patch.strides @ (index - low[:, None]), self.degree, regions)

    def _bridge_thin_layers(self, fits: Polynomials) -> None:
        """Across a layer of one node a fit has no slope, so take it from the flux, in place.

        An edge that is cut at θ carries the flux (uⱼ − uᵢ)/(θ/aᵢ + (1 − θ)/aⱼ).
        """
        if not (self.regions and self.regions.continuous):
            return
        assert self._a is not None
        grid, u, a = self.domain.grid, self.array.ravel(), self._a.ravel()
        for unit, stride in zip(np.eye(grid.dim), grid.strides, strict=True):
            slope = fits.coefficients[(fits.powers == unit).all(axis=1).argmax()]
            steps = np.array([[stride], [-stride]])
            around = fits.nodes + steps
            thin = self._foreign(fits.nodes, around).all(axis=0)
            thin &= np.abs(slope) <= 1e-9 * np.nansum(np.abs(u[around] - u[fits.nodes]), axis=0)
            side, column = np.nonzero(thin & (a[around] > 0))
            i, j = fits.nodes[column], around[side, column]
            theta = self._crossings(i, j)
            each = (1 - 2 * side) * (u[j] - u[i]) / (theta + (1 - theta) * a[i] / a[j])
            # A flux found over a longer way within the layer is the more accurate.
            total = np.bincount(column, theta, len(slope))
            np.divide(np.bincount(column, theta * each, len(slope)), total, slope, where=total > 0)

    def _crossings(self, nodes: Ints, others: Ints) -> Floats:
        """The fraction of each edge, from a node to one of another region, up to the interface."""
        assert self.regions is not None
        assert self._material is not None
        theta, grid = np.full(len(nodes), 0.5), self.domain.grid
        own, other = self._material.take(nodes), self._material.take(others)
        for k, level_set in enumerate(self.regions.level_sets):
            edges = np.flatnonzero((own == k) & (other != k))
            inner, outer = np.array(grid.points(nodes[edges])), np.array(grid.points(others[edges]))
            if len(edges):
                cut = (level_set(*inner) < 0) & (level_set(*outer) >= 0)
                theta[edges[cut]] = crossing(level_set, inner[:, cut], outer[:, cut])[0]
        return theta.clip(min=_ON_INTERFACE)

    def _foreign(self, nodes: Ints, others: Ints) -> Bools:
        """Whether `others` are not in the regions of `nodes`."""
        assert self._region is not None
        return self._region.take(others, mode="clip") != self._region.take(nodes)

    def _sides(self, points: Floats) -> Ints:
        """For each point, the stiffest material that touches it."""
        sides = np.full(points.shape[1], ANY)
        if not (self.regions and self.regions.level_sets):
            return sides
        on_grid, _, cells = self._cells(points)
        for k in self.regions.stiffest_first:
            level_set, open_ = self.regions.level_sets[k], np.flatnonzero(on_grid & (sides == ANY))
            if not len(open_):
                break
            tolerance = np.full(len(open_), _ON_INTERFACE * self.domain.grid.h)
            if isinstance(level_set.function, Nodal):
                tolerance += 2 * _rounding(at_nodes(self.domain, level_set, cells[:, open_]))
            touches = level_set(*points[:, open_]) <= tolerance
            open_, tolerance = open_[touches], tolerance[touches]
            if not len(open_):
                continue
            # It may touch only from beyond a wall, so look a little way towards its nearest node.
            (node,), (weight,) = self._within(points[:, open_], np.full(len(open_), k))
            towards = 0.99 * points[:, open_] + 0.01 * np.array(self.domain.grid.points(node))
            sides[open_[(weight > 0) & (level_set(*towards) <= tolerance)]] = k
        return sides

    def _sources(self, points: Floats, sides: Ints, blend: bool) -> tuple[Ints, Floats]:
        """For each point, a column of the nodes whose fits serve it, and one of their weights."""
        nodes, weights = self._within(points, sides, blend)
        lost = np.flatnonzero((sides != ANY) & ~weights.any(axis=0))
        if len(lost):  # in a piece of a material that holds no node
            anywhere = np.full(len(lost), ANY)
            nodes[:, lost], weights[:, lost] = self._within(points[:, lost], anywhere, blend)
        return nodes, weights

    def _within(self, points: Floats, sides: Ints, blend: bool = False) -> tuple[Ints, Floats]:
        """`_sources`, strictly from the material that `sides` names."""
        on_grid, within, nodes = self._cells(points)
        weights: Floats = np.ones((1, len(sides)))
        for fraction in within:
            weights = np.vstack(list(weights[:, None] * [1 - fraction, fraction]))
        usable = self._holds(nodes, sides) & on_grid
        weights = weights.clip(min=1e-30) * usable
        if self._a is None:
            first = weights.argmax(axis=0)
        else:  # On a face between two phases, the stiffer wins.
            nearest = weights >= (1 - 10 * _ON_INTERFACE) * weights.max(axis=0)
            first = (nearest * self._a.take(nodes)).argmax(axis=0)
            usable &= ~self._foreign(nodes[first, np.arange(len(first))], nodes)
        isolated = np.flatnonzero(on_grid & ~usable.any(axis=0))
        found = self._nearest(points[:, isolated], nodes[:, isolated], sides[isolated])
        if blend:
            weights *= _connected(usable, first)
        else:
            nodes, weights = (np.take_along_axis(x, first[None], 0) for x in (nodes, weights))
        nodes[0, isolated], weights[0, isolated] = found
        return nodes, weights

    def _holds(self, nodes: Ints, sides: Ints) -> Bools:
        """Whether `nodes` are inside, and of the materials `sides`."""
        holds = self.domain.inside.take(nodes)
        if self._material is not None:
            holds &= (sides == ANY) | (self._material.take(nodes) == sides)
        return holds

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

    def _tolerance(self, cells: Ints) -> Floats:
        """How far above 0 φ may be on the boundary, in the cells with these corners."""
        phi = at_nodes(self.domain, self.domain.phi, cells)
        return _ON_BOUNDARY * np.ptp(phi, axis=0) + _rounding(phi)

    def _nearest(self, points: Floats, cells: Ints, sides: Ints) -> tuple[Ints, Bools]:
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
            visible = np.flatnonzero(self._holds(nodes, sides) & within_reach & (length < least))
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


def _rounding(level: Floats) -> Floats:
    """By how much a level set that is known only at nodes may round off a corner in each cell.

    That is measured by the part of its values at the cell's corners, a column, that is not linear.
    """
    plane = np.column_stack([np.ones(len(level)), cell_corners(len(level).bit_length() - 1)])
    return np.ptp(level - plane @ np.linalg.pinv(plane) @ level, axis=0)


def spread_labels(domain: Domain, labels: Ints) -> Ints:
    """The labels of the inside nodes as an array of the grid's shape, with −1 outside."""
    array: NDArray[Any] = np.full(domain.grid.shape, -1, dtype=np.int32)
    array[domain.inside] = labels
    return array


def at_nodes(domain: Domain, field: Field, nodes: Ints) -> Floats:
    """A field at an array of nodes. If they are many, it is evaluated only once for each."""
    if nodes.size < domain.grid.size / 100:
        return domain.sample(field, nodes.ravel()).reshape(nodes.shape)
    distinct, values = domain.grid.distinct([nodes]), np.empty(domain.grid.size)
    values[distinct] = domain.sample(field, distinct)
    return values[nodes]
