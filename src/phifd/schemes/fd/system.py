"""A finite difference system, with its structure kept for solvers that can use it."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from phifd._util.arrays import Floats, Ints
from phifd.geometry import Domain
from phifd.geometry.partition import partition_of
from phifd.problem import Problem
from phifd.schemes.fd.operator import Operator
from phifd.schemes.null_space import PIN, NullSpace, linked
from phifd.schemes.system import System, checksums, large_rows, require_finite
from phifd.schemes.unknowns import Unknowns


class GridSystem(System):
    """(`operator` + `extra`) x / h² = `rhs`.

    The unknowns are the values at `domain.nodes`, followed by those at the nodes `outside`. The
    operator acts among the inside nodes, and is stored nowhere. `extra` holds all the rest, and has
    rows only near the boundary.
    """

    kinds = frozenset({"matrix", "grid"})

    def __init__(
        self,
        problem: Problem,
        domain: Domain,
        outside: Ints,
        extra: sparse.csr_array,
        rhs: Floats,
        operator: Operator | None = None,
    ) -> None:
        require_finite(extra, rhs)
        self.problem = problem
        self.domain = domain
        self.dim = domain.grid.dim
        self.outside = outside
        self.extra = extra
        self.rhs = rhs
        self.operator = operator or Operator(domain)
        self.cut_volumes: tuple[Ints, Floats] = np.empty(0, np.intp), np.empty(0)
        # The plain Laplacian tells nothing: a scheme may raise its order through `extra` or `rhs`.
        self.order = self.operator.interior.order if self.operator.correction else None

    @property
    def nodes(self) -> Ints:
        """The node of each unknown."""
        return np.concatenate([self.domain.nodes, self.outside])

    @property
    def signature(self) -> object:
        rows, terms = self.extra_rows
        return [self.operator.signature, checksums(terms), rows.tobytes(), self.outside.tobytes()]

    @cached_property
    def extra_rows(self) -> tuple[Ints, sparse.csr_array]:
        """The few rows of `extra` that have entries, and a matrix of those alone."""
        self.extra.sum_duplicates()
        first = self.extra.indptr
        rows = np.flatnonzero(first[1:] > first[:-1])
        entries = self.extra.data, self.extra.indices, np.append(first[rows], first[-1])
        return rows, sparse.csr_array(entries, shape=(len(rows), self.size))

    def to_nodes(self, x: Floats) -> Floats:
        return x[: len(self.domain.nodes)]

    def to_grid(self, x: Floats) -> Floats:
        """`x` as an array of the grid's shape, with 0 at the nodes that are no unknowns."""
        array = self.domain.spread(self.to_nodes(x), fill=0.0)
        array.flat[self.outside] = x[len(self.domain.nodes) :]
        return array

    def from_grid(self, array: Floats) -> Floats:
        return np.concatenate([array[self.domain.inside], array.flat[self.outside]])

    @cached_property
    def matrix(self) -> sparse.csr_array:
        matrix = self.operator.matrix(self.size) + self.extra
        matrix.sort_indices()
        matrix.data /= self.domain.grid.h**2
        return matrix

    def apply(self, x: Floats) -> Floats:
        if "matrix" in self.__dict__:
            return self.matrix @ x
        (rows, terms), scale = self.extra_rows, 1 / self.domain.grid.h**2
        x, product = np.require(x, float, ["C", "W"]), np.zeros(self.size)
        product[rows] = scale * (terms @ x)
        self.operator.add_product(self.to_nodes(x), self.to_nodes(product), scale)
        return product

    def diagonal(self) -> Floats:
        rows, terms = self.extra_rows
        row = np.repeat(rows, np.diff(terms.indptr))
        diagonal = np.concatenate([self.operator.diagonal(), np.zeros(len(self.outside))])
        diagonal[row[row == terms.indices]] += terms.data[row == terms.indices]
        diagonal /= self.domain.grid.h**2
        return diagonal

    def cells(self) -> tuple[Floats, Floats]:
        return self.volumes(), np.array(self.domain.grid.points(self.nodes))

    def volumes(self) -> Floats:
        """1 at the inside nodes and 0 at the others, except for the unknowns of `cut_volumes`."""
        volumes, (cut, shares) = np.zeros(self.size), self.cut_volumes
        volumes[: len(self.domain.nodes)], volumes[cut] = 1, 0
        np.add.at(volumes, cut, shares)
        return volumes

    def with_c(self, c: Floats) -> "GridSystem":
        count, mass = len(self.domain.nodes), self.domain.grid.h**2 * c
        near = self.volumes() * mass
        near[:count] -= mass[:count]
        operator = replace(self.operator, mass=self.operator.mass + mass[:count])
        extra = self._extra_plus(cut := np.flatnonzero(near), near[cut])
        system = GridSystem(self.problem, self.domain, self.outside, extra, self.rhs, operator)
        system.cut_volumes, system.balance, system.order = (
            self.cut_volumes,
            self.balance,
            self.order,
        )
        return system

    def pin(self, anchored: Ints, terms: tuple[Ints, Floats] | None = None) -> None:
        """Find and pin the free `pieces`, which hold no unknown that is `anchored` or has c ≠ 0.

        With the `terms` of the right side near the boundary, by unknown, the matrix is taken to be
        symmetric, and the right side is balanced at once.
        """
        domain, share, mass = self.domain, partition_of(self.domain), self.operator.mass
        if self.problem.reaction or not share.ranks.max(not np.all(mass)):
            return
        label = _labels(domain)
        label = np.concatenate([label, label.max(initial=0) + 1 + np.arange(len(self.outside))])
        rows, entries = self.extra_rows
        rows, columns = np.repeat(rows, np.diff(entries.indptr)), entries.indices
        unknowns = None
        if share.ranks.size > 1:
            unknowns = Unknowns(share.ranks, share.keys(self.nodes), share.owns(self.nodes))
            rows, columns = rows[unknowns.owned[rows]], columns[unknowns.owned[rows]]
        label = linked(label, label[rows], label[columns])
        if self.problem.c:
            anchored = np.concatenate(
                [anchored, np.flatnonzero(np.broadcast_to(mass, len(domain.nodes)))]
            )
        self.null_space = NullSpace.find(
            label, anchored, self.volumes, lambda i: domain.grid.points(self.nodes[i]), unknowns
        )
        if self.null_space:
            pins = np.flatnonzero(self.null_space.pinned)
            weight = self.operator.diagonal().take(pins, mode="clip") / (2 * domain.grid.dim)
            self.extra = self._extra_plus(pins, PIN * weight)
            del self.extra_rows
            if terms:
                gross = np.abs(self.rhs - np.bincount(*terms, self.size))
                gross += np.bincount(terms[0], np.abs(terms[1]), self.size)
                self.null_space, self.rhs = self.null_space.made_compatible(self.rhs, gross)

    def _extra_plus(self, unknowns: Ints, diagonal: Floats) -> sparse.csr_array:
        places = (unknowns.astype(self.extra.indices.dtype),) * 2
        return self.extra + sparse.csr_array((diagonal, places), shape=self.extra.shape)

    def large_rows(self, bound: float) -> tuple[Ints, Floats]:
        (rows, terms), area = self.extra_rows, self.domain.grid.h**2
        chosen, largest = large_rows(terms, bound * area)
        return rows[chosen], largest / area

    def typical_diagonal(self) -> float:
        return 2 * self.domain.grid.dim * self.operator.least_a / self.domain.grid.h**2


def _labels(domain: Domain) -> Ints:
    """The connected piece of each inside node, found among the runs that lie side by side."""
    spans = domain.spans
    label = np.arange(len(spans.starts))
    for stride in domain.grid.strides[:-1]:
        touching = spans.overlap([0, -stride]).starts
        first, second = np.searchsorted(spans.stops, [touching, touching + stride], "right")
        label = linked(label, label[first], label[second])
    return np.repeat(label, spans.stops - spans.starts)
