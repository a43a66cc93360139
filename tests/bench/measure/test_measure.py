import json
import math

import numpy as np
import pytest
from helpers import discretised, record
from scipy import sparse

from phifd._util import threads
from phifd.bench.measure import harness, memory
from phifd.bench.measure.conditioning import condition_numbers, extreme_singular_values
from phifd.bench.measure.norms import regional_errors, relative_errors
from phifd.bench.measure.record import read_record, write_record
from phifd.geometry import Domain, Field, Grid


def domain_of(phi, n, dim=2):
    return Domain(Field("φ", phi), Grid.over([(0, n)] * dim, n))


def test_norms_worked_out_on_paper():
    # An L of three nodes: (1, 1), (1, 2) and (2, 1). Its two edges both start at the first.
    domain = domain_of(lambda x, y: np.maximum(np.maximum(0.5 - x, 0.5 - y), x + y - 3.5), 4)
    exact = np.array([1.0, 2.0, -2.0])
    errors = relative_errors(exact + np.array([0.3, 0, 0.4]), exact, domain)
    assert errors["l2"] == pytest.approx(0.5 / 3)
    assert errors["linf"] == pytest.approx(0.4 / 2)
    assert errors["h1"] == pytest.approx(math.sqrt((0.3**2 + 0.1**2) / (1**2 + 3**2)))


def test_h1_skips_edges_across_a_gap_and_is_undefined_for_a_constant():
    domain = domain_of(lambda x: np.minimum(abs(x - 1.5), abs(x - 5.5)) - 1, 7, dim=1)
    exact = np.array([1.0, 2.0, 5.0, 6.0])
    assert relative_errors(exact + np.array([0, 0, 9, 9]), exact, domain)["h1"] == pytest.approx(
        0, abs=1e-15
    )
    assert relative_errors(exact, np.ones(4), domain)["h1"] is None


def test_regions_worked_out_on_paper():
    domain = domain_of(lambda x: abs(x - 6) - 5.5, 12, dim=1)  # depths 1, ..., 6, ..., 1
    exact, error = np.arange(11.0), np.zeros(11)
    error[[0, 2, 5]] = 0.5, 0.7, 0.1
    assert regional_errors(exact + error, exact, domain) == pytest.approx(
        {
            "value_boundary": 0.05,
            "value_interior": 0.01,
            "gradient_boundary": 0.7,
            "gradient_interior": 0.1,
        }
    )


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


def test_a_timed_run_is_warmed_up_repeated_and_pinned(monkeypatch):
    passes, solve_once = [], harness.solve_once

    def watched(setup):
        passes.append((setup.run.n, threads.count()))
        return solve_once(setup)

    monkeypatch.setattr(harness, "solve_once", watched)
    timed = record("disk", "phi_fd", 100, timed=True)
    assert timed["repeats"] >= 3
    assert passes == [(64, 1)] + [(100, 1)] * timed["repeats"]
    assert timed["seconds_range"][0] <= timed["seconds"]["total"] <= timed["seconds_range"][1]


def test_the_memory_peak_outlasts_the_array():
    before = memory.restart_peak()
    assert np.ones(25_000_000).sum() == 25_000_000
    assert 190 < memory.peak() - before < 230


def test_a_record_has_the_promised_fields_and_survives_the_disk(tmp_path):
    made = record("disk", "phi_fd", 20, cond=True)
    promised = "schema status message case method params solver n h unknowns l2 linf h1 iterations"
    promised += " residual seconds peak_mb cond cond_box cond_scaled versions machine threads code"
    assert set(promised.split()) <= made.keys()
    assert list(made["seconds"]) == ["sample", "assemble", "solve", "total"]
    write_record(path := tmp_path / "record.json", made)
    assert read_record(path) == json.loads(json.dumps(made))
    path.write_text(path.read_text()[:50])
    assert read_record(path) is None


def test_a_shift_is_seeded():
    first, again, other = (record("disk", "phi_fd", 20, shift=seed)["l2"] for seed in (1, 1, 2))
    assert first == again != other
