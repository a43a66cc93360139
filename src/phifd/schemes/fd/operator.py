"""The matrix-free part of a system on a grid: the regular stencil among the inside nodes."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from operator import mul

import numpy as np
from scipy import sparse

from phifd._aliases import keep_old_names
from phifd._util.arrays import Bools, Floats, Ints, checksum
from phifd.errors import InputError
from phifd.geometry import Domain
from phifd.geometry.spans import Spans
from phifd.problem import Problem
from phifd.schemes.entries import summed
from phifd.schemes.fd.coefficients import EdgeCoefficients
from phifd.schemes.fd.product import add_edges, add_stencil

Offset = tuple[int, ...]  # steps along x, y and z
Chosen = Bools | Ints | slice  # some of the inside nodes
SECOND_DIFFERENCE = {-1: -1.0, 0: 2.0, 1: -1.0}


@dataclass(frozen=True)
class Interior:
    """A stencil for −Δu, to take the place of the second-order Laplacian away from the boundary.

    Parameters
    ----------
    stencil : coefficients in units of 1/h². A key k stands for k steps along each axis in turn, and
        a tuple for one offset.
    order : its order of accuracy
    """

    stencil: Mapping[int, float | Floats] | Mapping[Offset, float]
    order: float

    def offsets(self, dim: int) -> dict[Offset, float]:
        """The stencil in `dim` dimensions, by offset."""
        found: dict[Offset, float] = {}
        for key, weight in self.stencil.items():
            for offset in [key] if isinstance(key, tuple) else _along_each_axis(key, dim):
                if len(offset) != dim:
                    raise InputError(f"the stencil's offset {offset} is not one of {dim}D")
                found[offset] = found.get(offset, 0.0) + float(weight)
        return found


def _along_each_axis(steps: int, dim: int) -> list[Offset]:
    return [(0,) * axis + (int(steps),) + (0,) * (dim - 1 - axis) for axis in range(dim)]


LAPLACIAN = Interior(SECOND_DIFFERENCE, order=2)


@keep_old_names
@dataclass(frozen=True, eq=False)
class Operator:
    """h²(−∇·(a∇u) + cu) among the inside nodes, with u taken as 0 at all others.

    The stencil `interior` holds on the `core`, the nodes at which all of it is inside and in one of
    `materials`. The other inside nodes, the `rim`, have the (2d + 1)-point stencil: Σ a(uᵢ − uⱼ)
    over their 2d edges. If `interior` is the plain Laplacian, all nodes have that.

    Where a varies, a row of the core is Σ wⱼ ½(aᵢ + aⱼ)(uⱼ − uᵢ), with the stencil's weights w.
    It keeps the stencil's order, since 2∇·(a∇u) = aΔu + Δ(au) − uΔa.

    Attributes
    ----------
    a : a number; or an array (dim, inside nodes) of a on each node's upper edges, 0 if cut
    cut_a : with such an array, a on each of the cut edges `domain.cuts`
    mass : h²c, the lumped mass term on the diagonal: a number, or one for each inside node
    nodal_a : a at the inside nodes, if it varies and `interior` is not the plain Laplacian
    materials : with such an `interior`, the material of each node of the grid, or None
    """

    domain: Domain
    interior: Interior = LAPLACIAN
    a: float | Floats = 1.0
    mass: float | Floats = 0.0
    cut_a: Floats | None = None
    nodal_a: Floats | None = None
    materials: Ints | None = None

    @classmethod
    def of(
        cls,
        problem: Problem,
        domain: Domain,
        coefficients: EdgeCoefficients,
        interior: Interior = LAPLACIAN,
        *,
        by_material: bool = False,
    ) -> "Operator":
        """The operator of `problem`, whose a is given by `coefficients`.

        With `by_material`, the stencil `interior` never reaches across an interface.
        """
        a, cut_a = coefficients.edges, None
        if not isinstance(a, float):
            node, axis, sign = domain.cuts
            neighbour = node + sign * np.array(domain.grid.strides)[axis]
            cut_a = coefficients.on_edges(node, neighbour, axis)
        operator = cls(domain, interior, a, domain.grid.h**2 * problem.nodal_c(domain), cut_a)
        if not operator.correction:
            return operator
        nodal_a = None if isinstance(a, float) else np.asarray(problem.nodal_a(domain))
        materials = problem.labels(domain) if by_material and problem.materials else None
        return replace(operator, nodal_a=nodal_a, materials=materials)

    @property
    def plain(self) -> bool:
        """Whether a = 1 and c = 0."""
        a, mass = self.a, self.mass
        return isinstance(a, float) and isinstance(mass, float) and (a, mass) == (1, 0)

    @cached_property
    def least_a(self) -> float:
        """The smallest a on any edge."""
        parts = [self.a] if self.cut_a is None else [self.a, self.cut_a]
        return min(float(np.min(a, initial=np.inf, where=np.greater(a, 0))) for a in parts)

    @cached_property
    def contrast(self) -> float:
        """The largest a on an edge between inside nodes, divided by `least_a`."""
        return float(np.max(self.a, initial=0) / self.least_a)

    @cached_property
    def correction(self) -> dict[Offset, float]:
        """The interior stencil less the plain Laplacian. It is empty for most schemes."""
        own, plain = (part.offsets(self.domain.grid.dim) for part in (self.interior, LAPLACIAN))
        difference = {k: own.get(k, 0) - plain.get(k, 0) for k in sorted(own.keys() | plain.keys())}
        return {offset: weight for offset, weight in difference.items() if weight}

    @cached_property
    def core(self) -> Bools:
        """The nodes at which all of `interior` is inside and in one material, as a mask."""
        inside = self.domain.inside
        core = inside.copy()
        for offset in self.interior.offsets(inside.ndim):
            shift = self._shift(offset)
            here, there = (
                slice(max(-k, 0), max(core.size - max(k, 0), 0)) for k in (shift, -shift)
            )
            core.ravel()[here] &= inside.ravel()[there]
            if self.materials is not None:
                core.ravel()[here] &= self.materials.ravel()[here] == self.materials.ravel()[there]
            for axis, k in enumerate(offset):  # those that would look beyond the grid
                beyond = slice(max(inside.shape[axis] - k, 0), None) if k > 0 else slice(-k)
                core.swapaxes(0, axis)[beyond] = False
        return core

    @property
    def rim(self) -> Ints:
        """The numbers of the inside nodes that are not in the `core`."""
        return np.flatnonzero(self.domain.inside ^ self.core)

    @property
    def signature(self) -> list[object]:
        """A checksum of all that decides its entries on a given domain."""
        parts = self.a, self.mass, self.cut_a, self.nodal_a, self.materials
        return [self.correction, *(checksum(part) for part in parts if part is not None)]

    def diagonal(self) -> Floats:
        diagonal = np.full(len(self.domain.nodes), self.centre)
        if not self.correction:
            return diagonal
        dim, core = self.domain.grid.dim, self._in_core
        if self.nodal_a is None:
            diagonal[core] += self.a * self.correction.get((0,) * dim, 0)
            return diagonal
        # −Σ wⱼ ½(aᵢ + aⱼ) over j ≠ i is ½(wᵢaᵢ − Σ wⱼaⱼ), since the weights sum to 0.
        halves = {k: -w / 2 if any(k) else w / 2 for k, w in self.interior.offsets(dim).items()}
        np.copyto(diagonal, self.mass, where=core)
        self._add_stencil(halves, self._core_spans, 1.0, self.nodal_a, diagonal)
        return diagonal

    def add_product(self, u: Floats, product: Floats, factor: float) -> None:
        """Add `factor` times the operator's product with the nodal values `u` to `product`."""
        if self.nodal_a is None and not isinstance(self.a, float):
            strides = np.array(self.domain.grid.strides)
            add_edges(self.domain.nodes, strides, self.a, self.centre, factor, u, product)
            return
        if self.nodal_a is None:
            if not isinstance(self.mass, float):
                product += factor * self.mass * u
            for stencil, rows in self._stencils:
                self._add_stencil(stencil, rows, factor, u, product)
            return
        if np.any(self.mass):
            product += factor * self.mass * u
        rim, edges = self._rim_edges
        product[rim] += factor * (edges @ u)
        self._add_stencil(self._off_centre, self._core_spans, factor, u, product, self.nodal_a)

    def energy(self, u: Floats) -> float:
        """Σ a(uᵢ − uⱼ)² over the inside edges."""
        total = 0.0
        for axis in range(self.domain.grid.dim):
            lower, upper = self.domain.edges(axis)
            total += float(np.sum(self._a_on(axis, lower) * (u[upper] - u[lower]) ** 2))
        return total

    def matrix(self, size: int) -> sparse.csr_array:
        """The operator as the leading block of a `size` × `size` matrix."""
        nodes, grid = self.domain.nodes, self.domain.grid
        offsets = sorted({*LAPLACIAN.offsets(grid.dim), *self.correction}, key=self._shift)
        index = sparse.get_index_dtype(maxval=len(offsets) * size)
        number = np.full(grid.size, -1, index)
        number[nodes] = np.arange(len(nodes))
        # Each row has a place for each offset, in ascending order of the columns.
        columns = np.empty((len(nodes), len(offsets)), index)
        values = np.empty(columns.shape)
        for place, offset in enumerate(offsets):
            columns[:, place] = neighbours = number.take(nodes + self._shift(offset), mode="clip")
            values[:, place] = self._entries(offset, neighbours)
        if self.nodal_a is not None:  # on the core, all but the mass term sums to 0
            core, sums = self._in_core, values.sum(axis=1) - self.mass
            values[core, offsets.index((0,) * grid.dim)] -= sums[core]
        del number
        kept = (columns >= 0) & (values != 0)
        first = np.zeros(size + 1, index)
        first[1 : len(nodes) + 1] = kept.sum(axis=1, dtype=index)
        values = values[kept]  # which frees the table before the columns are copied
        return sparse.csr_array((values, columns[kept], first.cumsum(dtype=index)), (size, size))

    def _add_stencil(
        self,
        stencil: dict[Offset, float],
        rows: Spans,
        factor: float,
        u: Floats,
        product: Floats,
        a: Floats | None = None,
    ) -> None:
        shifts = np.array([self._shift(offset) for offset in stencil])
        ends = ((spans.starts, spans.stops) for spans in (rows, self.domain.spans))
        add_stencil(shifts, factor * np.array([*stencil.values()]), *ends, a, u, product)

    @cached_property
    def _core_spans(self) -> Spans:
        return Spans.where(self.core)

    @property
    def _off_centre(self) -> dict[Offset, float]:
        return {k: w for k, w in self.interior.offsets(self.domain.grid.dim).items() if any(k)}

    @cached_property
    def _rim_edges(self) -> tuple[Ints, sparse.csr_array]:
        """For an a that varies: the unknowns of the rim, and their rows without the mass term."""
        assert not isinstance(self.a, float)
        domain, nodes, count = self.domain, self.rim, len(self.domain.nodes)
        rim = domain.spans.count_before(nodes)
        centre = np.asarray(self.centre)[rim] - np.broadcast_to(self.mass, count)[rim]
        parts = [(np.arange(len(rim)), rim, centre)]
        for a, stride in zip(self.a, domain.grid.strides, strict=True):
            for shift in (-stride, stride):
                rows = np.flatnonzero(domain.inside.ravel()[nodes + shift])
                columns = domain.spans.count_before(nodes[rows] + shift)
                parts.append((rows, columns, -a[np.minimum(rim[rows], columns)]))
        return rim, summed(parts, (len(rim), count))

    @cached_property
    def _stencils(self) -> list[tuple[dict[Offset, float], Spans]]:
        """For a constant a: each distinct stencil, and its rows."""
        assert isinstance(self.a, float)
        dim = self.domain.grid.dim
        edges = {offset: self.a * weight for offset, weight in LAPLACIAN.offsets(dim).items()}
        edges[(0,) * dim] += self.mass if isinstance(self.mass, float) else 0
        if not self.correction:
            return [(edges, self.domain.spans)]
        whole = edges | {k: edges.get(k, 0) + self.a * w for k, w in self.correction.items()}
        return [(edges, self.domain.spans.without(self._core_spans)), (whole, self._core_spans)]

    @cached_property
    def centre(self) -> float | Floats:
        """The diagonal of the (2d + 1)-point stencil, with the mass term."""
        if isinstance(self.a, float):
            return 2 * self.domain.grid.dim * self.a + self.mass
        centre = self.a.sum(axis=0) + self.mass
        for axis, a in enumerate(self.a):
            lower, upper = self.domain.edges(axis)
            centre[upper] += a[lower]
        assert self.cut_a is not None
        np.add.at(centre, np.searchsorted(self.domain.nodes, self.domain.cuts[0]), self.cut_a)
        return centre

    def _entries(self, offset: Offset, neighbours: Ints) -> float | Floats:
        """Each row's entry for its neighbour at `offset`, if that is inside."""
        steps, axis = sum(map(abs, offset)), int(np.argmax(np.abs(offset)))
        plain = self.centre if steps == 0 else 0.0
        if steps == 1:
            plain = -self._a_on(axis, neighbours if offset[axis] < 0 else slice(None))
        if self.nodal_a is not None:
            mean_a = (self.nodal_a + self.nodal_a[neighbours]) / 2
            return np.where(self._in_core, self._off_centre.get(offset, 0) * mean_a, plain)
        if offset in self.correction:
            return plain + self.a * self.correction[offset] * self._in_core
        return plain

    @cached_property
    def _in_core(self) -> Bools:
        """For each inside node, whether it is in the `core`."""
        return self.core[self.domain.inside]

    def _a_on(self, axis: int, lower: Chosen) -> float | Floats:
        return self.a if isinstance(self.a, float) else self.a[axis, lower]

    def _shift(self, offset: Offset) -> int:
        return int(sum(map(mul, offset, self.domain.grid.strides)))
