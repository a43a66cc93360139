"""A polynomial about each node, fitted to the values that the node can see.

A node sees those that it reaches by steps along the axes, through known values only and without
ever turning back. So no fit draws on what lies behind a wall. The fit passes through the node's
own value, and weights a node r cells away by (1 + r²)^(−1 − degree/2), which falls a little faster
than the error of a Taylor polynomial grows. Where a part is too thin to determine a term, such as
y² in a slot of two rows, that term is left out.
"""

import functools
import itertools
from dataclasses import dataclass

import numpy as np

from phifd._util.arrays import Bools, Floats, Ints

_RIDGE = 1e-12  # keeps the QR factorisation of dependent terms well defined
_DEPENDENT = 1e-7  # the share of a term that earlier terms must leave unexplained
_ENTRIES = 2_000_000  # of a temporary array


@dataclass(frozen=True)
class Polynomials:
    """Many polynomials in the offset from their own nodes, which is measured in cells."""

    powers: Ints  # (terms, dim)
    coefficients: Floats  # (terms, count)

    def __call__(self, offset: Floats) -> Floats:
        """Each polynomial at its own offset, a column of an array (dim, count)."""
        raised = [np.ones_like(offset)]
        for _ in range(self.powers.max()):
            raised.append(raised[-1] * offset)
        total = np.zeros(offset.shape[1])
        for powers, term in zip(self.powers, self.coefficients, strict=True):
            for axis in np.flatnonzero(powers):
                term = term * raised[powers[axis]][axis]
            total += term
        return total

    def derivative(self, axis: int) -> "Polynomials":
        kept = self.powers[:, axis] > 0
        powers = self.powers[kept]
        coefficients = self.coefficients[kept] * powers[:, [axis]]
        powers[:, axis] -= 1
        return Polynomials(powers, coefficients)

    def gradient(self, offset: Floats) -> Floats:
        return np.array([self.derivative(axis)(offset) for axis in range(len(offset))])


def fit(values: Floats, nodes: Ints, degree: int) -> Polynomials:
    """The fits about `nodes` to an array that is NaN where unknown, and on its faces."""
    return fit_each(values[..., None], nodes, degree)[0]


def fit_each(fields: Floats, nodes: Ints, degree: int) -> list[Polynomials]:
    """`fit` for arrays with the same NaNs, stacked on a last axis. They share most of the work."""
    *shape, count = fields.shape
    window, flat = _window(len(shape), degree), fields.reshape(-1, count)
    steps = window.offsets @ np.cumprod([1, *shape[:0:-1]])[::-1]
    distinct, places = np.unique(nodes, return_inverse=True)
    coefficients = np.empty((len(window.powers), len(distinct), count))
    coefficients[0] = flat[distinct]
    for part in _slices(len(distinct), 4 * _ENTRIES // (len(steps) * count)):
        rises = flat.take(steps[:, None] + distinct[part], 0, mode="clip") - coefficients[0, part]
        seen = window.seen(~np.isnan(rises[..., 0]))
        rises[~seen] = 0
        coefficients[1:, part] = window.solve(seen, rises)
    return [Polynomials(window.powers, coefficients[:, places, i]) for i in range(count)]


@dataclass(frozen=True)
class _Window:
    """The nodes around a centre, nearest first, and the least squares problem on them."""

    offsets: Ints
    parents: list[list[int]]  # for each offset, those that are one step nearer the centre
    powers: Ints
    weights: Floats

    @functools.cached_property
    def terms(self) -> Floats:
        """The weighted value of each term but the constant at each offset."""
        return self.weights[:, None] * (self.offsets[:, None] ** self.powers[1:]).prod(axis=2)

    def seen(self, known: Bools) -> Bools:
        for row, parents in zip(known[1:], self.parents[1:], strict=True):
            row &= known[parents].any(axis=0)
        # Half the window is enough: drop the shells of nodes beyond that many.
        enough = np.zeros(known.shape[1], dtype=np.int16)
        for shell in np.split(known, np.flatnonzero(np.diff(self.weights)) + 1):
            shell &= enough < len(known) / 2
            enough += shell.sum(axis=0, dtype=np.int16)
        return known

    def solve(self, seen: Bools, rises: Floats) -> Floats:
        """The terms beyond the constant. Nodes that see the same pattern share one inverse."""
        packed = np.ascontiguousarray(np.packbits(seen, axis=0).T)
        keys = packed.view(f"V{packed.shape[1]}").ravel()
        _, first, pattern = np.unique(keys, return_index=True, return_inverse=True)
        members = np.split(np.argsort(pattern), np.bincount(pattern).cumsum()[:-1])
        rises = rises.T.copy()
        result = np.empty((*rises.shape[:2], len(self.powers) - 1))
        for part in _slices(len(first), _ENTRIES // (len(self.offsets) * len(self.powers))):
            inverses = self._inverses(seen[:, first[part]].T)
            for inverse, group in zip(inverses, members[part], strict=True):
                result[:, group] = rises[:, group] @ inverse
        return result.T

    def _inverses(self, seen: Bools) -> Floats:
        """For each pattern, the matrix (offsets, terms) that takes rises to coefficients."""
        terms, lengths = self.terms, np.linalg.norm(self.terms, axis=0)
        rows = np.argsort(~seen, axis=1, kind="stable")[:, : seen.sum(axis=1).max()]
        design = np.take_along_axis(seen, rows, axis=1)[:, :, None] * (terms / lengths)[rows]
        identity = np.eye(len(lengths))
        ridge = np.broadcast_to(_RIDGE * identity, (len(seen), *identity.shape))
        q, r = np.linalg.qr(np.hstack([design, ridge]))
        dependent = np.abs(np.diagonal(r, axis1=1, axis2=2))[:, None] < _DEPENDENT
        again = dependent.any(axis=(1, 2))
        without = np.hstack([design[again] * ~dependent[again], identity * dependent[again]])
        q[again], r[again] = np.linalg.qr(without)
        inverses = np.zeros((*seen.shape, len(lengths)))
        used = q[:, : rows.shape[1]] @ np.linalg.inv(r).swapaxes(1, 2) / lengths
        inverses[np.arange(len(seen))[:, None], rows] = self.weights[rows, None] * used
        return inverses


@functools.cache
def _window(dim: int, degree: int) -> _Window:
    """The ball has just room for all terms where a grid line grazes the boundary."""
    cube = itertools.product(range(-degree, degree + 1), repeat=dim)
    near = sorted((o for o in cube if np.dot(o, o) <= degree**2 + degree), key=np.linalg.norm)
    number = {offset: i for i, offset in enumerate(near)}
    parents = [
        [number[(*o[:axis], k - np.sign(k), *o[axis + 1 :])] for axis, k in enumerate(o) if k]
        for o in near
    ]
    powers = [p for p in itertools.product(range(degree + 1), repeat=dim) if sum(p) <= degree]
    weights = (1.0 + np.square(near).sum(axis=1)) ** (-1 - degree / 2)
    return _Window(np.array(near), parents, np.array(sorted(powers, key=sum)), weights)


def _slices(count: int, size: int) -> list[slice]:
    return [slice(start, start + size) for start in range(0, count, size)]
