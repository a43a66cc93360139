"""Clipping simplices by a linear level set, in any dimension.

Let a simplex have k vertices inside and m outside. Let P(i, 0) be inside vertex i, and P(i, j) the
zero of φ on its edge to outside vertex j = 1 … m. Each monotone path of indices from (0, 0) to
(k − 1, m) spans a simplex of the inside part, and each from (0, 1) spans one of {φ = 0}. This is
the staircase triangulation of a product of simplices (De Loera, Rambau and Santos, Triangulations,
2010, section 6.2).

Both functions work on many simplices at once, and take the same arguments:

phi : φ at the vertices, (vertex, simplex); or if φ is not linear, the fraction of each edge from
    its inside end at which it is 0, (vertex, vertex, simplex)
inside : which vertices count as inside, `phi < 0` or `phi <= 0`
values : linear functions at the vertices, (..., vertex, simplex), such as their coordinates

`geometry.cut_cells` has a compiled kernel of its own, which is tested against this module.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from phifd._util.arrays import Bools, Floats, Ints


class Batch(NamedTuple):
    """Subsimplices, at most one from each of the simplices that were clipped."""

    parent: Ints  # the number of the simplex in which each lies
    vertices: list[Floats]  # `values` at each of their vertices, (..., len(parent))


def inside_part(phi: Floats, inside: Bools, values: Floats) -> Iterator[tuple[Batch, Floats]]:
    """Batches of simplices that fill the inside, with their volume fractions."""
    for parent, theta, table in _crossings(phi, inside, values):
        k, m = theta.shape[:2]
        for path in _monotone_paths(k - 1, m):
            fraction = np.ones(len(parent))
            for (i, j), (next_i, next_j) in itertools.pairwise(path):
                if next_j > j:
                    fraction *= theta[i, j]
                elif j > 0:
                    fraction *= 1 - theta[next_i, j - 1]
            yield Batch(parent, [table[..., i, j, :] for i, j in path]), fraction


def zero_set(phi: Floats, inside: Bools, values: Floats) -> Iterator[Batch]:
    """A triangulation of {φ = 0} by simplices of one dimension less, in batches."""
    for parent, theta, table in _crossings(phi, inside, values):
        k, m = theta.shape[:2]
        if m > 0:
            for path in _monotone_paths(k - 1, m - 1):
                yield Batch(parent, [table[..., i, j + 1, :] for i, j in path])


def _crossings(phi: Floats, inside: Bools, values: Floats) -> Iterator[tuple[Ints, Floats, Floats]]:
    """For each pattern of inside vertices: its simplices, θ, and the table of `values` at P.

    θ[i, j − 1] is the fraction of its edge at which P(i, j) lies.
    """
    size = len(phi)
    patterns = np.packbits(inside, axis=0, bitorder="little")[0]
    for pattern in range(1, 2**size):
        is_inner = (pattern >> np.arange(size)) & 1 == 1
        parent = np.flatnonzero(patterns == pattern)
        own_phi, own_values = phi.take(parent, axis=-1), values.take(parent, axis=-1)
        if phi.ndim == 3:
            theta = own_phi[np.ix_(is_inner, ~is_inner)]
        else:
            theta = own_phi[is_inner, None] / (own_phi[is_inner, None] - own_phi[~is_inner])
        inner = own_values[..., is_inner, :][..., :, None, :]
        outer = own_values[..., ~is_inner, :][..., None, :, :]
        yield parent, theta, np.concatenate([inner, inner + theta * (outer - inner)], axis=-2)


def _monotone_paths(down: int, across: int) -> Iterator[list[tuple[int, int]]]:
    """The paths of unit steps from (0, 0) to (down, across)."""
    for steps_across in itertools.combinations(range(down + across), across):
        path = [(0, 0)]
        for step in range(down + across):
            i, j = path[-1]
            path.append((i, j + 1) if step in steps_across else (i + 1, j))
        yield path
