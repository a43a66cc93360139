"""Interfaces in the ghost fluid method and in CutFEM."""

import numpy as np
import pytest
from helpers import order, record

import phifd
from phifd import Interface, Material
from phifd.bench.measure.harness import solve_once
from phifd.bench.measure.run import Run

needs_dolfinx = pytest.mark.needs("dolfinx")
CUTFEM = pytest.param("cutfem", marks=needs_dolfinx)

LIU = """
format = 3
box = [[0, 1], [0, 1]]
phi = "max(abs(x - 0.5), abs(y - 0.5)) - 0.5"
u = 0
g = 0
material.core = { where = "(x - 0.5)^2 + (y - 0.5)^2 < 1/16", a = 2, u = "exp(-x^2 - y^2)" }
"""
# A dielectric cylinder in a uniform field, with the contrast K and the contact resistance R.
INCLUSION = """
format = 3
box = [[-1, 1], [-1, 1]]
phi = "max(abs(x), abs(y)) - 1"
u = "(1 + B/(4*(x^2 + y^2)))*xi"
g = "u"
define = { xi = "0.8*x + 0.6*y", K = 10, R = 0, k = "K/(1 + 2*R*K)", B = "(1 - k)/(1 + k)" }
material.core = { where = "x^2 + y^2 < 0.25", a = "K", u = "(1 + B)*xi/(1 + 2*R*K)" }
interface.skin = { between = ["core", "rest"], resistance = "R" }
"""


def case(folder, text):
    (folder / "case.toml").write_text(text)
    return folder / "case.toml"


def test_ghost_fluid_has_the_error_of_liu_fedkiw_and_kang(tmp_path):
    setup = Run(str(case(tmp_path, LIU)), "ghost_fluid", 160, solver="direct").load()
    solved = solve_once(setup)
    error = solved.answer.values - solved.driver.domain.sample(setup.case.exact())
    assert np.abs(error).max() == pytest.approx(1.18e-3, rel=0.05)


@needs_dolfinx
@pytest.mark.parametrize(("contrast", "resistance"), [(1e-6, 0), (10, 0.1), (1e6, 0)])
def test_cutfem_has_second_order_at_any_contrast(tmp_path, contrast, resistance):
    sizes, define = [22, 42, 82], {"K": contrast, "R": resistance}
    records = [record(case(tmp_path, INCLUSION), "cutfem", n, define=define) for n in sizes]
    assert order(sizes, [r["l2"] for r in records]) > 1.8
    assert order(sizes, [r["linf"] for r in records]) > 1.6


def solve(method, dim, n, **rest):
    walls = ", ".join(f"-{x}, {x} - 1" for x in "xyz"[:dim])
    return phifd.solve(
        f"max({walls})", 0, n=n, box=[(0, 1)] * dim, method=method, solver="direct", **rest
    )


@pytest.mark.parametrize("seam", [0.5, 0.53])  # on nodes, and between them
@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("method", ["ghost_fluid", CUTFEM])
@pytest.mark.filterwarnings("ignore:the grid does not resolve a")
def test_three_layers_with_all_jumps_are_exact(method, dim, seam):
    # The flux is 4 in the first layer and 6 in the others, and u jumps by 1 + 0.5 × 4 at the seam.
    first = "2*x"
    second = f"{2 * seam} + 3 + 0.06*(x - {seam})"
    third = f"{2 * seam} + 3 + 0.06*(0.77 - {seam}) + 6*(x - 0.77)"
    u = f"where(x < {seam}, {first}, where(x < 0.77, {second}, {third}))"
    materials = {"a": Material(f"x < {seam}", a=2), "b": Material("x < 0.77", a=100)}
    skin = Interface(("a", "b"), resistance=0.5, jump=1, flux_jump=2)
    found = solve(method, dim, 8, g=u, materials=materials, interfaces={"skin": skin})
    x = np.array([0.25, 0.625, 0.875])
    exact = [0.5, 2 * seam + 3 + 0.06 * (0.625 - seam), 2 * seam + 3.63 + 0.06 * (0.77 - seam)]
    values = found.u[(8 * x).astype(int), *[3] * (dim - 1)]
    assert values == pytest.approx(exact, abs=1e-7)


@pytest.mark.filterwarnings("ignore:the grid does not resolve a")
def test_ghost_fluid_takes_several_interfaces_on_one_edge_and_on_a_cut_one():
    ends = {"a": 0.02, "b": 0.52, "c": 0.53}
    materials = {k: Material(f"x < {end}", a=end) for k, end in ends.items()}
    found = solve("ghost_fluid", 1, 10, g="x", materials=materials)
    resistances = np.cumsum([1, 0.5 / 0.52, 0.01 / 0.53, 0.47])
    assert found.u[6] == pytest.approx((resistances[2] + 0.07) / resistances[3])


@needs_dolfinx
def test_cutfem_joins_a_material_that_ends_on_the_wall_to_its_condition():
    # No sliver of the insulating rest may come between the metal and the warm side.
    metal = Material("max(-x, x - 0.43) < 0", a=1e6)
    boundary = {
        "warm": phifd.Dirichlet(1, where="x < 1e-9"),
        "cold": phifd.Robin(2, 0, where="x > 1 - 1e-9"),
        "sides": phifd.Neumann(0),
    }
    found = solve("cutfem", 2, 10, materials={"metal": metal}, boundary=boundary)
    assert found.flux("warm") == pytest.approx(-found.flux("cold"))
    assert found.flux("warm") == pytest.approx(1 / (0.57 + 0.5), rel=0.1)


@needs_dolfinx
def test_cutfem_finds_a_floating_core_under_a_coat():
    boundary = {"core": phifd.Floating(flux=1, where="hypot(x, y) < 0.3")}
    found = phifd.solve(
        "(hypot(x, y) - 0.2)*(hypot(x, y) - 0.9)",
        0,
        n=60,
        box=[(-1, 1)] * 2,
        method="cutfem",
        boundary=boundary,
        materials={"coat": Material("hypot(x, y) < 0.5", a=4)},
        interfaces={"skin": Interface(("coat", "rest"), resistance=0.3)},
    )
    exact = (np.log(0.5 / 0.2) / 4 + 0.3 / 0.5 + np.log(0.9 / 0.5)) / (2 * np.pi)
    assert found.floating["core"] == pytest.approx([exact], rel=2e-3)
