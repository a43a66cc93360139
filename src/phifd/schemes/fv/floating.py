"""The separate pieces of a floating part, each of which has one unknown value."""

import itertools

import numpy as np

from phifd._util.arrays import Bools, Ints
from phifd.errors import InputError
from phifd.geometry import Domain
from phifd.geometry.cut_cells.cells import Facets
from phifd.geometry.field import describe

_BEHIND = 0.1  # of a cell: how far behind a facet an outside node still counts as beyond it


def conductors(domain: Domain, nodes: Ints, facets: Facets, taken: Bools) -> Ints:
    """For each facet, in the cube of one of `nodes`, the outside node that stands for its piece.

    A piece is a connected set of the outside nodes just beyond the facets. No node that is `taken`
    stands for one.
    """
    from scipy import ndimage

    grid = domain.grid
    offsets = np.array(list(itertools.product((-1, 0, 1), repeat=grid.dim)))
    around = (nodes + (offsets @ grid.strides)[:, None]).clip(0, grid.size - 1)
    beyond = np.where(
        domain.inside.flat[around], -np.inf, offsets @ facets.normal - facets.distance
    )
    farthest = np.take_along_axis(around, beyond.argmax(axis=0)[None], axis=0)[0]
    layer = np.zeros(grid.shape, dtype=bool)
    layer.flat[around[beyond > -_BEHIND]] = layer.flat[farthest] = True
    label, count = ndimage.label(layer, np.ones((3,) * grid.dim))

    sites, free = np.full(count + 1, -1), np.flatnonzero(layer.ravel() & ~taken)
    sites[label.flat[free]] = free
    if ((chosen := sites[label.flat[farthest]]) < 0).any():
        where = describe(facets.centre[:, chosen.argmin()])
        raise InputError(f"the floating piece at {where} is smaller than a cell; raise n")
    return chosen
