"""A linear system on a grid, with its structure kept for solvers that can use it."""

import copy
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from phifd._util.arrays import Floats, Ints, checksum
from phifd.geometry import Domain
from phifd.geometry.partition import partition_of
from phifd.problem import Problem
from phifd.schemes.fd.operator import Operator
from phifd.schemes.null_space import PIN, NullSpace, linked
from phifd.schemes.system import System, checksums, large_rows, require_finite
from phifd.schemes.unknowns import Unknowns


class GridSystem(System):
    """(`operator` + `extra`) x / h² = `rhs`, from finite differences or finite volumes.

    The unknowns x are the values at `domain.nodes`, followed by those at the nodes `outside`.

    Attributes
    ----------
    outside : the nodes outside the domain that have an unknown, ascending
    operator : the regular stencil among the inside nodes, which is applied without a matrix
    extra : a sparse matrix with all the rest, which has rows only near the boundary
    irregular_volumes : for finite volumes, the unknowns of the irregular cells, and their volumes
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
        self.irregular_volumes: tuple[Ints, Floats] = np.empty(0, np.intp), np.empty(0)
        # The plain Laplacian tells nothing: a scheme may raise its order through `extra` or `rhs`.
        self.order = self.operator.interior.order if self.operator.correction else None

    @property
    def nodes(self) -> Ints:
        """The node of each unknown."""
        return np.concatenate([self.domain.nodes, self.outside])

    @property
    def signature(self) -> object:
        rows, terms = self.extra_rows
        return [self.operator.signature, checksums(terms), *map(checksum, (rows, self.outside))]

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
        array = self.domain.spread(x[: len(self.domain.nodes)], fill=0.0)
        array.flat[self.outside] = x[len(self.domain.nodes) :]
        return array

    def from_grid(self, array: Floats) -> Floats:
        """The vector of unknowns from an array of the grid's shape."""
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
        rows, terms = self.extra_rows
        scale = 1 / self.domain.grid.h**2
        x, product = np.require(x, float, ["C", "W"]), np.zeros(self.size)
        product[rows] = scale * (terms @ x)
        inside = slice(len(self.domain.nodes))
        self.operator.add_product(x[inside], product[inside], scale)
        return product

    def diagonal(self) -> Floats:
        if "matrix" in self.__dict__:
            return self.matrix.diagonal()
        rows, terms = self.extra_rows
        row = np.repeat(rows, np.diff(terms.indptr))
        diagonal, entries = np.zeros(self.size), np.flatnonzero(row == terms.indices)
        inside, operator = slice(len(self.domain.nodes)), self.operator
        diagonal[inside] = operator.diagonal() if operator.correction else operator.centre
        diagonal[row[entries]] += terms.data[entries]
        diagonal /= self.domain.grid.h**2
        return diagonal

    def cells(self) -> tuple[Floats, Floats]:
        return self.volumes(), np.array(self.domain.grid.points(self.nodes))

    def volumes(self) -> Floats:
        """1 at the inside nodes and 0 at the others, except where `irregular_volumes` has one."""
        cut, fractions = self.irregular_volumes
        volumes = np.zeros(self.size)
        volumes[: len(self.domain.nodes)] = 1
        volumes[cut] = 0
        np.add.at(volumes, cut, fractions)
        return volumes

    def with_c(self, c: Floats) -> "GridSystem":
        count, mass = len(self.domain.nodes), self.domain.grid.h**2 * c
        operator = replace(self.operator, mass=self.operator.mass + mass[:count])
        # The operator takes every inside cell as whole, so `extra` corrects the cut ones.
        correction = self.volumes() * mass
        correction[:count] -= mass[:count]
        cut = np.flatnonzero(correction)
        system = copy.copy(self)
        for cached in ("matrix", "extra_rows", "row_weights", "skewed_rows"):
            vars(system).pop(cached, None)
        system.operator, system.extra = operator, self._extra_plus(cut, correction[cut])
        require_finite(system.extra, self.rhs)
        return system

    def pin_null_space(self, fixed: Ints, rhs_terms: tuple[Ints, Floats] | None = None) -> None:
        """Find the `null_space`, if there is one, and make the matrix non-singular by pinning it.

        Parameters
        ----------
        fixed : the unknowns with a Dirichlet or Robin term; those with c ≠ 0 are added here
        rhs_terms : the rows and values of the terms of `rhs` near the boundary. With them, the
            columns are taken to sum to 0, as in a conservative scheme, and `rhs` is made compatible
            at once.
        """
        domain, mass = self.domain, self.operator.mass
        if self.problem.reaction or all(partition_of(domain).ranks.gather(np.all(mass))):
            return
        if self.problem.c:
            with_c = np.flatnonzero(np.broadcast_to(mass, len(domain.nodes)))
            fixed = np.concatenate([fixed, with_c])
        label, unknowns = self.components()
        self.null_space = NullSpace.find(
            label, fixed, self.volumes, lambda i: domain.grid.points(self.nodes[i]), unknowns
        )
        if self.null_space is None:
            return

        pins = np.flatnonzero(self.null_space.pinned)
        edge_weight = np.take(self.operator.centre, pins, mode="clip") / (2 * domain.grid.dim)
        self.extra = self._extra_plus(pins, PIN * edge_weight)
        del self.extra_rows
        if rhs_terms:
            rows, values = rhs_terms
            magnitudes = self.rhs.copy()
            np.subtract.at(magnitudes, rows, values)
            np.abs(magnitudes, out=magnitudes)
            np.add.at(magnitudes, rows, np.abs(values))
            self.null_space, self.rhs = self.null_space.made_compatible(self.rhs, magnitudes)

    def components(self) -> tuple[Ints, Unknowns | None]:
        """Each unknown's connected component in the matrix's graph; and under MPI, who owns it."""
        partition, label = partition_of(self.domain), self.domain.components.labels()
        label = np.concatenate([label, label.max(initial=0) + 1 + np.arange(len(self.outside))])
        rows, entries = self.extra_rows
        rows, columns = np.repeat(rows, np.diff(entries.indptr)), entries.indices
        unknowns = None
        if partition.ranks.size > 1:
            owned = partition.owns(self.nodes)
            unknowns = Unknowns(partition.ranks, partition.keys(self.nodes), owned)
            rows, columns = rows[owned[rows]], columns[owned[rows]]
        return linked(label, label[rows], label[columns]), unknowns

    def _extra_plus(self, unknowns: Ints, diagonal: Floats) -> sparse.csr_array:
        """`extra` with `diagonal` added in the rows of `unknowns`."""
        places = (unknowns.astype(self.extra.indices.dtype),) * 2
        return self.extra + sparse.csr_array((diagonal, places), shape=self.extra.shape)

    def large_rows(self, bound: float) -> tuple[Ints, Floats]:
        rows, terms = self.extra_rows
        area = self.domain.grid.h**2
        chosen, largest = large_rows(terms, bound * area)
        return rows[chosen], largest / area

    def typical_diagonal(self) -> float:
        return 2 * self.domain.grid.dim * self.operator.least_a / self.domain.grid.h**2
