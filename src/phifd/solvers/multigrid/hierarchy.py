"""The hierarchy of levels, and the cycle on the finest, which has the scheme's own equations."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from phifd._util.arrays import Floats, Ints
from phifd.geometry.spans import Spans
from phifd.schemes import fd
from phifd.solvers._support.stopping import EPSILON, magnitude
from phifd.solvers.multigrid.band import Band
from phifd.solvers.multigrid.coarse import OMEGA, SWEEP, CoarseLevel, LaplacianLevel
from phifd.solvers.multigrid.kernels import vectors
from phifd.solvers.multigrid.kernels.wavefront import Step
from phifd.solvers.multigrid.lattice import Lattice
from phifd.solvers.multigrid.level import FusedPass, Level

# Schedules of the work on the finest level. The band is relaxed between each two groups of steps.
_CYCLE = ([Step.PROLONG, *SWEEP], SWEEP, [Step.RESTRICT])
_LAST_CYCLE: tuple[list[Step], ...] = (*_CYCLE[:-1], [])  # if no residual is needed
_START = ([Step.ZERO], [Step.RESTRICT])
_TEST_VECTOR = ([Step.ONE], [Step.RESTRICT])
# Where the band holds less than this fraction of the nodes, the interior is done in one pass.
_THIN_BAND = 0.02


class Hierarchy:
    """The levels for one system. It solves for one right-hand side at a time.

    Call `start`, then `cycle` as often as needed, then `solution`. The equations are multiplied by
    h²/`unit`, where `unit` is the least value of a, and divided by a power of two that brings f to
    about 1.

    Attributes
    ----------
    fine : Level
        The finest level. Its nodes outside the band, the interior, have the standard stencil.
    band : Band
        The unknowns near the boundary, with an exact LU if `exact_band`.
    coarse : CoarseLevel
        The next level, which links to all others.
    """

    unit = 1.0

    def __init__(self, system: fd.GridSystem, thread_count: int, *, exact_band: bool) -> None:
        self.system = system
        lattice, inside, self._locate = _crop(system)
        self.fine = Level(lattice, inside, thread_count)
        self.coarse, self._corrected = self._coarsen()
        self.band = Band(system, self.fine, self._locate, unit=self.unit, exact=exact_band)
        self._outside = lattice.place(self.band.nodes[: len(system.outside)])
        self._interior = self.fine.inside.without(Spans.of(self.band.nodes[len(system.outside) :]))
        self._eroded = [self._interior]  # the k-th lacks k layers of nodes
        self._cycle, self._start = self._schedule(_CYCLE), self._schedule(_START)
        self._fit_coarse_operators()

    def _coarsen(self) -> tuple[CoarseLevel, Spans]:
        """The level below the finest, and the nodes that take its correction."""
        return LaplacianLevel(self.fine), self.fine.inside

    def _fit_coarse_operators(self) -> None:
        """Smooth a test vector, and fit the coarse operators to it."""
        self._run(self._schedule(_TEST_VECTOR), omega=1.0)
        self.coarse.fit_operator(self.fine)

    def laplacian(self, nodes: int) -> tuple[CoarseLevel, int]:
        """The coarsest level of the Dirichlet Laplacian with at least `nodes`, and its depth."""
        levels = self.coarse.levels()
        depth = max(sum(level.inside.size >= nodes for level in levels), 1)
        return levels[depth - 1] if levels else self.coarse, depth

    @property
    def levels(self) -> list[Level]:
        return [self.fine, *self.coarse.levels()]

    @property
    def bytes_moved(self) -> int:
        """The least memory traffic since `start`."""
        return sum(level.bytes_moved for level in self.levels)

    def start(self, rhs: Floats) -> bool:
        """Set the right-hand side and u = 0. Returns False if that is already the solution."""
        for level in self.levels:
            level.bytes_moved = 0
        band = self._load(rhs, magnitude(self.system, rhs))
        interior = self.fine.norm(self.fine.f, self._interior, weighted=True)
        self._rhs_norm = math.hypot(interior, band)
        self._run(self._start)
        return self._rhs_norm > 0

    def precondition(self, residual: Floats) -> Floats:
        """The preconditioner: one cycle from zero, for a residual whose size is about 1."""
        self._load(residual, 1.0)
        self._run(self._start)
        self.coarse.cycle(full=self.coarse.thorough)
        self._smooth(self._last_cycle, OMEGA[self.system.domain.grid.dim])
        return self.solution()

    def cycle(self, *, full: bool = False) -> float:
        """Do one V-cycle, or full multigrid with `full`, and return the `System.residual` of u.

        The residual has already been restricted. The coarse levels solve for a correction, which is
        prolonged. Two sweeps follow, each with a relaxation of the band, and the new residual is
        restricted for the next cycle. The finest level thus has no pre-smoothing.
        """
        self.coarse.cycle(full=full or self.coarse.thorough)
        return self._run(self._cycle, OMEGA[self.system.domain.grid.dim]) / self._rhs_norm

    def rounding_floor(self) -> float:
        """`stopping.rounding_floor` for the present u."""
        size = self.fine.norm(self.fine.u, self.fine.inside)
        return 4 * self.system.domain.grid.dim * EPSILON * size / self._rhs_norm

    def solution(self) -> Floats:
        """The present u as a vector of the system's unknowns."""
        fine, factor = self.fine, 2.0**self._exponent
        x = np.empty(self.system.size)
        fine.copy(vectors.unload, x, factor, fine.u)
        x[fine.inside.size :] = factor * fine.u[self._outside]
        return x

    def _load(self, rhs: Floats, largest: float) -> float:
        """Set f from `rhs`, whose `largest` entry sets the scale, and return ‖Wf‖ on the band."""
        fine, area = self.fine, self.system.domain.grid.h**2 / self.unit
        self._exponent = min(max(math.frexp(largest)[1] + math.frexp(area)[1], -1000), 1000)
        factor = math.ldexp(area, -self._exponent)
        fine.copy(vectors.load, rhs, factor, fine.f)
        fine.f[self._outside] = factor * rhs[fine.inside.size :]
        fine.u[self._outside] = 0
        return self.band.load() ** 0.5

    @cached_property
    def _last_cycle(self) -> list[list[FusedPass]]:
        return self._schedule(_LAST_CYCLE)

    def _run(self, passes: list[list[FusedPass]], omega: float = 1.0) -> float:
        """Do a schedule that ends by restricting the residual r to the coarse f. Returns ‖Wr‖."""
        self.coarse.clear(self.coarse.f)
        return math.sqrt(self._smooth(passes, omega) + self.band.restrict(self.coarse))

    def _smooth(self, passes: list[list[FusedPass]], omega: float) -> float:
        """Do the groups of passes, relaxing the band in between. Returns the interior's ‖Wr‖²."""
        squares = 0.0
        for i, group in enumerate(passes):
            if i:
                self.band.relax(from_zero=passes is self._start)
            squares += sum(fused(omega) for fused in group)
        return squares

    def _schedule(self, groups: tuple[list[Step], ...]) -> list[list[FusedPass]]:
        """The passes that do each group of steps.

        This is temporal blocking. For k steps, the band has no effect on a node k layers away. So
        one pass does all steps on a core that shrinks by a layer with each, and only the rest waits
        for the band. The result is the same, and the arrays cross the memory bus once.
        """
        fine, interior, corrected = self.fine, self._interior, self._corrected
        plans = [
            [(step, interior if step in (*SWEEP, Step.RESTRICT) else corrected) for step in group]
            for group in groups
        ]
        if len(self.band.nodes) > _THIN_BAND * fine.inside.size:
            return [[FusedPass(fine, self.coarse, plan)] if plan else [] for plan in plans]
        core_plan: list[tuple[Step, Spans]] = []
        passes = []
        for plan in plans:
            rest = []
            for step, nodes in plan:
                if len(self._eroded) == len(core_plan):
                    self._eroded.append(self._eroded[-1].eroded(fine.lattice.strides))
                core = self._eroded[len(core_plan)]
                core_plan.append((step, core))
                rest.append((step, nodes.without(core)))
            passes.append([FusedPass(fine, self.coarse, rest)] if rest else [])
        passes[0].insert(0, FusedPass(fine, self.coarse, core_plan))
        return passes


def _crop(system: fd.GridSystem) -> tuple[Lattice, Spans, Callable[[Ints], Ints]]:
    """A lattice around the unknowns, its inside nodes, and the map from the grid's nodes to it."""
    grid = system.domain.grid
    node, axis, sign = system.domain.cuts
    firsts, lasts = (node[(axis == grid.dim - 1) & (sign == end)] for end in (-1, 1))
    extent = grid.indices(np.concatenate([firsts, lasts, system.outside]))
    corner = [int(index.min()) - 1 for index in extent]
    sides = (int(index.max()) + 2 - low for index, low in zip(extent, corner, strict=True))
    lattice = Lattice(tuple(side | 1 for side in sides))

    def locate(nodes: Ints) -> Ints:
        return lattice.number(grid.indices(nodes)) - lattice.number(corner)

    return lattice, Spans(locate(firsts), locate(lasts) + 1), locate
