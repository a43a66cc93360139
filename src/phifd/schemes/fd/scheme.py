"""Building a finite difference system, term by term."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from phifd.arrays import Floats, Ints
from phifd.errors import InputError, RunError
from phifd.problem import Domain, Problem
from phifd.problem.fields import describe
from phifd.schemes.fd.lines import Lines, cut_edges
from phifd.schemes.fd.system import GridSystem

# Coefficients by node of a line: {-1: -1, 0: 2, 1: -1}. Each is a number, or has one per line.
Stencil = Mapping[int, ArrayLike]


def unit(stencil: Stencil) -> Stencil:
    """`stencil` scaled to length 1 on each line. A zero stencil stays zero."""
    length = np.sqrt(sum(np.square(c) for c in stencil.values()))
    return {k: np.asarray(c) / np.where(length > 0, length, 1) for k, c in stencil.items()}


class Scheme:
    """−Δₕu = f on the inside nodes, to which a method adds its terms near the boundary.

    Every coefficient is in units of 1/h², so the Laplacian is (−1, 2, −1) on each axis. The
    unknowns are the inside nodes, and the outside nodes on which some equation still depends.
    """

    def __init__(self, problem: Problem, domain: Domain) -> None:
        self.problem = problem
        self.domain = domain
        self._terms: list[tuple[Ints, Floats, Ints, Floats]] = []  # rows ⊗ columns, by line
        self._loads: list[tuple[Ints, Floats]] = []
        self.add(cut_edges(domain), {1: -1})

    def add(self, lines: Lines, stencil: Stencil, *, row: int = 0) -> None:
        """Add `stencil`·u to the left side of the equation of node `row`."""
        self._terms.append((*_expand(lines, {row: 1}), *_expand(lines, stencil)))

    def load(self, lines: Lines, values: ArrayLike, *, row: int = 0) -> None:
        """Add `values` to the right side of the equation of node `row`."""
        self._loads.append(_expand(lines, {row: values}))

    def detach(self, lines: Lines) -> None:
        """Take the edge from node 0 to node 1, u₀ − u₁, out of the Laplacian at node 0."""
        self.add(lines, {0: -1, 1: 1})

    def penalise(
        self, weight: ArrayLike, lines: Lines, stencil: Stencil, *, minus_g: bool = False
    ) -> None:
        """Add weight × cᵀc for the stencil c of each line, acting on u, or on u − g."""
        if ((weight := np.asarray(weight, dtype=float)) < 0).any():
            raise InputError(f"a penalty's weight must not be negative, got {np.min(weight):g}")
        nodes, c = _expand(lines, stencil)
        weighted = weight * c
        self._terms.append((nodes, weighted, nodes, c))
        if minus_g:
            g = self.domain.sample(self.problem.g, nodes.ravel()).reshape(nodes.shape)
            self._loads.append((nodes, weighted * (c * g).sum(axis=0)))

    def system(self) -> GridSystem:
        """Number the unknowns and add up the terms."""
        domain, count = self.domain, len(self.domain.nodes)
        rows, left, columns, right = zip(*self._terms, strict=True)
        reached = np.concatenate([nodes.ravel() for nodes in (*rows, *columns)])
        outside = np.unique(reached[~domain.inside.ravel()[reached]])
        extra = (self._stack(rows, left, outside).T @ self._stack(columns, right, outside)).tocsr()
        extra.eliminate_zeros()

        used = np.bincount(extra.indices, minlength=extra.shape[1])[count:] > 0
        has_row = np.diff(extra.indptr[count:]) > 0
        if (odd := outside[used != has_row]).size:
            raise RunError(
                "the matrix is singular: the outside node at "
                f"{describe(domain.grid.points(odd[:1]))} lacks an equation or appears in none"
            )
        if not used.all():
            keep = np.concatenate([np.arange(count), count + np.flatnonzero(used)])
            extra, outside = extra[keep][:, keep], outside[used]

        rhs = np.concatenate([domain.sample(self.problem.f), np.zeros(len(outside))])
        for nodes, values in self._loads:
            loaded = values != 0
            np.add.at(rhs, self._number(nodes[loaded], outside), values[loaded] / domain.grid.h**2)
        return GridSystem(self.problem, domain, outside, extra, rhs)

    def _number(self, nodes: Ints, outside: Ints) -> Ints:
        """The unknown at each node: the inside nodes come first, then those of `outside`."""
        inside = self.domain.inside.ravel()[nodes]
        numbers = np.empty_like(nodes)
        numbers[inside] = np.searchsorted(self.domain.nodes, nodes[inside])
        if not np.isin(nodes[~inside], outside).all():
            raise RunError("the method gave a right side to an outside node that has no equation")
        numbers[~inside] = len(self.domain.nodes) + np.searchsorted(outside, nodes[~inside])
        return numbers

    def _stack(
        self, nodes: tuple[Ints, ...], values: tuple[Floats, ...], outside: Ints
    ) -> sparse.csr_array:
        """A matrix with one row, its stencil, for each line of each term."""
        widths = np.concatenate([np.full(part.shape[1], len(part)) for part in nodes])
        shape = len(widths), len(self.domain.nodes) + len(outside)
        index = sparse.get_index_dtype(maxval=max(*shape, int(widths.sum())))
        return sparse.csr_array(
            (
                np.concatenate([part.T.ravel() for part in values]),
                np.concatenate(
                    [self._number(part, outside).T.ravel() for part in nodes], dtype=index
                ),
                np.concatenate([[0], widths.cumsum()], dtype=index),
            ),
            shape=shape,
        )


def _expand(lines: Lines, stencil: Stencil) -> tuple[Ints, Floats]:
    """The nodes and coefficients of a stencil, as arrays with a column for each line."""
    values = np.array([np.broadcast_to(c, len(lines)) for c in stencil.values()], dtype=float)
    return np.array([lines.node(k) for k in stencil]), values
