"""The matrix-free part of a system on a grid: the regular stencil among the inside nodes."""

import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from phifd._aliases import keep_old_names
from phifd._util.arrays import Bools, Floats, Ints
from phifd.errors import InputError
from phifd.geometry import Domain
from phifd.geometry.spans import Spans
from phifd.problem import Problem
from phifd.schemes.fd.coefficients import EdgeCoefficients

Offset = tuple[int, ...]  # steps along x, y and z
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
            steps = [key] if isinstance(key, tuple) else (key * np.eye(dim, dtype=int)).tolist()
            for offset in map(tuple, steps):
                if len(offset) != dim:
                    raise InputError(f"the stencil's offset {offset} is not one of {dim}D")
                found[offset] = found.get(offset, 0.0) + float(weight)
        return found


LAPLACIAN = Interior(SECOND_DIFFERENCE, order=2)


@keep_old_names
@dataclass(frozen=True, eq=False)
class Operator:
    """h²(−∇·(a∇u) + cu) among the inside nodes, with u taken as 0 at all others.

    The stencil `interior` holds on the `core`, the nodes at which all of it is inside. The other
    inside nodes, the `rim`, have the (2d + 1)-point stencil: Σ a(uᵢ − uⱼ) over their 2d edges. Only
    the plain Laplacian as `interior` goes with an a other than 1.

    Attributes
    ----------
    a : a number; or an array (dim, inside nodes) of a on each node's upper edges, 0 if cut
    cut_a : with such an array, a on each of the cut edges `domain.cuts`
    mass : h²c, the lumped mass term on the diagonal: a number, or one for each inside node
    """

    domain: Domain
    interior: Interior = LAPLACIAN
    a: float | Floats = 1.0
    mass: float | Floats = 0.0
    cut_a: Floats | None = None

    @classmethod
    def of(
        cls,
        problem: Problem,
        domain: Domain,
        coefficients: EdgeCoefficients,
        interior: Interior = LAPLACIAN,
    ) -> "Operator":
        """The operator of `problem`, whose a is given by `coefficients`."""
        a, cut_a = coefficients.edges, None
        if not isinstance(a, float):
            node, axis, sign = domain.cuts
            neighbour = node + sign * np.array(domain.grid.strides)[axis]
            cut_a = coefficients.on_edges(node, neighbour, axis)
        operator = cls(domain, interior, a, domain.grid.h**2 * problem.nodal_c(domain), cut_a)
        if problem.a and operator.correction:
            raise InputError("an interior stencil of a method's own cannot take a coefficient a")
        return operator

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
    def correction(self) -> dict[Offset, float]:
        """The interior stencil less the plain Laplacian. It is empty for most schemes."""
        own, plain = (part.offsets(self.domain.grid.dim) for part in (self.interior, LAPLACIAN))
        difference = {k: own.get(k, 0) - plain.get(k, 0) for k in sorted(own.keys() | plain.keys())}
        return {offset: weight for offset, weight in difference.items() if weight}

    @cached_property
    def core(self) -> Bools:
        """The nodes at which all of `interior` is inside, as a mask of the grid's shape."""
        inside = self.domain.inside
        core = inside.copy()
        for offset in self.interior.offsets(inside.ndim):
            shift = self._shift(offset)
            here, there = (
                slice(max(-k, 0), max(core.size - max(k, 0), 0)) for k in (shift, -shift)
            )
            core.ravel()[here] &= inside.ravel()[there]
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
        """What decides its entries on a given domain."""
        numbers = (np.ascontiguousarray(part) for part in (self.a, self.mass, self.cut_a))
        return [
            self.correction,
            *(zlib.crc32(part.data) for part in numbers if part.dtype == float),
        ]

    def diagonal(self) -> Floats:
        dim, inside = self.domain.grid.dim, self.domain.inside
        diagonal = np.full(len(self.domain.nodes), self.centre)
        centre = self.correction.get((0,) * dim)
        if centre:
            diagonal[self.core[inside]] += centre
        return diagonal

    def add_product(self, u: Floats, product: Floats, factor: float) -> None:
        """Add `factor` times the operator's product with the nodal values `u` to `product`."""
        from phifd.schemes.fd.product import add_edges, add_stencil

        if not isinstance(self.a, float):
            strides = np.array(self.domain.grid.strides)
            add_edges(self.domain.nodes, strides, self.a, self.centre, factor, u, product)
            return
        if not isinstance(self.mass, float):
            product += factor * self.mass * u
        inside = self.domain.spans
        for shifts, weights, rows in self._stencils:
            ends = (rows.starts, rows.stops), (inside.starts, inside.stops)
            add_stencil(shifts, factor * weights, *ends, u, product)

    def energy(self, u: Floats) -> float:
        """Σ a(uᵢ − uⱼ)² over the inside edges."""
        total = 0.0
        for axis in range(self.domain.grid.dim):
            lower, upper = self.domain.edges(axis)
            total += float(np.sum(self._a_on(axis, lower) * (u[upper] - u[lower]) ** 2))
        return total

    def matrix(self, size: int) -> sparse.csr_array:
        """As the first rows and columns of a matrix with `size` of each."""
        dim = self.domain.grid.dim
        index = sparse.get_index_dtype(maxval=(2 * dim + 1 + len(self.correction)) * size)
        number = np.arange(len(self.domain.nodes), dtype=index)
        parts = [(number, number, self.centre)]
        parts += [(number[rows], number[columns], w) for rows, columns, w in self._couplings()]
        values = np.concatenate([np.broadcast_to(weight, len(rows)) for rows, _, weight in parts])
        rows, columns = (np.concatenate([part[end] for part in parts]) for end in (0, 1))
        return sparse.csr_array((values, (rows, columns)), shape=(size, size))

    @cached_property
    def _stencils(self) -> list[tuple[Ints, Floats, Spans]]:
        """For a constant a: the shifts, weights and rows of each distinct stencil."""
        dim = self.domain.grid.dim
        edges = {offset: self.a * weight for offset, weight in LAPLACIAN.offsets(dim).items()}
        edges[(0,) * dim] += self.mass if isinstance(self.mass, float) else 0
        parts = [(edges, self.domain.spans)]
        correction = self.correction
        if correction:
            whole = {k: edges.get(k, 0) + correction.get(k, 0) for k in edges | correction}
            core = Spans.where(self.core)
            parts = [(edges, self.domain.spans.without(core)), (whole, core)]
        return [
            (np.array([self._shift(k) for k in stencil]), np.array([*stencil.values()]), rows)
            for stencil, rows in parts
        ]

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

    def _couplings(self) -> Iterator[tuple[Bools, Bools, float | Floats]]:
        """Masks over the inside nodes that pair rows with columns, and their entry."""
        for axis in range(self.domain.grid.dim):
            lower, upper = self.domain.edges(axis)
            entry = -self._a_on(axis, lower)
            yield from ((lower, upper, entry), (upper, lower, entry))
        inside = self.domain.inside.ravel()
        for offset, weight in self.correction.items():
            core = self.core.ravel()
            yield core[inside], np.roll(core, self._shift(offset))[inside], weight

    def _a_on(self, axis: int, lower: Bools) -> float | Floats:
        return self.a if isinstance(self.a, float) else self.a[axis, lower]

    def _shift(self, offset: Offset) -> int:
        return int(np.dot(offset, self.domain.grid.strides))
