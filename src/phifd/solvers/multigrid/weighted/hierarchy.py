"""The finest level of an operator with coefficients, and the weights that it hands down."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from phifd._util.arrays import Floats, Ints
from phifd.geometry.spans import Spans
from phifd.schemes import fd
from phifd.solvers.multigrid import vectors
from phifd.solvers.multigrid.band import Band
from phifd.solvers.multigrid.coarse import SWEEP, Coarse
from phifd.solvers.multigrid.hierarchy import Hierarchy
from phifd.solvers.multigrid.kernels import Step
from phifd.solvers.multigrid.level import Level, Pass
from phifd.solvers.multigrid.weighted import kernels
from phifd.solvers.multigrid.weighted.coarse import WeightedLevel, edge_array

_HOLD = 1e6  # times its diagonal, which keeps an unknown at 0


class WeightedHierarchy(Hierarchy):
    """The finest level stores only those coefficients that the Laplacian lacks."""

    coarse: WeightedLevel

    def _coarsen(
        self, locate: Callable[[Ints], Ints], thread_count: int
    ) -> tuple[WeightedLevel, Spans]:
        system, fine, operator = self.system, self.fine, self.system.operator
        self.unit = operator.least_a
        self._locate = locate
        if isinstance(operator.a, np.ndarray):
            fine.edges = edge_array(fine.lattice)
            for weights, array in zip(operator.a, fine.edges, strict=True):
                self._store(weights, array)
        if fine.edges is not None or np.any(operator.mass):
            fine.diagonal = diagonal = fine.lattice.zeros()
            self._store(operator.centre, diagonal)
        unknowns = fine.inside.joined(Spans.of(locate(system.outside)))
        return WeightedLevel(fine, unknowns, thread_count), unknowns

    def _fit(self) -> None:
        self._hand_edges_down()
        if np.any(mass := self.system.operator.mass):
            self._store(mass, self.fine.f)
        own = self.band
        if "floating" in self.system.problem.needs:
            held = _grounded(self.system)
            self.band = Band(held, self.fine, self._locate, unit=self.unit, exact=False)
        self.band.load()
        super()._fit()
        self.band = own

    def laplacian(self, nodes: int) -> tuple[Coarse, int]:
        lattice, inside, depth = self.fine.lattice, self.fine.inside, 1
        while lattice.coarser.coarsen(coarser := lattice.coarsen(inside)).size >= nodes:
            lattice, inside, depth = lattice.coarser, coarser, depth + 1
        above = Level(lattice, inside, 1)
        level = Coarse(above, 1)
        Pass(above, level, [(step, inside) for step in (Step.ONE, *SWEEP, Step.RESTRICT)])()
        level.fit(above)
        return level, depth

    def _hand_edges_down(self) -> None:
        """Give the coarse level the operator's edges, with what the scheme changes in the band.

        For finite volumes those are the scheme's own weights. Of other schemes it is the part that
        acts like them: what two neighbours both ask of each other.
        """
        system, fine, domain, extra = self.system, self.fine, self.system.domain, self.system.extra
        terms = np.empty(extra.nnz + 1, int), np.empty(extra.nnz + 1, int), np.empty(extra.nnz + 1)
        unknowns = domain.nodes, system.outside, domain.grid.strides
        count = kernels.mutual_terms(extra.indptr, extra.indices, extra.data, *unknowns, *terms)
        nodes, axes, changes = (part[:count] for part in terms)
        changed, (cut, cut_axes, signs) = self._place(nodes), domain.cuts
        band, weights = self._corrected.without(self._plain), fine.f  # which is not in use yet
        within = fine.lattice.place(self.band.nodes[len(system.outside) :])
        for axis in range(domain.grid.dim):
            own = None if fine.edges is None else fine.edges[axis]
            self.coarse.gather_edges(axis, self._plain, own)
            weights[within] = 1 if own is None else own[within]
            weights[self._place(cut[(cut_axes == axis) & (signs > 0)])] = 0
            here = changed[axes == axis]
            weights[here] = np.maximum(weights[here] + changes[axes == axis] / self.unit, 0)
            self.coarse.gather_edges(axis, band, weights)
            weights[within] = weights[self._outside] = 0

    def _place(self, grid_nodes: Ints) -> Ints:
        return self.fine.lattice.place(self._locate(grid_nodes))

    def _store(self, values: float | Floats, array: Floats) -> None:
        values = np.ascontiguousarray(np.broadcast_to(values, self.fine.inside.size), dtype=float)
        self.fine.copy(vectors.load, values, 1 / self.unit, array)


def _grounded(system: fd.GridSystem) -> fd.GridSystem:
    """The system with u held at its floating parts, whose rows reach beyond their neighbours.

    Such a part acts as a Dirichlet one on every error but its own constant, which GCR finds.
    """
    extra = system.extra
    floating = np.diff(extra.indptr) > 3**system.domain.grid.dim
    floating[: len(system.domain.nodes)] = False
    held = extra + sparse.diags_array(_HOLD * floating * extra.diagonal())
    parts = system.problem, system.domain, system.outside
    return fd.GridSystem(*parts, held.tocsr(), system.rhs, system.operator)
