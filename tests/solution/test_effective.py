"""Effective tensors, and materials through `solve` and the commands."""

import numpy as np
import pytest

import phifd
from phifd import Dirichlet, InputError, Interface, Material, Neumann, PhifdWarning
from phifd.cli import main
from phifd.schemes.fv import InterfaceScheme

CELL = [(-0.5, 0.5)] * 2
ENDS = {"in": Dirichlet(1, where="xmin"), "out": Dirichlet(0, where="xmax"), "walls": Neumann(0)}
EITHER_WAY = pytest.mark.parametrize("periodic", [False, True])


@EITHER_WAY
@pytest.mark.parametrize(("dim", "edge"), [(1, 0.1037), (2, 0), (2, 0.1037), (3, 0.1037)])
def test_a_laminate_has_the_harmonic_mean_across_and_the_arithmetic_along(periodic, dim, edge):
    box, share = [(-0.5, 0.5)] * dim, edge + 0.5
    tensor = phifd.effective(
        -1, 6 if dim == 3 else 12, box, a=f"where(x < {edge}, 8, 2)", periodic=periodic
    )
    across, along = 1 / (share / 8 + (1 - share) / 2), 8 * share + 2 * (1 - share)
    assert tensor == pytest.approx(np.diag([across, along, along][:dim]), rel=1e-6)


@pytest.mark.parametrize(("periodic", "contacts"), [(False, 1), (True, 2)])
def test_a_resistance_counts_at_the_seam_of_a_periodic_box(periodic, contacts):
    tensor = phifd.effective(
        -1,
        16,
        CELL,
        materials={"left": Material("x < 0.1", a=3, f=5, c=2)},
        interfaces={"glue": Interface(("left", "rest"), resistance=0.25, jump=4)},
        periodic=periodic,
    )
    assert tensor == pytest.approx(np.diag([1 / (0.6 + 0.25 * contacts), 2.2]), rel=1e-6)


def test_a_layer_at_the_seam_of_a_periodic_box_is_measured_whole():
    phifd.effective(-1, 32, CELL, a="where(x < -0.49 or x > 0.2, 9, 1)", periodic=True)
    phifd.effective("x < -0.49 or x > 0.2", 32, CELL, periodic=True)
    with pytest.warns(phifd.PhifdWarning, match=r"a layer with a = 9 .* 0\.02 wide"):
        phifd.effective(-1, 32, CELL, a="where(abs(x) > 0.49, 9, 1)", periodic=True)


def test_an_oblique_laminate_has_a_full_tensor():
    a = "where(sin(2*pi*(x + y) + 0.3) < 0, 1, 3)"
    expected = np.array([[1.75, -0.25], [-0.25, 1.75]])
    assert phifd.effective(-1, 32, CELL, a=a, periodic=True) == pytest.approx(expected, abs=2e-3)


@pytest.mark.parametrize(
    ("contrast", "expected"), [(1e-6, 0.324655), (10, 2.415467), (1e6, 3.080189)]
)
def test_a_square_array_of_cylinders(contrast, expected):
    """At the area fraction ½. The values are by Rayleigh's multipole method, with 30 terms."""
    a = f"where((x - 0.003)^2 + (y + 0.011)^2 < 0.5/pi, {contrast}, 1)"
    tensor = phifd.effective(-1, 128, CELL, a=a, periodic=True)
    assert tensor == pytest.approx(expected * np.eye(2), abs=4e-4 * expected)


@pytest.mark.filterwarnings("ignore:a mask fixes:phifd.PhifdWarning")
@pytest.mark.parametrize(
    ("a", "voxels"), [(None, True), ({0: 1, 1: 9}, True), ({0: 1, 1: 9}, False)]
)
def test_a_periodic_image_may_be_cut_anywhere(a, voxels):
    pores = np.random.default_rng(0).random((12, 20)) > 0.3
    first, rolled = (
        phifd.effective(image, a=a, voxels=voxels, periodic=True)
        for image in (pores, np.roll(pores, (7, 4), axis=(0, 1)))
    )
    assert first == pytest.approx(rolled)
    assert first[0, 1] == pytest.approx(first[1, 0])
    assert first[0, 1] != 0


@EITHER_WAY
def test_a_blocked_direction_gives_exactly_zero(periodic):
    pores = np.zeros((20, 20), dtype=bool)
    pores[:15, 5:10] = pores[17:, 12:14] = True
    assert not phifd.effective(pores, voxels=True, periodic=periodic).any()
    channel = phifd.effective("y < 0.2037", 16, CELL, periodic=periodic)
    assert channel.tolist() == [[pytest.approx(0.7037), 0], [0, 0]]


@EITHER_WAY
def test_a_polygon_is_its_own_box(periodic):
    plate = [(0, 0), (3, 0), (3, 2), (0, 2)]
    assert phifd.effective(plate, 12, a=5, periodic=periodic) == pytest.approx(5 * np.eye(2))


