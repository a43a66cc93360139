"""The operator of the interior: its product, matrix and diagonal agree, and have their order."""

import numpy as np
import pytest

from phifd.geometry import Domain, Field, Grid
from phifd.problem import Problem
from phifd.schemes.fd.coefficients import EdgeCoefficients
from phifd.schemes.fd.operator import Interior, Operator

FOURTH = Interior({-2: 1 / 12, -1: -4 / 3, 0: 5 / 2, 1: -4 / 3, 2: 1 / 12}, order=4)
SIXTH = Interior(
    {-3: -1 / 90, -2: 3 / 20, -1: -3 / 2, 0: 49 / 18, 1: -3 / 2, 2: 3 / 20, 3: -1 / 90}, order=6
)


def varying(*x):
    return 2 + np.sin(3 * sum(x))


def constant(*x):
    return 3.0


def operator_of(interior, dim, n, a, c):
    phi = Field("φ", lambda *x: sum(k**2 for k in x) - 0.43**2)
    domain, zero = Domain(phi, Grid.over([(-0.5, 0.5)] * dim, n)), Field("0", lambda *x: 0.0)
    problem = Problem(phi, zero, zero, a=Field("a", a), c=Field("c", c))
    return Operator.of(problem, domain, EdgeCoefficients(problem, domain), interior)


def product(operator, u):
    result = np.zeros(len(u))
    operator.add_product(u, result, 1.0)
    return result


@pytest.mark.parametrize(("dim", "n"), [(1, 20), (2, 4), (2, 20), (3, 12)])
@pytest.mark.parametrize(("a", "c"), [(varying, varying), (varying, constant), (constant, varying)])
def test_the_product_and_the_diagonal_are_those_of_the_matrix(dim, n, a, c):
    operator = operator_of(FOURTH, dim, n, a, c)
    u = np.random.default_rng(0).standard_normal(len(operator.domain.nodes))
    matrix = operator.matrix(len(u))
    assert product(operator, u) == pytest.approx(matrix @ u, abs=1e-12)
    assert operator.diagonal() == pytest.approx(matrix.diagonal())


def test_the_rim_keeps_the_second_order_rows():
    wide = operator_of(FOURTH, 2, 20, varying, varying)
    narrow = Operator(wide.domain, a=wide.a, mass=wide.mass, cut_a=wide.cut_a)
    rim, size = np.searchsorted(wide.domain.nodes, wide.rim), len(wide.domain.nodes)
    assert abs(wide.matrix(size) - narrow.matrix(size))[rim].max() < 1e-13


@pytest.mark.parametrize("interior", [FOURTH, SIXTH])
def test_a_varying_a_keeps_the_order_of_the_stencil(interior):
    def truncation_error(n):
        operator = operator_of(interior, 2, n, varying, constant)
        domain = operator.domain
        x, y = domain.grid.points(domain.nodes)
        u = np.exp(2 * x + y)
        exact = (3 - 5 * varying(x, y) - 9 * np.cos(3 * (x + y))) * u
        return np.abs(n**2 * product(operator, u) - exact)[np.hypot(x, y) < 0.21].max()

    assert np.log2(truncation_error(30) / truncation_error(60)) > interior.order - 0.3
