"""One quadrature rule for the L2 norm of an error over the domain, whatever the method.

It is the tensor Gauss–Legendre rule in each cell that has an inside corner, without the points at
which φ ≥ 0. That is crude in a cut cell, but a norm of an error needs only a few percent of
accuracy.

For the same reason, the sum over a large grid's cells is estimated by stratified importance
sampling, which has no bias (Horvitz and Thompson, J. Am. Stat. Assoc. 47, 1952). The probabilities
favour the boundary and large errors, so that no corner is missed.
"""

from dataclasses import dataclass, replace

import numpy as np

from phifd._util.arrays import Floats, Ints
from phifd.geometry import Domain, Grid
from phifd.geometry.grid import cell_corners
from phifd.geometry.masks import dilate

GAUSS_POINTS = {1: 5, 2: 5, 3: 4}  # on each axis of a cell, by dimension
MAX_CELLS = {1: 10_000, 2: 2_000, 3: 800}


@dataclass(frozen=True)
class NormQuadrature:
    """The points and weights of a quadrature rule over a domain."""

    points: Floats  # (dim, count)
    weights: Floats
    anchors: Ints  # for each point, an inside node, at a corner of its cell if possible

    def norm(self, values: Floats) -> float:
        """The L2 norm of a function, or of a vector field that has a row for each axis."""
        return float(np.sqrt((np.square(values) @ self.weights).sum()))

    def anchored_in(self, sides: Ints, labels: Ints, grid: Grid) -> "NormQuadrature":
        """A copy in which a point whose anchor is of another material gets the nearest of its own.

        `sides` has the material of each point, and `labels` that of each node, or −1 outside.
        """
        from scipy.spatial import KDTree

        anchors, foreign = self.anchors.copy(), labels.take(self.anchors) != sides
        for k in np.unique(sides[foreign]):
            nodes = np.flatnonzero((labels == k) & dilate(labels != k, 2))
            if len(nodes):
                moved = foreign & (sides == k)
                tree = KDTree(np.transpose(grid.points(nodes)))
                anchors[moved] = nodes[tree.query(self.points[:, moved].T)[1]]
        return replace(self, anchors=anchors)


def quadrature(domain: Domain, errors: Floats, cells_at_most: int | None = None) -> NormQuadrature:
    """A rule over `domain`, whose sample favours cut cells and large nodal `errors`."""
    grid = domain.grid
    corners = cell_corners(grid.dim) @ grid.strides
    cells = grid.distinct(domain.nodes - corner for corner in corners)  # by their lowest corners
    inside, squares = domain.inside.ravel(), domain.spread(errors**2, 0.0).ravel()
    cut, error = np.zeros(len(cells), dtype=bool), np.zeros(len(cells))
    for corner in corners:
        cut |= ~inside[cells + corner]
        error += squares[cells + corner]
    importance = 1 + cut / cut.mean() + error / (error.mean() or 1)
    drawn, multiplicity = _stratified_sample(importance, cells_at_most or MAX_CELLS[grid.dim])

    cells = cells[drawn]
    anchors = cells + corners[inside[cells[:, None] + corners].argmax(axis=1)]
    offsets, weights = _gauss(grid.dim)
    points = np.array(grid.points(cells))[:, :, None] + grid.h * offsets[:, None]
    cell, point = np.nonzero(domain.phi(*points) < 0)
    volumes = multiplicity[cell] * weights[point] * grid.h**grid.dim
    return NormQuadrature(points[:, cell, point], volumes, anchors[cell])


def _gauss(dim: int) -> tuple[Floats, Floats]:
    """The points (dim, count) and the weights of the rule on the unit cube."""
    points, weights = np.polynomial.legendre.leggauss(GAUSS_POINTS[dim])
    index = np.indices([len(points)] * dim).reshape(dim, -1)
    return (points[index] + 1) / 2, (weights[index] / 2).prod(axis=0)


def _stratified_sample(importance: Floats, count: int) -> tuple[Ints, Floats]:
    """At most `count` items, one from each stratum of equal importance, and their weights."""
    if len(importance) <= count:
        return np.arange(len(importance)), np.ones(len(importance))
    expected = count * importance / importance.sum()
    marks = np.arange(count) + np.random.default_rng(0).random(count)
    drawn, times = np.unique(np.searchsorted(expected.cumsum(), marks), return_counts=True)
    return drawn, times / expected[drawn]
