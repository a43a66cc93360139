"""The root finder, the projection and the normal, on a circle with smooth and rough level sets."""

import numpy as np
import pytest

from phifd.errors import RunError
from phifd.geometry.roots import crossing, normal, project, secant_distance

H = 0.05
LEVELS = {
    "smooth": lambda d: d * (d + 1.4),
    "huge": lambda d: 1e200 * d * (d + 1.4),
    "tiny": lambda d: 1e-200 * d * (d + 1.4),
    "kinked": lambda d: np.where(d < 0, d, 1000 * d),
    "cubed": lambda d: d**3,
    "root": np.cbrt,
    "sign": np.sign,
    "zero outside": lambda d: np.minimum(d, 0),
    "zero in a band": lambda d: np.minimum(d, 0) + np.maximum(d - H / 4, 0),
}


def circle(level, calls=None):
    def phi(*x):
        if calls is not None:
            calls.append(x[0].size)
        return LEVELS[level](np.sqrt(sum(c**2 for c in x)) - 0.7)

    return phi


def around(dim, low, high, seed=0):
    rays = np.random.default_rng(0).normal(size=(dim, 200))
    radii = 0.7 + H * np.random.default_rng(seed).uniform(low, high, 200)
    return rays / np.linalg.norm(rays, axis=0) * radii


@pytest.mark.parametrize("level", LEVELS)
@pytest.mark.parametrize("dim", [1, 2, 3])
def test_roots_are_found_to_rounding(level, dim):
    inner, outer, calls = around(dim, -1, 0, 1), around(dim, 0.3, 1, 2) + H / 9, []
    theta, points = crossing(circle(level, calls), inner, outer)
    assert np.linalg.norm(points, axis=0) == pytest.approx(0.7, abs=2e-14)
    assert inner + theta * (outer - inner) == pytest.approx(points, abs=1e-14)
    assert len(calls) <= (10 if level in ("smooth", "huge", "tiny") else 105)


def test_a_point_on_the_boundary_is_the_root():
    theta, _ = crossing(lambda x: x**2 - 0.25, np.array([[0.4]]), np.array([[0.5]]))
    assert theta.tolist() == [1]


def test_ends_on_one_side_are_refused():
    with pytest.raises(RunError, match="two different signs"):
        crossing(circle("smooth"), around(2, -2, -1), around(2, -1, 0))


@pytest.mark.parametrize("level", LEVELS)
@pytest.mark.parametrize("dim", [2, 3])
def test_projections_are_on_the_boundary_nearby(level, dim):
    points = around(dim, -1.5, 1.5)
    projected = project(circle(level), points, H)
    assert np.linalg.norm(projected, axis=0) == pytest.approx(0.7, abs=1e-9)
    gaps = np.abs(np.linalg.norm(points, axis=0) - 0.7)
    assert (np.linalg.norm(projected - points, axis=0) <= 1.25 * gaps + 1e-9).all()


def test_a_point_far_from_a_boundary_without_slope_is_refused():
    with pytest.raises(RunError, match=r"no boundary was found near \(0, 0\)"):
        project(circle("sign"), np.zeros((2, 1)), H)


@pytest.mark.parametrize("level", ["smooth", "huge", "tiny"])
def test_the_normal_points_outwards(level):
    points = around(3, 0, 0)
    assert normal(circle(level), points, H) == pytest.approx(points / 0.7, abs=1e-8)


def test_one_secant_step_is_taken_only_near_the_boundary():
    normals = around(2, 0, 0) / 0.7
    near, far = ((0.7 - gap * H) * normals for gap in (0.01, 0.5))
    assert secant_distance(circle("smooth"), near, normals, H) == pytest.approx(0.01, rel=2e-3)
    assert not secant_distance(circle("smooth"), far, normals, H).any()
