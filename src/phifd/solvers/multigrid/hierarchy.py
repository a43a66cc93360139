"""The finest level, which carries the scheme's own equations, and the cycle that starts on it."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from phifd._util.arrays import Floats, Ints
from phifd.geometry.spans import Spans
from phifd.schemes import fd
from phifd.solvers._support.stopping import EPSILON, magnitude
from phifd.solvers.multigrid import vectors
from phifd.solvers.multigrid.band import Band
from phifd.solvers.multigrid.coarse import OMEGA, SWEEP, Coarse, CoarseLevel
from phifd.solvers.multigrid.kernels import Step
from phifd.solvers.multigrid.lattice import Lattice
from phifd.solvers.multigrid.level import Level, Pass

# The work of a cycle on the finest level. The band is relaxed between each two groups of steps.
_CYCLE = ([Step.PROLONG, *SWEEP], SWEEP, [Step.RESTRICT])
_LAST: tuple[list[Step], ...] = (*_CYCLE[:-1], list[Step]())  # where nobody asks for the residual
_START = ([Step.ZERO], [Step.RESTRICT])
_PROBE = ([Step.ONE], [Step.RESTRICT])
# Where the band holds less than this share of the nodes, the interior goes in one pass.
_THIN_BAND = 0.02


class Hierarchy:
    """The levels for one system. It holds one problem at a time: `start`, `cycle`s, `solution`.

    Equations are multiplied by h²/`unit`, and divided by a power of two that brings f to about 1.
    """

    unit = 1.0

    def __init__(self, system: fd.GridSystem, thread_count: int, *, exact_band: bool) -> None:
        self.system = system
        lattice, inside, locate = _crop(system)
        self.fine = Level(lattice, inside, thread_count)
        self.coarse, self._corrected = self._coarsen(locate, thread_count)
        self.band = Band(system, self.fine, locate, unit=self.unit, exact=exact_band)
        self._outside = lattice.place(self.band.nodes[: len(system.outside)])
        self._plain = self.fine.inside.without(Spans.of(self.band.nodes[len(system.outside) :]))
        self._deep = [self._plain]
        self._cycle, self._start = self._schedule(_CYCLE), self._schedule(_START)
        self._fit()

    def _coarsen(
        self, locate: Callable[[Ints], Ints], thread_count: int
    ) -> tuple[CoarseLevel, Spans]:
        """The level below the finest, and the nodes that take its correction."""
        return Coarse(self.fine, thread_count), self.fine.inside

    def _fit(self) -> None:
        self._run(self._schedule(_PROBE), omega=1.0)
        self.coarse.fit(self.fine)

    def laplacian(self, nodes: int) -> tuple[CoarseLevel, int]:
        """The coarsest level of the Dirichlet Laplacian that has `nodes`, and its depth."""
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
        """Take a right-hand side and start from u = 0. False if that is the solution."""
        for level in self.levels:
            level.bytes_moved = 0
        band = self._load(rhs, magnitude(self.system, rhs))
        self._size = math.hypot(self.fine.norm(self.fine.f, self._plain, weighted=True), band)
        self._run(self._start)
        return self._size > 0

    def precondition(self, residual: Floats) -> Floats:
        """One cycle from zero, for the residual of a right-hand side whose size is about 1."""
        self._load(residual, 1.0)
        self._run(self._start)
        self.coarse.cycle()
        self._smooth(self._last, OMEGA[self.system.domain.grid.dim])
        return self.solution()

    def cycle(self, *, full: bool = False) -> float:
        """Improve u, and give its `System.residual`. `full` has the coarse levels do more."""
        self.coarse.cycle(full=full)
        return self._run(self._cycle, OMEGA[self.system.domain.grid.dim]) / self._size

    def rounding_floor(self) -> float:
        """`stopping.rounding_floor` for the present u."""
        fine = self.fine
        return 4 * len(fine.lattice.shape) * EPSILON * fine.norm(fine.u, fine.inside) / self._size

    def solution(self) -> Floats:
        x, fine, factor = np.empty(self.system.size), self.fine, 2.0**self._exponent
        fine.copy(vectors.unload, x, factor, fine.u)
        x[fine.inside.size :] = factor * fine.u[self._outside]
        return x

    def _load(self, rhs: Floats, largest: float) -> float:
        """Set f, and give ‖Wf‖ on the band."""
        fine, area = self.fine, self.system.domain.grid.h**2 / self.unit
        self._exponent = min(max(math.frexp(largest)[1] + math.frexp(area)[1], -1000), 1000)
        factor = math.ldexp(area, -self._exponent)
        fine.copy(vectors.load, rhs, factor, fine.f)
        fine.f[self._outside] = factor * rhs[fine.inside.size :]
        fine.u[self._outside] = 0
        return self.band.load() ** 0.5

    @cached_property
    def _last(self) -> list[list[Pass]]:
        return self._schedule(_LAST)

    def _run(self, passes: list[list[Pass]], omega: float = 1.0) -> float:
        """Do a schedule, which leaves the restricted residual in the coarse f. Gives its norm."""
        self.coarse.clear(self.coarse.f)
        return math.sqrt(self._smooth(passes, omega) + self.band.restrict(self.coarse))

    def _smooth(self, passes: list[list[Pass]], omega: float) -> float:
        squares = 0.0
        for i, group in enumerate(passes):
            if i:
                self.band.relax()
            squares += sum(one(omega) for one in group)
        return squares

    def _schedule(self, groups: tuple[list[Step], ...]) -> list[list[Pass]]:
        """The passes between relaxations of the band.

        A node k steps away from the band feels nothing of it during the first k steps. So one
        pass can do all steps in an interior that shrinks by a layer with each, and leave only a rim
        to wait for the band. The result is the same, and the arrays cross the memory bus once.
        """
        fine, plain, every = self.fine, self._plain, self._corrected
        plans = [
            [(step, plain if step in (*SWEEP, Step.RESTRICT) else every) for step in group]
            for group in groups
        ]
        if len(self.band.nodes) > _THIN_BAND * fine.inside.size:
            return [[Pass(fine, self.coarse, plan)] if plan else [] for plan in plans]
        interior: list[tuple[Step, Spans]] = []
        passes = []
        for plan in plans:
            rim = []
            for step, nodes in plan:
                if len(self._deep) == len(interior):
                    self._deep.append(self._deep[-1].eroded(fine.lattice.strides))
                deep = self._deep[len(interior)]
                interior.append((step, deep))
                rim.append((step, nodes.without(deep)))
            passes.append([Pass(fine, self.coarse, rim)] if rim else [])
        passes[0].insert(0, Pass(fine, self.coarse, interior))
        return passes


def _crop(system: fd.GridSystem) -> tuple[Lattice, Spans, Callable[[Ints], Ints]]:
    """A lattice around the unknowns, its inside nodes, and the way to it from the grid's nodes."""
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
