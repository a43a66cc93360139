"""The cases of the suite `hard` deserve the name."""

import itertools

import numpy as np
import pytest
from numpy.polynomial.chebyshev import chebvander
from scipy.linalg import qr

from phifd.bench.suite.suite import load_suite
from phifd.problem.case import load_case

DEGREE = 20
CASES = sorted({c for s in load_suite("hard").studies for part in s.series for c in part.cases})


def residual_of_the_best_polynomial(case):
    """Relative, in the mean square over random points. More points would only raise it."""
    powers = [p for p in itertools.product(range(DEGREE + 1), repeat=case.dim) if sum(p) <= DEGREE]
    low, high = np.transpose(case.box)
    points = np.random.default_rng(0).uniform(low, high, (30_000, case.dim))
    points = points[case.phi(*points.T) < 0][:2_600]
    low, high = points.min(axis=0), points.max(axis=0)
    each_axis = chebvander((2 * points - low - high).T / (high - low)[:, None], DEGREE)
    basis = np.prod([own[:, p] for own, p in zip(each_axis, np.transpose(powers), strict=True)], 0)
    u = case.u(*points.T)
    [triangle] = qr(np.column_stack([basis, u]), mode="r", overwrite_a=True, check_finite=False)
    return abs(triangle[len(powers), -1]) / np.linalg.norm(u)


def test_one_polynomial_solves_an_easy_case():
    assert residual_of_the_best_polynomial(load_case("square")) < 1e-12


@pytest.mark.parametrize("name", CASES)
def test_no_polynomial_of_degree_20_comes_within_a_millionth(name):
    assert residual_of_the_best_polynomial(load_case(name)) > 1e-6


@pytest.mark.parametrize("name", CASES)
def test_g_is_not_u_away_from_the_boundary(name):
    case = load_case(name)
    points = np.random.default_rng(0).uniform(*np.transpose(case.box), (2_000, case.dim)).T
    inside = points[:, case.phi(*points) < 0]
    assert (
        np.linalg.norm((case.g(*inside) - case.u(*inside)) / np.linalg.norm(case.u(*inside))) > 0.05
    )
