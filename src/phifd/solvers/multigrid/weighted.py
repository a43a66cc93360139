"""The hierarchy for −∇·(a∇u) + cu, and for Neumann, Robin and floating conditions.

The smoothers, the transfers and the cycle are those of the Laplacian. The coarse operators differ:
they are finite volumes, with a weight on every edge.

- A coarse edge takes the mean of the fine edges that it covers. It thus knows the coefficient a,
  and how much of its face a Neumann boundary closes.
- The diagonal is fitted to a test vector, A_coarse t = R A t, as in `coarse`. Here t is a vector of
  ones that is smoothed with h²c as its right-hand side. It stays 1 at a Neumann boundary and falls
  towards 0 at a Dirichlet one, so no scheme has to declare which it has.
- A coarse node beyond the boundary is kept as long as t is near 1 beside it.

At a jump of a, multilinear interpolation cannot follow the kink of u, and the mean of the edges
widens the better conductor by a cell on each level. A V-cycle adds up these errors over its levels,
so its steps grow with n. Such systems get `thorough` levels, whose F-cycle has the rate of two
grids (Trottenberg, Oosterlee and Schüller, Multigrid, 2001).
"""

import numpy as np
from scipy import sparse

from phifd._util.arrays import Floats, Ints
from phifd.geometry.spans import Spans
from phifd.schemes import fd
from phifd.solvers import direct
from phifd.solvers._support.traits import contrast
from phifd.solvers.multigrid import huge_pages
from phifd.solvers.multigrid.band import Band
from phifd.solvers.multigrid.coarse import SWEEP, CoarseLevel, LaplacianLevel
from phifd.solvers.multigrid.hierarchy import Hierarchy
from phifd.solvers.multigrid.kernels import coarse_operator, transfer, vectors
from phifd.solvers.multigrid.kernels.wavefront import Step
from phifd.solvers.multigrid.lattice import Lattice
from phifd.solvers.multigrid.level import FusedPass, Level

_COARSEST = 1_000  # nodes; coarser grids than that misjudge the shape
_NEUMANN_FROM = 0.6  # the least t at which a boundary is taken for a Neumann one
_THOROUGH_FROM = 5  # the contrast between materials at which thorough levels repay their cost
_SHIFT = 1e-12  # added to the coarsest diagonal, relatively, in case a component is singular
_PENALTY = 1e6  # times a row's diagonal, which fixes its unknown at 0
# The weights with which a node between two coarse ones counts for the lower and for the upper.
_BOTH, _LOWER, _NEITHER = (0.5, 0.5), (1.0, 0.0), (0.0, 0.0)


