"""f, g and φ as people bring them: painted, offset, written for single points, or changed later."""

import math

import numpy as np
import pytest

import phifd
from phifd import InputError, PhifdWarning

DISK = "(x - 0.5)**2 + (y - 0.5)**2 - 0.16"
CABLE, BOX = "(x^2 + y^2 - 0.09)*(x^2 + y^2 - 0.81)", [(-1, 1)] * 2
R = np.hypot(*np.meshgrid(*[np.linspace(-1, 1, 66)] * 2))


def core(x, y):
    return np.hypot(x, y) <= 0.3


@pytest.mark.parametrize(
    "g",
    [
        1.0 * (R <= 0.3),
        R <= 0.3,
        np.where(R <= 0.3, 1, np.where(R >= 0.9, 0, np.nan)),
        np.ma.masked_where((R > 0.3) & (R < 0.9), R <= 0.3),
        core,
        lambda x, y: 1 if math.hypot(x, y) <= 0.3 else 0,
        "where(x^2 + y^2 <= 0.09, 1, 0)",
    ],
)
@pytest.mark.parametrize("method", ["phi_fd2", "shortley_weller"])
def test_a_potential_painted_on_an_electrode(g, method):
    s = phifd.solve(CABLE, 0, g, 65, BOX, method)
    np.testing.assert_allclose(s.u[s.inside], np.log(R[s.inside] / 0.9) / np.log(1 / 3), atol=3e-3)


def test_a_painted_potential_may_vary_and_converges():
    errors = []
    for n in (41, 81):
        s = phifd.solve("x^2 + y^2 - 0.81", 0, lambda x, y: (2 + x) * (x**2 + y**2 >= 0.81), n, BOX)
        errors.append(np.nanmax(abs(s.u - 2 - s.axes[0][:, None])))
    assert max(errors) < 1e-3


def test_a_potential_painted_on_the_edge_of_an_array():
    g = np.zeros((33, 33))
    g[:, -1] = 1
    with pytest.warns(PhifdWarning, match="closed"):
        assert phifd.solve(-1, 0, g, 32).at(0.5, 0.5) == pytest.approx(0.25, abs=1e-3)


@pytest.mark.parametrize("background", [0, 293, -1])
def test_a_potential_painted_on_the_edge_of_any_background(background):
    g = np.full((20, 20), float(background))
    g[0] += 1
    ends = {"hot": phifd.Dirichlet(g, "xmin"), "cold": phifd.Dirichlet(background, "xmax")}
    s = phifd.solve(np.ones((20, 20), bool), voxels=True, boundary=ends | {"s": phifd.Neumann(0)})
    assert s.flux("hot") == pytest.approx(1)


@pytest.mark.parametrize(
    "g",
    [
        lambda x, y: np.cos((x - 2) / 2) + y / 4,  # The second and third layers are equal.
        lambda x, y: 293 + y + 1e-13 * (x < 1),
    ],
)
def test_a_smooth_array_is_not_taken_for_a_painted_one(g):
    given = {"phi": np.ones((20, 20), bool), "voxels": True, "spacing": 1, "origin": (0, 0)}
    right = phifd.solve(boundary={"all": phifd.Dirichlet(g)}, **given)
    s = phifd.solve(boundary={"all": phifd.Dirichlet(g(*np.ix_(*right.axes)))}, **given)
    np.testing.assert_allclose(s.u, right.u, atol=0.1)  # As painted, it is off by 0.18 or more.


def test_g_must_be_known_on_one_side():
    with pytest.raises(InputError, match="g is not finite"):
        phifd.solve(CABLE, 0, np.where(R < 0.3, 1, np.nan), 65, BOX)


def test_nothing_depends_on_what_changes_after_the_call():
    radius, source = [0.4], np.full((33, 33), 4.0)
    level = (np.linspace(0, 1, 33) - 0.5) ** 2
    level = level[:, None] + level - 0.16

    def phi(x, y):
        return (x - 0.5) ** 2 + (y - 0.5) ** 2 - radius[0] ** 2

    prepared = [phifd.prepare(phi, n=32, estimate=True), phifd.prepare(level)]
    solved = [phifd.solve(phi, source, n=32), phifd.solve(level, source)]
    radius[0], source[:], level[:] = 0.1, 0, 1
    for s in [*solved, *(part.solve(4) for part in prepared)]:
        assert s.at([0.5, 0.89], 0.5) == pytest.approx([0.16, 0.0079])
        assert s.integral == pytest.approx(np.pi * 0.4**4 / 2, rel=5e-3)


@pytest.mark.parametrize("a", [1e4, 1e12])
def test_the_fluxes_do_not_depend_on_a_reaction_that_changes_after_the_call(a):
    rate = [4]
    parts = {"in": phifd.Dirichlet(1, "xmin"), "out": phifd.Neumann(0)}
    given = {"n": 200, "box": [(0, 1)], "a": f"where(x < 0.4, {a}, 1)", "boundary": parts}
    s = phifd.solve(-1, reaction=lambda u: rate[0] * u, **given)
    rate[0] = 80
    assert s.flux("in") == pytest.approx(4 * 0.4 + 2 * math.tanh(1.2), rel=2e-4)


