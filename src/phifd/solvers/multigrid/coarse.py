"""The coarse levels: their operators, and the V-cycle on them.

A coarse operator is the Laplacian with a fitted diagonal. A vector of ones, smoothed a little with
f = 0, takes the shape t that smooth errors have near the boundary: linear beside a flat one,
logarithmic around a pinhole. The diagonal makes the operator agree with the finer one on this test
vector, A_coarse t = R A t. So holes and slits keep their effect on grids too coarse to show them,
and neither φ nor the scheme is consulted. As t > 0 and R A t ≥ 0, A_coarse is positive definite.
"""

from abc import ABC, abstractmethod

import numpy as np

from phifd._util import threads
from phifd.geometry.spans import Spans
from phifd.solvers.multigrid.kernels import coarse_operator, transfer
from phifd.solvers.multigrid.kernels.wavefront import Step
from phifd.solvers.multigrid.level import FusedPass, Level

OMEGA = {2: 1.15, 3: 1.22}  # the smoother's over-relaxation factor, by dimension
SWEEP = [Step.RED, Step.BLACK]  # one sweep of the smoother
_TEST_SWEEPS = 5  # that smooth the test vector on each level
_THOROUGH_SWEEPS = 4


class CoarseLevel(Level, ABC):
    """A level below the finest. `coarser` links it to the next, and is None on the last.

    If it is `thorough`, it smooths more, and the finest level always asks it for a `full` cycle.
    """

    coarser: "CoarseLevel | None" = None
    thorough = False

    @abstractmethod
    def fit_operator(self, finer: Level) -> None:
        """Fit the operators of this level and all coarser ones.

        `finer.u` holds the test vector t, and `f` its restricted residual.
        """

    def levels(self) -> list["CoarseLevel"]:
        """This level and the coarser ones, as far as they have nodes."""
        return [self, *(self.coarser.levels() if self.coarser else [])] if self.inside.size else []

    def cycle(self, *, full: bool = False) -> None:
        """Approximate the solution of Au = f by a V-cycle from u = 0.

        That is pre-smoothing, restriction of the residual, a cycle on the coarser level,
        prolongation of its correction, and post-smoothing. With `full` it is full multigrid: the
        V-cycle starts from a correction that full multigrid has found on the coarser level.
        """
        if self.coarser is None:
            return
        omega = OMEGA[len(self.lattice.shape)]
        self.coarser.clear(self.coarser.f)
        self._smooth_and_restrict(omega)
        if full:
            self.coarser.cycle(full=True)
            self.coarser.clear(self.coarser.f)
            # With ω = 1, since over-relaxing leaves large residuals where the diagonal is large.
            self._prolong_smooth_and_restrict()
        self.coarser.cycle()
        self._prolong_and_smooth(omega)

    def _link(self, finer: Level, coarser: "CoarseLevel") -> None:
        """Set the coarser level, and plan the passes between the two."""

        def fused(*steps: Step) -> FusedPass:
            return FusedPass(self, coarser, [(step, self.inside) for step in steps])

        self.coarser = coarser
        # Deep levels are cheap, and a second sweep there keeps the rate independent of the depth.
        usual = 2 if isinstance(finer, CoarseLevel) else 1
        sweeps = SWEEP * (_THOROUGH_SWEEPS if self.thorough else usual)
        self._smooth_test_vector = fused(Step.ONE, *SWEEP * _TEST_SWEEPS, Step.RESTRICT)
        self._smooth_and_restrict = fused(Step.ZERO, *sweeps, Step.RESTRICT)
        self._prolong_smooth_and_restrict = fused(Step.PROLONG, *sweeps, *SWEEP, Step.RESTRICT)
        self._prolong_and_smooth = fused(Step.PROLONG, *sweeps)


class LaplacianLevel(CoarseLevel):
    """A coarse level of the Laplacian with Dirichlet conditions. The last one has no nodes."""

    def __init__(self, finer: Level) -> None:
        lattice = finer.lattice
        super().__init__(lattice.coarser, lattice.coarsen(finer.inside), finer.thread_count)
        self.diagonal = self.lattice.zeros(np.float32)
        if self.inside.size:
            self._link(finer, LaplacianLevel(self))

    def fit_operator(self, finer: Level) -> None:
        if self.coarser is None:
            return
        t, strides = self.u, self.lattice.strides

        def inject(slab: Spans) -> None:
            transfer.inject(slab.starts, slab.stops, t, strides, finer.u, finer.lattice.strides)

        def fit_diagonal(slab: Spans) -> None:
            coarse_operator.fit_diagonal(slab.starts, slab.stops, t, self.f, self.diagonal, strides)

        slabs = self.slabs(self.inside)
        threads.each(inject, slabs)
        threads.each(fit_diagonal, slabs)
        self.clear(self.f)
        self._smooth_test_vector()
        self.coarser.fit_operator(self)
