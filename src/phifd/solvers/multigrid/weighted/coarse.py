"""The coarse levels: finite volumes whose weights are averages of those on the level above.

A coarse edge takes the mean of the fine edges that it covers, so it knows the coefficient, and how
much of it a wall shuts off. The diagonal is fitted as on the plain levels, A_coarse t = R A t. Here
t is a vector of ones that is smoothed with the mass h²c as its right side, so that it stays 1
wherever the boundary lets it. It thus tells what kind of boundary there is, which no scheme has to
declare: coarse nodes beyond the boundary are kept as long as t is near 1 beside them.
"""

import numpy as np
from scipy import sparse

from phifd._util.arrays import Floats
from phifd.geometry.spans import Spans
from phifd.solvers import direct
from phifd.solvers.multigrid import pages
from phifd.solvers.multigrid.coarse import CoarseLevel
from phifd.solvers.multigrid.lattice import Lattice
from phifd.solvers.multigrid.level import Level
from phifd.solvers.multigrid.weighted import kernels

_COARSEST = 1_000  # nodes; coarser grids than that misjudge the shape
_FREE = 0.6  # the least t at which a boundary is taken not to hold u
_LEAK = 1e-12  # of the diagonal, so that a coarse piece that has lost its hold is not singular
# What a node between two coarse ones gives to the lower and to the upper.
_BOTH, _LOWER, _NEITHER = (0.5, 0.5), (1.0, 0.0), (0.0, 0.0)


class WeightedLevel(CoarseLevel):
    """The level below `above`. It corrects the `unknowns` there, and has no nodes until `fit`."""

    diagonal: Floats
    edges: Floats

    def __init__(self, above: Level, unknowns: Spans, thread_count: int) -> None:
        lattice = Lattice(tuple((side + 5) // 2 | 1 for side in above.lattice.shape), margin=1)
        super().__init__(lattice, Spans.of(np.empty(0, int)), thread_count)
        self._strides_above, self._unknowns = above.lattice.strides, unknowns
        self._thread_count, self._dim = thread_count, len(lattice.shape)
        self.diagonal, self.edges = lattice.zeros(), edge_array(lattice)

    def gather_edges(self, axis: int, nodes: Spans, weights: Floats | None) -> None:
        """Take in the edges along `axis` from `nodes` of the level above. None stands for ones."""
        shares = [_LOWER if k == axis else _BOTH for k in range(self._dim)]
        self._gather(nodes, weights, self.edges[axis], shares, 1 / 2**self._dim)

    def fit(self, above: Level) -> None:
        """Also choose the nodes. The edges have been gathered, and `above.f` is the mass."""
        t, mass = self.u, self.lattice.zeros()
        # To touch no more memory, two arrays first serve for the mean of t around each node.
        self._gather(above.inside, above.u, t, [_NEITHER] * self._dim)
        self._gather(self._unknowns, above.u, mass)
        self._gather(self._unknowns, None, self.diagonal)
        kernels.extend(t, mass, self.diagonal, _FREE)
        self._gather(above.inside, above.f, mass, factor=4 / 2**self._dim)
        kernels.fit_diagonal(t, self.f, mass, self.edges, self.lattice.strides, self.diagonal)
        self.hold(Spans.where(np.stack(np.split(t > 0, 2), axis=1)), self._thread_count)
        if self.inside.size <= _COARSEST:
            self._factorise()
            return

        self._link(above, below := WeightedLevel(self, self.inside, self._thread_count))
        for axis in range(self._dim):
            below.gather_edges(axis, self.inside, self.edges[axis])
        self.f[:] = mass
        self._probe()
        below.fit(self)

    def cycle(self, *, full: bool = False) -> None:
        if self.below:
            super().cycle(full=full)
        elif self.inside.size:
            self.u[self._places] = self._inverse(self.f[self._places])

    def _gather(
        self,
        nodes: Spans,
        values: Floats | None,
        total: Floats,
        shares: list[tuple[float, float]] | None = None,
        factor: float = 1.0,
    ) -> None:
        """`kernels.spread` from the level above, by default with full weighting."""
        weights = np.array(shares or [_BOTH] * self._dim), factor
        geometry = self._strides_above, total, self.lattice.frame
        kernels.spread(nodes.starts, nodes.stops, values, *weights, *geometry)

    def _factorise(self) -> None:
        nodes = self.inside.nodes()
        if not nodes.size:
            return
        self._places = places = self.lattice.place(nodes)
        axes, rows = np.nonzero(weights := self.edges[:, places])
        columns = np.searchsorted(nodes, nodes[rows] + np.array(self.lattice.strides)[axes])
        upper = sparse.csr_array((weights[axes, rows], (rows, columns)), shape=nodes.shape * 2)
        diagonal = sparse.diags_array(self.diagonal[places] * (1 + _LEAK))
        self._inverse = direct.factorise((diagonal - upper - upper.T).tocsr(), "superlu")


def edge_array(lattice: Lattice) -> Floats:
    """Zeros, with a row for each axis."""
    dim = len(lattice.shape)
    return pages.zeros(dim * 2 * lattice.half).reshape(dim, -1)