def test_a_periodic_box_that_the_cells_do_not_fit_gets_advice():
    with pytest.warns(PhifdWarning, match=r"stretched by 3.92%; n = \d+ fits|raise n"):
        phifd.effective(-1, 10, [(0, 1), (0, 3**0.5)], periodic=True)


def test_what_it_cannot_do_is_refused():
    with pytest.raises(InputError, match="effective takes no boundary"):
        phifd.effective(-1, 8, CELL, boundary=ENDS)
    with pytest.raises(InputError, match="does not support periodic boxes"):
        phifd.effective(-1, 8, CELL, method="phi_fd_neumann", periodic=True)


def test_the_command_gives_the_porosity_and_the_tortuosity(capsys):
    box = ["--box", "0", "1", "0", "1", "-n", "16"]
    assert main(["effective", "y < 0.3", *box, "-a", "2", "--periodic"]) == 0
    printed = " ".join(capsys.readouterr().out.split())
    assert printed == "effective a 0.6 0 0 0 porosity 0.3 tortuosity 1 inf"


@pytest.mark.parametrize("more", [[], ["--voxels"], ["-n", "40"]])
def test_the_porosity_of_a_periodic_mask_is_that_of_its_period(more, tmp_path, capsys):
    channel = np.zeros((20, 10), bool)
    channel[:16] = True
    np.save(path := tmp_path / "channel.npy", channel)
    assert main(["effective", str(path), "--periodic", *more]) == 0
    *_, porosity, _, across, along = capsys.readouterr().out.split()
    assert [float(porosity), float(across), float(along)] == pytest.approx([0.8, np.inf, 1], 1e-4)


def test_the_commands_take_materials(capsys):
    left = ["-1", "--box", "0", "1", "-n", "16", "--material", "left", "where=x < 0.4", "a=4"]
    glue = ["--interface", "glue", "between=left,rest", "resistance=0.3"]
    assert main(["effective", *left, *glue]) == 0
    assert capsys.readouterr().out.split() == ["effective", "a", "1"]
    assert main(["solve", *left, "k=2"]) == 2
    assert "--material left: unknown key 'k'" in capsys.readouterr().err


def test_a_material_may_be_any_shape(tmp_path):
    labels = np.ones((20, 20), dtype=np.uint8)
    labels[:8] = 2
    np.save(path := tmp_path / "left.npy", labels == 2)
    polygon = [(0, 0), (0.4, 0), (0.4, 1), (0, 1)]
    for where in ("x < 0.4", "x - 0.4", lambda x, y: x < 0.4, polygon, labels == 2, path, 2):
        materials = {"left": Material(where, a=4)}
        s = phifd.solve(labels, phase=[1, 2], voxels=True, materials=materials, boundary=ENDS)
        assert s.flux("in") == pytest.approx(1 / 0.7, rel=1e-6), where


@pytest.mark.parametrize("other", [0, 3])
def test_the_labels_that_no_material_names_are_the_rest(other):
    labels = np.full((20, 20), other, dtype=np.uint8)
    labels[:8] = 1
    tensor = phifd.effective(labels, voxels=True, a=2, materials={"left": Material(1, a=4)})
    assert tensor == pytest.approx(np.diag([2.5, 2.8]))


def test_a_new_f_reuses_the_interfaces_and_gives_the_same_result(monkeypatch):
    keywords = {"n": 24, "box": CELL, "a": "where(x^2 + y^2 < 0.1, 9, 1)", "boundary": ENDS}
    expected, plate = phifd.solve(-1, "20*x*y + 5", **keywords), phifd.prepare(-1, **keywords)
    first = plate.solve(1)
    monkeypatch.delattr(InterfaceScheme, "_sum_into_operator")
    second = plate.solve("20*x*y + 5")
    assert second.u == pytest.approx(expected.u, nan_ok=True)
    assert second.fluxes == pytest.approx(expected.fluxes)
    assert sum(first.fluxes.values()) == pytest.approx(-1)


def test_a_condition_in_f_chooses_cut_cells_for_that_solve():
    disk = phifd.prepare("x^2 + y^2 < 0.2", 24, CELL)
    methods = [disk.solve(f).report.method for f in ("x > 0.1", "x", "2*(y > 0.1)")]
    assert methods == ["cut_cell", "phi_fd2", "cut_cell"]
    again = phifd.solve("x^2 + y^2 < 0.2", "y < 0.07", n=24, box=CELL)
    assert disk.solve("y < 0.07").integral == pytest.approx(again.integral, rel=1e-12)


def test_it_takes_a_number_of_threads():
    assert phifd.effective(-1, 8, CELL, a=3, threads=1) == pytest.approx(3 * np.eye(2))
