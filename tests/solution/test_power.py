"""∫f over a region and ∫g over a patch, wherever their edges lie, and junctions of conditions."""

import numpy as np
import pytest

import phifd
from phifd import Dirichlet, Material, Neumann, PhifdWarning, Robin

COLD = {"all": Dirichlet(0)}
SQUARE = [(-1, 1)] * 2
ANY_WIDTH = pytest.mark.filterwarnings("ignore:the grid does not resolve", "ignore:φ has a kink")


def power(f, dim, shape=-1, n=None, **more):
    box, n = [(-1, 1)] * dim, n or (40, 30, 12)[dim - 1]
    return -phifd.solve(shape, f, n=n, box=box, boundary=COLD, **more).flux("all")


@pytest.mark.parametrize(
    ("f", "dim", "exact"),
    [
        ("abs(x - 0.013) < 1e-6", 1, 2e-6),
        ("abs(x - 0.1) < 0.3 and 0.401 < y < 0.411", 2, 6e-3),
        (lambda x, y: (abs(x - 0.1) < 0.3) & (y > 0.401) & (y < 0.421), 2, 1.2e-2),
        ("abs(hypot(x, y) - 0.5) < 1e-4", 2, 2e-4 * np.pi),
        ("y < -0.999", 2, 2e-3),
        ("max(0, 1 - (x^2 + y^2)/0.09)", 2, 0.045 * np.pi),
        ("x^2 + y^2 + z^2 < 0.3", 3, 4 / 3 * np.pi * 0.3**1.5),
    ],
)
def test_a_source_keeps_its_power(f, dim, exact):
    assert power(f, dim) == pytest.approx(exact, rel=2e-3)


@pytest.mark.parametrize(
    ("f", "dim", "exact"),
    [
        ("(x - 0.11)^2 + (y - 0.02)^2 < 1e-8", 2, 1e-8 * np.pi),
        ("x > 0.01 and y > 0.02 and x + y < 0.04", 2, 5e-5),
        ("exp(-((x - 0.11)^2 + y^2)/1e-4)", 2, 1e-4 * np.pi),
        (lambda x, y: np.exp(-((x - 0.11) ** 2 + y**2) / 4e-4), 2, 4e-4 * np.pi),
        ("max(abs(x - 0.11), abs(y), abs(z - 0.3)) < 0.005", 3, 1e-6),
    ],
)
def test_a_source_below_a_cell_keeps_its_power_and_warns_of_its_peak(f, dim, exact):
    with pytest.warns(PhifdWarning, match="a source near.*gets its power"):
        assert power(f, dim) == pytest.approx(exact, rel=2e-3)


def test_a_source_counts_only_within_the_shape():
    found = power("x^2 + y^2 > 0.79^2", 2, shape="x^2 + y^2 < 0.64")
    assert found == pytest.approx(np.pi * (0.64 - 0.79**2), rel=2e-3)


def test_the_source_of_a_polygon_keeps_its_power():
    heater = Material(np.array([(0.01, 0.02), (0.4, 0.1), (0.2, 0.33)]), f=1)
    assert power(0, 2, materials={"heater": heater}) == pytest.approx(0.05285, rel=2e-3)


@pytest.mark.parametrize("method", ["phi_fd2", "ghost_fluid"])
@ANY_WIDTH
def test_a_method_that_samples_f_gets_its_power(method):
    f = "(x^2 + y^2 < 1e-4)/(1e-4*pi)"
    s = phifd.solve("x^2 + y^2 - 0.81", f, n=40, box=SQUARE, method=method)
    assert s.at(0.5, 0) == pytest.approx(np.log(0.9 / 0.5) / (2 * np.pi), rel=5e-3)


def test_a_method_that_may_lose_power_says_so():
    parts = {"top": Dirichlet(0, "y > 0.5"), "rest": Neumann(0)}
    with pytest.warns(PhifdWarning, match="phi_fd_neumann samples f"):
        phifd.solve(
            "x^2 + y^2 - 0.64",
            "x^2 + y^2 > 0.79^2",
            n=30,
            box=SQUARE,
            boundary=parts,
            method="phi_fd_neumann",
        )


@pytest.mark.parametrize(
    ("shape", "dim", "g", "where", "power"),
    [
        (-1, 2, "1*(0.41 < x < 0.47)", "ymin", 0.06),
        (-1, 2, "1e3*(abs(x - 0.5) < 1e-3)", "ymin", 2),
        (-1, 2, "1*(y < -0.999999 and 0.41 < x < 0.47)", "y < 0", 0.06),
        (-1, 2, "1 + sign(x - 0.41)", "ymin", 1.18),
        (-1, 3, "1*(hypot(x - 0.41, z) < 0.1)", "ymin", 0.01 * np.pi),
        ("x^2 + y^2 < 0.81", 2, "1*(abs(x) < 0.13)", "y < 0", 1.8 * np.arcsin(0.13 / 0.9)),
    ],
)
def test_a_jump_in_g_is_the_edge_of_a_patch(shape, dim, g, where, power):
    parts = {"p": Neumann(g, where), "d": Dirichlet(0, "y > 0.7"), "w": Neumann(0)}
    solution = phifd.solve(shape, n=32 if dim == 2 else 12, box=[(-1, 1)] * dim, boundary=parts)
    assert [solution.flux("p"), -solution.flux("d")] == pytest.approx([power] * 2, rel=2e-3)


def test_a_jump_in_beta_is_the_edge_of_a_patch():
    def flux(patch):
        parts = {"p": patch, "d": Dirichlet(1, "ymax"), "w": Neumann(0)}
        return phifd.solve(-1, n=32, box=SQUARE, boundary=parts).flux("d")

    expected = flux(phifd.Robin(2, where="y < -0.999999 and 0.21 < x < 0.47"))
    assert flux(phifd.Robin("2*(0.21 < x < 0.47)", where="ymin")) == pytest.approx(expected, 1e-4)


