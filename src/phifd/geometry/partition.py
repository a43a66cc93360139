"""Domain decomposition for MPI: each rank has a slab of planes of constant x, and a halo."""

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
    """One rank's part of the `whole` grid: where its local grid lies, and which planes it owns."""

    ranks: Ranks
    whole: Grid
    origin: int  # the plane of the whole grid at which the local grid begins
    planes: range  # those that the rank owns, counted from `origin`
    reach: int = _LEAST_REACH  # nodes from its cut edge that a stencil may span

    def keys(self, nodes: Ints) -> Ints:
        """The global numbers of local `nodes`."""
        return nodes + self.origin * self.whole.strides[0]

    def owns(self, nodes: Ints, margin: int = 0) -> Bools:
        """Whether `nodes` are in the rank's planes, or within `margin` planes of them."""
        stride = self.whole.strides[0]
        low, high = self.planes.start - margin, self.planes.stop + margin
        return (nodes >= low * stride) & (nodes < high * stride)


class Slab(Domain):
    """One rank's `Domain`, with a halo so wide that any scheme gets the owned rows right.

    The ranks' slabs hold about the same number of inside nodes. `order` is that of the scheme, and
    sets the halo's width.
    """

    def __init__(self, phi: Field, grid: Grid, ranks: Ranks, order: float = 2) -> None:
        first, last = _balanced(phi, grid, ranks)
        reach = max(_LEAST_REACH, math.ceil(order) + 2)
        # Cut edges up to `reach` planes away touch our rows, and their stencils look as far again.
        halo = 2 * reach + 1
        low, high = max(first - halo, 0), min(last + halo, grid.shape[0])
        self.partition = Partition(ranks, grid, low, range(first - low, last - low), reach)
        self.phi, self.grid = phi, Grid((grid.axes[0][low:high], *grid.axes[1:]), grid.h)
        self.grid.require_memory()
        self.inside = negative(phi, self.grid)
        self.inside[0] &= low == 0
        self.inside[-1] &= high == grid.shape[0]
        self._refuse_contact()
        self.nodes = np.flatnonzero(self.inside)
        freeze(self.inside, self.nodes)
        if not ranks.sum(self.nodes.size):
            raise self._empty_error(grid)

    @cached_property
    def cuts(self) -> tuple[Ints, Ints, Ints]:
        """The cut edges that can touch an owned row, without those at the halo's ends."""
        node, axis, sign = super().cuts
        near = self.partition.owns(node, self.partition.reach)
        return node[near], axis[near], sign[near]


def partition_of(domain: Domain) -> Partition:
    """The domain's partition. Without MPI, one rank owns the whole grid."""
    if isinstance(domain, Slab):
        return domain.partition
    return Partition(ALONE, domain.grid, 0, range(domain.grid.shape[0]))


def _balanced(phi: Field, grid: Grid, ranks: Ranks) -> tuple[int, int]:
    """The rank's first plane and the one after its last. The ranks count the planes in turn."""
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
