"""High contrasts of a, and problems that are nearly singular: right, or else not silent."""

import functools
import warnings

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

import phifd
from phifd import Dirichlet, Neumann, Robin
from phifd.errors import PhifdWarning, RunError
from phifd.solvers import load_solver

ALGEBRAIC = ["pyamg", pytest.param("hypre", marks=pytest.mark.needs("petsc4py"))]
SQUARE = [(0, 1)] * 2
DISKS = "sin(6*pi*x)^2 + 1.2*sin(5*pi*y)^2 > 1.65"  # thirty of them, which touch no side
GRAINS = gaussian_filter(np.random.default_rng(1).standard_normal((60, 60)), 2) > 0.04


def ends(low=0):
    return {
        "in": Dirichlet(low + 1, where="xmin"),
        "out": Dirichlet(low, where="xmax"),
        "walls": Neumann(0),
    }


@functools.cache
def on_disks(contrast, solver, n=72):
    a = f"where({DISKS}, {contrast}, 1)"
    return phifd.solve(-1, box=SQUARE, n=n, a=a, boundary=ends(), solver=solver)


def gap(u, expected):
    return np.nanmax(np.abs(u - expected))


@pytest.mark.parametrize("contrast", [1e-6, 1e6, 1e12])
@pytest.mark.parametrize("solver", ALGEBRAIC)
def test_algebraic_multigrid_finds_the_levels_of_thirty_disks(solver, contrast):
    solution = on_disks(contrast, solver)
    assert gap(solution.u, on_disks(contrast, "direct").u) < 1e-6
    assert solution.flux("in") == pytest.approx(-solution.flux("out"), rel=1e-8)
    assert contrast > 1e6 or solution.report.iterations <= 35


@pytest.mark.filterwarnings("ignore:the grid does not resolve")  # only the matrix matters here
@pytest.mark.parametrize("solver", ["multigrid", "bicgstab"])
@pytest.mark.parametrize("contrast", [1e6, 1e12])
def test_no_solver_stops_at_wrong_levels(solver, contrast):
    expected = on_disks(contrast, "direct", 48)
    options = {"max_steps": 2000} if solver == "bicgstab" else {}
    system = expected.system
    try:
        result = load_solver(solver).prepare(system, **options)(system.rhs)
    except RunError as error:
        assert "did not converge" in str(error)  # noqa: PT017
    else:
        assert gap(result.x, load_solver("direct").prepare(system)(system.rhs).x) < 1e-5


@pytest.mark.parametrize("solver", ["direct", *ALGEBRAIC])
@pytest.mark.parametrize("low", [0, 300])
def test_the_flux_through_a_good_conductor(solver, low):
    a = "where(abs(x - 0.5) < 0.1, 1e-6, 5.8e7)"
    solution = phifd.solve(-1, box=SQUARE, n=32, a=a, boundary=ends(low), solver=solver)
    found = solution.flux("in"), -solution.flux("out"), solution.energy
    assert found == pytest.approx([5e-6] * 3, rel=1e-3)
    assert found[0] == pytest.approx(found[1], rel=1e-8)


@pytest.mark.parametrize("high", [1e12, 6e19])
def test_metal_grains_conduct_as_perfect_ones_do(high):
    def solved(high):
        return phifd.solve(GRAINS, voxels=True, a={True: high, False: 1}, boundary=ends(300))

    solution, expected = solved(high), solved(1e7).energy
    found = solution.flux("in"), -solution.flux("out"), solution.energy
    assert found == pytest.approx([expected] * 3, rel=1e-5)


def test_the_fluxes_with_a_reaction_balance_its_sink():
    a, reaction = "where(abs(x - 0.5) < 0.125, 1, 1e12)", "where(abs(x - 0.5) < 0.1, u^2, 0)"
    given = {"box": SQUARE, "n": 32, "boundary": ends(2), "reaction": reaction}
    solution, milder = (phifd.solve(-1, a=a, **given) for a in (a, a.replace("1e12", "1e6")))
    for part in ("in", "out"):
        assert solution.flux(part) == pytest.approx(milder.flux(part), rel=1e-4)


