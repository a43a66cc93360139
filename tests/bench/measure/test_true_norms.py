"""The norms over the domain, against integrals that are known."""

import subprocess

import numpy as np
import pytest
from helpers import order, record

import phifd
from phifd import InputError
from phifd.bench.measure.errors.quadrature import quadrature
from phifd.bench.measure.errors.true_norms import true_errors
from phifd.bench.measure.provenance import fingerprint
from phifd.bench.measure.run import Run
from phifd.geometry import Domain, Field, Grid

R = 0.37


def ball(dim, n):
    phi = Field("φ", lambda *x: sum(t**2 for t in x) - R**2)
    return Domain(phi, Grid.over([(-0.5, 0.5)] * dim, n))


@pytest.mark.parametrize(("dim", "n"), [(1, 50), (2, 30), (2, 400), (3, 12), (3, 40)])
def test_the_rule_integrates_over_the_domain(dim, n):
    domain = ball(dim, n)
    rule = quadrature(domain, domain.grid.points(domain.nodes)[0])
    volume = [2, np.pi, 4 * np.pi / 3][dim - 1] * R**dim
    assert rule.norm(np.ones(len(rule.weights))) == pytest.approx(volume**0.5, rel=0.02)
    assert rule.norm(rule.points[0]) == pytest.approx(R * (volume / (dim + 2)) ** 0.5, rel=0.02)


def test_a_sample_of_the_cells_does_not_miss_a_spike():
    domain, width = ball(2, 600), 0.002
    spike = Field("e", lambda x, y: np.exp(-((x - 0.1) ** 2 + y**2) / (2 * width**2)))
    rule = quadrature(domain, domain.sample(spike))
    assert len(rule.weights) < len(domain.nodes) / 2
    assert rule.norm(spike(*rule.points)) == pytest.approx(width * np.pi**0.5, rel=0.02)


def test_an_error_that_vanishes_at_the_nodes_is_seen():
    domain, k = ball(2, 40), 40 * np.pi
    exact = Field("u", lambda x, y: 1 + 0 * x)

    def evaluate(x, y):
        return 1 + np.sin(k * x), np.array([k * np.cos(k * x), 0 * y])

    found = true_errors(np.ones(len(domain.nodes)), evaluate, 2, exact, domain)
    assert found.pop("true_l2") == pytest.approx(0.5**0.5, rel=0.01)
    assert set(found.values()) == {None}  # u has no gradient, and nothing was fitted


def test_the_fit_adds_little_to_finite_differences():
    found = record("ellipse", "phi_fd2", 80, true_norms=True)
    assert found["true_l2"] == pytest.approx(found["l2"], rel=0.05)
    assert 0 < found["fit_l2"] < 1e-3 * found["true_l2"]
    assert 0 < found["fit_h1"] < 1e-3 * found["true_h1"]
    assert "true_l2" not in record("ellipse", "phi_fd2", 20)


def test_each_material_is_fitted_alone():
    """u is a quadratic on each side of this case's interface, where it has a kink."""
    found = record("hansbo", "cut_cell", 30, true_norms=True)
    assert max(found["fit_l2"], found["fit_h1"]) < 1e-8
    assert found["true_l2"] == pytest.approx(found["l2"], rel=0.3)


@pytest.mark.needs("dolfinx")
def test_nodes_flatter_linear_elements():
    sizes = [20, 40, 80]
    found = [record("disk", "phi_fem", n, true_norms=True) for n in sizes]
    assert order(sizes, [each["h1"] for each in found]) > 1.5
    assert order(sizes, [each["true_h1"] for each in found]) == pytest.approx(1, abs=0.25)


def test_several_ranks_are_refused():
    with pytest.raises(InputError, match="at the nodes only"):
        Run("disk", "phi_fd", 20, solver="hypre", ranks=2, true_norms=True).load()


def test_a_record_is_dated_and_no_commit_makes_it_stale(tmp_path, monkeypatch):
    def git(*arguments):
        settings = "-c", "user.name=test", "-c", "user.email=test@example.invalid"
        return subprocess.check_output(["git", *settings, *arguments], text=True).strip()

    monkeypatch.chdir(tmp_path)
    setup = Run("disk", "phi_fd", 10).load()
    before, outside = fingerprint(setup), record("disk", "phi_fd", 10)
    assert (outside["version"], outside["commit"]) == (phifd.__version__, None)
    assert abs(np.datetime64(outside["date"][:-1]) - np.datetime64("now")) < np.timedelta64(1, "h")

    git("init", "-q", "repository")
    monkeypatch.chdir("repository")
    git("commit", "-q", "--allow-empty", "-m", "Start")
    assert record("disk", "phi_fd", 10)["commit"] == git("rev-parse", "HEAD")
    assert fingerprint(setup) == before
