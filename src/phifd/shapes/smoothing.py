"""The smooth level set of a mask, and the thin parts that a blur or a coarse grid would lose."""

import itertools

import numpy as np
import scipy  # whose parts load on first use
from numpy.typing import ArrayLike, NDArray

from phifd._util.arrays import Bools, Floats
from phifd.errors import InputError
from phifd.geometry.masks import dilate, label

THICK = 4  # pixels: the blur would narrow a part or a gap that is thinner
_BLUR = 1.0  # the Gaussian's σ in pixels; it moves a boundary of curvature κ by σ²κ/2
_KEPT = 0.25  # a pixel keeps at least this fraction of its distance, so that none changes sides
_SEALED = 1.001  # a safety factor on the value of φ that would just seal a barrier


def smoothed_distance(coverage: NDArray[np.float32]) -> tuple[Floats, Bools]:
    """The signed distance, in pixels, to the boundary of the pixels that are over half covered.

    It is the exact Euclidean distance transform, smoothed by a Gaussian to remove the staircase.
    On the boundary, the coverage of an anti-aliased pixel tells where in it the boundary runs.
    Thin parts and gaps are not smoothed, and their mask is returned too.
    """
    inside = coverage > 0.5
    if inside.all():
        raise InputError("the mask is full: no entry is outside; for a whole box use φ = -1")
    distance = scipy.ndimage.distance_transform_edt(~inside) - 0.5
    distance[inside] = 0.5 - scipy.ndimage.distance_transform_edt(inside)[inside]
    # A sliver δ wide, blurred, is δ/(√(2π)·blur) high: scaled up, it moves the zero by δ.
    slivers = np.sqrt(2 * np.pi) * _BLUR * (coverage - inside)
    smooth = scipy.ndimage.gaussian_filter(distance - slivers, _BLUR, mode="nearest")
    sharp = np.where(np.abs(distance) <= 0.5, 0.5 - coverage, distance)
    phi = np.where(inside, np.minimum(smooth, _KEPT * sharp), np.maximum(smooth, _KEPT * sharp))

    thin = thin_parts(inside, THICK) | thin_parts(~inside, THICK, beyond=True)
    if thin.any():
        np.copyto(phi, sharp, where=dilate(thin))
        _seal(phi, thin & ~inside & ~_opened(~inside, 2, beyond=True))
    return phi, thin


def thin_parts(mask: Bools, width: ArrayLike, reach: int = 2, beyond: bool = False) -> Bools:
    """The parts of `mask` in which no block of this width fits: what an opening removes.

    The tips of thick parts do not count: only what lies over `reach` pixels from all of those, or
    joins two of them, does. `beyond` is the value of the mask outside the array.
    """
    thick = _opened(mask, width, beyond)
    pieces, count = label(mask & ~thick)
    is_thin = np.zeros(count + 1, dtype=bool)
    is_thin[pieces[~dilate(thick, reach)]] = True
    # In a short neck, both neighbours are outside the mask on one axis, and inside on another.
    padded = np.pad(mask, 1, constant_values=beyond)
    index = np.array(np.nonzero(pieces)) + 1
    steps = np.eye(mask.ndim, dtype=int)[..., None]
    ends = np.array([[padded[tuple(index + way * step)] for way in (-1, 1)] for step in steps])
    across = (~ends).all(axis=1).any(axis=0) & ends.all(axis=1).any(axis=0)
    is_thin[pieces[tuple(index[:, across] - 1)]] = True
    is_thin[0] = False
    return is_thin[pieces]


def _opened(mask: Bools, width: ArrayLike, beyond: bool) -> Bools:
    """The morphological opening: the union of all blocks of this width that fit in `mask`."""
    size = np.minimum(width, mask.shape)  # A volume of a few slices is not thin for that.
    margin = int(size.max())
    padded = np.pad(mask, margin, constant_values=beyond)
    opened = scipy.ndimage.grey_opening(padded, size=tuple(size))
    return opened[(slice(margin, -margin),) * mask.ndim]


def _seal(phi: Floats, barriers: Bools) -> None:
    """Raise φ on `barriers` until the cell around each of those pixels lies wholly outside.

    A cell that held a sliver of the domain from each side of a barrier would conduct. φ is
    multilinear in it, so it suffices that its mean over each block of 2, 4 or 8 pixels is positive.
    """
    own = np.pad(barriers, 1, mode="edge")
    values, pixels = np.pad(phi, 1, mode="edge").ravel(), np.flatnonzero(np.pad(barriers, 1))
    strides = np.array(own.strides) // own.itemsize
    rise = np.zeros(len(pixels))
    for corner in itertools.product((-1, 0, 1), repeat=phi.ndim):
        offsets = np.array(list(itertools.product(*({0, step} for step in corner)))) @ strides
        block = pixels + offsets[:, None]
        rise = np.maximum(rise, -values[block].sum(axis=0) / own.ravel()[block].sum(axis=0))
    phi[barriers] = _SEALED * (phi[barriers] + rise)
