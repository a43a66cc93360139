"""Building a finite difference system, term by term."""

import itertools
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from phifd._util.arrays import Floats, Ints
from phifd.errors import InputError, RunError
from phifd.geometry import Domain, Field
from phifd.geometry.field import describe
from phifd.geometry.partition import partition_of
from phifd.problem import Problem
from phifd.schemes.fd.coefficients import EdgeCoefficients
from phifd.schemes.fd.lines import Lines, Place, cut_edges
from phifd.schemes.fd.operator import LAPLACIAN, SECOND_DIFFERENCE, Interior, Operator
from phifd.schemes.fd.system import GridSystem
from phifd.schemes.fd.terms import ReachedNodes, Stencils, Term, sum_of_terms

# Coefficients by node of a line: {-1: -1, 0: 2, 1: -1}. Each is a number, or has one per line.
Stencil = Mapping[int, ArrayLike] | Mapping[Place, ArrayLike]


def unit(stencil: Stencil) -> Stencil:
    """`stencil` scaled to Euclidean length 1 on each line. A zero stencil stays zero."""
    length = np.sqrt(sum(np.square(c) for c in stencil.values()))
    return {k: np.asarray(c) / np.where(length > 0, length, 1) for k, c in stencil.items()}


class Scheme:
    """−∇ₕ·(a∇ₕu) + cu = f on the inside nodes, to which a method adds its terms near the boundary.

    Every coefficient is in units of 1/h², so the Laplacian is (−1, 2, −1) on each axis. The
    unknowns are the inside nodes, and the outside nodes on which some equation still depends.

    Parameters
    ----------
    problem, domain : as a method's `discretise` gets them
    interior : a stencil that takes the Laplacian's place wherever all of its nodes are inside
    sharp : true if the method treats interfaces itself, so that a is not averaged across them
    """

    def __init__(
        self,
        problem: Problem,
        domain: Domain,
        interior: Interior = LAPLACIAN,
        *,
        sharp: bool = False,
    ) -> None:
        self.problem = problem
        self.domain = domain
        self._coefficients = EdgeCoefficients(problem, domain, sharp)
        self._operator = Operator.of(problem, domain, self._coefficients, interior)
        self._terms: list[Term] = []
        self._loads: list[Stencils] = []
        # The operator takes u as 0 outside, so the coupling to the outside neighbours is a term.
        cut = cut_edges(domain)
        self.add(cut, {1: -self.a(cut)})

    def a(self, lines: Lines, theta: Floats | None = None) -> Floats:
        """a on the edge from node 0 to node 1, or on the fraction `theta` of it next to node 0."""
        if isinstance(self._operator.a, float):
            return np.full(len(lines), self._operator.a)
        a = self._coefficients.on_edges(lines.origin, lines.node(1), lines.axis)
        if theta is not None:
            short = theta < 1
            ends = (np.array(lines[short].point(t)) for t in (0, theta[short]))
            a[short] = self._coefficients.on_segments(*ends)
        return a

    def rim(self) -> Lines:
        """A line along each axis from each node at which the interior stencil does not fit."""
        nodes = self._operator.rim
        return Lines.through(self.domain, nodes[partition_of(self.domain).owns(nodes, 1)])

    def add(self, lines: Lines, stencil: Stencil, *, row: Place = 0) -> None:
        """Add `stencil`·u to the left-hand side of one equation on each line.

        Parameters
        ----------
        stencil : {node: coefficient}, each a number or one for each line
        row : the node whose equation it is
        """
        self._terms.append((_expand(lines, {row: 1}), _expand(lines, stencil)))

    def load(self, lines: Lines, values: ArrayLike, *, row: Place = 0) -> None:
        """Add `values`/h² to the right-hand side of the equation of node `row` of each line."""
        self._loads.append(_expand(lines, {row: values}))

    def detach(self, lines: Lines) -> None:
        """Take the edge from node 0 to node 1, a(u₀ − u₁), out of the equation of node 0."""
        a = self.a(lines)
        self.add(lines, {0: -a, 1: a})

    def replace(self, lines: Lines, stencil: Mapping[int, ArrayLike]) -> None:
        """Put `stencil` in the place of (−1, 2, −1), the Laplacian's part along the lines."""
        plain, nodes = SECOND_DIFFERENCE, stencil.keys() | SECOND_DIFFERENCE.keys()
        self.add(lines, {k: np.subtract(stencil.get(k, 0), plain.get(k, 0)) for k in nodes})

    def penalise(
        self,
        weight: ArrayLike,
        lines: Lines,
        stencil: Stencil,
        *,
        minus_g: bool | Field | None = False,
    ) -> None:
        """Add the penalty weight × a × (c·u)(c·v) on each line, whose matrix is weight × a × cᵀc.

        Parameters
        ----------
        weight : a number, or one for each line; not negative
        stencil : the coefficients c
        minus_g : true to penalise u − g in the place of u, or another function to take for g
        """
        weight = np.asarray(weight, dtype=float)
        if (weight < 0).any():
            raise InputError(f"a penalty's weight must not be negative, got {np.min(weight):g}")
        nodes, c = _expand(lines, stencil)
        weighted = weight * self.a(lines) * c
        self._terms.append((Stencils(nodes, weighted), Stencils(nodes, c)))
        if minus_g:
            field = self.problem.g if minus_g is True else minus_g
            g = self.domain.sample(field, nodes.ravel()).reshape(nodes.shape)
            self._loads.append(Stencils(nodes, weighted * (c * g).sum(axis=0)))

    def equate(self, nodes: Ints, left: sparse.csr_array, right: Floats) -> None:
        """Give ghost nodes their equations `left`·u = `right`, each scaled to a max-norm of a.

        Parameters
        ----------
        nodes : the ghosts, ascending
        left, right : a row for each of them; `left` has a column for each node of the grid
        """
        entries = sparse.coo_array(left)
        largest = np.zeros(len(nodes))
        np.maximum.at(largest, entries.row, np.abs(entries.data))
        cut, a = cut_edges(self.domain), np.empty(len(nodes))
        cut = cut[np.isin(cut.node(1), nodes)]
        a[np.searchsorted(nodes, cut.node(1))] = self.a(cut)
        scale = a / np.where(largest > 0, largest, 1)
        rows = Stencils(nodes[None, entries.row], scale[None, entries.row])
        self._terms.append((rows, Stencils(entries.col[None].astype(np.intp), entries.data[None])))
        self._loads.append(Stencils(nodes[None], scale * right[None]))

    def system(self, anchors: Ints | None = None) -> GridSystem:
        """Number the unknowns, and sum the terms into a linear system.

        Parameters
        ----------
        anchors : for Neumann conditions, `Ghosts.anchors`. On each connected piece of the domain
            that has none of these nodes, u is determined only up to a constant.
        """
        domain, count = self.domain, len(self.domain.nodes)
        # A penalty has the same array of nodes on both sides, which is taken once.
        groups = {id(nodes): nodes for nodes, _ in itertools.chain(*self._terms, self._loads)}
        reached = ReachedNodes(domain, list(groups.values()))
        near, outside, terms = reached.inside, reached.outside, sum_of_terms(self._terms, reached)
        terms.eliminate_zeros()

        # An outside node is an unknown if an equation uses it, and then needs one of its own.
        used = np.bincount(terms.indices, minlength=reached.size)[len(near) :] > 0
        has_row = np.diff(terms.indptr[len(near) :]) > 0
        unmatched = outside[(used != has_row) & partition_of(domain).owns(outside)]
        if unmatched.size:
            where = describe(domain.grid.points(unmatched[:1]))
            raise RunError(
                f"the matrix is singular: the outside node at {where} lacks an equation or "
                "appears in none"
            )
        unknown = np.concatenate([domain.spans.count_before(near), count + used.cumsum() - 1])
        kept = np.concatenate([np.ones(len(near), dtype=bool), used])
        outside = outside[used]

        rhs = np.zeros(count + len(outside))
        domain.sample(self.problem.f, out=rhs[:count])
        if self._loads:
            nodes = np.concatenate([load.nodes for load in self._loads], axis=None)
            values = np.concatenate([load.values for load in self._loads], axis=None)
            loaded = reached.numbers(nodes[values != 0])
            if not kept[loaded].all():
                raise RunError(
                    "the method gave a right side to an outside node that has no equation"
                )
            np.add.at(rhs, unknown[loaded], values[values != 0] / domain.grid.h**2)
        extra = _renumbered(terms, unknown, len(rhs))
        system = GridSystem(self.problem, domain, outside, extra, rhs, self._operator)
        if anchors is not None and self.problem.boundary:
            system.pin_null_space(count + np.searchsorted(outside, anchors))
        return system


def _renumbered(matrix: sparse.csr_array, numbers: Ints, size: int) -> sparse.csr_array:
    """`matrix` with row and column i moved to `numbers[i]`. Only empty rows may repeat a number."""
    index = sparse.get_index_dtype(maxval=max(size, matrix.nnz))
    indptr = np.repeat(matrix.indptr.astype(index), np.diff(numbers, prepend=-1, append=size))
    indices = numbers.astype(index)[matrix.indices]
    moved = sparse.csr_array((matrix.data, indices, indptr), shape=(size, size))
    moved.has_canonical_format = matrix.has_canonical_format  # which spares a search of all rows
    return moved


def _expand(lines: Lines, stencil: Stencil) -> Stencils:
    """`stencil` as arrays of nodes and coefficients, with a column for each line."""
    values = np.empty((len(stencil), len(lines)))
    for row, c in zip(values, stencil.values(), strict=True):
        row[:] = c
    return Stencils(lines.nodes(stencil), values)
