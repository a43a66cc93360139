"""From a mask's staircase to a smooth level set."""

import numpy as np
import scipy  # whose parts load on first use
from numpy.typing import NDArray

from phifd._util.arrays import Floats
from phifd.errors import InputError, warn

_BLUR = 1.0  # pixels; it moves a boundary of curvature κ by κ/2
_KEPT = 0.25  # of a pixel's distance survives the blur, so that no pixel changes sides


def mask_distance(coverage: NDArray[np.float32]) -> Floats:
    """The signed distance, in pixels, to the boundary of the pixels that are over half covered.

    On the boundary, the coverage of an anti-aliased pixel tells where in it the boundary runs.
    """
    inside = coverage > 0.5
    if inside.all():
        raise InputError("the mask is full: no entry is outside; for a whole box use φ = -1")
    distance = scipy.ndimage.distance_transform_edt(~inside) - 0.5
    distance[inside] = 0.5 - scipy.ndimage.distance_transform_edt(inside)[inside]
    if ((np.abs(coverage - 0.5) < 0.25) & (np.abs(distance) > 3)).any():
        warn("the image has areas of middle tones; it is cut halfway between its two extremes")
    # A sliver δ wide, blurred, is δ/(√(2π)·blur) high: scaled up, it moves the zero by δ.
    slivers = np.sqrt(2 * np.pi) * _BLUR * (coverage - inside)
    smooth = scipy.ndimage.gaussian_filter(distance - slivers, _BLUR, mode="nearest")
    floor = _KEPT * np.where(np.abs(distance) <= 0.5, 0.5 - coverage, distance)
    return np.where(inside, np.minimum(smooth, floor), np.maximum(smooth, floor))
