"""Interpolation at any points of a domain, from the values at its inside nodes alone."""

import copy
from collections.abc import Sequence

import numpy as np

from phifd._util.arrays import Bools, Floats, Ints, chunks
from phifd.geometry.domain import Domain
from phifd.geometry.field import central_weights
from phifd.geometry.grid import Grid
from phifd.geometry.reconstruction.fit import Polynomials, fit
from phifd.geometry.reconstruction.locator import ON_INTERFACE, Locator
from phifd.geometry.reconstruction.regions import Regions
from phifd.geometry.reconstruction.singular import Singularity
from phifd.geometry.roots import crossing

_CHUNK = 200_000  # points that are worked on at once
_CACHE_SIZE = 5_000_000  # coefficients


class Reconstruction:
    """An interpolant of the nodal `values` on `domain`, exact for polynomials of `degree`.

    It blends the least-squares fits about the inside corners of a point's cell, with multilinear
    weights as a partition of unity. For smooth values its error is of order `degree` + 1, and its
    gradient's of order `degree`, up to the boundary. It needs no boundary data, and never draws on
    values across a gap in the domain or an interface between `regions`. On an interface it takes
    the side with the larger a, where u varies less. Near a corner it subtracts the `singularities`
    from u before fitting.

    Points are arrays (dim, count). A little outside the domain, the fits are extrapolated;
    `locator.contains` tells where that is so. A point with no inside node within reach gives NaN.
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
        self._cache: Polynomials | None = None
        self._cache_size = 0
        self.locator = Locator(domain, regions)

    def with_cached_fits(self) -> "Reconstruction":
        """A copy that caches its fits, which are costly near the boundary.

        Its rounding errors then depend on the order of the calls.
        """
        other = copy.copy(self)
        other._cache_size = _CACHE_SIZE
        return other

    def linear(self) -> "Reconstruction":
        """The same values with fits of degree 1, which are far cheaper."""
        other = copy.copy(self)
        other.degree, other._cache = 1, None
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
        materials : the material of each point, which picks the side of an interface, if known
        blend : without it, only the nearest fit serves, which is faster but not continuous
        """
        result = np.full((1 + len(points) if gradient else 1, points.shape[1]), np.nan)
        for chunk in chunks(points.shape[1], _CHUNK):
            batch = points[:, chunk]
            sides = self.locator.sides(batch) if materials is None else materials[chunk]
            nodes, weights = self.locator.sources(batch, sides, blend)
            corner, point = np.nonzero(weights)
            terms = self._about(nodes[corner, point], batch[:, point], gradient)
            total = weights.sum(axis=0)
            for row, term in zip(result, terms * weights[corner, point], strict=True):
                sums = np.bincount(point, term, len(total))
                np.divide(sums, total, out=row[chunk], where=total > 0)
        return result

    def nodal_gradients(self) -> Floats:
        """The gradient at `domain.nodes`: central differences if possible, else from the fits."""
        grid, nodes, flat = self.domain.grid, self.domain.nodes, self.array.ravel()
        weights = central_weights(self.degree + self.degree % 2) / grid.h
        result = np.zeros((grid.dim, len(nodes)))
        for slope, stride in zip(result, grid.strides, strict=True):
            for k, weight in enumerate(weights, 1):
                ahead, behind = nodes + k * stride, nodes - k * stride
                slope += weight * (flat.take(ahead, mode="clip") - flat.take(behind, mode="clip"))
                if self.locator.region is not None:
                    foreign = self.locator.foreign(nodes, np.array([ahead, behind]))
                    slope[foreign.any(axis=0)] = np.nan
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
        """The fits about `nodes`, from the cache as far as it has them."""
        cached = self._cache  # read once, since another thread may replace it
        missing = nodes if cached is None else nodes[~np.isin(nodes, cached.nodes)]
        fits = fit(self.array, missing, self.degree, self.locator.region)
        self._bridge_thin_layers(fits)
        if cached is not None:
            fits = fits.joined(cached).about(nodes)
        if fits.coefficients.size < self._cache_size:
            self._cache = fits
        return fits

    def _fits_of(self, corner: Singularity, nodes: Ints) -> Polynomials:
        """The fits of a singular part, from its values on a patch of the grid around `nodes`."""
        grid, index = self.domain.grid, np.array(self.domain.grid.indices(nodes))
        low = (index.min(axis=1) - self.degree - 1).clip(min=0)
        window = tuple(map(slice, low, index.max(axis=1) + self.degree + 2))
        patch = Grid(tuple(x[kept] for x, kept in zip(grid.axes, window, strict=True)), grid.h)
        values = corner.sample(np.array(patch.points(np.arange(patch.size))))[0]
        values = np.where(self.domain.inside[window], values.reshape(patch.shape), np.nan)
        regions = None if self.locator.region is None else self.locator.region[window].copy()
        return fit(values, patch.strides @ (index - low[:, None]), self.degree, regions)

    def _bridge_thin_layers(self, fits: Polynomials) -> None:
        """Across a layer of one node a fit has no slope, so take it from the flux, in place.

        An edge that is cut at θ carries the flux (uⱼ − uᵢ)/(θ/aᵢ + (1 − θ)/aⱼ).
        """
        if not (self.regions and self.regions.continuous):
            return
        assert self.locator.a is not None
        grid, u, a = self.domain.grid, self.array.ravel(), self.locator.a.ravel()
        for unit, stride in zip(np.eye(grid.dim), grid.strides, strict=True):
            slope = fits.coefficients[(fits.powers == unit).all(axis=1).argmax()]
            steps = np.array([[stride], [-stride]])
            around = fits.nodes + steps
            thin = self.locator.foreign(fits.nodes, around).all(axis=0)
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
        assert self.locator.material is not None
        theta, grid = np.full(len(nodes), 0.5), self.domain.grid
        own, other = self.locator.material.take(nodes), self.locator.material.take(others)
        for k, level_set in enumerate(self.regions.level_sets):
            edges = np.flatnonzero((own == k) & (other != k))
            inner, outer = np.array(grid.points(nodes[edges])), np.array(grid.points(others[edges]))
            if len(edges):
                cut = (level_set(*inner) < 0) & (level_set(*outer) >= 0)
                theta[edges[cut]] = crossing(level_set, inner[:, cut], outer[:, cut])[0]
        return theta.clip(min=ON_INTERFACE)
