"""The discrete norms, on examples small enough to work out on paper."""

import math

import numpy as np
import pytest

from phifd.bench.measure.errors.norms import regional_errors, relative_errors
from phifd.geometry import Domain, Field, Grid
from phifd.problem.case import load_case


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


def test_with_materials_the_worse_of_gradient_and_flux_counts_on_uncut_edges(tmp_path):
    path = tmp_path / "rod.toml"
    path.write_text(
        'format = 3\nbox = [[0, 7]]\nphi = "abs(x - 3.5) - 3"\nu = "x"\n'
        '[material.metal]\nwhere = "x < 3.5"\na = 100\nu = "x/100"\n'
    )
    case = load_case(str(path))
    problem = case.problem()
    domain = Domain(problem.phi, Grid.over(case.box, 7))
    exact = domain.sample(case.exact())
    assert exact == pytest.approx([0.01, 0.02, 0.03, 4, 5, 6])

    def errors(error):
        found = relative_errors(exact + np.array(error), exact, domain, problem)
        return found["h1"], found["gradient_linf"]

    # The flux is 1 on each of the four uncut edges, and the gradient 0.01 on two of them.
    assert errors([0, 0, 0, 9, 9, 9]) == pytest.approx((0, 0), abs=1e-14)
    assert errors([0.003, 0, 0, 0, 0, 0]) == pytest.approx((0.3 / 2, 0.3))
    assert errors([0, 0, 0, 0, 0, 0.3]) == pytest.approx((0.3 / math.sqrt(2.0002), 0.3))
    regional = regional_errors(exact + np.array([0, 0, 0, 9, 9, 9]), exact, domain, problem)
    assert regional["gradient_interior"] == pytest.approx(0, abs=1e-14)
