"""The shapes and systems that the tests of the multigrid have in common."""

import functools
import warnings

import numpy as np

from phifd.geometry import Domain, Field, Grid
from phifd.problem import Problem
from phifd.schemes.method import load_method
from phifd.solvers import direct, multigrid

JITTER = np.random.default_rng(1).uniform(-0.02, 0.02, (8, 5, 2))
HOLES = [((i - 3.5) * 0.1, (j - 2) * 0.15) + JITTER[i, j] for i in range(8) for j in range(5)]


def flower(x, y):
    return np.hypot(x, y) - 0.32 - 0.08 * np.sin(5 * np.arctan2(y, x))


def annulus(x, y):
    return (x**2 + y**2 - 0.17**2) * (x**2 + y**2 - 0.41**2)


def slit(x, y):
    along, across = 0.96 * x + 0.28 * y, 0.96 * y - 0.28 * x - 0.013
    return np.maximum(np.hypot(x, y) - 0.43, np.minimum(0.005 - abs(across), along + 0.1))


def plate(x, y):
    holes = (0.008 - np.hypot(x - a, y - b) for a, b in HOLES)
    return functools.reduce(np.maximum, holes, np.maximum(abs(x) - 0.451, abs(y) - 0.423))


def torus(x, y, z):
    return (np.hypot(x, y) - 0.283) ** 2 + z**2 - 0.137**2


def ball(x, y, z):
    return x**2 + y**2 + z**2 - 0.43**2


def source(*x):
    return 10 * np.cos(3 * x[0] + x[1])


def data(*x):
    return np.exp(x[0]) * np.sin(3 * x[1] + 1)


def nothing(*x):
    return 0.0


@functools.lru_cache(maxsize=4)
def domain_of(phi, n):
    """Kept, since several schemes in a row use each, and sampling can outlast the solve."""
    return Domain(Field("φ", phi), Grid.over([(-0.5, 0.5)] * phi.__code__.co_argcount, n))


def system_on(phi, method, n, g=data, **params):
    with warnings.catch_warnings(action="ignore"):  # of coarse grids and small penalties
        domain = domain_of(phi, n)
        problem = Problem(domain.phi, Field("f", source), Field("g", g))
        return load_method(method).discretise(problem, domain, **params)


def solution(system, rtol=1e-12):
    return multigrid.prepare(system, rtol=rtol)(system.rhs)


def assert_agrees_with_direct(system, result, tolerance=1e-8):
    expected = system.to_nodes(direct.prepare(system)(system.rhs).x)
    assert np.abs(system.to_nodes(result.x) - expected).max() <= tolerance * np.abs(expected).max()
