"""The domain as the mesher sees it: in units of the mesh size, and by the sign of φ alone.

So a level set need not be a distance, smooth, or of any particular magnitude. gmsh makes
another mesh if a vertex moves by a rounding error, and the sign keeps φ's scale from causing one.
"""

import numpy as np
from scipy import ndimage

from phifd._util.arrays import Bools, Floats, Ints
from phifd.errors import RunError
from phifd.geometry import Domain
from phifd.geometry.domain import CHUNK
from phifd.geometry.field import describe
from phifd.geometry.grid import cell_corners
from phifd.geometry.roots import crossing

_TOLERANCE = 2.0**-36  # of the mesh size: about 1e-11


class ScaledDomain:
    """{φ < 0} within the box, whose lowest corner is the origin. `unit` is the mesh size."""

    def __init__(self, domain: Domain, unit: float) -> None:
        self._phi = domain.phi
        self.unit = unit
        self.origin, top = np.transpose(domain.grid.box)
        self.extent = (top - self.origin) / unit

    def physical(self, points: Floats) -> Floats:
        return self.origin + self.unit * points

    def contains(self, *point: Floats) -> Bools:
        """Whether points are inside, for coordinates that broadcast."""
        return self._boxed_phi(*point) < 0

    def between(self, inner: Floats, outer: Floats) -> Floats:
        """A point of the boundary between each point inside and its partner outside."""

        def sign(*point: Floats) -> Floats:
            return np.where(self.contains(*point), -1.0, 1.0)

        return crossing(sign, inner.T, outer.T, _TOLERANCE)[1].T

    def snap(self, points: Floats, normals: Floats, reach: float) -> tuple[Floats, Bools]:
        """`points` moved along ±`normals` to the boundary, and whether it was within `reach`."""
        inner, outer, found = self._brackets(points, normals, reach)
        snapped = points.copy()
        snapped[found] = self.between(inner, outer)
        return snapped, found

    def shift(self, points: Floats, normals: Floats, reach: float) -> Floats:
        """The displacement of `points` along ±`normals` onto the boundary, or 0 beyond `reach`.

        φ's values speed up the search. The result is rounded, so that their scale leaves no trace.
        """
        inner, outer, found = self._brackets(points, normals, reach)
        shifts = np.zeros_like(points)
        shifts[found] = crossing(self._boxed_phi, inner.T, outer.T)[1].T - points[found]
        return np.round(shifts / _TOLERANCE) * _TOLERANCE

    def describe(self, point: Floats) -> str:
        return describe(self.physical(point))

    def unresolved(self, point: Floats) -> RunError:
        return RunError(
            f"a mesh of size {self.unit:.3g} cannot follow the domain near "
            f"{self.describe(point)}; raise n or lower size"
        )

    def _boxed_phi(self, *point: Floats) -> Floats:
        """φ, which is only used in the box, and counts as positive beyond it."""
        boxed = [
            np.minimum(np.maximum(x, 0), end) for x, end in zip(point, self.extent, strict=True)
        ]
        physical = [low + self.unit * x for low, x in zip(self.origin, boxed, strict=True)]
        values = self._phi(*physical)
        for x, clipped in zip(point, boxed, strict=True):
            beyond = x != clipped
            if beyond.any():
                values = np.where(beyond, np.abs(values), values)
        return values

    def _brackets(
        self, points: Floats, normals: Floats, reach: float
    ) -> tuple[Floats, Floats, Bools]:
        """A bracket of the boundary for each point that is within `reach`, and a mask of those."""
        inside = self.contains(*points.T)
        across, found = points.copy(), np.zeros(len(points), dtype=bool)
        for distance in np.outer([1 / 16, 1 / 4, 1 / 2, 1], [reach, -reach]).flat:
            if found.all():
                break
            rest = np.flatnonzero(~found)
            probes = points[rest] + distance * normals[rest]
            crossed = self.contains(*probes.T) != inside[rest]
            across[rest[crossed]], found[rest[crossed]] = probes[crossed], True
        inner, outer = np.where(inside[:, None], [points, across], [across, points])[:, found]
        return inner, outer, found


class TracingGrid:
    """The grid on which marching squares or cubes traces the boundary. It is not the domain's.

    Its points are (index − ½)·step, of which the outermost are beyond the box.

    Attributes
    ----------
    labels : 0 outside the region, and inside it the number of the component, joined along edges
    """

    def __init__(self, region: ScaledDomain, step: float) -> None:
        self._region, self._step = region, step
        x, *rest = np.ix_(*(self.points(np.arange(end / step + 2)) for end in region.extent))
        slabs = np.array_split(x, int(np.prod(region.extent / step)) // (8 * CHUNK) + 1)
        self.labels, _ = ndimage.label(np.concatenate([region.contains(s, *rest) for s in slabs]))

    def points(self, index: Floats) -> Floats:
        return (index - 0.5) * self._step

    def crossings(self, index: Floats) -> tuple[Floats, Ints]:
        """For fractional indices in cut edges or cells: a boundary point, and its component."""
        upper = cell_corners(index.shape[1]) == 1
        corners = np.where(upper[:, None], np.ceil(index), np.floor(index))
        labels, each = self.labels[*corners.astype(int).T], np.arange(len(index))
        inner, outer = corners[labels.argmax(axis=1), each], corners[labels.argmin(axis=1), each]
        return self._region.between(self.points(inner), self.points(outer)), labels.max(axis=1)


def normalised(vectors: Floats) -> Floats:
    """Rows scaled to length 1. A zero row stays zero."""
    lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
    return vectors / np.where(lengths > 0, lengths, 1)
