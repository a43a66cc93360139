"""Carrying nodal values smoothly across the boundary, so that plain formulas hold up to it."""

import numpy as np

from phifd._util.arrays import Bools, Floats, Ints
from phifd.geometry import Domain

# The next value on a line from the last three, two or one.
_QUADRATIC, _LINEAR, _CONSTANT = (3, -3, 1), (2, -1), (1,)
_PAD = len(_QUADRATIC)


def extended(values: Floats, layers: int) -> Floats:
    """`values`, with the NaNs within so many layers of cells of a number filled in.

    Each is the mean of the extrapolations along the grid lines that lead to it: quadratic ones
    wherever the known part is thick enough.
    """
    padded = np.pad(np.ascontiguousarray(values), _PAD, constant_values=np.nan)
    flat, known = padded.ravel(), ~np.isnan(values)
    steps = np.outer([1, -1], padded.strides).ravel() // padded.itemsize
    for _ in range(layers):
        wider = grown(known)
        nodes, known = np.flatnonzero(np.pad(wider & ~known, _PAD)), wider
        for rule in (_QUADRATIC, _LINEAR, _CONSTANT):
            for _ in range(values.ndim):  # a diagonal neighbour is reached axis by axis
                guesses = np.sum(
                    [c * flat[nodes + k * steps[:, None]] for k, c in enumerate(rule, 1)], axis=0
                )
                count = np.isfinite(guesses).sum(axis=0)
                found = count > 0
                flat[nodes[found]] = np.nansum(guesses, axis=0)[found] / count[found]
                nodes = nodes[~found]
    return padded[(slice(_PAD, -_PAD),) * values.ndim]


def grown(mask: Bools, layers: int = 1) -> Bools:
    """`mask` and its neighbours, diagonal ones included."""
    mask = mask.copy()
    for axis in list(range(mask.ndim)) * layers:
        along = mask.swapaxes(0, axis)
        along[1:] |= along[:-1]
        along[:-1] |= along[1:]
    return mask


def band(domain: Domain, within: int, beyond: int) -> Ints:
    """The nodes that are at most so many layers of cells within the boundary, or beyond it."""
    window = domain.window(beyond)
    inside, near = domain.inside[window], np.zeros(domain.grid.shape, dtype=bool)
    near[window] = grown(inside, beyond) & grown(~inside, within)
    return np.flatnonzero(near)
