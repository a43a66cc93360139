"""The aggregates of a graph, and the coarser graph that they make."""

import numpy as np
from scipy import sparse

from phifd._util.arrays import Bools, Floats, Ints
from phifd.solvers.aggregation_multigrid import kernels
from phifd.solvers.aggregation_multigrid.graph import Edges, Graph, Indices, Weights, each, joined

_STRONG = 0.25  # a strong edge has this fraction of the largest weight at each of its ends
_RECENT = 2**16  # entries of the hash table in `kernels.contract`


def diagonal_and_largest(graph: Graph) -> tuple[Floats, Weights]:
    """The diagonal, and the largest weight at each unknown."""
    diagonal, largest = graph.surplus.copy(), np.zeros(graph.size, np.float32)
    each(lambda _, edges: kernels.add_ends(edges, diagonal, largest), graph.blocks)
    kernels.add_ends(graph.seam, diagonal, largest)
    return diagonal, largest


def aggregates(graph: Graph, boxes: Ints, largest: Weights, out: Bools) -> tuple[Indices, Ints]:
    """Each unknown's aggregate, and each aggregate's first unknown. None crosses the seam.

    The unknowns that are left `out` of all aggregates get the number after the last.
    """
    link, alone = np.arange(graph.size, dtype=np.uint32), ~out
    least = np.where(out, np.inf, _STRONG * largest)

    def join(own: slice, edges: Edges) -> None:
        kernels.join_in_boxes(edges, least, boxes, link, alone)
        kernels.join_the_rest(edges, largest, link, alone, out)
        while not np.array_equal(above := link.take(link[own]), link[own]):  # pointer jumping
            link[own] = above

    each(join, graph.blocks)
    roots = np.flatnonzero((link == np.arange(graph.size, dtype=np.uint32)) & ~out)
    number = np.full(graph.size, len(roots), np.uint32)
    number[roots] = np.arange(len(roots))
    return number[link], roots


def galerkin(graph: Graph, parent: Indices, size: int) -> Graph:
    """PᵀAP for a piecewise constant P: the sums of the weights and of the surpluses."""

    def between(edges: Edges) -> Edges:
        later, earlier = np.empty((2, len(edges[0])), np.uint32)
        weight = np.empty_like(edges[2])
        coarse = later, earlier, weight
        count = kernels.contract(edges, parent, np.zeros(_RECENT, np.uint32), coarse)
        return later[:count].copy(), earlier[:count].copy(), weight[:count].copy()

    later, earlier, weight = joined(
        [between(graph.seam), *each(lambda _, e: between(e), graph.blocks)]
    )
    ends = later.view(np.int32), earlier.view(np.int32)
    lower = sparse.csr_array((weight, ends), (size + 1,) * 2)
    # An edge to an unknown that is in no aggregate is a Dirichlet condition for its other end.
    surplus = np.bincount(parent, graph.surplus, size + 1) + lower[[size]].toarray()[0]
    return Graph.of_lower(surplus[:-1], lower)
