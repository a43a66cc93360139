"""One grid of the hierarchy, and the passes over it."""

import functools
import itertools
from collections.abc import Callable, Sequence

import numpy as np

from phifd._util import threads
from phifd._util.arrays import Floats, Ints
from phifd.geometry.spans import Spans
from phifd.solvers.multigrid.kernels import vectors
from phifd.solvers.multigrid.kernels.stencil import Singles
from phifd.solvers.multigrid.kernels.wavefront import Step, wavefront
from phifd.solvers.multigrid.lattice import Lattice

GRAIN = 60_000  # the fewest nodes that repay waking a thread
_THINNEST_SLAB = 20  # planes; more than the tapers of the longest pass


class Level:
    """One grid of the hierarchy: the iterate u, the right-hand side f and the operator.

    Attributes
    ----------
    inside : Spans
        The level's nodes. u is 0 at every node that is no unknown.
    diagonal, edges : ndarray or None
        The operator's diagonal, and its weight on the edge from each node to the next along each
        axis. They are None where they are the Laplacian's.
    seams : list of int
        The planes across the first axis that divide the level into one slab for each thread.
    bytes_moved : int
        A lower bound on the memory traffic so far.
    """

    def __init__(self, lattice: Lattice, inside: Spans, thread_count: int) -> None:
        self.lattice, self.thread_count = lattice, thread_count
        self.u, self.f = lattice.zeros(), lattice.zeros()
        self.diagonal: Singles | Floats | None = None
        self.edges: Floats | None = None
        self.bytes_moved = 0
        self.by_plane = functools.cache(functools.partial(_by_plane, lattice))
        self.set_nodes(inside)

    def set_nodes(self, inside: Spans) -> None:
        """Set the level's nodes, and divide them among the threads."""
        self.inside = inside
        slab_count = max(min(self.thread_count, inside.size // GRAIN), 1)
        self.seams = _seams(self.lattice, inside, slab_count)

    def slabs(self, spans: Spans) -> list[Spans]:
        """`spans`, cut at the seams."""
        if not self.seams:
            return [spans]
        cuts = np.searchsorted(spans.starts, np.array(self.seams, int) * self.lattice.strides[0])
        return list(map(Spans, np.split(spans.starts, cuts), np.split(spans.stops, cuts)))

    def clear(self, array: Floats) -> None:
        """Set one of the level's arrays to 0."""
        if self.seams:
            chunks = threads.partition(len(array), len(self.seams) + 1)
            threads.each(lambda chunk: array[chunk].fill(0), chunks)
        else:
            array.fill(0)
        self.bytes_moved += 8 * self.inside.size

    def norm(self, array: Floats, spans: Spans, *, weighted: bool = False) -> float:
        """The Euclidean norm of `array` on `spans`, with the row weights W if `weighted`."""
        self.bytes_moved += 8 * spans.size
        weights = self.diagonal if weighted else None, 2 * len(self.lattice.shape)
        squares = threads.each(
            lambda slab: vectors.sum_of_squares(slab.starts, slab.stops, array, *weights),
            self.slabs(spans),
        )
        return sum(squares) ** 0.5

    def copy(
        self, kernel: Callable[..., None], values: Floats, factor: float, array: Floats
    ) -> None:
        """Run `vectors.load` or `vectors.unload` for `values` at the inside nodes."""
        slabs = self.slabs(self.inside)
        firsts = itertools.accumulate((slab.size for slab in slabs), initial=0)

        def copy_slab(task: tuple[Spans, int]) -> None:
            slab, first = task
            kernel(slab.starts, slab.stops, values[first:], factor, array)

        threads.each(copy_slab, list(zip(slabs, firsts, strict=False)))
        self.bytes_moved += 16 * self.inside.size


class FusedPass:
    """Several steps on a level, each on its own nodes, fused into one pass over memory.

    The result is that of doing them one after another, with any number of threads: the threads
    do slabs that taper from step to step, and then the wedges that are left at the seams.
    """

    def __init__(self, level: Level, coarse: Level, plan: Sequence[tuple[Step, Spans]]) -> None:
        self.level, self.coarse = level, coarse
        lattice, steps = level.lattice, [step for step, _ in plan]
        distinct = tuple(dict.fromkeys(spans for _, spans in plan))
        starts, stops, first_span = level.by_plane(distinct)
        rows = [distinct.index(spans) for _, spans in plan]
        self._plan = np.fromiter(steps, np.intp), starts, stops, first_span.take(rows, axis=0)
        ends = [-len(steps), *level.seams, lattice.shape[0] + len(steps)]
        self._slabs = [(low, high, 1) for low, high in itertools.pairwise(ends)]
        self._wedges = [(seam, seam, -1) for seam in level.seams]
        self._bytes = round(_bytes_per_node(level, steps) * max(spans.size for spans in distinct))

    def __call__(self, omega: float = 1.0) -> float:
        """Do the steps, and return ‖Wr‖² of the residual that was restricted, or 0."""
        level, coarse = self.level, self.coarse
        fine_arrays = level.u, level.f, level.diagonal, level.edges, level.lattice.strides
        coarse_arrays = coarse.u, coarse.f, coarse.lattice.frame

        def do(planes: tuple[int, int, int]) -> float:
            return wavefront(*self._plan, planes, *fine_arrays, *coarse_arrays, omega)

        level.bytes_moved += self._bytes
        if not self._wedges:
            return do(self._slabs[0])
        return sum(threads.each(do, self._slabs)) + sum(threads.each(do, self._wedges))


def _by_plane(lattice: Lattice, sets: tuple[Spans, ...]) -> tuple[Ints, Ints, Ints]:
    """The concatenated starts and stops of `sets`, and each set's first span in each plane."""
    before = itertools.accumulate((len(spans.starts) for spans in sets), initial=0)
    firsts = [spans.starts.searchsorted(lattice.planes) + next(before) for spans in sets]
    starts = np.concatenate([spans.starts for spans in sets])
    return starts, np.concatenate([spans.stops for spans in sets]), np.array(firsts)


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
    stored = [part.nbytes for part in (level.f, level.diagonal, level.edges) if part is not None]
    coarse = 1 / 2 ** len(level.lattice.shape)
    read_u = 0 if steps[0] in (Step.ZERO, Step.ONE) else 1
    write_u = 0 if steps == [Step.RESTRICT] else 1
    operator = sum(stored) / level.f.nbytes if Step.RED in steps or Step.RESTRICT in steps else 0
    prolong = coarse if Step.PROLONG in steps else 0
    restrict = 2 * coarse if Step.RESTRICT in steps else 0
    return 8 * (read_u + write_u + operator + prolong + restrict)
