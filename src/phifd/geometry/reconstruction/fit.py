"""Weighted least-squares reconstruction about each node.

The stencil holds only nodes that are joined to the centre by a monotone path along the axes, inside
its region. So no fit draws on values across a gap or an interface. The polynomial takes the
centre's own value, and a node r cells away has the weight (1 + r²)^(−1 − degree/2), which falls a
little faster than the error of a Taylor polynomial grows. Where the region is too thin to determine
a monomial, such as y² in a slot of two rows, that monomial is left out.

The problems are solved by QR factorisation, once for each shape of stencil (Golub and Van Loan,
Matrix Computations, chapter 5).
"""

import functools
from dataclasses import dataclass, replace

import numpy as np

from phifd._util.arrays import Bools, Floats, Ints, chunks, flattened
from phifd.geometry.constrained_fit import ball, exponents, visible_nodes
from phifd.geometry.field import Function
from phifd.geometry.grid import Grid

_RIDGE = 1e-12  # keeps the QR factorisation of dependent terms well defined
_DEPENDENT = 1e-7  # a column of norm 1 is dropped if its diagonal entry of R is below this
_ENTRIES = 2_000_000  # of a temporary array


@dataclass(frozen=True)
class Polynomials:
    """A batch of polynomials, each in the offset from its own node, in units of h."""

    powers: Ints  # the exponents of the monomials, (terms, dim)
    coefficients: Floats  # (terms, distinct nodes)
    nodes: Ints  # the distinct nodes
    columns: Ints  # of `coefficients`, for each polynomial of the batch

    def __call__(self, offset: Floats) -> Floats:
        """Each polynomial at its own offset, a column of an array (dim, count)."""
        raised = [np.ones_like(offset)]
        for _ in range(self.powers.max()):
            raised.append(raised[-1] * offset)
        total = np.zeros(offset.shape[1])
        for powers, coefficients in zip(self.powers, self.coefficients, strict=True):
            term = coefficients[self.columns]
            for axis in np.flatnonzero(powers):
                term *= raised[powers[axis]][axis]
            total += term
        return total

    def about(self, nodes: Ints) -> "Polynomials":
        """The batch of the polynomials about `nodes`, all of which must be among its own."""
        return replace(self, columns=np.searchsorted(self.nodes, nodes))

    def joined(self, other: "Polynomials") -> "Polynomials":
        """The coefficients of both, as an empty batch from which `about` selects."""
        nodes, first = np.unique(np.append(self.nodes, other.nodes), return_index=True)
        coefficients = np.hstack([self.coefficients, other.coefficients])[:, first]
        return Polynomials(self.powers, coefficients, nodes, first[:0])

    def _derivative(self, axis: int) -> "Polynomials":
        kept = self.powers[:, axis] > 0
        powers = self.powers[kept]
        coefficients = self.coefficients[kept] * powers[:, [axis]]
        powers[:, axis] -= 1
        return replace(self, powers=powers, coefficients=coefficients)

    def gradient(self, offset: Floats) -> Floats:
        return np.array([self._derivative(axis)(offset) for axis in range(len(offset))])


def fit(values: Floats, nodes: Ints, degree: int, regions: Ints | None = None) -> Polynomials:
    """The least-squares polynomials of `degree` about `nodes`.

    `values` has the grid's shape. It is NaN where unknown, which includes the faces of the box.
    `regions` has that shape too, and a number for each region.
    """
    return fit_each(values[..., None], nodes, degree, regions)[0]


