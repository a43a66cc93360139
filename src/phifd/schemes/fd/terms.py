"""The sum of a scheme's terms, as a sparse matrix among the few nodes that they reach."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from phifd._util import threads
from phifd._util.arrays import Floats, Ints, chunks
from phifd.geometry import Domain
from phifd.geometry.domain import CHUNK

_THREADED_FROM = 200_000  # entries of all stencils


class Stencils(NamedTuple):
    """Nodes and their coefficients, as arrays with a column for each line."""

    nodes: Ints
    values: Floats


# On each line, a term is the outer product of a stencil for the rows and one for the columns.
Term = tuple[Stencils, Stencils]


class ReachedNodes:
    """The nodes that some stencil reaches, numbered from 0 with the inside ones first.

    A table of their numbers would be as large as the grid, and slow to touch for the first time. So
    each node of the grid has one bit, and a node's rank is the count of the bits before its own
    (Jacobson, Space-efficient static trees and graphs, FOCS 1989).

    Attributes
    ----------
    inside, outside : those inside the domain and the others, each ascending
    size : how many there are in all
    index : the shortest integer type that holds the nodes of the grid
    """

    def __init__(self, domain: Domain, groups: Sequence[Ints]) -> None:
        self.index = sparse.get_index_dtype(maxval=domain.grid.size)
        nodes = np.concatenate(groups, axis=None, dtype=self.index)
        nodes.sort()
        nodes = nodes[np.append(True, nodes[1:] != nodes[:-1])[: len(nodes)]].astype(np.intp)
        self._words = np.zeros(domain.grid.size // 32 + 1, np.uint32)
        np.add.at(self._words, nodes >> 5, _bit(nodes))
        counts = np.bitwise_count(self._words)
        self._before = counts.cumsum(dtype=self.index) - counts

        is_inside = domain.inside.ravel()[nodes]
        self.inside, self.outside, self.size = nodes[is_inside], nodes[~is_inside], len(nodes)
        self._by_rank = np.empty(self.size, self.index)
        self._by_rank[is_inside] = np.arange(len(self.inside))
        self._by_rank[~is_inside] = np.arange(len(self.inside), self.size)

    def numbers(self, nodes: Ints) -> Ints:
        """The numbers of some of these nodes."""
        numbers = np.empty(len(nodes), self.index)
        for chunk in chunks(len(nodes), CHUNK):
            word = nodes[chunk] >> 5
            earlier = np.bitwise_count(self._words.take(word) & (_bit(nodes[chunk]) - 1))
            numbers[chunk] = self._by_rank.take(self._before.take(word) + earlier)
        return numbers


def _bit(nodes: Ints) -> np.ndarray:
    """Each node's bit in its word."""
    return np.left_shift(1, nodes & 31, dtype=np.uint32, casting="unsafe")


def sum_of_terms(terms: Sequence[Term], reached: ReachedNodes) -> sparse.csr_array:
    """The matrix LᵀR, where L and R have a row for each line of each term, with its stencils.

    The order of its sums does not depend on the number of threads.
    """

    def stacked(side: int) -> sparse.csr_array:
        matrix = _stacked([term[side] for term in terms], reached)
        return matrix.T.tocsr() if side else matrix

    if sum(columns.nodes.size for _, columns in terms) < _THREADED_FROM or threads.count() == 1:
        transposed = stacked(1) @ stacked(0)
    else:
        left, right_transposed = threads.each(stacked, (0, 1))
        blocks = threads.partition(reached.size, 4 * threads.count())
        transposed = sparse.vstack(threads.over(lambda b: right_transposed[b] @ left, blocks))
    return transposed.T.tocsr()  # which also sorts each row


def _stacked(stencils: Sequence[Stencils], reached: ReachedNodes) -> sparse.csr_array:
    """The stencils as a matrix, with a row for each line and a column for each reached node."""
    count = sum(nodes.size for nodes, _ in stencils)
    index = sparse.get_index_dtype(maxval=max(reached.size, count))
    columns, entries, firsts, end = np.empty(count, reached.index), np.empty(count), [], 0
    for nodes, values in stencils:
        (width, lines), start, end = nodes.shape, end, end + nodes.size
        columns[start:end].reshape(lines, width).T[:] = nodes
        entries[start:end].reshape(lines, width).T[:] = values
        firsts.append(np.arange(start, end, max(width, 1), dtype=index))
    first = np.concatenate([*firsts, [count]], dtype=index)
    return sparse.csr_array(
        (entries, reached.numbers(columns), first), (len(first) - 1, reached.size)
    )
