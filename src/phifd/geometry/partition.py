"""One rank's slab of a domain: some planes of constant x, and a halo around them."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from phifd._util.arrays import Bools, Ints, freeze
from phifd._util.mpi import ALONE, Ranks
from phifd.geometry.domain import Domain, negative
from phifd.geometry.field import Field
from phifd.geometry.grid import Grid

_LEAST_REACH = 4


@dataclass(frozen=True)
class Partition:
    """Where a domain's grid lies in the `whole` one, and which of its planes the rank owns."""

    ranks: Ranks
    whole: Grid
    origin: int  # the plane of the whole grid at which the domain's begins
    planes: range  # counted from there
    reach: int = _LEAST_REACH  # nodes from its cut edge that a stencil may span

    def keys(self, nodes: Ints) -> Ints:
        """The numbers of `nodes` in the whole grid."""
        return nodes + self.origin * self.whole.strides[0]

    def owns(self, nodes: Ints, margin: int = 0) -> Bools:
        """Whether `nodes` are in the rank's planes, or within `margin` planes of them."""
        stride = self.whole.strides[0]
        low, high = self.planes.start - margin, self.planes.stop + margin
        return (nodes >= low * stride) & (nodes < high * stride)


class Slab(Domain):
    """A `Domain` on a window of the grid, from which any scheme gets the owned rows right.

    The ranks' slabs hold about the same number of inside nodes.
    """

    def __init__(self, phi: Field, grid: Grid, ranks: Ranks, order: float = 2) -> None:
        first, last = _balanced(phi, grid, ranks)
        reach = max(_LEAST_REACH, math.ceil(order) + 2)
        # Cut edges up to `reach` planes away touch our rows, and their stencils look as far again.
        halo = 2 * reach + 1
        low, high = max(first - halo, 0), min(last + halo, grid.shape[0])
        self.partition = Partition(ranks, grid, low, range(first - low, last - low), reach)
        self.share = self.partition
        self.phi, self.grid = phi, _window(grid, low, high)
        self.grid.require_memory()
        self.inside = negative(phi, self.grid)
        self.inside[0] &= low == 0
        self.inside[-1] &= high == grid.shape[0]
        self._refuse_contact()
        self.nodes = np.flatnonzero(self.inside)
        freeze(self.inside, self.nodes)
        if not ranks.sum(self.nodes.size):
            raise self._emptiness(grid)
        self._warn_of_gaps()

    @cached_property
    def cuts(self) -> tuple[Ints, Ints, Ints]:
        """Those that can touch an owned row, which leaves out the window's own ends."""
        node, axis, sign = super().cuts
        near = self.partition.owns(node, self.partition.reach)
        return node[near], axis[near], sign[near]


def partition_of(domain: Domain) -> Partition:
    if isinstance(domain, Slab):
        return domain.partition
    return Partition(ALONE, domain.grid, 0, range(domain.grid.shape[0]))


def _balanced(phi: Field, grid: Grid, ranks: Ranks) -> tuple[int, int]:
    """The rank's first plane and the one after its last. Each rank counts every Pth plane."""
    planes = Grid((grid.axes[0][ranks.rank :: ranks.size], *grid.axes[1:]), grid.h)
    planes.require_memory()
    counts = np.zeros(grid.shape[0], dtype=np.int64)
    inside = negative(phi, planes).reshape(planes.shape[0], math.prod(grid.shape[1:]))
    counts[ranks.rank :: ranks.size] = np.count_nonzero(inside, axis=1)
    counts = ranks.sum(counts)
    middles = counts.cumsum() - counts / 2
    inner = np.searchsorted(middles, counts.sum() * np.arange(1, ranks.size) / ranks.size)
    bounds = [0, *inner.tolist(), len(counts)]
    return bounds[ranks.rank], bounds[ranks.rank + 1]


def _window(grid: Grid, low: int, high: int) -> Grid:
    return Grid((grid.axes[0][low:high], *grid.axes[1:]), grid.h)
