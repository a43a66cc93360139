"""Lagrange polynomials on a simplex, with evenly spaced nodes in the order of basix.

A position in a cell is given by its barycentric coordinates λ, along the last axis.
"""

import functools
import itertools
import math

import numpy as np

from phifd._util.arrays import Floats, Ints


@functools.cache
def indices(dim: int, degree: int) -> Ints:
    """The multi-index degree × λ of each node: on vertices, then in edges, faces and the cell."""

    def place(index: tuple[int, ...]) -> tuple:
        corners = [-corner for corner, count in enumerate(index) if count]
        return len(corners), corners if len(corners) > 1 else [], index[::-1]

    every = itertools.product(range(degree + 1), repeat=dim + 1)
    return np.array(sorted((index for index in every if sum(index) == degree), key=place))


def degree_of(dim: int, nodes: int) -> int:
    """The degree of the element that has this many nodes."""
    return [math.comb(dim + degree, dim) for degree in range(nodes)].index(nodes)


def basis(degree: int, barycentric: Floats) -> tuple[Floats, Floats]:
    """The Lagrange basis at λ, of shape (..., node), and its derivatives, (..., dim, node).

    The function of the node α is Π binomial(degree·λᵢ, αᵢ) (P. Silvester, Int. J. Eng. Sci. 7,
    1969). The derivatives are along the edges from vertex 0. For degree 1 they are constant, and
    their leading axes have length 1.
    """
    dim = barycentric.shape[-1] - 1
    if degree == 1:
        along = np.eye(dim + 1)[1:] - np.eye(dim + 1)[0]
        return barycentric, along[(None,) * (barycentric.ndim - 1)]
    scaled = degree * np.ascontiguousarray(np.moveaxis(barycentric, -1, 0))
    binomials, slopes = [np.ones_like(scaled)], [np.zeros_like(scaled)]
    for j in range(degree):
        slopes.append((slopes[-1] * (scaled - j) + degree * binomials[-1]) / (j + 1))
        binomials.append(binomials[-1] * (scaled - j) / (j + 1))
    pick = indices(dim, degree).T, np.arange(dim + 1)[:, None]
    factors, derivatives = list(np.array(binomials)[pick]), np.array(slopes)[pick]
    partial = np.array(
        [math.prod(factors[:i] + factors[i + 1 :], start=derivatives[i]) for i in range(dim + 1)]
    )
    values = math.prod(factors[1:], start=factors[0])
    return np.moveaxis(values, 0, -1), np.moveaxis(partial[1:] - partial[0], (0, 1), (-2, -1))
