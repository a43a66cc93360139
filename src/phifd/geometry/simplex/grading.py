"""Grading a mesh in the sharp bends of a boundary in 2D, so that curved cells can follow those.

One rule serves fitted and unfitted meshes, so that neither kind has an advantage.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from phifd._util.arrays import Bools, Floats, Ints
from phifd.geometry.domain import Domain
from phifd.geometry.grid import Grid
from phifd.geometry.masks import dilate, label
from phifd.geometry.roots import normal
from phifd.geometry.simplex.kuhn import grid_simplices

# A vertex is the complex number i + j√−1 of its place on the grid, which halving keeps exact. A
# triangle is a row of three, with the right angle at the second.
Places = NDArray[np.complex128]

HALVINGS = 6  # how often a side is halved, at most
_SHARP = 0.1  # a bend is sharp if its radius is below this fraction of its component's width
_BULGE = 0.06  # the most that the boundary may depart from a side, relative to its length


def too_long(lengths: Floats, gaps: Floats, width: Floats | float) -> Bools:
    """Whether to halve sides from which the boundary departs by `gaps`, in units of the mesh size.

    The largest gap allowed is that between a chord of length 1 and an arc of radius `_SHARP` ×
    `width`, the width of the side's component. That grading is the same for any mesh size, so it
    keeps the order of convergence.
    """
    return gaps > np.minimum(1 / (8 * _SHARP * width), _BULGE * lengths)


def graded_triangles(domain: Domain) -> tuple[Floats, Ints, Ints]:
    """The grid's triangles in and near the domain, bisected in sharp bends, with no hanging vertex.

    It returns the points, the cells, and which points are `domain.nodes`. The method is newest
    vertex bisection (W. F. Mitchell, ACM Trans. Math. Softw. 15, 1989).
    """
    grid, widths = domain.grid, _widths(domain)

    def places(nodes: Ints) -> Places:
        i, j = grid.indices(nodes)
        return i + 1j * j

    triangles = new = places(grid_simplices(grid, dilate(domain.inside)))
    middles = np.empty(0, dtype=complex)
    while len(sharp := _in_sharp_bends(domain, new, widths)):
        middles = np.union1d(middles, (sharp[:, 0] + sharp[:, 2]) / 2)
        triangles, new, middles = _bisected(triangles, middles)
    vertices, cells = np.unique(triangles, return_inverse=True)
    return _points(grid, vertices).T, cells, vertices.searchsorted(places(domain.nodes))


def _in_sharp_bends(domain: Domain, triangles: Places, widths: Floats) -> Places:
    """Those of the triangles that are cut, and too large for the boundary's curvature κ there.

    κ is the rate at which the normal turns along a side. A chord of length L leaves a gap κL²/8.
    """
    phi, grid = domain.phi, domain.grid
    inside = phi(*_points(grid, triangles)) < 0
    large = np.abs(triangles[:, 1] - triangles[:, 0]) > 0.5**HALVINGS
    cut = triangles[inside.any(axis=1) & ~inside.all(axis=1) & large]
    if not len(cut):
        return cut
    normals = normal(phi, _points(grid, cut.ravel()), grid.h).reshape(2, *cut.shape)
    turns = np.hypot(*normals - np.roll(normals, 1, axis=2))
    sides = np.abs(cut - np.roll(cut, 1, axis=1))
    lengths, curvature = sides.min(axis=1), (turns / sides).max(axis=1)
    width = widths[cut[:, 1].real.astype(int), cut[:, 1].imag.astype(int)]
    return cut[too_long(lengths, curvature * lengths**2 / 8, width)]


def _bisected(triangles: Places, middles: Places) -> tuple[Places, Places, Places]:
    """The triangles, halved until none has one of `middles` on a side, and those that are new.

    Halving one makes a vertex of the middle of its hypotenuse, so the middles are returned too.
    """
    new = np.zeros(len(triangles), dtype=bool)
    while True:
        sides = (triangles + np.roll(triangles, 1, axis=1)) / 2
        split = (middles.take(middles.searchsorted(sides), mode="clip") == sides).any(axis=1)
        if not split.any():
            return triangles, triangles[new], middles
        a, b, c = triangles[split].T
        halves = [np.column_stack([end, (a + c) / 2, b]) for end in (a, c)]
        triangles = np.concatenate([triangles[~split], *halves])
        new = np.pad(new[~split], (0, 2 * len(a)), constant_values=True)
        middles = np.union1d(middles, (a + c) / 2)


def _widths(domain: Domain) -> Floats:
    """At each node in or near a component of the domain, its width in cells."""
    labels, _ = label(domain.inside)
    widths = [max(span.stop - span.start for span in box) for box in ndimage.find_objects(labels)]
    return ndimage.maximum_filter(np.array([1.0, *widths])[labels], size=5)


def _points(grid: Grid, places: Places) -> Floats:
    """The coordinates, of shape (2, …). Those of nodes are the grid's own, to the last bit."""
    pairs = zip((places.real, places.imag), grid.axes, strict=True)
    return np.array([np.interp(index, np.arange(len(axis)), axis) for index, axis in pairs])
