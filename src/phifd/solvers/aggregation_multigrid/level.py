"""The levels of the multigrid: their aggregates, their cycle, and flexible CG around it."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from phifd._util.arrays import Bools, Floats, Ints
from phifd.errors import RunError
from phifd.solvers.aggregation_multigrid import kernels
from phifd.solvers.aggregation_multigrid.graph import (
    Edges,
    Graph,
    Indices,
    Weights,
    boxes_of,
    chosen,
    joined,
)

_STRONG = 0.25  # of the largest weight at each end of an edge
_DOMINANT = 0.8  # of the diagonal; the sweeps alone solve for an unknown with so large a surplus
_COARSEST = 1_000  # unknowns, which get LU
_STALLED = 0.9  # a level that keeps more than this share of its unknowns gets LU too
_DECAY = 0.75  # a level takes two steps only if that leaves its work so much below the last one's


class Level:
    """One graph, with all that are coarser. D is its diagonal, and L and U hold its weights.

    Parameters
    ----------
    places : where the unknowns lie
    budget : the unknowns that the next level may visit in one cycle of this one
    """

    def __init__(self, graph: Graph, places: Ints, budget: float) -> None:
        self.graph = graph
        diagonal, largest = _ends(graph)
        if not diagonal.all():
            raise RunError("aggregation multigrid found a row that ties its unknown to nothing")
        out = graph.surplus >= _DOMINANT * diagonal
        self._inverse = np.reciprocal(diagonal, out=diagonal)
        places = boxes_of(places)
        self._parent, roots = _aggregates(graph, places, largest, out)
        places, size = places[roots], len(roots)
        del largest, out, roots
        coarse = _galerkin(graph, self._parent, size)
        self._steps = 2 if 2 * size <= budget else 1
        self._coarse: Level | _Factors
        if size <= _COARSEST or size > _STALLED * graph.size:
            self._coarse = _Factors(coarse)
        else:
            self._coarse = Level(coarse, places, _DECAY * budget / self._steps)

    @classmethod
    def finest(cls, graph: Graph, places: Ints) -> "Level":
        return cls(graph, places, _DECAY * graph.size)

    def iterates(
        self, r: Floats, remainder: sparse.csr_array | None = None
    ) -> Iterator[tuple[Floats, float, Floats]]:
        """Flexible CG from x = 0. It yields x, α and p after each step x += αp, and updates `r`.

        Each direction p is made conjugate to the one before. It ends if one has no positive energy.
        """
        graph = self.graph
        x, z, p, q = (np.zeros(graph.size) for _ in range(4))
        alpha = beta = energy = 0.0

        def dot(first: Floats, second: Floats) -> float:
            return sum(graph.each(lambda own, _: kernels.dot(first[own], second[own])))

        def turn(own: slice, edges: Edges) -> None:
            kernels.turn(beta, z[own], graph.surplus[own], p[own], q[own])
            kernels.add_outflow(edges, p, q)

        def advance(own: slice, _: Edges) -> None:
            kernels.advance(alpha, p[own], q[own], x[own], r[own])

        while True:
            self._cycle(r, z)
            beta = energy and dot(z, q) / energy
            graph.each(turn)
            kernels.add_outflow(graph.seam, p, q)
            if remainder is not None:
                q += remainder @ p
            energy = dot(p, q)
            if not 0 < energy < np.inf:
                return
            alpha = dot(p, r) / energy
            graph.each(advance)
            yield x, alpha, p

    def solve(self, rhs: Floats, steps: int) -> Floats:
        """An approximate solution, from so many steps. `rhs` is overwritten."""
        x = rhs  # which is 0 if no step can be taken
        for _, (x, *_) in zip(range(steps), self.iterates(rhs), strict=False):  # noqa: B007
            pass
        return x

    def _cycle(self, rhs: Floats, x: Floats) -> None:
        """A forward sweep from 0, the coarse correction and a backward sweep, into `x`.

        Across the seam the sweeps take the values from before, as Jacobi's method does.
        """
        graph, inverse, parent = self.graph, self._inverse, self._parent
        coarse = np.zeros(self._coarse.graph.size + 1)  # The last entry is for no aggregate.

        def descend(own: slice, edges: Edges) -> None:
            np.multiply(inverse[own], rhs[own], out=x[own])
            kernels.descend(edges, inverse, parent, x, coarse)

        graph.each(descend)
        later, earlier, weight = graph.seam
        ends = [(later, earlier), (earlier, later)] if weight.size else []
        for i, j in ends:
            np.add.at(coarse, parent.take(i), weight * x.take(j))
        coarse[:-1], coarse[-1] = self._coarse.solve(coarse[:-1], self._steps), 0
        inflows = [(i, weight * (x.take(j) + coarse.take(parent.take(j)))) for i, j in ends]
        for i, inflow in inflows:
            np.add.at(x, i, inverse.take(i) * inflow)
        graph.each(lambda _, edges: kernels.ascend(edges, inverse, parent, x, coarse))


class _Factors:
    """The coarsest level."""

    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        later, earlier, weight = joined([graph.seam, *(edges for _, edges in graph.blocks)])
        lower = sparse.csc_array((weight.astype(float), (later, earlier)), (graph.size,) * 2)
        weights = lower + lower.T
        matrix = sparse.diags_array(graph.surplus + weights.sum(axis=0)) - weights
        try:
            self._lu = splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0)
        except RuntimeError:
            raise RunError("aggregation multigrid found the matrix singular") from None

    def solve(self, rhs: Floats, steps: int) -> Floats:
        return self._lu.solve(rhs)


def _ends(graph: Graph) -> tuple[Floats, Weights]:
    """The diagonal, and the largest weight at each unknown."""
    diagonal, largest = graph.surplus.copy(), np.zeros(graph.size, np.float32)
    graph.each(lambda _, edges: kernels.add_ends(edges, diagonal, largest))
    kernels.add_ends(graph.seam, diagonal, largest)
    return diagonal, largest


def _aggregates(graph: Graph, boxes: Ints, largest: Weights, out: Bools) -> tuple[Indices, Ints]:
    """Each unknown's aggregate, and each aggregate's first unknown. None crosses the seam.

    The unknowns that are `out` get the number after the last.
    """
    link, alone = np.arange(graph.size, dtype=np.uint32), ~out
    least = np.where(out, np.inf, _STRONG * largest)

    def join(own: slice, edges: Edges) -> None:
        kernels.join_in_boxes(edges, least, boxes, link, alone)
        kernels.join_the_rest(edges, largest, link, alone, out)
        while not np.array_equal(above := link.take(link[own]), link[own]):
            link[own] = above

    graph.each(join)
    roots = np.flatnonzero((link == np.arange(graph.size, dtype=np.uint32)) & ~out)
    number = np.full(graph.size, len(roots), np.uint32)
    number[roots] = np.arange(len(roots))
    return number[link], roots


def _galerkin(graph: Graph, parent: Indices, size: int) -> Graph:
    """PᵀAP for a piecewise constant P: the sums of the weights and of the surpluses."""

    def between(edges: Edges) -> sparse.coo_array:
        ends = parent.take(edges[0]), parent.take(edges[1])
        i, j, weight = chosen((*ends, edges[2]), np.flatnonzero(ends[0] != ends[1]))
        places = np.maximum(i, j).view(np.int32), np.minimum(i, j).view(np.int32)
        return sparse.csr_array((weight, places), (size + 1,) * 2).tocoo()

    parts = [between(graph.seam), *graph.each(lambda _, edges: between(edges))]
    rows, columns, weights = joined((part.row, part.col, part.data) for part in parts)
    del parts
    lower = sparse.csr_array((weights, (rows, columns)), (size + 1,) * 2)
    # An edge to an unknown that is in no aggregate holds its other end to 0.
    surplus = np.bincount(parent, graph.surplus, size + 1) + lower[[size]].toarray()[0]
    return Graph.of_lower(surplus[:-1], lower)
