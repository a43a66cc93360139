"""What is read off a solution with materials, phases and several parts."""

import pickle

import numpy as np
import pytest
from helpers import order
from matplotlib.figure import Figure

import phifd
from phifd import Dirichlet, Floating, InputError, Interface, Material, Neumann

ENDS = {"in": Dirichlet(1, where="xmin"), "out": Dirichlet(0, where="xmax"), "walls": Neumann(0)}
SQUARE, UNIT = [(-1, 1)] * 2, [(0, 1)] * 2


def laminate(method, a):
    """Two layers that meet at x = 0.37 with a contact resistance, and the flux through them."""
    s = phifd.solve(
        -1,
        n=20,
        box=UNIT,
        method=method,
        boundary=ENDS,
        materials={"left": Material("x < 0.37", a=a)},
        interfaces={"joint": Interface(("left", "rest"), resistance=0.5)},
    )
    return s, 1 / (0.37 / a + 0.5 + 0.63)


@pytest.mark.parametrize("a", [1e-6, 1e6])
@pytest.mark.parametrize("method", ["cut_cell", "iim2"])
def test_a_laminate_is_read_exactly(method, a):
    solved, q = laminate(method, a)
    x = np.array([0, 0.36, 0.3699, 0.3701, 0.38, 1])
    exact = np.where(x < 0.37, 1 - q * x / a, q * (1 - x))
    integral = 0.37 - q * 0.37**2 / 2 / a + q * 0.63**2 / 2
    for s in (solved, pickle.loads(pickle.dumps(solved))):
        assert s.at(x, 0.41) == pytest.approx(exact, abs=1e-8)
        assert s.at(0.37, 0) == pytest.approx(1 - q * 0.37 / a if a > 1 else q * 0.63, abs=1e-8)
        assert set(s.material.flat) == {"left", "rest", ""}
        assert s.gradient[0][s.material == "left"] == pytest.approx(-q / a, rel=1e-5)
        assert s.gradient[0][s.material == "rest"] == pytest.approx(-q, rel=1e-5)
        assert s.integral == pytest.approx(integral, rel=1e-6)
        assert s.energy == pytest.approx(q - 0.5 * q**2, rel=1e-5)
        assert [s.flux("in"), -s.flux("joint")] == pytest.approx([q, q], rel=1e-5)
        assert [s.area("in"), s.area("walls"), s.area("joint")] == pytest.approx(
            [1, 2, 1], rel=1e-5
        )
    with pytest.raises(InputError, match="joint"):
        solved.area("joints")


def test_all_has_order_four_around_an_inclusion():
    """A heated core of radius ½ and a = 100 in a disk of radius 0.9."""
    sizes, errors = (40, 160), []
    t, r = np.linspace(0, 6, 50), np.array([[0.499], [0.501]])
    rim = np.log(0.9 / 0.5) / 2
    exact = np.where(r < 0.5, rim + (0.25 - r**2) / 100, np.log(0.9 / r) / 2)
    integral = np.pi * (0.56 / 4 + 1 / 3200)
    for n in sizes:
        s = phifd.solve(
            "x^2 + y^2 - 0.81",
            0,
            n=n,
            box=[(-1, 1.03)] * 2,
            method="iim4",
            materials={"core": Material("x^2 + y^2 < 0.25", a=100, f=4)},
            interfaces={"skin": Interface(("core", "rest"))},
        )
        found = [s.integral, s.energy, s.flux("skin"), s.flux("rest")]
        totals = np.divide(found, [integral, np.pi * (rim + 1 / 800), -np.pi, -np.pi]) - 1
        errors.append([abs(s.at(r * np.cos(t), r * np.sin(t)) - exact).max(), *abs(totals)])
    assert min(order(sizes, errors)) > 3.5
    assert max(errors[-1]) < 5e-5


