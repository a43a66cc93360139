"""Condition numbers and Krylov steps."""

import math

import numpy as np
import pytest
from helpers import discretised, record
from scipy import sparse

from phifd.bench.measure.conditioning import condition_numbers, extreme_singular_values


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("method", ["phi_fd", "phi_fd2", "shortley_weller"])
def test_condition_numbers_against_a_dense_svd(method, dim):
    def phi(*x):
        return sum((xi - 0.5) ** 2 for xi in x) - 0.11

    domain, system = discretised(method, phi, n={1: 60, 2: 22, 3: 9}[dim], box=[(0, 1)] * dim)
    dense = system.matrix.toarray()
    unused = sparse.eye_array(domain.grid.size - system.size)
    assert condition_numbers(system) == pytest.approx(
        {
            "cond": np.linalg.cond(dense),
            "cond_box": np.linalg.cond(sparse.block_diag([dense, unused]).toarray()),
            "cond_scaled": np.linalg.cond(dense / np.diag(dense)[:, None]),
        },
        rel=1e-7,
    )


@pytest.mark.parametrize("diagonal", [[3.0], [1.0, 4.0], [1e-3, 2.0, 1e17]])
def test_singular_values_of_tiny_and_uneven_matrices(diagonal):
    extremes = extreme_singular_values(sparse.diags_array(diagonal).tocsr())
    assert extremes == pytest.approx((diagonal[0], diagonal[-1]))


def test_condition_numbers_reach_n_320():
    coarse, fine = (record("disk", "phi_fd", n, cond=True)["cond_box"] for n in (160, 320))
    assert fine / coarse == pytest.approx(4, rel=0.01)


def test_diagonal_scaling_rescues_krylov_on_a_bad_cut():
    steps = record("disk", "shortley_weller", 40, params={"crossing": "linear"}, krylov=True)
    assert steps["krylov_scaled"] < 100
    assert (steps["krylov_plain"] or math.inf) > 2 * steps["krylov_scaled"]
