"""A matrix as a weighted graph: (Ax)ᵢ = Σⱼ wᵢⱼ(xᵢ − xⱼ) + sᵢxᵢ, with row sums s, the *surplus*."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from phifd._util import threads
from phifd._util.arrays import Floats, Ints, chunks
from phifd.schemes import System, fd
from phifd.solvers._support.conductors import row_sums, without_noise

Indices = NDArray[np.uint32]
Weights = NDArray[np.float32]
# The later end of each edge, which ascends; its earlier end; and its weight.
Edges = tuple[Indices, Indices, Weights]
# A block's first unknown; where the edges of each unknown begin; their earlier ends; their weights.
Rows = tuple[int, Indices, Indices, Weights]
Block = TypeVar("Block", Edges, Rows)
Done = TypeVar("Done")

_LEAST_BLOCK = 150_000  # unknowns
_MOST_BLOCKS = 16
_CHUNK = 20_000  # unknowns whose temporaries stay in the cache
_BITS = 21  # for each axis in a packed index
_HALVED = sum((2 ** (_BITS - 1) - 1) << _BITS * axis for axis in range(3))  # masks a right shift


class Graph:
    """A weighted graph, split into blocks of consecutive unknowns for the threads.

    The blocks depend on the size alone, so no result depends on the number of threads.

    Parameters
    ----------
    surplus : for each unknown
    edges_of : gives the edges whose later ends are in a slice of the unknowns

    Attributes
    ----------
    blocks : the unknowns of each, and the edges among them
    seam : the edges between blocks
    """

    def __init__(self, surplus: Floats, edges_of: Callable[[slice], Edges]) -> None:
        self.surplus, self.size = surplus, len(surplus)
        count = min(2 ** max((self.size // _LEAST_BLOCK).bit_length() - 1, 0), _MOST_BLOCKS)
        self.blocks: list[tuple[slice, Edges]] = []
        seams = []
        for block in threads.partition(self.size, count):
            within = []
            for start in range(block.start, max(block.stop, 1), _CHUNK):
                edges = edges_of(slice(start, min(start + _CHUNK, block.stop)))
                across = edges[1] < block.start
                seams.append(chosen(edges, np.flatnonzero(across)))
                within.append(chosen(edges, ~across) if across.any() else edges)
            self.blocks.append((block, joined(within)))
        self.seam = joined(seams)

    def taken_as_rows(self) -> list[tuple[slice, Rows]]:
        """The blocks, in compressed rows. The graph gives them up, to spare their memory."""
        taken = []
        while self.blocks:
            own, (later, earlier, weight) = self.blocks.pop(0)
            first = np.zeros(own.stop - own.start + 1, np.uint32)
            np.cumsum(np.bincount(later - own.start, minlength=len(first) - 1), out=first[1:])
            taken.append((own, (own.start, first, earlier, weight)))
        return taken

    @classmethod
    def of_lower(cls, surplus: Floats, lower: sparse.csr_array) -> "Graph":
        """The graph whose weights are the entries of a lower triangular matrix."""

        def edges_of(rows: slice) -> Edges:
            first = lower.indptr[rows.start : rows.stop + 1]
            later = np.repeat(np.arange(rows.start, rows.stop, dtype=np.uint32), np.diff(first))
            own = slice(first[0], first[-1])
            return later, lower.indices[own].astype(np.uint32), lower.data[own].astype(np.float32)

        return cls(surplus, edges_of)


def each(task: Callable[[slice, Block], Done], blocks: list[tuple[slice, Block]]) -> list[Done]:
    """`task` on every block, on all threads."""
    if len(blocks) == 1:
        return [task(*blocks[0])]
    groups = threads.partition(len(blocks), min(threads.count(), len(blocks)))
    done = threads.each(lambda group: [task(*block) for block in blocks[group]], groups)
    return [result for results in done for result in results]


def chosen(edges: Edges, which: NDArray[np.bool_ | np.intp]) -> Edges:
    later, earlier, weight = edges
    return later[which], earlier[which], weight[which]


def joined(batches: Iterable[Edges]) -> Edges:
    later, earlier, weight = map(np.concatenate, zip(*batches, strict=True))
    return later, earlier, weight


def packed_indices(nodes: Ints, shape: tuple[int, ...]) -> Ints:
    """For each node of a grid, its indices along the axes, as bit fields of one integer."""
    packed = np.zeros(len(nodes), np.int64)
    for chunk in chunks(len(nodes), _CHUNK):
        rest = nodes[chunk]
        for axis, count in enumerate(reversed(shape)):
            quotient = rest // count
            packed[chunk] |= (rest - quotient * count) << _BITS * axis
            rest = quotient
    return packed


def boxes_of(packed: Ints) -> Ints:
    """Packed indices with each field halved: those of each node's box of 2ᵈ nodes."""
    boxes = packed >> 1
    boxes &= _HALVED
    return boxes