@pytest.mark.parametrize("by_array", [False, True])
def test_phases_keep_their_own_slopes_even_one_pixel_thick(by_array):
    labels = np.zeros((20, 6), int)
    labels[5:9] = labels[14] = 1
    a = np.where(labels, 1e4, 1.0)
    given = (np.ones(labels.shape, bool), a) if by_array else (labels, {0: 1, 1: 1e4})
    s = phifd.solve(given[0], a=given[1], voxels=True, spacing=1, boundary=ENDS)
    resistance = np.append(0, np.cumsum(1 / a[:, 0]))
    x = np.linspace(0, 20, 201)
    for each in (s, pickle.loads(pickle.dumps(s))):
        assert each.gradient[0] * a == pytest.approx(-1 / resistance[-1], rel=1e-6)
        exact = 1 - np.interp(x, np.arange(21), resistance) / resistance[-1]
        assert each.at(x, 2.2) == pytest.approx(exact, abs=1e-9)


def test_the_corner_of_a_metal_has_the_metals_value():
    labels = np.zeros((20, 20), int)
    labels[:10, :7] = 1
    by_image = phifd.solve(labels, a={0: 1, 1: 1e6}, voxels=True, boundary=ENDS)
    metal = {"metal": Material([(0, 0), (0.5, 0), (0.5, 0.35), (0, 0.35)], a=1e6)}
    by_polygon = phifd.solve(-1, n=23, box=UNIT, materials=metal, boundary=ENDS)
    for s in (by_image, by_polygon, pickle.loads(pickle.dumps(by_polygon))):
        assert s.at(0.5, 0.35) == pytest.approx(1, abs=1e-4)


def test_the_energy_is_exact_where_an_interface_meets_the_wall():
    t = "(0.6*x + 0.8*y - 0.13)"
    u, a = f"where({t} < 0, {t}/100, {t}) + 0.8*x - 0.6*y", f"where({t} < 0, 100, 1)"
    s = phifd.solve("x^2 + y^2 < 0.81", 0, u, 40, SQUARE, "iim4", a=a)
    soft = 0.81 * np.arccos(0.13 / 0.9) - 0.13 * np.sqrt(0.81 - 0.13**2)
    assert s.energy == pytest.approx(100.01 * (0.81 * np.pi - soft) + 2 * soft, rel=1e-9)


def test_a_later_change_to_a_function_has_no_effect():
    def solve(a, where):
        core = {"core": Material(where, a=10)}
        return phifd.solve(-1, n=30, box=SQUARE, method="iim2", a=a, materials=core, boundary=ENDS)

    k = [0.25]
    s = solve(lambda x, y: 1 + k[0] * x, lambda x, y: x**2 + y**2 - k[0])
    k[0] = 0.7
    same = solve("1 + 0.25*x", "x^2 + y^2 - 0.25")
    for read in (lambda s: s.at(0.6, 0), lambda s: s.energy, lambda s: s.flux("in")):
        assert read(s) == pytest.approx(read(same), rel=1e-9)


def test_a_square_on_grid_lines_has_all_its_flux():
    s = phifd.solve("max(abs(x), abs(y)) - 0.5", -4, "x^2 + y^2", 16, SQUARE, "shortley_weller")
    assert [s.flux("rest"), s.area("rest"), s.energy] == pytest.approx([4, 4, 2 / 3], rel=1e-6)


def test_the_energy_of_cut_cells_includes_the_gradient_along_a_wall():
    s = phifd.solve("x^2 + y^2 - 0.81", 0, "x", 32, SQUARE, "cut_cell")
    assert s.energy == pytest.approx(0.81 * np.pi, rel=1e-6)


