"""Extrapolation of nodal values across the boundary, into layers of ghost nodes."""

import numpy as np

from phifd._util.arrays import Floats
from phifd.geometry.masks import dilate

# The weights that extrapolate one step along a line from the last three values, two or one.
_QUADRATIC, _LINEAR, _CONSTANT = (3, -3, 1), (2, -1), (1,)
_PAD = len(_QUADRATIC)


def extended(values: Floats, layers: int) -> Floats:
    """`values`, with the NaNs up to `layers` nodes from a known value filled in.

    Each is the mean of the extrapolations along the grid lines that lead to it: quadratic ones
    wherever the known part is thick enough.
    """
    padded = np.pad(np.ascontiguousarray(values), _PAD, constant_values=np.nan)
    flat, known = padded.ravel(), ~np.isnan(values)
    steps = np.outer([1, -1], padded.strides).ravel() // padded.itemsize
    for _ in range(layers):
        wider = dilate(known)
        nodes = np.flatnonzero(np.pad(wider & ~known, _PAD))
        known = wider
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