class WeightedLevel(CoarseLevel):
    """A coarse level with edge weights, which corrects the `unknowns` of the level `finer`.

    It has no nodes until `fit_operator` chooses them. The coarsest is solved by LU.
    """

    diagonal: Floats
    edges: Floats

    def __init__(self, finer: Level, unknowns: Spans, *, thorough: bool) -> None:
        lattice = Lattice(tuple((side + 5) // 2 | 1 for side in finer.lattice.shape), margin=1)
        super().__init__(lattice, Spans.of(np.empty(0, int)), finer.thread_count)
        self.thorough = thorough
        self._finer_strides = finer.lattice.strides
        self._unknowns = unknowns
        self._dim = len(lattice.shape)
        self.diagonal = lattice.zeros()
        self.edges = _edge_array(lattice)

    def restrict_edges(self, axis: int, nodes: Spans, weights: Floats | None) -> None:
        """Add the finer level's edges along `axis` from `nodes`. None stands for weights of 1."""
        stencil = [_LOWER if k == axis else _BOTH for k in range(self._dim)]
        self._restrict(nodes, weights, self.edges[axis], stencil, 1 / 2**self._dim)

    def fit_operator(self, finer: Level) -> None:
        """Choose the nodes, and fit the diagonal. The edges are set, and `finer.f` holds h²c."""
        t, mass = self.u, self.lattice.zeros()
        # To touch no more memory, two arrays first serve for the mean of t around each node.
        self._restrict(finer.inside, finer.u, t, [_NEITHER] * self._dim)
        self._restrict(self._unknowns, finer.u, mass)
        self._restrict(self._unknowns, None, self.diagonal)
        coarse_operator.extend_test_vector(t, mass, self.diagonal, _NEUMANN_FROM)
        self._restrict(finer.inside, finer.f, mass, factor=4 / 2**self._dim)
        coarse_operator.fit_weighted_diagonal(
            t, self.f, mass, self.edges, self.lattice.strides, self.diagonal
        )
        self.set_nodes(Spans.where(np.stack(np.split(t > 0, 2), axis=1)))
        if self.inside.size <= _COARSEST:
            self._factorise()
            return

        coarser = WeightedLevel(self, self.inside, thorough=self.thorough)
        self._link(finer, coarser)
        for axis in range(self._dim):
            coarser.restrict_edges(axis, self.inside, self.edges[axis])
        self.f[:] = mass
        self._smooth_test_vector()
        coarser.fit_operator(self)

    def cycle(self, *, full: bool = False) -> None:
        if self.coarser:
            super().cycle(full=full)
        elif self.inside.size:
            self.u[self._places] = self._inverse(self.f[self._places])

    def _restrict(
        self,
        nodes: Spans,
        values: Floats | None,
        total: Floats,
        stencil: list[tuple[float, float]] | None = None,
        factor: float = 1.0,
    ) -> None:
        """Add `values`, or ones, from the finer level to `total`; by default with [½ 1 ½]."""
        weights = np.array(stencil or [_BOTH] * self._dim)
        geometry = self._finer_strides, total, self.lattice.frame
        transfer.restrict_weighted(nodes.starts, nodes.stops, values, weights, factor, *geometry)

    def _factorise(self) -> None:
        """Prepare the direct solve on the coarsest level."""
        nodes = self.inside.nodes()
        if not nodes.size:
            return
        self._places = places = self.lattice.place(nodes)
        weights = self.edges[:, places]
        axes, rows = np.nonzero(weights)
        columns = np.searchsorted(nodes, nodes[rows] + np.array(self.lattice.strides)[axes])
        upper = sparse.csr_array((weights[axes, rows], (rows, columns)), shape=nodes.shape * 2)
        diagonal = sparse.diags_array(self.diagonal[places] * (1 + _SHIFT))
        self._inverse = direct.factorise((diagonal - upper - upper.T).tocsr(), "superlu")


class WeightedHierarchy(Hierarchy):
    """A `Hierarchy` whose finest level stores those coefficients that the Laplacian lacks."""

    coarse: WeightedLevel

    def _coarsen(self) -> tuple[WeightedLevel, Spans]:
        system, fine, operator = self.system, self.fine, self.system.operator
        self.unit = operator.least_a
        if isinstance(operator.a, np.ndarray):
            fine.edges = _edge_array(fine.lattice)
            for weights, array in zip(operator.a, fine.edges, strict=True):
                self._store(weights, array)
        if fine.edges is not None or np.any(operator.mass):
            fine.diagonal = diagonal = fine.lattice.zeros()
            self._store(operator.centre, diagonal)
        unknowns = fine.inside.joined(Spans.of(self._locate(system.outside)))
        jumps = bool(system.problem.materials) and contrast(system) > _THOROUGH_FROM
        return WeightedLevel(fine, unknowns, thorough=jumps), unknowns

    def _fit_coarse_operators(self) -> None:
        self._restrict_edges()
        mass = self.system.operator.mass
        if np.any(mass):
            self._store(mass, self.fine.f)
        true_band = self.band
        if self.system.problem.has_floating_part:
            grounded = _grounded(self.system)
            self.band = Band(grounded, self.fine, self._locate, unit=self.unit, exact=False)
        self.band.load()
        super()._fit_coarse_operators()
        self.band = true_band

    def laplacian(self, nodes: int) -> tuple[LaplacianLevel, int]:
        lattice, inside, depth = self.fine.lattice, self.fine.inside, 1
        while lattice.coarser.coarsen(lattice.coarsen(inside)).size >= nodes:
            lattice, inside = lattice.coarser, lattice.coarsen(inside)
            depth += 1
        finer = Level(lattice, inside, 1)
        level = LaplacianLevel(finer)
        FusedPass(finer, level, [(step, inside) for step in (Step.ONE, *SWEEP, Step.RESTRICT)])()
        level.fit_operator(finer)
        return level, depth

    def _restrict_edges(self) -> None:
        """Give the coarse level the operator's edges, with what the scheme changes in the band.

        For finite volumes those are the scheme's own weights. For other schemes they are the
        coupling that two neighbours have in common, min(−Aᵢⱼ, −Aⱼᵢ).
        """
        system, fine = self.system, self.fine
        domain, extra = system.domain, system.extra
        terms = np.empty(extra.nnz + 1, int), np.empty(extra.nnz + 1, int), np.empty(extra.nnz + 1)
        unknowns = domain.nodes, system.outside, domain.grid.strides
        count = coarse_operator.symmetric_couplings(
            extra.indptr, extra.indices, extra.data, *unknowns, *terms
        )
        nodes, axes, changes = (part[:count] for part in terms)
        changed = self._place(nodes)
        cut, cut_axes, signs = domain.cuts
        band = self._corrected.without(self._interior)
        weights = fine.f  # as scratch, since it is not in use yet
        within = fine.lattice.place(self.band.nodes[len(system.outside) :])
        for axis in range(domain.grid.dim):
            stored = None if fine.edges is None else fine.edges[axis]
            self.coarse.restrict_edges(axis, self._interior, stored)
            weights[within] = 1 if stored is None else stored[within]
            weights[self._place(cut[(cut_axes == axis) & (signs > 0)])] = 0
            here = changed[axes == axis]
            weights[here] = np.maximum(weights[here] + changes[axes == axis] / self.unit, 0)
            self.coarse.restrict_edges(axis, band, weights)
            weights[within] = weights[self._outside] = 0

    def _place(self, grid_nodes: Ints) -> Ints:
        return self.fine.lattice.place(self._locate(grid_nodes))

    def _store(self, values: float | Floats, array: Floats) -> None:
        """Copy a coefficient at the inside nodes to an array of the finest level."""
        values = np.ascontiguousarray(np.broadcast_to(values, self.fine.inside.size), dtype=float)
        self.fine.copy(vectors.load, values, 1 / self.unit, array)


def _edge_array(lattice: Lattice) -> Floats:
    """Zero weights for the edges of a lattice, with a row for each axis."""
    dim = len(lattice.shape)
    return huge_pages.zeros(dim * 2 * lattice.half).reshape(dim, -1)


def _grounded(system: fd.GridSystem) -> fd.GridSystem:
    """The system with u = 0 on its floating parts, whose unknowns are known by their long rows.

    Such a part acts as a Dirichlet one on every error but its own constant, which GCR finds.
    """
    extra = system.extra
    floating = np.diff(extra.indptr) > 3**system.domain.grid.dim
    floating[: len(system.domain.nodes)] = False
    grounded = extra + sparse.diags_array(_PENALTY * floating * extra.diagonal())
    parts = system.problem, system.domain, system.outside
    return fd.GridSystem(*parts, grounded.tocsr(), system.rhs, system.operator)