def test_floating_pieces_are_apart_and_in_the_order_of_their_places():
    pads = Floating(0, where="y < 0.001 and 0.02 < abs(x - 0.507) < 0.3")
    s = phifd.solve(-1, n=50, box=UNIT, boundary={"pads": pads} | ENDS)
    for each in (s, pickle.loads(pickle.dumps(s))):
        assert each.floating["pads"] == pytest.approx([0.62, 0.36], abs=0.01)
        np.testing.assert_allclose(
            each.floating_places["pads"], [[0.347, 0], [0.667, 0]], atol=0.01
        )

    holes = "min((x + 0.4)^2 + (y - 0.5)^2 - 0.09, (x + 0.4)^2 + (y + 0.5)^2 - 0.15) > 0"
    parts = {"holes": Floating(0, where="max(abs(x), abs(y)) < 0.95"), "box": Dirichlet("y")}
    s = phifd.solve(holes, n=40, box=SQUARE, boundary=parts)
    np.testing.assert_allclose(s.floating_places["holes"], [[-0.4, -0.5], [-0.4, 0.5]], atol=0.01)
    assert np.sign(s.floating["holes"]).tolist() == [-1, 1]


def test_a_curve_jumps_where_u_does():
    s = phifd.solve(
        -1,
        n=10,
        box=[(0, 1)],
        boundary={name: ENDS[name] for name in ("in", "out")},
        materials={"left": Material("x < 0.37")},
        interfaces={"joint": Interface(("left", "rest"), resistance=1)},
    )
    x, u = s.plot(Figure()).axes[0].lines[0].get_data()
    assert np.interp([0.36, 0.38], x, u) == pytest.approx([0.82, 0.31])


@pytest.mark.filterwarnings("ignore::phifd.PhifdWarning")
@pytest.mark.parametrize("n", [50, 64])
def test_the_estimate_at_a_junction_is_within_a_factor_three(n):
    """u = Im √(z − x₀) is 0 on one side of x₀, and insulated on the other."""
    x0 = 0.4137

    def u(x, y):
        return np.sqrt(x - x0 + 1j * abs(y)).imag

    parts = {
        "held": Dirichlet(0, where=f"y < 1e-6 and x > {x0}"),
        "free": Neumann(0, where="ymin"),
        "far": Dirichlet(u),
    }
    s = phifd.solve(-1, n=n, box=UNIT, boundary=parts, estimate=True)
    exact = u(*np.meshgrid(*s.axes, indexing="ij"))[s.inside]
    error = s.u[s.inside] - exact
    assert 1 / 3 < s.estimate.l2 * exact.std() / np.sqrt(np.mean(error**2)) < 3
    assert 1 / 3 < s.estimate.linf * np.ptp(exact) / abs(error).max() < 3
    energy = sum(np.arcsinh(1 / w) * w + np.arcsinh(w) for w in (x0, 1 - x0)) / 4
    assert 1 / 3 < s.estimate.energy / abs(s.energy / energy - 1) < 3
    assert 1 / 3 < s.estimate.flux / abs(s.flux("held") / np.sqrt(1 - x0) + 1) < 3


def test_the_estimate_on_insulating_fibres_is_within_a_factor_three():
    a = "where(x^2 + y^2 < 0.5/pi, 1e-6, 1)"
    s = phifd.solve(-1, n=48, box=[(-0.5, 0.5)] * 2, a=a, boundary=ENDS, estimate=True)
    exact = 0.324655  # of a square array of cylinders, by multipoles
    assert 1 / 3 < s.estimate.flux / abs(s.flux("in") / exact - 1) < 3
    assert 1 / 3 < s.estimate.energy / abs(s.energy / exact - 1) < 3


DISK = {"phi": "x^2 + y^2 - 1", "box": [(-1.1, 1.1)] * 2}
CORE = "x^2 + y^2 < 0.2"


def skin(resistance=0):
    return {"skin": Interface(("core", "rest"), resistance)}


