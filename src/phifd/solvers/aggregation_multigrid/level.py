"""The levels of the multigrid: their cycle, and flexible CG around it."""

import math
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from phifd._util.arrays import Floats, Ints
from phifd.errors import RunError
from phifd.solvers.aggregation_multigrid import coarsening, kernels
from phifd.solvers.aggregation_multigrid.graph import Graph, Rows, boxes_of, each, joined

_DOMINANT = 0.8  # Rows with this much surplus/diagonal are left to the smoother, in no aggregate.
_COARSEST = 500  # unknowns, which get LU
_STALLED = 0.9  # a level that keeps more than this fraction of its unknowns gets LU too
_DECAY = 0.75  # a level takes two steps only if its work stays below this fraction of the finer's


class Step(NamedTuple):
    """x after a step x += αp, and the `norm` of its residual."""

    x: Floats
    alpha: float
    p: Floats
    norm: float


class Level:
    """A level of the K-cycle, which builds the coarser ones. Its matrix is D − L − U.

    Parameters
    ----------
    graph : the matrix; its blocks are moved out of it
    packed : the `packed_indices` of the unknowns' nodes
    budget : the work that one cycle of this level may take, in unknowns; by default its size
    """

    def __init__(self, graph: Graph, packed: Ints, budget: float | None = None) -> None:
        self.size, self.surplus, self._seam = graph.size, graph.surplus, graph.seam
        diagonal, largest = coarsening.diagonal_and_largest(graph)
        if not diagonal.all():
            raise RunError("aggregation multigrid found a row that ties its unknown to nothing")
        out = graph.surplus >= _DOMINANT * diagonal
        self._inverse = np.reciprocal(diagonal, out=diagonal)
        packed = boxes_of(packed)
        self._parent, roots = coarsening.aggregates(graph, packed, largest, out)
        packed, size = packed[roots], len(roots)
        del largest, out, roots
        coarse = coarsening.galerkin(graph, self._parent, size)
        self._blocks = graph.taken_as_rows()

        budget = _DECAY * (budget or graph.size)
        self._coarse_steps = 2 if 2 * size <= budget else 1
        self._coarse: Level | _CoarsestLevel
        if size <= _COARSEST or size > _STALLED * graph.size:
            self._coarse = _CoarsestLevel(coarse)
        else:
            self._coarse = Level(coarse, packed, budget / self._coarse_steps)

    def norm(self, r: Floats, typical: float) -> float:
        """‖Wr‖, in which a row whose diagonal is above the `typical` one is scaled down to that."""
        weighted = np.minimum(typical * self._inverse, 1) * r
        return math.sqrt(np.square(weighted, out=weighted).sum())

    def steps(
        self, r: Floats, typical: float = 1.0, remainder: sparse.csr_array | None = None
    ) -> Iterator[Step]:
        """Flexible CG from x = 0, which updates the residual `r`. `typical` is that of `norm`.

        Each direction p is made conjugate to the one before. It ends at a breakdown, pᵀAp ≤ 0.
        """
        x, z, p, q = (np.zeros(self.size) for _ in range(4))
        alpha = beta = energy = 0.0

        def new_direction(_: slice, rows: Rows) -> tuple[float, float]:
            return kernels.new_direction(rows, self.surplus, beta, z, p, q, r)

        def advance(own: slice, _: Rows) -> float:
            inverse = self._inverse[own]
            return kernels.advance(alpha, typical, inverse, p[own], q[own], x[own], r[own])

        while True:
            overlap = self._cycle(r, z, q)
            beta = overlap / energy if energy else 0.0
            energy, descent = map(sum, zip(*each(new_direction, self._blocks), strict=True))
            energy += kernels.add_outflow(self._seam, p, q)
            if remainder is not None:
                rest = remainder @ p
                q += rest
                energy += float((p * rest).sum())  # BLAS's digits would depend on the threads
            if not 0 < energy < np.inf:
                return
            alpha = descent / energy
            yield Step(x, alpha, p, math.sqrt(sum(each(advance, self._blocks))))

    def solve(self, rhs: Floats, steps: int) -> Floats:
        """The iterate after `steps` steps of flexible CG. `rhs` is overwritten."""
        taken = list(islice(self.steps(rhs), steps))
        return taken[-1].x if taken else np.zeros(self.size)

    def _cycle(self, b: Floats, x: Floats, q: Floats) -> float:
        """A forward sweep from 0, the coarse correction and a backward sweep in `x`. Returns x·q.

        Across the seam the sweeps take the values from before, as Jacobi's method does.
        """
        inverse, parent, blocks = self._inverse, self._parent, self._blocks
        later, earlier, weight = self._seam
        ends = [(later, earlier), (earlier, later)] if weight.size else []
        coarse = np.zeros(self._coarse.size + 1)  # The last entry is for no aggregate.
        each(lambda _, rows: kernels.forward_sweep(rows, inverse, parent, b, x, coarse), blocks)
        for i, j in ends:
            np.add.at(coarse, parent.take(i), weight * x.take(j))
        coarse[:-1], coarse[-1] = self._coarse.solve(coarse[:-1], self._coarse_steps), 0
        inflows = [(i, weight * (x.take(j) + coarse.take(parent.take(j)))) for i, j in ends]
        for i, inflow in inflows:
            np.add.at(x, i, inverse.take(i) * inflow)
        arrays = inverse, parent, coarse, x, q
        return sum(each(lambda _, rows: kernels.backward_sweep(rows, *arrays), blocks))


class _CoarsestLevel:
    """A level that is solved by LU."""

    def __init__(self, graph: Graph) -> None:
        self.size = graph.size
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
