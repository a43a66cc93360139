"""The linear system of a finite volume scheme, which remembers the fluxes that it sums."""

from itertools import product
from typing import NamedTuple, cast

import numpy as np
from scipy import sparse

from phifd._util.arrays import Floats, Ints
from phifd.schemes.fd import GridSystem
from phifd.schemes.fv.assembler import FluxAssembler
from phifd.schemes.system import MatrixSystem


class RhsTerms(NamedTuple):
    """The rows of `rhs` to which the assembler has added, and their values before and after."""

    rows: Ints
    before: Floats
    after: Floats


class FluxSystem(GridSystem):
    """A `GridSystem` whose `extra` comes from the fluxes of `assembler`.

    Attributes
    ----------
    soft_nodes : the inside nodes whose value is a soft side's, and the rows of those ghosts
    moved_volumes : rows, and the volume that each gains or loses beside an interface
    """

    assembler: FluxAssembler
    rhs_terms: RhsTerms
    soft_nodes: tuple[Ints, Ints] | None = None
    moved_volumes: tuple[Ints, Floats] | None = None
    _is_jacobian = False  # whose matrix has terms that the assembler does not know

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
            mass[self.cut_volumes[0]] = 0  # the assembler has those
            outflow = outflow + mass[rows] * x[rows]
        changed, before, after = self.rhs_terms
        source = self.rhs.copy()
        source[changed] = before + (source[changed] - after)
        return source[rows] - outflow / self.domain.grid.h**2


class PeriodicSystem(MatrixSystem):
    """The balances of the cells of a periodic box, which lie at `nodes` of a grid of `shape`."""

    kinds = frozenset({"matrix", "periodic"})

    def __init__(self, matrix: sparse.csr_array, nodes: Ints, shape: tuple[int, ...]) -> None:
        super().__init__(matrix, np.zeros(len(nodes)), lambda x: x)
        self.nodes, self.shape, self.dim = nodes, shape, len(shape)