@dataclass(frozen=True, eq=False)
class Split:
    """The splitting A = `unit` × (`graph` + `remainder`), up to the rounding of the weights.

    Attributes
    ----------
    remainder : what is unsymmetric or has the wrong sign, as beside an interface; or None
    order : the permutation from the graph's unknowns, in the order of the grid, to the system's
    is_exact : whether the weights have not been rounded
    """

    unit: float
    graph: Graph
    remainder: sparse.csr_array | None = None
    order: Ints | slice = slice(None)
    is_exact: bool = False


def split(system: System, nodes: Ints) -> Split:
    """The graph of a system whose unknowns lie at these `nodes` of a grid."""
    if isinstance(system, fd.GridSystem) and (found := _from_stencil(system)):
        return found
    unit, order = system.typical_diagonal() or 1.0, np.argsort(nodes, kind="stable")
    matrix, sums = system.matrix[order][:, order] / unit, row_sums(system)[order] / unit
    below, above = sparse.tril(matrix, -1, "csr"), sparse.tril(matrix.T, -1, "csr")
    del matrix
    lower, surplus = ((below + above) / -2).maximum(0), sums.clip(min=0)
    lower.sort_indices()
    remainder = (below + lower) + (above + lower).T
    remainder = remainder + sparse.diags_array(sums - surplus - remainder.sum(axis=1))
    return Split(unit, Graph.of_lower(surplus, lower), remainder if remainder.nnz else None, order)


def _from_stencil(system: fd.GridSystem) -> Split | None:
    """The graph of a system that adds only a diagonal to its operator, without forming a matrix."""
    operator, domain, (rows, extra) = system.operator, system.domain, system.extra_rows
    if operator.correction or system.outside.size or not np.array_equal(extra.indices, rows):
        return None
    least, strides = operator.least_a, domain.grid.strides
    is_constant = operator.cut_a is None
    cut_a = least if operator.cut_a is None else operator.cut_a
    number = np.full(domain.grid.size, -1, np.int32)
    number[domain.nodes] = np.arange(system.size, dtype=np.int32)
    cut_rows = number[domain.cuts[0]]
    surplus = np.bincount(cut_rows, np.broadcast_to(cut_a, len(cut_rows)), system.size)
    surplus += operator.mass
    surplus[rows] = without_noise(surplus[rows] + extra.data, np.abs(extra.data))
    surplus /= least
    if surplus.min() < 0:
        return None

    def edges_of(rows: slice) -> Edges:
        nodes = domain.nodes[rows]
        earlier = np.stack([number[nodes - stride] for stride in strides], axis=1)
        kept = np.flatnonzero(earlier >= 0)
        if is_constant:
            weight = np.ones(len(kept), np.float32)
        else:
            by_axis = [a[j] / least for a, j in zip(np.asarray(operator.a), earlier.T, strict=True)]
            weight = np.stack(by_axis, axis=1, dtype=np.float32).take(kept)
        later = (kept // len(strides) + rows.start).astype(np.uint32)
        return later, earlier.take(kept).view(np.uint32), weight

    return Split(least / domain.grid.h**2, Graph(surplus, edges_of), is_exact=is_constant)
