"""Polynomial least squares under one linear constraint, as weights on the data.

Around a node lies a *cloud* of nodes with values uₖ, and perhaps with the right sides fₖ of an
equation Λu = f. The polynomial P minimises Σ wₖ[(P − u)² + (ΛP − f)²](xₖ) under a constraint
b(P) = g. Any linear functional T of it, such as its value at a point, is then linear in the data:

    T(P) = ω·u + ν·f + t g.

Lengths are in units of h. A functional is given by its values on the monomials. The weights come
from the Lagrange equations, with one step of iterative refinement (Golub and Van Loan, Matrix
Computations, sections 5.3 and 6.2).
"""

import functools
import itertools
from typing import NamedTuple

import numpy as np

from phifd._util.arrays import Bools, Floats, Ints

_UNIT = 3.0  # the monomials are those of x/3, which are of order 1 on a cloud
_RIDGE = 1e-13  # keeps the equations solvable where the cloud does not determine P
_SINGULAR = 1e9  # far above the inverse of a regular Gram matrix, and far below 1/ridge


def exponents(dim: int, degree: int) -> Ints:
    """The exponents of the monomials of total degree up to `degree`, lowest first, (terms, dim)."""
    every = itertools.product(range(degree + 1), repeat=dim)
    return np.array(sorted((p for p in every if sum(p) <= degree), key=sum))


class Monomials:
    """The monomials of total degree up to `degree`, from the lowest degree up.

    Attributes
    ----------
    derivatives : a matrix for each axis; `self(x) @ derivatives[axis]` are the derivatives at x
    laplacian : likewise
    """

    def __init__(self, dim: int, degree: int) -> None:
        self._powers = powers = exponents(dim, degree)
        lower = powers - np.eye(dim, dtype=int)[:, None]
        matches = (powers[:, None] == lower[:, None]).all(axis=-1)
        self.derivatives: Floats = matches * powers.T[:, None] / _UNIT
        self.laplacian: Floats = (self.derivatives @ self.derivatives).sum(axis=0)

    def __len__(self) -> int:
        return len(self._powers)

    def __call__(self, points: Floats | Ints) -> Floats:
        """Their values at `points`, (dim, count), as an array (count, monomials)."""
        raised = (points[..., None] / _UNIT) ** np.arange(self._powers.max() + 1)
        return np.prod([x[:, p] for x, p in zip(raised, self._powers.T, strict=True)], axis=0)

    def slopes(self, points: Floats, directions: Floats) -> Floats:
        """Their derivatives at `points` along `directions`, both (dim, count)."""
        return (directions[..., None] * (self(points) @ self.derivatives)).sum(axis=0)


@functools.cache
def ball(dim: int, radius: float) -> Ints:
    """The offsets of the nodes within `radius`, nearest first, as an array (dim, count)."""
    cube = itertools.product(range(-int(radius), int(radius) + 1), repeat=dim)
    return np.array(sorted((k for k in cube if np.dot(k, k) <= radius**2), key=np.linalg.norm)).T


def visible_nodes(usable: Bools, dim: int, radius: float) -> Bools:
    """The `usable` nodes of many balls, (offsets, centres), that their centres see, in place.

    A centre sees a node if a monotone path of usable nodes along the axes joins the two. So no
    cloud reaches across a gap.
    """
    for row, nearer in zip(usable[1:], _steps_inwards(dim, radius)[1:], strict=True):
        row &= usable[nearer].any(axis=0)
    return usable


@functools.cache
def _steps_inwards(dim: int, radius: float) -> list[list[int]]:
    """For each node of a `ball`, those that are one step nearer to its centre."""
    number = {tuple(offset): i for i, offset in enumerate(ball(dim, radius).T.tolist())}
    return [
        [number[(*o[:axis], k - np.sign(k), *o[axis + 1 :])] for axis, k in enumerate(o) if k]
        for o in number
    ]


def determined(rows: Floats) -> Bools:
    """Whether the functionals `rows` of each fit, (fits, rows, monomials), determine a polynomial.

    One step of inverse iteration tells whether their Gram matrix is singular but for the ridge.
    """
    size = rows.shape[2]
    gram = rows.swapaxes(1, 2) @ rows + _RIDGE * np.eye(size)
    return np.abs(np.linalg.solve(gram, np.sin(1 + np.arange(size) ** 2))).max(axis=1) < _SINGULAR


class Weights(NamedTuple):
    """The solution of `constrained_fit`. Each array has the fits on its first axis."""

    on_data: Floats  # (fits, rows, targets): ω, followed by ν
    on_constraint: Floats  # (fits, targets): t
    miss: Floats  # the largest error on a monomial; it is not small if the data do not determine P


def constrained_fit(rows: Floats, weights: Floats, constraint: Floats, targets: Floats) -> Weights:
    """The weights of many fits at once.

    Parameters
    ----------
    rows : (fits, rows, monomials), the functionals whose values are the data
    weights : (fits, rows), the weight w of each in the sum of squares
    constraint : (fits, monomials), the functional b
    targets : (fits, monomials, targets), the functionals T
    """
    count, _, size = rows.shape
    length = np.linalg.norm(constraint, axis=1, keepdims=True).clip(min=np.finfo(float).tiny)
    b, roots = constraint / length, np.sqrt(weights)[..., None]
    rows = roots * rows
    lagrange = np.empty((count, size + 1, size + 1))
    lagrange[:, :size, :size] = rows.swapaxes(1, 2) @ rows
    lagrange[:, :size, size] = lagrange[:, size, :size] = b
    lagrange[:, size, size] = np.where(b.any(axis=1), 0, 1)
    lagrange[:, range(size), range(size)] += _RIDGE

    # The targets stand in rows here, where the products are twice as fast.
    wanted = targets.swapaxes(1, 2)
    on_data, t = np.zeros((*wanted.shape[:2], rows.shape[1])), np.zeros(wanted.shape[:2])
    remainder = np.pad(wanted, [(0, 0), (0, 0), (0, 1)])
    for _ in range(2):
        z = np.linalg.solve(lagrange, remainder.swapaxes(1, 2)).swapaxes(1, 2)
        on_data += z[..., :size] @ rows.swapaxes(1, 2)
        t += z[..., size]
        remainder[..., :size] = wanted - on_data @ rows - t[..., None] * b[:, None]
    return Weights(roots * on_data.swapaxes(1, 2), t / length, np.abs(remainder).max(axis=(1, 2)))
