"""The linear system of a finite volume scheme, which remembers the fluxes that it sums."""

from collections.abc import Callable
from itertools import product
from typing import cast

import numpy as np
from scipy import sparse

from phifd._util.arrays import Floats, Ints
from phifd.geometry import Domain
from phifd.geometry.partition import partition_of
from phifd.problem import Problem
from phifd.schemes.answer import Totals
from phifd.schemes.fd import GridSystem
from phifd.schemes.fd.operator import Operator
from phifd.schemes.fv.assembler import FluxAssembler, RowValues
from phifd.schemes.system import MatrixSystem


class FluxSystem(GridSystem):
    """A `GridSystem` whose `extra` and `rhs` come from the fluxes and sources of `assembler`.

    Parameters
    ----------
    problem, domain, outside, operator, totals : as the attributes of a `GridSystem`
    irregular_volumes : the rows of the irregular cells, whose volume terms the assembler has, and
        their volumes. Those of all other cells are in the operator.
    may_be_singular : whether some of the boundary has another condition than Dirichlet's

    Attributes
    ----------
    soft_nodes : the inside nodes whose value is a soft side's, and the rows of those ghosts
    moved_volumes : rows, and the volume that each gains or loses beside an interface
    reaction : V·reaction(u) in each row, once Newton's method has found u
    """

    soft_nodes: tuple[Ints, Ints] | None = None
    moved_volumes: RowValues | None = None
    reaction: Floats | None = None
    _is_jacobian = False  # whose matrix has terms that the assembler does not know

    def __init__(
        self,
        problem: Problem,
        domain: Domain,
        outside: Ints,
        operator: Operator,
        assembler: FluxAssembler,
        irregular_volumes: RowValues,
        totals: Callable[..., Totals],
        *,
        may_be_singular: bool,
    ) -> None:
        irregular = irregular_volumes[0]
        extra = assembler.matrix(on_diagonal=_diagonal_corrections(operator, irregular))
        rows, values = assembler.rhs_terms()
        values /= domain.grid.h**2

        # A regular cell has f on the right. An irregular one has Vf, which is among `values`.
        rhs = np.zeros(assembler.size)
        if problem.f.constant != 0:
            domain.sample(problem.f, out=rhs[: len(domain.nodes)])
        rhs[irregular] = 0
        before = rhs[rows]
        np.add.at(rhs, rows, values)

        super().__init__(problem, domain, outside, extra, rhs, operator)
        self.assembler, self.irregular_volumes, self.totals = assembler, irregular_volumes, totals
        self._rhs_changes = rows, before, rhs[rows]  # so that `defect` can undo them exactly
        if may_be_singular or partition_of(domain).ranks.size > 1:
            self.pin_null_space(assembler.fixed_rows(), (rows, values))

    def volumes(self) -> Floats:
        volumes = super().volumes()
        if self.moved_volumes is not None:
            np.add.at(volumes, *self.moved_volumes)
        return volumes

    def with_c(self, c: Floats) -> "FluxSystem":
        system = cast(FluxSystem, super().with_c(c))
        system._is_jacobian = True
        return system

    def to_nodes(self, x: Floats) -> Floats:
        values = super().to_nodes(x)
        if self.soft_nodes is not None:
            nodes, rows = self.soft_nodes
            values = values.copy()
            values[nodes] = self.assembler.values(x)[rows]
        return values

    def defect(self, x: Floats) -> Floats:
        """b − Ax from the fluxes, so that it is accurate where a|u| is far larger than they are."""
        if self._is_jacobian:
            return super().defect(x)
        domain, a = self.domain, self.operator.a
        defect = self._defect_without_edges(slice(self.size), x, self.assembler.residuals(x))
        inside, u = defect[: len(domain.nodes)], x[: len(domain.nodes)]
        for axis in range(domain.grid.dim):
            lower, upper = domain.edges(axis)
            flux = (a if isinstance(a, float) else a[axis, lower]) * (u[lower] - u[upper])
            flux /= domain.grid.h**2
            inside[lower] -= flux
            inside[upper] += flux
        return defect

    def defect_in(self, rows: Ints, x: Floats, residuals: Floats) -> Floats:
        """The `defect` of a few `rows`, given the assembler's `residuals` of x."""
        if self._is_jacobian:
            return self.defect(x)[rows]
        domain, a = self.domain, self.operator.a
        defect, inside = self._defect_without_edges(rows, x, residuals), rows < len(domain.nodes)
        nodes = domain.nodes.take(rows, mode="clip")
        for (axis, stride), sign in product(enumerate(domain.grid.strides), (-1, 1)):
            joined = inside & domain.inside.ravel()[nodes + sign * stride]
            i, j = rows[joined], np.searchsorted(domain.nodes, nodes[joined] + sign * stride)
            weight = a if isinstance(a, float) else a[axis, np.minimum(i, j)]
            defect[joined] -= weight * (x[i] - x[j]) / domain.grid.h**2
        return defect

    def _defect_without_edges(self, rows: Ints | slice, x: Floats, residuals: Floats) -> Floats:
        """b − Ax in `rows`, but for the operator's fluxes between inside nodes."""
        outflow = residuals[rows]
        if np.any(self.operator.mass):
            mass = np.zeros(self.size)
            mass[: len(self.domain.nodes)] = self.operator.mass
            mass[self.irregular_volumes[0]] = 0  # the assembler has those
            outflow = outflow + mass[rows] * x[rows]
        changed, before, after = self._rhs_changes
        source = self.rhs.copy()
        source[changed] = before + (source[changed] - after)
        return source[rows] - outflow / self.domain.grid.h**2


def _diagonal_corrections(operator: Operator, irregular_rows: Ints) -> list[RowValues]:
    """The terms that cancel what the operator has on its diagonal and should not.

    It takes u as 0 at outside nodes, which gives a term a for each cut edge. It also has the h²c of
    a whole cell at each inside node.
    """
    domain = operator.domain
    edge_rows = np.searchsorted(domain.nodes, domain.cuts[0])
    edge_a = np.asarray(operator.a if operator.cut_a is None else operator.cut_a)
    inside_rows = irregular_rows[irregular_rows < len(domain.nodes)]
    whole_mass = np.broadcast_to(operator.mass, len(domain.nodes))[inside_rows]
    return [(edge_rows, -edge_a), (inside_rows, -whole_mass)]


class PeriodicSystem(MatrixSystem):
    """The balances of the cells of a periodic box, which lie at `nodes` of a grid of `shape`."""

    kinds = frozenset({"matrix", "periodic"})

    def __init__(self, matrix: sparse.csr_array, nodes: Ints, shape: tuple[int, ...]) -> None:
        super().__init__(matrix, np.zeros(len(nodes)), lambda x: x)
        self.nodes, self.shape, self.dim = nodes, shape, len(shape)
