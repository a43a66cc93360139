"""The raster on which the mesher traces the boundary. It is not the grid."""

import itertools

import numpy as np
from scipy import ndimage

from phifd._util.arrays import Floats, Ints
from phifd.geometry.domain import CHUNK
from phifd.schemes.fe.meshing.region import Region


class Raster:
    """The points (index − ½)·step, of which the outermost are beyond the box.

    Attributes
    ----------
    labels : 0 outside the region, and inside it the number of the piece, joined along edges
    """

    def __init__(self, region: Region, step: float) -> None:
        self._region, self._step = region, step
        x, *rest = np.ix_(*(self.points(np.arange(end / step + 2)) for end in region.extent))
        slabs = np.array_split(x, int(np.prod(region.extent / step)) // (8 * CHUNK) + 1)
        self.labels, _ = ndimage.label(np.concatenate([region.contains(s, *rest) for s in slabs]))

    def points(self, index: Floats) -> Floats:
        return (index - 0.5) * self._step

    def crossings(self, index: Floats) -> tuple[Floats, Ints]:
        """For fractional indices in cut edges or cells: a boundary point there, and its piece."""
        upper = np.array(list(itertools.product([False, True], repeat=index.shape[1])))
        corners = np.where(upper[:, None], np.ceil(index), np.floor(index))
        labels, each = self.labels[*corners.astype(int).T], np.arange(len(index))
        inner, outer = corners[labels.argmax(axis=1), each], corners[labels.argmin(axis=1), each]
        return self._region.between(self.points(inner), self.points(outer)), labels.max(axis=1)
