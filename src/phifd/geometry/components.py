"""The connected components of a domain."""

import numpy as np

from phifd._util.arrays import Bools, Floats, Ints
from phifd.geometry.spans import Spans


class Components:
    """Connected-component labelling of the inside nodes, with neighbours along the axes joined.

    It labels spans of nodes along the last axis, and joins those that touch. That costs time in
    proportion to the boundary, whereas `scipy.ndimage.label` visits the whole box.

    Parameters
    ----------
    inside, spans : the inside nodes, as a mask and in run-length encoding

    Attributes
    ----------
    count : the number of components
    """

    def __init__(self, inside: Bools, spans: Spans) -> None:
        from scipy.sparse import coo_array, csgraph

        self._starts = starts = spans.starts
        self._lengths = spans.stops - spans.starts
        self._offsets = self._lengths.cumsum() - self._lengths  # of the spans, among nodal values
        # Of two spans that touch, one begins beside the other.
        strides = np.cumprod(inside.shape[:0:-1], dtype=np.intp)
        beside = np.concatenate([strides, -strides])[:, None] + starts
        side, span = np.nonzero(inside.ravel()[beside])
        other = np.searchsorted(starts, beside[side, span], side="right") - 1
        touching = coo_array((np.ones(len(span)), (span, other)), shape=(len(starts),) * 2)
        self.count, self._component = csgraph.connected_components(touching, directed=False)

    def labels(self) -> Ints:
        """The component of every inside node."""
        return np.repeat(self._component, self._lengths)

    def of(self, nodes: Ints) -> Ints:
        """The component of each of these inside nodes."""
        return self._component[np.searchsorted(self._starts, nodes, side="right") - 1]

    def ranges(self, values: Floats) -> tuple[Floats, Floats]:
        """The least and the greatest of the nodal `values` in each component."""
        low, high = np.full(self.count, np.inf), np.full(self.count, -np.inf)
        np.minimum.at(low, self._component, np.minimum.reduceat(values, self._offsets))
        np.maximum.at(high, self._component, np.maximum.reduceat(values, self._offsets))
        return low, high

    def centred(self, values: Floats) -> Floats:
        """Nodal `values`, minus their mean in each component."""
        sums = np.bincount(self._component, np.add.reduceat(values, self._offsets))
        means = sums / np.bincount(self._component, self._lengths)
        return values - np.repeat(means[self._component], self._lengths)