@pytest.mark.parametrize(("resistance", "capacity"), [(0, 1), (1, 1), (0.01, 5)])
def test_time_steps_conserve_the_heat_of_materials(resistance, capacity):
    step = 2e-4
    body = phifd.prepare(
        np.pad(np.ones((22, 22), dtype=bool), 1),  # Its cells are whole, so the heat is a sum.
        box=SQUARE,
        voxels=True,
        c=1 / step,
        boundary={"wall": Neumann(0)},
        materials={"core": Material(CORE, a=10, c=capacity / step)},
        interfaces=skin(resistance),
    )
    in_core = np.add.outer(*np.square(body.axes)) < 0.2
    u, capacities = in_core * 1.0, np.where(in_core, capacity, 1)
    for _ in range(30):
        u = body.solve(capacities * u / step).u
    assert np.nanmax(u[~in_core]) > 0.003
    assert np.nansum(capacities * u) == pytest.approx(capacity * in_core.sum(), rel=1e-8)


def test_time_steps_conserve_the_heat_at_a_faint_kink():
    step, mask = 2e-4, np.pad(np.ones((22, 22), dtype=bool), 1)
    equation = {"a": f"where({CORE}, 1.1, 1)", "c": 1 / step, "boundary": {"wall": Neumann(0)}}
    body = phifd.prepare(mask, box=SQUARE, voxels=True, **equation)
    u = first = np.where(mask, np.exp(-4 * np.add.outer(*np.square(body.axes))), np.nan)
    for _ in range(10):
        u = body.solve(u / step).u
    assert np.nansum(u) == pytest.approx(np.nansum(first), rel=1e-8)


def test_a_material_may_be_given_the_same_array_as_the_rest():
    def solved(f, own=None):
        core = {"core": Material(CORE, a=10, f=own)}
        return phifd.solve(**DISK, n=24, f=f, c=1e3, materials=core, interfaces=skin(1)).u

    last = 1e3 * solved(0, own=1e3)
    assert solved(last, own=last) == pytest.approx(solved(last), abs=1e-9, nan_ok=True)


@pytest.mark.parametrize(
    ("c", "f", "precision"),
    [
        (1, lambda x, y: np.cos(3 * x + y), float),
        (1, lambda x, y: 1 + 0.3 * x + 0.2 * y, np.float32),
        (
            0,
            lambda x, y: np.exp(-40 * ((x - 0.6) ** 2 + y**2)),
            float,
        ),  # The grid barely resolves it.
    ],
)
def test_a_smooth_array_is_solved_as_its_function_is(c, f, precision):
    core = {"core": Material(CORE, a=10, c=50)}
    body = phifd.prepare(**DISK, n=32, c=c, materials=core, interfaces=skin(1))
    array = f(*np.meshgrid(*body.axes, indexing="ij")).astype(precision)
    assert body.solve(array, g=1).u == pytest.approx(body.solve(f, g=1).u, abs=1e-7, nan_ok=True)


@pytest.mark.parametrize("n", [16, 32])
@pytest.mark.parametrize("centre", [0.373, 0.387])
def test_a_foil_beside_a_contact_heats_its_own_side(centre, n):
    s = phifd.solve(
        -1,
        n=n,
        box=UNIT,
        f=f"where(abs(x - {centre}) < 0.005, 100, 0)",
        boundary=ENDS | {"in": Dirichlet(0, where="xmin")},
        materials={"core": Material("x < 0.38", a=5)},
        interfaces=skin(5),
    )
    total = 0.38 / 5 + 5 + 0.62  # the resistances in series
    leftwards = (1 - centre) / total if centre > 0.38 else 1 - centre / 5 / total
    assert -s.flux("in") == pytest.approx(leftwards, rel=0.005)
    assert s.flux("skin") == pytest.approx(leftwards - (centre < 0.38), rel=0.005)


@pytest.mark.parametrize("resistance", [0, 0.01])
def test_the_flux_through_an_interface_balances_the_reaction_behind_it(resistance):
    def flux(n, **term):
        core = {"core": Material(CORE, a=10, f=0)}
        equation = {"f": 100, "materials": core, "interfaces": skin(resistance)}
        return phifd.solve(**DISK, n=n, **equation, **term).flux("skin")

    assert flux(64, reaction="50*u") == pytest.approx(flux(128, c=50), rel=0.02)
