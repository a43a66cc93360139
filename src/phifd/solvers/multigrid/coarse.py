"""The coarse levels: the plain Laplacian, with a diagonal that is fitted to the level above.

A vector of ones, smoothed a little with f = 0, takes the shape t that smooth errors have near the
boundary: linear along a wall, logarithmic around a pinhole. The coarse diagonal is chosen so that
A_coarse t = R A t. So holes and slits keep their effect on grids too coarse to show them, and
neither φ nor the scheme is consulted. As t > 0 and R A t ≥ 0, A_coarse is positive definite.
"""

from abc import ABC, abstractmethod

import numpy as np

from phifd._util import threads
from phifd.solvers.multigrid import kernels
from phifd.solvers.multigrid.kernels import Step
from phifd.solvers.multigrid.level import Level, Pass

OMEGA = {2: 1.15, 3: 1.22}  # over-relaxation, by dimension
SWEEP = [Step.RED, Step.BLACK]
_PROBING_SWEEPS = 5


class CoarseLevel(Level, ABC):
    """A level below the finest, with all those below it."""

    below: "CoarseLevel | None" = None

    @abstractmethod
    def fit(self, above: Level) -> None:
        """Fit the operators, given t as `above.u` and its restricted residual as `f`."""

    def levels(self) -> list["CoarseLevel"]:
        """This level and those below it, as far as they have nodes."""
        return [self, *(self.below.levels() if self.below else [])] if self.inside.size else []

    def cycle(self, *, full: bool = False) -> None:
        """Approximate u from f by a V-cycle, or by full multigrid."""
        if self.below is None:
            return
        omega = OMEGA[len(self.lattice.shape)]
        self.below.clear(self.below.f)
        self._down(omega)
        if full:
            self.below.cycle(full=True)
            self.below.clear(self.below.f)
            self._turn()  # over-relaxing would leave large residuals at nodes with a large diagonal
        self.below.cycle()
        self._up(omega)

    def _link(self, above: Level, below: "CoarseLevel") -> None:
        """Plan the passes between this level and the next."""

        def over(*steps: Step) -> Pass:
            return Pass(self, below, [(step, self.inside) for step in steps])

        self.below = below
        # Deep levels are cheap, and a second sweep there keeps the rate independent of the depth.
        sweeps = SWEEP * (2 if isinstance(above, CoarseLevel) else 1)
        self._probe = over(Step.ONE, *SWEEP * _PROBING_SWEEPS, Step.RESTRICT)
        self._down = over(Step.ZERO, *sweeps, Step.RESTRICT)
        self._turn = over(Step.PROLONG, *sweeps, *SWEEP, Step.RESTRICT)
        self._up = over(Step.PROLONG, *sweeps)


class Coarse(CoarseLevel):
    """The plain level below `above`. The last one has no nodes."""

    def __init__(self, above: Level, thread_count: int) -> None:
        super().__init__(above.lattice.coarser, above.lattice.coarsen(above.inside), thread_count)
        self.diagonal = self.lattice.zeros(np.float32)
        if self.inside.size:
            self._link(above, Coarse(self, thread_count))

    def fit(self, above: Level) -> None:
        if self.below is None:
            return
        slabs, strides = self.slabs(self.inside), self.lattice.strides
        source = above.u, above.lattice.strides
        threads.each(lambda s: kernels.inject(s.starts, s.stops, self.u, strides, *source), slabs)
        arrays = self.u, self.f, self.diagonal
        threads.each(lambda s: kernels.fit_diagonal(s.starts, s.stops, *arrays, strides), slabs)
        self.clear(self.f)
        self._probe()
        self.below.fit(self)
