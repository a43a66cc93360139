"""One grid of the hierarchy, and passes over it."""

import itertools
from collections.abc import Callable, Sequence

import numpy as np

from phifd._util import threads
from phifd._util.arrays import Floats
from phifd.geometry.spans import Spans
from phifd.solvers.multigrid import kernels, vectors
from phifd.solvers.multigrid.kernels import Step
from phifd.solvers.multigrid.lattice import Lattice

GRAIN = 60_000  # the fewest nodes that repay waking a thread
_THINNEST_SLAB = 20  # planes; more than the tapers of the longest pass


class Level:
    """The arrays u and f on `inside`, and the slabs into which threads divide it.

    u is 0 at every node that is no unknown. The operator's `diagonal`, and its weights on the
    `edges` from each node to the next along each axis, are None where they are the Laplacian's.
    """

    def __init__(self, lattice: Lattice, inside: Spans, thread_count: int) -> None:
        self.lattice = lattice
        self.u, self.f = lattice.zeros(), lattice.zeros()
        self.diagonal: kernels.Singles | Floats | None = None
        self.edges: Floats | None = None
        self.bytes_moved = 0
        self.hold(inside, thread_count)

    def hold(self, inside: Spans, thread_count: int) -> None:
        """Take these nodes as the level's own."""
        self.inside = inside
        self.seams = _seams(self.lattice, inside, max(min(thread_count, inside.size // GRAIN), 1))

    def slabs(self, spans: Spans) -> list[Spans]:
        if not self.seams:
            return [spans]
        cuts = np.searchsorted(spans.starts, np.array(self.seams, int) * self.lattice.strides[0])
        return list(map(Spans, np.split(spans.starts, cuts), np.split(spans.stops, cuts)))

    def clear(self, array: Floats) -> None:
        if self.seams:
            shares = threads.shares(len(array), len(self.seams) + 1)
            threads.each(lambda share: array[share].fill(0), shares)
        else:
            array.fill(0)
        self.bytes_moved += 8 * self.inside.size

    def norm(self, array: Floats, spans: Spans, *, weighted: bool = False) -> float:
        self.bytes_moved += 8 * spans.size
        weights = self.diagonal if weighted else None, 2 * len(self.lattice.shape)
        squares = threads.each(
            lambda slab: vectors.sum_of_squares(slab.starts, slab.stops, array, *weights),
            self.slabs(spans),
        )
        return sum(squares) ** 0.5

    def copy(self, kernel: Callable[..., None], values: Floats, by: float, array: Floats) -> None:
        """`vectors.load` or `vectors.unload`, for values at the inside nodes."""
        slabs = self.slabs(self.inside)
        firsts = itertools.accumulate((slab.size for slab in slabs), initial=0)
        threads.each(
            lambda part: kernel(part[0].starts, part[0].stops, values[part[1] :], by, array),
            list(zip(slabs, firsts, strict=False)),
        )
        self.bytes_moved += 16 * self.inside.size


class Pass:
    """Steps on a level, each on its own nodes, done in one pass over memory.

    The result is that of doing them one after another, with any number of threads: the threads
    do slabs that taper from step to step, and then the wedges that are left at the seams.
    """

    def __init__(self, level: Level, coarse: Level, plan: Sequence[tuple[Step, Spans]]) -> None:
        self.level, self.coarse = level, coarse
        lattice, steps = level.lattice, [step for step, _ in plan]
        distinct = list(dict.fromkeys(spans for _, spans in plan))
        first_run, before = {}, 0
        for spans in distinct:
            first_run[spans] = before + spans.starts.searchsorted(lattice.planes)
            before += len(spans.starts)
        self._plan = (
            np.fromiter(steps, np.intp),
            np.concatenate([spans.starts for spans in distinct]),
            np.concatenate([spans.stops for spans in distinct]),
            np.array([first_run[spans] for _, spans in plan]),
        )
        ends = [-len(steps), *level.seams, lattice.shape[0] + len(steps)]
        self._slabs = [(low, high, 1) for low, high in itertools.pairwise(ends)]
        self._wedges = [(seam, seam, -1) for seam in level.seams]
        self._bytes = round(_bytes_per_node(level, steps) * max(spans.size for spans in distinct))

    def __call__(self, omega: float = 1.0) -> float:
        """Do the steps. Gives the sum of the squared residuals that were restricted."""
        level, coarse = self.level, self.coarse
        here = level.u, level.f, level.diagonal, level.edges, level.lattice.strides
        below = coarse.u, coarse.f, coarse.lattice.frame

        def do(planes: tuple[int, int, int]) -> float:
            return kernels.wavefront(*self._plan, planes, *here, *below, omega)

        level.bytes_moved += self._bytes
        if not self._wedges:
            return do(self._slabs[0])
        return sum(threads.each(do, self._slabs)) + sum(threads.each(do, self._wedges))


def _seams(lattice: Lattice, inside: Spans, parts: int) -> list[int]:
    """The planes that divide `inside` into at most `parts` slabs of equal work."""
    if parts == 1:
        return []
    before = (inside.stops - inside.starts).cumsum()
    spans = np.searchsorted(before, np.arange(1, parts) * inside.size // parts)
    seams = [0]
    for plane in (inside.starts[spans] // lattice.strides[0]).tolist():
        if plane - seams[-1] >= _THINNEST_SLAB:
            seams.append(plane)
    return seams[1:]


def _bytes_per_node(level: Level, steps: list[Step]) -> float:
    """The least traffic of a pass: each array that it needs is read once, or written once."""
    reads_u, writes_u = steps[0] not in (Step.ZERO, Step.ONE), steps != [Step.RESTRICT]
    reads_operator = Step.RED in steps or Step.RESTRICT in steps
    transfers = (Step.PROLONG in steps) + 2 * (Step.RESTRICT in steps)
    stored = [part.nbytes for part in (level.f, level.diagonal, level.edges) if part is not None]
    words = int(reads_u) + writes_u + reads_operator * sum(stored) / level.f.nbytes
    return 8 * (words + transfers / 2 ** len(level.lattice.shape))
