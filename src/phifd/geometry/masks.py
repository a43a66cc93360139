"""Dilation and labelling of boolean arrays over the nodes of a grid.

Dilation is written by hand, as shifts along one axis after another, because
`scipy.ndimage.binary_dilation` is over ten times slower on a 3D grid.
"""

import numpy as np

from phifd._util.arrays import Bools, Ints
from phifd.geometry.domain import Domain


def dilate(mask: Bools, layers: int = 1, *, diagonals: bool = True) -> Bools:
    """Binary dilation: a new mask that also holds the neighbours of the nodes in `mask`.

    Parameters
    ----------
    mask : an array of any dimension; what lies beyond its faces counts as false
    layers : how many times to dilate
    diagonals : whether a node has 3ᵈ − 1 neighbours, or only the 2d along the axes
    """
    result = mask.copy()
    for _ in range(layers):
        before = result.copy()
        for axis in range(mask.ndim):
            if diagonals and axis > 0:
                np.copyto(before, result)
            source, target = before.swapaxes(0, axis), result.swapaxes(0, axis)
            target[1:] |= source[:-1]
            target[:-1] |= source[1:]
    return result


def label(mask: Bools) -> tuple[Ints, int]:
    """Connected components, with diagonal neighbours joined: labels from 1, and their count."""
    from scipy import ndimage

    return ndimage.label(mask, np.ones((3,) * mask.ndim))


def band(domain: Domain, within: int, beyond: int) -> Ints:
    """The narrow band: the nodes up to `within` layers inside the boundary or `beyond` outside."""
    window = domain.window(beyond)
    inside = domain.inside[window]
    near = np.zeros(domain.grid.shape, dtype=bool)
    near[window] = dilate(inside, beyond) & dilate(~inside, within)
    return np.flatnonzero(near)
