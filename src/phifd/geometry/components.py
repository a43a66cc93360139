"""The connected pieces of a domain, found at a cost in proportion to its boundary."""

import numpy as np
from scipy import sparse

from phifd._util.arrays import Floats
from phifd.geometry import Domain


class Components:
    """Nodal values come in runs along the last axis, and runs that touch are of one piece."""

    def __init__(self, domain: Domain) -> None:
        (node, axis, sign), grid = domain.cuts, domain.grid
        firsts = np.sort(node[(axis == grid.dim - 1) & (sign < 0)])
        self._starts = np.searchsorted(domain.nodes, firsts)
        self._lengths = np.diff(self._starts, append=len(domain.nodes))
        # Of two runs that touch, one begins beside the other.
        beside = firsts[:, None] + np.outer([1, -1], grid.strides[:-1]).astype(int).ravel()
        run, side = np.nonzero(domain.inside.ravel()[beside])
        other = np.searchsorted(firsts, beside[run, side], side="right") - 1
        touching = sparse.coo_array((np.ones(len(run)), (run, other)), shape=(len(firsts),) * 2)
        self.count, self._piece = sparse.csgraph.connected_components(touching, directed=False)

    def ranges(self, values: Floats) -> tuple[Floats, Floats]:
        """The least and the greatest of the nodal `values` in each piece."""
        low, high = np.full(self.count, np.inf), np.full(self.count, -np.inf)
        np.minimum.at(low, self._piece, np.minimum.reduceat(values, self._starts))
        np.maximum.at(high, self._piece, np.maximum.reduceat(values, self._starts))
        return low, high

    def centred(self, values: Floats) -> Floats:
        """Nodal `values`, less their mean in each piece."""
        sums = np.bincount(self._piece, np.add.reduceat(values, self._starts))
        means = sums / np.bincount(self._piece, self._lengths)
        return values - np.repeat(means[self._piece], self._lengths)
