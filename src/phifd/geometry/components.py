"""The connected components of a domain."""

import numpy as np
from scipy import sparse

from phifd._util.arrays import Floats, Ints
from phifd.geometry import Domain


class Components:
    """Connected-component labelling of the inside nodes, with neighbours along the axes joined.

    It labels spans of nodes along the last axis, and joins those that touch. That costs time in
    proportion to the boundary, whereas `scipy.ndimage.label` visits the whole box.

    Attributes
    ----------
    count : the number of components
    """

    def __init__(self, domain: Domain) -> None:
        node, axis, sign = domain.cuts
        grid = domain.grid
        self._firsts = firsts = np.sort(node[(axis == grid.dim - 1) & (sign < 0)])
        self._starts = np.searchsorted(domain.nodes, firsts)
        self._lengths = np.diff(self._starts, append=len(domain.nodes))
        # Of two spans that touch, one begins beside the other.
        beside = firsts[:, None] + np.outer([1, -1], grid.strides[:-1]).astype(int).ravel()
        span, side = np.nonzero(domain.inside.ravel()[beside])
        other = np.searchsorted(firsts, beside[span, side], side="right") - 1
        touching = sparse.coo_array((np.ones(len(span)), (span, other)), shape=(len(firsts),) * 2)
        self.count, self._component = sparse.csgraph.connected_components(touching, directed=False)

    def of(self, nodes: Ints) -> Ints:
        """The component of each of these inside nodes."""
        return self._component[np.searchsorted(self._firsts, nodes, side="right") - 1]

    def ranges(self, values: Floats) -> tuple[Floats, Floats]:
        """The least and the greatest of the nodal `values` in each component."""
        low, high = np.full(self.count, np.inf), np.full(self.count, -np.inf)
        np.minimum.at(low, self._component, np.minimum.reduceat(values, self._starts))
        np.maximum.at(high, self._component, np.maximum.reduceat(values, self._starts))
        return low, high

    def centred(self, values: Floats) -> Floats:
        """Nodal `values`, minus their mean in each component."""
        sums = np.bincount(self._component, np.add.reduceat(values, self._starts))
        means = sums / np.bincount(self._component, self._lengths)
        return values - np.repeat(means[self._component], self._lengths)
