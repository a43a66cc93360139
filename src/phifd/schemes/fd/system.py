"""A finite difference system, with its structure kept for solvers that can use it."""

from functools import cached_property

import numpy as np
from scipy import sparse

from phifd.arrays import Floats, Ints
from phifd.problem import Domain, Problem
from phifd.schemes.system import System, require_finite


class GridSystem(System):
    """(L + `extra`) x / h² = `rhs`.

    The unknowns are the values at `domain.nodes`, followed by those at the nodes `outside`. L is
    the plain Laplacian among inside nodes: 2d on the diagonal and −1 for each inside neighbour. It
    is stored nowhere. `extra` holds all the rest, and has rows only near the boundary.
    """

    def __init__(
        self, problem: Problem, domain: Domain, outside: Ints, extra: sparse.csr_array, rhs: Floats
    ) -> None:
        require_finite(extra, rhs)
        self.problem = problem
        self.domain = domain
        self.outside = outside
        self.extra = extra
        self.rhs = rhs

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
        grid = self.domain.grid
        index = sparse.get_index_dtype(maxval=(2 * grid.dim + 1) * self.size)
        number = np.arange(len(self.domain.nodes), dtype=index)
        rows, columns = [number], [number]
        for axis in range(grid.dim):
            lower, upper = (number[ends] for ends in self.domain.edges(axis))
            rows += [lower, upper]
            columns += [upper, lower]
        entries = np.concatenate(rows), np.concatenate(columns)
        values = np.full(len(entries[0]), -1.0)
        values[: len(number)] = 2 * grid.dim
        matrix = sparse.csr_array((values, entries), shape=self.extra.shape) + self.extra
        matrix.sort_indices()
        matrix.data /= grid.h**2
        return matrix

    def apply(self, x: Floats) -> Floats:
        if "matrix" in self.__dict__:
            return self.matrix @ x
        grid, product = self.domain.grid, self.extra @ x
        u, inside = self.to_nodes(x), self.to_nodes(product)
        inside += 2 * grid.dim * u
        for axis in range(grid.dim):
            lower, upper = self.domain.edges(axis)
            inside[lower] -= u[upper]
            inside[upper] -= u[lower]
        return product / grid.h**2

    def diagonal(self) -> Floats:
        diagonal = self.extra.diagonal()
        diagonal[: len(self.domain.nodes)] += 2 * self.domain.grid.dim
        return diagonal / self.domain.grid.h**2

    def typical_diagonal(self) -> float:
        return 2 * self.domain.grid.dim / self.domain.grid.h**2