PATCH = "x > 0 and abs(y - 0.1) < 0.13"


@pytest.mark.parametrize(
    "patch", [Neumann(1, PATCH), Neumann(f"1*({PATCH})", "x > 0"), phifd.Robin(1, where=PATCH)]
)
def test_a_patch_that_is_only_sampled_warns(patch):
    parts = {"p": patch, "rest": Dirichlet(1)}
    with pytest.warns(PhifdWarning, match="samples the patch 'p'"):
        phifd.solve("x^2 + y^2 - 0.81", n=40, box=SQUARE, boundary=parts, method="phi_fd_neumann")


@pytest.mark.parametrize("f", ["sin(3*x)*exp(y)", lambda x, y: np.sin(3 * x) * np.exp(y)])
def test_a_resolved_source_is_taken_at_the_nodes(f):
    prepared = phifd.prepare("x^2 + y^2 - 0.64", n=16, box=SQUARE)
    x, y = np.meshgrid(*prepared.axes, indexing="ij")
    nodal = prepared.system(np.sin(3 * x) * np.exp(y)).rhs
    assert prepared.system(f).rhs == pytest.approx(nodal, abs=1e-13)


@pytest.mark.parametrize(
    ("shape", "dim", "where", "exact"),
    [
        (-1, 2, "y < -0.999999 and 0.1 < x < 0.33", 0.23),
        (-1, 2, lambda x, y: (y < -0.999999) & (abs(x - 0.1) < 0.02), 0.04),
        (-1, 3, "z < -0.999999 and (x - 0.1)^2 + y^2 < 1e-4", 1e-4 * np.pi),
        ("x^2 + y^2 < 0.64", 2, "y < -0.7", 1.6 * np.arccos(7 / 8)),
        ("x^2 + y^2 + z^2 < 0.64", 3, "z < -0.3", 0.8 * np.pi),
        ("abs(x) < 0.73 and abs(y) < 0.61 and abs(z) < 0.5", 3, "z < -0.49999", 1.46 * 1.22),
        (np.array([(-0.7, -0.6), (0.8, -0.6), (0.1, 0.7)]), 2, "y < -0.599999999", 1.5),
    ],
)
@ANY_WIDTH
def test_a_patch_has_its_area_and_its_power(shape, dim, where, exact):
    parts = {"patch": Neumann(3, where), "cold": Dirichlet(0, "x > 0.4"), "walls": Neumann(0)}
    s = phifd.solve(shape, n=(30, 14)[dim - 2], box=[(-1, 1)] * dim, boundary=parts)
    assert s.area("patch") == pytest.approx(exact, rel=5e-3)
    assert s.flux("patch") == pytest.approx(3 * exact, rel=5e-3)
    assert s.flux("cold") == pytest.approx(-s.flux("patch"), rel=1e-6)


@pytest.mark.parametrize(
    "top",
    [Neumann(0, "y > 0.1037", q=[1, 2]), Robin(3, "3*(x + 2*y)", "y > 0.1037", q=[1, 2])],
)
@pytest.mark.parametrize("n", [32, 48, 64, 80])
def test_a_junction_is_of_second_order_on_a_linear_u(top, n):
    s = phifd.solve("x^2 + y^2 - 0.625^2", 0, "x + 2*y", n=n, box=SQUARE, boundary={"top": top})
    assert np.nanmax(abs(s.u - s.axes[0][:, None] - 2 * s.axes[1])) < s.h**2


def test_the_flux_of_an_electrode_hardly_depends_on_where_in_a_cell_it_ends():
    parts = {
        "pad": Dirichlet(1, "y < -0.9999 and x < 0.137"),
        "top": Dirichlet(0, "ymax"),
        "walls": Neumann(0),
    }
    *coarse, fine = (
        phifd.solve(-1, n=n, box=SQUARE, boundary=parts).flux("pad") for n in (16, 17, 18, 19, 96)
    )
    assert coarse == pytest.approx([fine] * 4, rel=5e-3)


@pytest.mark.parametrize(
    ("a", "resistance"),
    [("3 + 2*sign(x - 0.41)", 0.41 + 0.59 / 5), ("1 + floor(2.7*x)", (1 + 1 / 2 + 0.7 / 3) / 2.7)],
)
def test_a_jump_by_sign_or_floor_is_an_interface(a, resistance):
    parts = {"in": Dirichlet(1, "xmin"), "out": Dirichlet(0, "xmax"), "walls": Neumann(0)}
    solution = phifd.solve(-1, n=16, box=[(0, 1)] * 2, a=a, boundary=parts)
    assert solution.flux("in") == pytest.approx(1 / resistance, rel=1e-6)


@ANY_WIDTH
@pytest.mark.parametrize("beta", [1, lambda x, y: 1 + 0 * x])
def test_a_robin_patch_keeps_its_power_above_a_large_ambient_value(beta):
    def rise(ambient):
        boundary = {"all": Robin(beta, f"{ambient} + (abs(x - 0.03) < 0.005)")}
        return phifd.solve(-1, n=24, box=SQUARE, boundary=boundary).at(0, 0) - ambient

    assert rise(0) > 1e-3
    assert rise(300) == pytest.approx(rise(0), rel=1e-8)


def test_a_datum_of_none_is_its_default():
    def centre(condition):
        return phifd.solve(-1, 1, n=8, box=SQUARE, boundary={"all": condition}).at(0, 0)

    assert centre(Robin(1e-4, g=None)) == pytest.approx(0.5e4, rel=1e-3)
    with pytest.raises(phifd.InputError, match="beta is missing"):
        centre(Robin(None))
