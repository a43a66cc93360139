"""`cut_cell` with materials, against exact solutions and ISO 10211."""

import numpy as np
import pytest

import phifd
from phifd import Dirichlet, Interface, Material, Neumann, Robin
from phifd.geometry import Domain, Grid
from phifd.problem.case import load_case
from phifd.schemes.method import load_method
from phifd.solvers import load_solver

# Some of these layers are thinner than a cell on purpose.
pytestmark = pytest.mark.filterwarnings("ignore::phifd.PhifdWarning")

ENDS = {"in": Dirichlet(1, where="xmin"), "out": Dirichlet(0, where="xmax")}
SQUARE = [(-1, 1)] * 2
DISK = "x^2 + y^2 < 0.25"


def across(dim, n=8, **settings):
    """The unit cube, with u falling from 1 to 0 along x."""
    boundary = ENDS | {"walls": Neumann(0)} if dim > 1 else ENDS
    return phifd.solve(-1, box=[(0, 1)] * dim, n=n, boundary=boundary, solver="direct", **settings)


def error(solution, exact):
    """The largest at an inside node."""
    difference = solution.u - exact(*np.meshgrid(*solution.axes, indexing="ij"))
    return np.nanmax(np.abs(difference[(slice(1, -1),) * difference.ndim]))


# On a node, on a face, in between, and in the cells at the two walls.
@pytest.mark.parametrize(
    ("dim", "edge", "a", "resistance"),
    [
        *((1, edge, a, 0.1) for edge in (0.5, 0.5625, 0.53, 0.02, 0.9) for a in (1e-3, 1e3)),
        (1, 0.53, 1, 30),
        (2, 0.5, 1e3, 30),
        (2, 0.5625, 1e-3, 0.1),
        (3, 0.47, 1e3, 0.1),
    ],
)
def test_two_layers_in_series_are_exact_with_every_kind_of_jump(dim, edge, a, resistance):
    jump, flux_jump = 0.2, 0.7
    solution = across(
        dim,
        materials={"left": Material(f"x < {edge}", a=a)},
        interfaces={"joint": Interface(("left", "rest"), resistance, jump, flux_jump)},
    )
    left = -(1 + jump + flux_jump * (1 - edge)) / (edge / a + resistance + 1 - edge)
    right = left + flux_jump
    found = [solution.flux(name) for name in ("in", "joint", "out")]
    assert found == pytest.approx([-left, left, right], rel=1e-7)
    assert solution.energy == pytest.approx(left**2 * edge / a + right**2 * (1 - edge), rel=1e-7)
    assert solution.area("joint") == pytest.approx(1)
    assert (
        error(solution, lambda x, *_: np.where(x < edge, 1 + left * x / a, right * (x - 1))) < 1e-7
    )


@pytest.mark.parametrize(("dim", "edge"), [(2, 0.5), (2, 0.5625), (2, 0.53), (2, 0.02), (3, 0.47)])
def test_two_layers_side_by_side_are_exact(dim, edge):
    solution = across(dim, a=f"where(y < {edge}, 1e3, 1)")
    assert solution.flux("in") == pytest.approx(1e3 * edge + 1 - edge, rel=1e-9)


def test_a_material_may_end_on_the_walls():
    solution = across(2, materials={"strip": Material("0 < x < 1 and 0 < y < 0.47", a=1e3)})
    assert solution.flux("in") == pytest.approx(470.53, rel=1e-7)


@pytest.mark.parametrize(("dim", "middle"), [(1, 0.503), (1, 0.5), (2, 0.5625), (3, 0.53)])
def test_a_layer_far_thinner_than_a_cell_resists_in_series(dim, middle):
    solution = across(dim, a=f"where(abs(x - {middle}) < 1e-4, 2e-4, 1)")
    assert solution.flux("in") == pytest.approx(1 / (2 - 2e-4), rel=1e-6)


def test_the_seam_between_two_conditions_is_no_material():
    assert across(2, a="5*(x < 0.5) + 1.25*(x > 0.5)").flux("in") == pytest.approx(2)


@pytest.mark.parametrize("a", [100, 0.01])
@pytest.mark.parametrize("kind", ["dirichlet", "robin"])
@pytest.mark.parametrize("shape", [-1, DISK])
def test_an_oblique_interface_meets_the_boundary(shape, kind, a):
    """u is linear on each side. A cell that is left whole would err by about h|∇u|/2."""
    along = min(1 / a, 1)  # The flux is then of order 1 on both sides.
    s, t = "(0.8*x + 0.6*y - 0.013)", f"{along}*(0.6*x - 0.8*y)"
    u = f"where({s} < 0, {s}/{a}, {s}) + {t}"
    axes = (0.8, 0.6 * along), (0.6, -0.8 * along)
    q = [f"where({s} < 0, {n + a * e}, {n + e})" for n, e in axes]
    beta = min(a, 1)
    condition = Dirichlet(u) if kind == "dirichlet" else Robin(beta, f"{beta}*({u})", q=q)
    solution = phifd.solve(
        shape,
        box=[(-0.6, 0.6)] * 2,
        n=40,
        a=f"where({s} < 0, {a}, 1)",
        boundary={"all": condition},
        solver="direct",
    )

    def exact(x, y):
        s = 0.8 * x + 0.6 * y - 0.013
        return np.where(s < 0, s / a, s) + along * (0.6 * x - 0.8 * y)

    steepest = max(1 / a, 1)
    assert error(solution, exact) < solution.h * steepest / 10