@pytest.mark.parametrize(
    ("function", "meant"),
    [
        (lambda x, y: x * np.linalg.norm([x, y]), "x*sqrt(x^2 + y^2)"),
        (lambda x, y: x + np.max([x, y]), "x + max(x, y)"),
        (lambda x, y: np.dot(x, y) + y, "x*y + y"),
        (lambda x, y: np.mean([x, y]), "(x + y)/2"),
    ],
)
def test_a_function_of_one_point_that_accepts_arrays(function, meant):
    given, right = (phifd.solve(DISK, data, data, n=24).u for data in (function, meant))
    np.testing.assert_allclose(given, right, atol=1e-12)


@pytest.mark.parametrize("g", [1e8, "1e8 + x", lambda x, y: 1e8 + x])
def test_a_constant_in_g_costs_no_accuracy(g):
    slope = 0 if g == 1e8 else 0.5
    s = phifd.solve(DISK, 1, g, n=100, solver="multigrid")
    assert s.at(0.5, 0.5) - 1e8 - slope == pytest.approx(0.04, abs=1e-5)


def test_the_estimate_is_relative_to_the_variation():
    plain, offset = (phifd.solve(DISK, "exp(3*x)", g, 64, estimate=True) for g in (0, 300))
    assert offset.estimate.l2 == pytest.approx(plain.estimate.l2, rel=1e-3)
    assert offset.estimate.linf == pytest.approx(plain.estimate.linf, rel=1e-3)


@pytest.mark.parametrize(
    ("f", "g", "offset"), [("where(x < 0, 1, 1e9)", 0, 0), (1, "where(x < 0, 1e7, 0)", 1e7)]
)
def test_a_piece_does_not_suffer_from_the_data_of_another(f, g, offset):
    phi = "(abs(x) - 0.5)^2 + y^2 - 0.16"
    s = phifd.solve(phi, f, g, 200, [(-1, 1), (-0.5, 0.5)], solver="multigrid")
    assert s.at(-0.5, 0) - offset == pytest.approx(0.04, rel=1e-4)


@pytest.mark.parametrize(
    "phi",
    [
        "max({0}, 1e4*({0}))",
        "min({0}, 3*({0}))",
        "({0})^3",
        "sign({0})",
        "max(-1e-3, min({0}, 1e-3))",
    ],
)
def test_a_level_set_that_misplaces_the_boundary_is_named(phi):
    with pytest.warns(PhifdWarning, match="φ has a kink, a jump or no slope"):
        phifd.solve(phi.format(DISK), 4, n=64)


def test_a_high_order_reads_the_level_set_farther_in():
    clipped = "max(hypot(x - 0.5, y - 0.5) - 0.4, -2/64)"
    assert phifd.solve(clipped, 4, n=64).at(0.5, 0.5) == pytest.approx(0.16, rel=1e-5)
    exact = phifd.solve(clipped, 4, n=64, method="phi_fd4")
    assert exact.at(0.5, 0.5) == pytest.approx(0.16, rel=1e-8)
    with pytest.warns(PhifdWarning, match="φ is cut off within 4 cells"):
        phifd.solve(clipped, 4, n=64, method="phi_fd4", params={"crossing": "polynomial"})
    samples = np.maximum(np.hypot(*(np.mgrid[:65, :65] / 64 - 0.5)) - 0.4, -2 / 64)
    with pytest.warns(PhifdWarning, match="φ is cut off within 4 cells"):
        phifd.solve(samples, 4, method="phi_fd4")


def test_a_small_shape_is_not_taken_for_corners():
    with pytest.warns(PhifdWarning, match="φ has a kink, a jump or no slope"):
        phifd.solve(f"sign({DISK})", 4, n=9)


@pytest.mark.parametrize("n", [50, 100])
def test_a_diamond_whose_sides_pass_through_nodes(n):
    s = phifd.solve("abs(x - 1.5) + abs(y - 1.5) - 1.2", 1, n=n, box=[(0, 3)] * 2)
    assert s.integral == pytest.approx(0.1406 * 2.88**2 / 4, rel=4e-3)


def test_two_bodies_that_share_a_face():
    left, right = (f"max(abs(x - {centre}) - 0.3, abs(y - 0.4) - 0.3)" for centre in (0.4, 1.0))
    with pytest.warns(PhifdWarning, match="gap"):
        s = phifd.solve(f"min({left}, {right})", 1, n=70, box=[(0, 1.4), (0, 0.8)])
    assert s.at([0.4, 1.0], 0.4) == pytest.approx(0.07367 * 0.36, rel=2e-3)