@pytest.mark.parametrize("solver", ["direct", *ALGEBRAIC])
def test_a_large_contact_resistance_is_a_contrast_too(solver):
    def level(resistance, solver):
        materials = {"disk": phifd.Material("(x - 0.4)^2 + (y - 0.5)^2 < 0.09")}
        interfaces = {"skin": phifd.Interface(("disk", "rest"), resistance=resistance)}
        given = {"materials": materials, "interfaces": interfaces, "solver": solver}
        return phifd.solve(-1, box=SQUARE, n=40, a=100, boundary=ends(), **given).at(0.4, 0.5)

    assert level(1e9, solver) == pytest.approx(level(1e3, "direct"), abs=1e-5)


def test_a_conductor_within_a_floating_conductor():
    def energy(middle, core):
        labels = np.zeros((30, 30), int)
        labels[5:25, 5:25], labels[8:12, 8:12], labels[18:22, 15:22] = 1, 2, 2
        return phifd.solve(
            labels, voxels=True, a={0: 1, 1: middle, 2: core}, boundary=ends()
        ).energy

    assert energy(1e15, 1e20) == pytest.approx(energy(1e6, 1e6), rel=1e-5)


@pytest.mark.parametrize("solver", ["direct", *ALGEBRAIC])
def test_a_heated_grain_gives_off_its_power(solver):
    grain = "abs(x - 0.5) < 17/64 and abs(y - 0.5) < 17/64"
    given = {"f": grain, "a": f"where({grain}, 1e11, 1)", "solver": solver}
    solution = phifd.solve(-1, box=SQUARE, n=32, boundary={"all": Dirichlet(0)}, **given)
    assert solution.flux("all") == pytest.approx(-((17 / 32) ** 2), rel=1e-6)


def warnings_of(shape=-1, **given):
    with warnings.catch_warnings(record=True, action="always", category=PhifdWarning) as caught:
        phifd.solve(shape, **{"box": SQUARE, "n": 32} | given)
    return [str(warning.message) for warning in caught]


HELD = {"boundary": {"walls": Dirichlet(0)}}
INSULATED = {"boundary": {"walls": Neumann(0)}}
TWO_DISKS = "(abs(x - 0.5) - 0.25)^2 + (y - 0.5)^2 < 0.04"
ONE_HELD = {"boundary": {"held": Dirichlet(0, where="x < 0.5"), "free": Neumann(0)}}
DISK, BESSEL = "(x - 0.5)^2 + (y - 0.5)^2 - 0.16", (2.404826 / 0.4) ** 2


@pytest.mark.parametrize(
    "given",
    [
        {"f": 1, "c": 1e-10, **INSULATED},
        {"f": "cos(pi*x)", "c": 1e-5, **INSULATED},
        {"f": 1, "boundary": {"air": Robin(1e-10, 0)}},
        {"shape": TWO_DISKS, "f": 1, "c": 1e-10, **ONE_HELD},
        {"f": 1, "c": -2 * np.pi**2, **HELD},
        {"f": 1, "c": -5 * np.pi**2, **HELD},  # which f does not excite
        {"f": "x", "c": -(np.pi**2), **INSULATED},
        {"shape": DISK, "f": 1, "c": -BESSEL, "method": "phi_fd2"},
        {"shape": DISK, "f": 1, "c": -BESSEL, "method": "iim4"},
    ],
)
def test_a_nearly_singular_problem_gets_a_warning(given):
    assert sum("nearly singular" in message for message in warnings_of(**given)) == 1


@pytest.mark.parametrize(
    "given",
    [
        {"f": 1, "c": 1e-4, **INSULATED},
        {"f": "cos(pi*x)", "c": 0.1, **INSULATED},
        {"f": 1, "a": 400, "boundary": {"air": Robin(0.1, 30)}},
        {"shape": TWO_DISKS, "f": 1, "c": 1, **ONE_HELD},
        {"f": 1, "c": 1e-10, **HELD},
        {"f": 1, "c": -1e-10, **HELD},
        {"f": 1, "c": -1.9 * np.pi**2, **HELD},
        {"f": 1, "c": -3 * np.pi**2, **HELD},
        {"shape": DISK, "f": 1, "c": -0.99 * BESSEL, "method": "iim4"},
    ],
)
def test_a_sound_problem_gets_none(given):
    assert not warnings_of(**given)