def case_error(name, n, **define):
    """The relative error in the nodal L2 norm."""
    case = load_case(name, define)
    problem = case.problem()
    domain = Domain(problem.phi, Grid.over(case.box, n))
    system = load_method("cut_cell").discretise(problem, domain)
    values = system.to_nodes(load_solver("direct").prepare(system)(system.rhs).x)
    exact = domain.sample(case.exact())
    return np.linalg.norm(values - exact) / np.linalg.norm(exact)


@pytest.mark.parametrize(
    ("name", "define"),
    [
        ("inclusion", {"K": 1e-6}),
        ("inclusion", {"K": 1e6}),
        ("inclusion", {"K": 10, "R": 0.1}),
        ("petals", {"K": 10}),
    ],
)
def test_a_curved_interface_is_of_second_order(name, define):
    coarse, fine = (case_error(name, n, **define) for n in (25, 75))
    assert fine < 3e-4
    assert np.log(coarse / fine) / np.log(3) > 1.6


@pytest.mark.parametrize("resistance", [0, 1])
def test_what_a_core_makes_leaves_through_its_skin(resistance):
    solution = phifd.solve(
        "x^2 + y^2 < 0.81",
        0,
        box=SQUARE,
        n=32,
        materials={"core": Material(DISK, a=1e6, f=1)},
        interfaces={"skin": Interface(("core", "rest"), resistance)},
        solver="direct",
    )
    assert solution.flux("skin") == pytest.approx(-np.pi / 4, rel=1e-3)
    assert solution.flux("skin") == pytest.approx(solution.flux("rest"), rel=1e-9)
    assert solution.area("skin") == pytest.approx(np.pi, rel=2e-4)


def test_a_large_contact_resistance_does_not_charge_a_floating_body():
    def level(resistance):
        body = {"body": Material("(x - 0.4)^2 + (y - 0.5)^2 < 0.09")}
        skin = {"skin": Interface(("body", "rest"), resistance)}
        return across(2, n=24, materials=body, interfaces=skin).at(0.4, 0.5)

    assert 0 < level(1e6) < 1
    assert level(1e6) == pytest.approx(level(1e3), abs=1e-4)


def test_the_energy_is_the_power_that_the_boundary_supplies():
    solution = across(2, n=21, a="where((x - 0.5)^2 + (y - 0.5)^2 < 0.5/pi, 1e6, 1)")
    assert solution.energy == pytest.approx(solution.flux("in"), rel=1e-8)
    # Perrins, McKenzie and McPhedran (1979), for a square array of cylinders.
    assert solution.energy == pytest.approx(3.0802, rel=3e-3)


@pytest.mark.parametrize("n", [1000, 1090])
def test_case_2_of_iso_10211(n):
    """A roof with an aluminium profile, which is three cells thick. The standard allows 0.1."""
    box = "({} < x < {} and {} < y < {})".format
    metal = box(0, 0.5, 0, 0.0015), box(0, 0.0015, 0, 0.0365), box(0, 0.015, 0.035, 0.0365)
    solution = phifd.solve(
        -1,
        box=[(0, 0.5), (0, 0.0475)],
        n=n,
        a=0.029,
        materials={
            "concrete": Material(box(0, 0.5, 0.0415, 0.0475), a=1.15),
            "wood": Material(box(0, 0.015, 0.0365, 0.0415), a=0.12),
            "aluminium": Material(" or ".join(metal), a=230),
        },
        boundary={
            "outside": Robin(1 / 0.06, 0, where="ymax"),
            "inside": Robin(1 / 0.11, 20 / 0.11, where="ymin"),
            "sides": Neumann(0),
        },
    )
    x = np.array([0, 500, 0, 15, 500, 0, 15, 0, 500]) / 1000
    y = np.array([47.5, 47.5, 41.5, 41.5, 41.5, 36.5, 36.5, 0, 0]) / 1000
    published = [7.1, 0.8, 7.9, 6.3, 0.8, 16.4, 16.3, 16.8, 18.3]
    assert solution.at(x, y) == pytest.approx(published, abs=0.1)
    assert solution.flux("inside") == pytest.approx(9.5, abs=0.1)


@pytest.mark.parametrize("resistance", [0, 0.3, 30])
def test_a_reaction_is_taken_on_its_own_side_of_a_contact(resistance):
    settings = {
        "box": SQUARE,
        "n": 48,
        "materials": {"core": Material(DISK, a=20, f=10)},
        "interfaces": {"skin": Interface(("core", "rest"), resistance=resistance)},
        "boundary": {"air": Robin(2, 0)},
    }
    linear = phifd.solve("x^2 + y^2 < 0.8", c=5, **settings)
    newton = phifd.solve("x^2 + y^2 < 0.8", reaction="5*u", **settings)
    assert newton.at(0, 0) == pytest.approx(linear.at(0, 0), rel=0.01)
    assert newton.flux("air") == pytest.approx(linear.flux("air"), rel=0.01)
