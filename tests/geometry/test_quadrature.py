"""The quadrature on level sets, against volumes, areas and integrals that are known."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import iv

from phifd.geometry import Domain, Field, Grid
from phifd.geometry.reconstruction.interpolant import Reconstruction
from phifd.geometry.reconstruction.quadrature import Quadrature
from phifd.geometry.reconstruction.singular import Singularity

R = 0.3713
COS, SIN = np.cos(0.3), np.sin(0.3)


def on_grid(phi, dim, n):
    return Domain(Field("φ", phi), Grid.over([(-0.55, 0.55)] * dim, n))


def integral(domain, order, u, corners=()):
    values = u(*domain.grid.points(domain.nodes))
    rule = Quadrature(domain, order, corners=[corner.vertex for corner in corners])
    return rule.integral(Reconstruction(domain, values, order, singularities=corners))


@pytest.mark.parametrize("order", [2, 4, 6])
def test_an_integral_over_a_disk_has_more_than_the_order(order):
    exact = 2 * np.pi * R * iv(1, 5 * R) / 5
    for n in (32, 64):
        domain = on_grid(lambda x, y: 1e6 * (np.hypot(x, y) - R), 2, n)
        found = integral(domain, order, lambda x, y: np.exp(3 * x + 4 * y))
        assert found == pytest.approx(exact, rel=0.1 * (5 * domain.grid.h) ** (order + 1))


@pytest.mark.parametrize(
    ("phi", "dim", "order", "volume", "area", "error"),
    [
        (lambda x: abs(x) - R, 1, 2, 2 * R, 2, 1e-11),
        (lambda x, y: np.maximum(abs(x), abs(y)) - 0.275, 2, 4, 0.55**2, 2.2, 1e-7),
        (
            lambda x, y: np.maximum(abs(COS * x + SIN * y), abs(COS * y - SIN * x)) - R,
            2,
            4,
            4 * R**2,
            8 * R,
            1e-7,
        ),
        (
            lambda x, y: np.maximum(np.hypot(x, y) - R, np.minimum(x, y)),
            2,
            4,
            0.75 * np.pi * R**2,
            (1.5 * np.pi + 2) * R,
            1e-7,
        ),
        (
            lambda x, y, z: x**2 + y**2 + z**2 - R**2,
            3,
            4,
            4 / 3 * np.pi * R**3,
            4 * np.pi * R**2,
            1e-6,
        ),
        (
            lambda x, y, z: np.maximum(np.maximum(abs(x), abs(y)), abs(z)) - R,
            3,
            2,
            8 * R**3,
            24 * R**2,
            5e-3,
        ),
    ],
    ids=["segment", "square on nodes", "turned square", "sector", "ball", "cube"],
)
def test_volumes_and_areas_are_right_with_their_corners(phi, dim, order, volume, area, error):
    domain = on_grid(phi, dim, 16)
    assert integral(domain, order, lambda x, *_: 1 + 0 * x) == pytest.approx(volume, rel=error)
    rule = Quadrature(domain, order).boundary()
    assert rule.weights.sum() == pytest.approx(area, rel=error)
    divergence = (rule.points * rule.normals).sum(axis=0) @ rule.weights
    assert divergence == pytest.approx(dim * volume, rel=error)


def test_a_label_divides_the_boundary_within_a_cell():
    domain = on_grid(lambda x, y: x**2 + y**2 - R**2, 2, 16)
    rule = Quadrature(domain, 4).boundary(lambda points, _: (points[1] > 0.1).astype(int))
    assert rule.weights @ rule.label == pytest.approx(2 * R * np.arccos(0.1 / R), rel=1e-7)


def test_a_singular_part_is_integrated_exactly():
    def ell(x, y):
        return np.maximum(np.maximum(abs(x), abs(y)) - 0.5, np.minimum(x, -y))

    def along_a_ray(t):
        return np.sin(2 * t / 3) * 3 / 8 * (2 * max(abs(np.cos(t)), abs(np.sin(t)))) ** (-8 / 3)

    exact = quad(along_a_ray, 0, 1.5 * np.pi, points=np.arange(1, 6, 2) * np.pi / 4)[0]
    corner, domain = Singularity((0, 0), 0, 1.5 * np.pi, 1, (2 / 3,), (1,)), on_grid(ell, 2, 41)

    def u(*point):
        return corner.sample(np.array(point))[0]

    assert integral(domain, 4, u, [corner]) == pytest.approx(exact, rel=1e-8)
    assert integral(domain, 4, u) != pytest.approx(exact, rel=1e-6)