def fit_each(
    fields: Floats, nodes: Ints, degree: int, regions: Ints | None = None
) -> list[Polynomials]:
    """`fit` for several arrays with the same NaNs, stacked on a last axis, factorised once."""
    *shape, count = fields.shape
    stencil, flat = _stencil(len(shape), degree), fields.reshape(-1, count)
    steps = stencil.offsets @ np.cumprod([1, *shape[:0:-1]])[::-1]
    distinct, places = np.unique(nodes, return_inverse=True)
    coefficients = np.empty((len(stencil.powers), len(distinct), count))
    coefficients[0] = flat[distinct]
    for chunk in chunks(len(distinct), 4 * _ENTRIES // (len(steps) * count)):
        around = steps[:, None] + distinct[chunk]
        differences = flat.take(around, 0, mode="clip") - coefficients[0, chunk]
        known = ~np.isnan(differences[..., 0])
        if regions is not None:
            known &= regions.take(around, mode="clip") == regions.take(distinct[chunk])
        used = stencil.reachable(known)
        differences[~used] = 0
        coefficients[1:, chunk] = stencil.solve(used, differences)
    each = np.ascontiguousarray(np.moveaxis(coefficients, 2, 0))
    return [Polynomials(stencil.powers, own, distinct, places) for own in each]


def fitted(values: Floats, grid: Grid, degree: int) -> Function:
    """The piecewise polynomial made of the fit about the nearest node, or 0 if that node is NaN."""
    padded = np.pad(values, 1, constant_values=np.nan)
    origin, last = np.array(grid.box)[:, :1] - grid.h, np.array(grid.shape)[:, None]

    def function(*point: Floats) -> Floats:
        points, shape = flattened(point)
        position = (points - origin) / grid.h
        index = np.rint(position).astype(np.intp).clip(1, last)
        fits = fit(padded, np.ravel_multi_index(tuple(index), padded.shape), degree)
        return np.nan_to_num(fits(position - index)).reshape(shape)

    return function


@dataclass(frozen=True)
class _Stencil:
    """The nodes around a centre, nearest first, and the least-squares problem on them."""

    offsets: Ints
    radius: float
    powers: Ints
    weights: Floats

    @functools.cached_property
    def terms(self) -> Floats:
        """The weighted value of each term but the constant at each offset."""
        return self.weights[:, None] * (self.offsets[:, None] ** self.powers[1:]).prod(axis=2)

    def reachable(self, known: Bools) -> Bools:
        """Narrow `known`, (offsets, centres), in place to the nodes that each fit uses."""
        known = visible_nodes(known, self.offsets.shape[1], self.radius)
        # Half the stencil is enough: drop the shells of nodes beyond that many.
        enough = np.zeros(known.shape[1], dtype=np.int16)
        for shell in np.split(known, np.flatnonzero(np.diff(self.weights)) + 1):
            shell &= enough < len(known) / 2
            enough += shell.sum(axis=0, dtype=np.int16)
        return known

    def solve(self, used: Bools, differences: Floats) -> Floats:
        """The coefficients but the constant. Equal patterns of `used` nodes have one inverse."""
        packed = np.ascontiguousarray(np.packbits(used, axis=0).T)
        keys = packed.view(f"V{packed.shape[1]}").ravel()
        _, first, pattern = np.unique(keys, return_index=True, return_inverse=True)
        members = np.split(np.argsort(pattern), np.bincount(pattern).cumsum()[:-1])
        differences = differences.T.copy()
        result = np.empty((*differences.shape[:2], len(self.powers) - 1))
        for chunk in chunks(len(first), _ENTRIES // (len(self.offsets) * len(self.powers))):
            inverses = self._inverses(used[:, first[chunk]].T)
            for inverse, group in zip(inverses, members[chunk], strict=True):
                result[:, group] = differences[:, group] @ inverse
        return result.T

    def _inverses(self, used: Bools) -> Floats:
        """For each pattern, the weighted pseudoinverse, transposed to (offsets, terms)."""
        terms, lengths = self.terms, np.linalg.norm(self.terms, axis=0)
        rows = np.argsort(~used, axis=1, kind="stable")[:, : used.sum(axis=1).max()]
        design = np.take_along_axis(used, rows, axis=1)[:, :, None] * (terms / lengths)[rows]
        identity = np.eye(len(lengths))
        ridge = np.broadcast_to(_RIDGE * identity, (len(used), *identity.shape))
        q, r = np.linalg.qr(np.hstack([design, ridge]))
        dependent = np.abs(np.diagonal(r, axis1=1, axis2=2))[:, None] < _DEPENDENT
        again = dependent.any(axis=(1, 2))
        without = np.hstack([design[again] * ~dependent[again], identity * dependent[again]])
        q[again], r[again] = np.linalg.qr(without)
        inverses = np.zeros((*used.shape, len(lengths)))
        pseudoinverse = q[:, : rows.shape[1]] @ np.linalg.inv(r).swapaxes(1, 2) / lengths
        inverses[np.arange(len(used))[:, None], rows] = self.weights[rows, None] * pseudoinverse
        return inverses


@functools.cache
def _stencil(dim: int, degree: int) -> _Stencil:
    """A ball of nodes, just large enough for all terms where a grid line grazes the boundary."""
    radius = (degree**2 + degree + 0.5) ** 0.5
    offsets = ball(dim, radius).T
    weights = (1.0 + np.square(offsets).sum(axis=1)) ** (-1 - degree / 2)
    return _Stencil(offsets, radius, exponents(dim, degree), weights)
