"""The studies of robustness and of the spectrum."""

import numpy as np
import pytest
from invented import invented
from scipy import sparse

from phifd.bench.analysis import robustness, stability
from phifd.bench.analysis.gate import gate
from phifd.bench.analysis.tables import TABLES
from phifd.bench.measure.harness import measure, solve_once
from phifd.bench.measure.run import Run
from phifd.bench.measure.spectrum import spectra
from phifd.bench.suite.plan import make_plan
from phifd.errors import catch_warnings
from phifd.geometry import Domain
from phifd.schemes import Answer, MatrixSystem
from phifd.solution.checks.boundary_values import check_boundary_values


def plan(folder, keys):
    (folder / "suite.toml").write_text(f'methods = "phi_fd"\nn = 16\n[study.one]\n{keys}')
    return make_plan(str(folder / "suite.toml"))


def test_a_run_that_is_far_off_with_no_warning_fails_the_gate(tmp_path):
    outcomes = [
        {"linf": 0.01},
        {"linf": 0.5, "warnings": ["too coarse"]},
        {"linf": 0.2},
        {"status": "failed", "linf": None},
    ]
    suite = plan(tmp_path, 'kind = "robustness"\ncases = "random_shape"\nsamples = 4')
    assert len({point.setup.case.phi for point in suite.points}) == 4
    points = invented(suite, lambda point: outcomes[point["member"]])
    (row,) = TABLES["robustness"](points).rows
    expected = {"runs": 4, "failed": 1, "warned": 1, "far_off": 2, "silent": 1}
    expected |= {"median": 0.2, "worst": 0.5, "worst_member": 1, "worst_unwarned": 0.2}
    assert {key: row[key] for key in expected} == expected
    (check,) = [check for check in gate.checks(suite, points) if check.kind == "silent"]
    assert not check.passed
    assert "member 2 errs by 0.2" in check.detail
    assert robustness.verdict(list(robustness.samples(points))).endswith("were φ-FD in 1.")


@pytest.mark.parametrize("method", ["shortley_weller", "phi_fd2", "cut_cell"])
def test_the_least_eigenvalue_is_the_laplacians(method):
    record = measure(Run("disk", method, 16, shift=1, spectrum=True).load())
    assert min(record["eigenvalues"]) == pytest.approx(((2.404826 / 0.3) ** 2, 0), rel=0.03)


def test_the_scale_and_sign_of_the_rows_do_not_count():
    setup = Run("disk", "phi_fd", 12, shift=0).load()
    solved = solve_once(setup)
    system, domain = solved.answer.system, solved.driver.domain
    factors = sparse.diags_array((-2.0) ** (np.arange(system.size) % 7))
    scaled = MatrixSystem(factors @ system.matrix, system.rhs, system.to_nodes)
    assert spectra(setup, domain, scaled) == spectra(setup, domain, system)


def test_one_eigenvalue_on_one_shift_makes_a_method_unstable(tmp_path):
    suite = plan(tmp_path, 'kind = "spectrum"\ncases = "disk"\nshifts = 3')
    points = invented(suite, lambda p: {"eigenvalues": [[5, 0], [1 - 2 * (p["shift"] == 1), 1]]})
    _, row = TABLES["spectra"](points).csv().splitlines()
    assert row.endswith(",16,operator,3,1,-1.0,135.0,no")
    assert "but not for φ-FD (1 of 3 grids)" in stability.verdict(list(stability.spectra(points)))


@pytest.mark.parametrize(("offset", "count"), [(0.0, 0), (0.2, 1)])
def test_a_solution_that_misses_its_boundary_values_is_warned_of(offset, count):
    setup = Run("ellipse", "phi_fd", 16).load()
    problem, exact = setup.case.problem(), setup.case.exact()
    domain = Domain(problem.phi, setup.grid())
    answer = Answer(domain.sample(exact), evaluate=lambda *x: (exact(*x) + offset, None))
    with catch_warnings() as caught:
        check_boundary_values(problem, domain, answer)
    assert sum("the solution misses g by" in message for message in caught) == count
