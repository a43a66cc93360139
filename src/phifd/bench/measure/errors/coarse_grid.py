"""Warnings that a study's grid is too coarse for its case, from the signs of φ at the nodes.

The tests are cheap and work on several ranks. `phifd.solve` searches between the nodes instead.
"""

import numpy as np

from phifd.errors import warn
from phifd.geometry import Domain
from phifd.geometry.field import describe
from phifd.geometry.partition import partition_of
from phifd.schemes import fd

_THIN = 0.1  # of the cut edges


def warn_of_coarse_grid(domain: Domain) -> None:
    """Warn of a gap that is one node wide, and of a shape that is mostly one node thick."""
    grid, partition, cut = domain.grid, partition_of(domain), fd.cut_edges(domain)
    # A grid line that grazes a concave boundary also has one outside node between two inside ones.
    # That is harmless. Such a node is told by an outside neighbour that is not pinched itself.
    node, axis, sign = domain.cuts
    step, inside = sign * np.array(grid.strides)[axis], domain.inside.ravel()
    pinched = np.unique((node + step)[inside.take(node + 2 * step, mode="clip")])
    beside = pinched[:, None] + np.outer([1, -1], grid.strides).ravel()
    unpinched = ~inside.take(beside, mode="clip") & ~np.isin(beside, pinched)
    gaps = pinched[~unpinched.any(axis=1)]
    if gaps.size:
        warn(
            f"the grid with n = {grid.n} is too coarse: a gap in the domain is one node "
            f"wide near {describe(grid.points(gaps[:1]))}, so the order may fall to 1"
        )

    cut = cut[partition.owns(cut.origin)]
    thin = ~cut[~cut.inside(-1)].beside(-1, 0, 1)  # and not just on a line that grazes the shape
    fraction = partition.ranks.sum(np.count_nonzero(thin)) / partition.ranks.sum(len(cut))
    if fraction > _THIN:
        warn(
            f"the grid does not resolve the shape: along {fraction:.0%} of its boundary it is "
            "one node thick, and thinner parts may be missing; raise n"
        )
