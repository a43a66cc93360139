"""Labelled images, porous samples and polygons with the data that people give them."""

import numpy as np
import pytest
from PIL import Image, ImageDraw

import phifd
from phifd import Dirichlet, InputError, Neumann, PhifdWarning, Robin, cli

pytestmark = pytest.mark.filterwarnings("ignore:a mask fixes:phifd.PhifdWarning")

ENDS = {"in": Dirichlet(1, "xmin"), "out": Dirichlet(0, "xmax"), "walls": Neumann(0)}
PORES = np.random.RandomState(3).rand(40, 20) > 0.2
STRIPES = np.repeat([1, 2, 0], [5, 5, 10]) * np.ones((20, 1), dtype=np.uint8)  # along x
CELL = np.pad(np.ones((20, 10), dtype=np.uint8), 2)  # between the electrodes 7 and 9
CELL[:2], CELL[-2:] = 7, 9


def conductance(shape, **options):
    return phifd.solve(shape, boundary=ENDS, **options).flux("in")


def saved(labels, path):
    Image.fromarray(labels.T[::-1].astype(np.uint8)).save(path)
    return path


@pytest.mark.parametrize(("spacing", "repeats"), [((1, 2), (1, 2)), ((0.3, 0.2), (3, 2))])
def test_unequal_voxels_are_split_into_cubes(spacing, repeats):
    cubes = PORES.repeat(repeats[0], axis=0).repeat(repeats[1], axis=1)
    exact = conductance(cubes, voxels=True)
    assert conductance(PORES, voxels=True, spacing=spacing) == pytest.approx(exact)


def test_voxels_with_no_common_measure_move_to_the_nearest_cubes():
    bar = np.pad(np.ones((12, 9), dtype=bool), [(0, 0), (2, 2)])
    with pytest.warns(PhifdWarning, match="faces are moved"):
        flux = conductance(bar, voxels=True, spacing=(1.37, 1))
    assert flux == pytest.approx(9 / (12 * 1.37), rel=5e-3)


@pytest.fixture
def drawing(tmp_path):
    big = Image.new("L", (400, 400), 50)
    ImageDraw.Draw(big).ellipse((100, 100, 300, 300), fill=200)
    big.resize((50, 50), Image.LANCZOS).save(tmp_path / "cell.png")
    return tmp_path / "cell.png"


def test_pixels_that_the_table_leaves_out_are_counted(drawing):
    left_out = np.isin(np.array(Image.open(drawing)), (50, 200), invert=True).sum()
    with pytest.warns(PhifdWarning, match=f"leaves out {left_out} pixels"):
        phifd.prepare(drawing, a={50: 1, 200: 10}, voxels=True, boundary=ENDS)


@pytest.mark.parametrize("keys", [(range(125), range(125, 256)), ("0..124", "125-255")])
def test_ranges_of_grey_as_keys(drawing, keys):
    a = dict(zip(keys, (1, 10), strict=True))
    assert conductance(drawing, a=a) == pytest.approx(1.383, rel=0.015)


def test_ranges_that_overlap():
    with pytest.warns(PhifdWarning, match="two values for the label 2; 0.5 is taken"):
        flux = conductance(STRIPES, voxels=True, a={"1..2": 1, "2..3": 0.5})
    assert flux == pytest.approx(0.375)


def test_a_label_that_this_crop_lacks():
    a = {1: 1, 2: 0.5, (3, 4): 9}
    assert conductance(STRIPES, voxels=True, a=a, c={1: 0, 2: 0, 5: 1}) == pytest.approx(0.375)
    with pytest.warns(PhifdWarning, match="nothing has the label 3"):
        assert conductance(STRIPES, voxels=True, phase=[1, 3]) == pytest.approx(0.25)
    with pytest.raises(InputError, match="nothing has the label 3, 4; there are 0, 1, 2"):
        conductance(STRIPES, a={3: 1, 4: 2})


def test_a_phase_that_does_not_conduct():
    assert conductance(STRIPES, voxels=True, a={0: 0, 1: 1, 2: 0.5}) == pytest.approx(0.375)
    assert conductance(STRIPES, a={0: 0, 1: 1, 2: 1}) == pytest.approx(0.5, rel=1e-6)


def test_no_flux_enters_it_whatever_holds_on_the_rest():
    parts = {"in": Dirichlet(1, "xmin"), "bottom": Neumann(0, "ymin"), "air": Robin(1)}
    s = phifd.solve(STRIPES, voxels=True, a={0: 0, (1, 2): 1}, boundary=parts)
    assert s.flux("in") == pytest.approx(0.5 / 2)
    assert s.flux("a = 0") == 0


def test_an_electrode_with_no_a_keeps_its_condition():
    parts = {"anode": Dirichlet(1, 7), "cathode": Dirichlet(0, CELL == 9)}
    s = phifd.solve(CELL, voxels=True, a={1: 3, (0, 7, 9): 0}, boundary=parts)
    assert s.flux("anode") == pytest.approx(3 * 10 / 20)


def test_boundary_data_by_phase():
    parts = {"electrodes": Dirichlet({7: 1, 9: 0}, [7, 9]), "walls": Neumann(0)}
    s = phifd.solve(CELL, voxels=True, phase=1, boundary=parts)
    assert s.energy == pytest.approx(10 / 20)
    heated = ENDS | {"in": Neumann({1: 4, 2: 1}, "xmin")}  # by the phase inside
    s = phifd.solve(STRIPES, voxels=True, phase=[1, 2], boundary=heated)
    assert s.flux("out") == pytest.approx(-(4 + 1) / 4)
    with pytest.raises(InputError, match="g has no value for the phase on either side"):
        phifd.solve(CELL, 0, {7: 1, 9: 0}, voxels=True, phase=1)


def test_g_by_phase_on_a_smoothed_ring():
    r = np.hypot(*np.ogrid[-40:41, -40:41])
    s = phifd.solve(np.digitize(r, [14.5, 37.5]), 0, {0: 1, 2: 0}, phase=1, spacing=1)
    assert s.at(40, 65) == pytest.approx(np.log(37.5 / 25) / np.log(37.5 / 14.5), rel=0.01)


@pytest.mark.parametrize("n", [None, 38])
def test_faces_of_an_array_whose_phases_all_conduct(n):
    layers = np.repeat([1, 2], 10)[:, None] * np.ones(20, dtype=np.uint8)
    assert conductance(layers, a={1: 1, 2: 10}, n=n) == pytest.approx(20 / 11)


def test_a_blocked_sample_gives_0():
    pores = np.zeros((20, 20), dtype=bool)
    pores[:15, 5:10] = True
    with pytest.warns(PhifdWarning, match="does not reach .* the part 'out'"):
        s = phifd.solve(pores, voxels=True, boundary=ENDS)
    assert [s.flux("in"), s.flux("out")] == pytest.approx([0, 0], abs=1e-9)
    parts = {"anode": Dirichlet(1, 7), "cathode": Dirichlet(0, 9), "walls": Neumann(0)}
    with pytest.warns(PhifdWarning, match="does not reach .* the part 'cathode'"):
        s = phifd.solve(CELL[:12], voxels=True, phase=1, boundary=parts)
    assert s.flux("cathode") == 0


@pytest.mark.parametrize(
    "where", [["xmin", "xmax"], "xmin,xmax", "xmin or xmax", {"xmin", "x>0.999"}]
)
def test_several_faces_in_one_part(where):
    parts = {"ends": Dirichlet(0, where), "walls": Neumann(0)}
    assert phifd.solve(-1, 1, n=16, boundary=parts).at(0.5, 0.5) == pytest.approx(0.125)


def test_several_faces_in_a_case_file(tmp_path):
    (case := tmp_path / "slab.toml").write_text(
        'format = 3\nbox = [[0, 1], [0, 1]]\nphi = -1\nf = 1\n[boundary.ends]\nkind = "dirichlet"\n'
        'g = 0\nwhere = ["xmin", "xmax"]\n[boundary.walls]\nkind = "neumann"\ng = 0\n'
    )
    assert phifd.solve(case, n=16).at(0.5, 0.5) == pytest.approx(0.125)


def test_faces_of_a_polygon():
    plate = [(0, 0), (0.6, 0), (0.6, 1), (0, 1)]
    assert conductance(plate, n=16) == pytest.approx(1 / 0.6)
    parts = {"hot": Dirichlet(100, "ymin"), "left": Neumann(0, "xmin"), "air": Robin(750, 0)}
    s = phifd.solve(plate, a=52, n=80, boundary=parts)
    assert s.at(0.6, 0.2) == pytest.approx(18.25, abs=0.02)  # NAFEMS T4
    trapezium = [(0, 0), (2, 0), (1.3, 1), (0, 1)]
    s = phifd.solve(trapezium, n=30, boundary={"top": Neumann(1, "ymax")})
    assert s.flux("top") == pytest.approx(1.3, rel=5e-3)


@pytest.mark.parametrize("dtype", [bool, np.uint8])
def test_a_volume_of_two_slices(dtype):
    assert conductance(np.ones((8, 8, 2), dtype), voxels=True, spacing=1) == pytest.approx(2)


def test_two_slices_of_a_smoothed_mask():
    section = np.hypot(*np.ogrid[-10:10, -10:10]) > 5
    volume = conductance(np.stack([section] * 2, axis=-1), spacing=1)
    assert volume == pytest.approx(2 * conductance(section, voxels=True), rel=0.06)


@pytest.mark.parametrize("sides", [4, 12])
def test_faces_of_a_surface(sides, tmp_path):
    trimesh = pytest.importorskip("trimesh")
    pytest.importorskip("igl")
    brick, prism = trimesh.creation.box((2, 2, 1.03)), trimesh.creation.cylinder(1, 1.03, sides)
    (solid := brick if sides == 4 else prism).export(path := tmp_path / "solid.stl")
    parts = {"top": Dirichlet(1, "zmax"), "bottom": Dirichlet(0, "zmin"), "walls": Neumann(0)}
    flux = phifd.solve(path, n=24, boundary=parts).flux("top")
    assert flux == pytest.approx(solid.volume / 1.03**2, rel=5e-3)


def test_an_array_of_colours_gets_a_warning():
    colours = np.repeat(np.uint8(255) * (CELL == 1)[..., None], 3, axis=2)
    options = {"threshold": 100, "voxels": True, "boundary": {"all": Dirichlet(0)}}
    with pytest.warns(PhifdWarning, match="volume of 3 slices; if it is a colour image"):
        phifd.prepare(colours, **options)
    assert phifd.prepare(colours, spacing=(1, 1, 1), **options).inside.shape == colours.shape


def test_an_array_in_the_rows_of_the_image_gets_a_warning(tmp_path):
    path = saved(STRIPES, tmp_path / "stripes.png")
    a = np.where(np.array(Image.open(path)) == 1, 10, 1)
    with pytest.warns(PhifdWarning, match="a follows the image only if it is turned"):
        conductance(path, phase=[0, 1, 2], a=a)
    assert conductance(path, phase=[0, 1, 2], a=a[::-1].T) == pytest.approx(2.5 + 0.75)


def walls():
    i, j = np.ogrid[:40, :40]
    yield (i == 20) & (j >= 0)
    yield i == j // 2 + 10  # Its pixels touch at corners.
    yield (i == j + 5) | (j == 34) & (i > 38)
    yield (abs(j - 20) > 1) | (i == 20)  # a membrane across a narrow channel


@pytest.mark.parametrize("wall", list(walls()))
def test_a_wall_of_one_pixel_does_not_conduct(wall):
    ends = ENDS | {"out": Dirichlet(0, "x > 0.999 and y < 0.6")}
    with pytest.warns(PhifdWarning, match="pixels wide"):
        assert phifd.solve(~wall, boundary=ends).flux("in") == pytest.approx(0, abs=1e-8)


@pytest.mark.parametrize("width", [1, 2, 3])
def test_smoothing_keeps_the_width_of_a_trace(width):
    trace = np.pad(np.ones((30, width), dtype=bool), [(0, 0), (6, 6)])
    with pytest.warns(PhifdWarning, match="under 4 pixels wide, as near"):
        assert conductance(trace) == pytest.approx(width / 29, rel=1e-6)


@pytest.mark.parametrize("where", [2, [2, 3], "2..5", STRIPES == 2])
def test_a_material_on_the_voxels(where):
    materials = {"upper": phifd.Material(where, a=0.5)}
    assert conductance(STRIPES, voxels=True, phase=[1, 2], materials=materials) == pytest.approx(
        0.375
    )


def test_a_coarse_grid_names_what_it_loses_of_a_mask():
    cracked = np.ones((61, 61), dtype=bool)
    cracked[31, :40] = False
    with pytest.warns(PhifdWarning, match=r"gap of the mask .* near \(31, 20\).*n = 122"):
        phifd.prepare(cracked, n=20, spacing=1, boundary=ENDS)
    with pytest.warns(PhifdWarning, match=r"layer of the mask .* near \(31, 20\)"):
        phifd.prepare(cracked, n=20, spacing=1, a={True: 1, False: 9}, boundary=ENDS)
    phifd.prepare(np.hypot(*np.ogrid[-50:51, -50:51]) < 45, n=30)


def test_the_command(tmp_path, capsys):
    path = saved(CELL, tmp_path / "cell.png")
    parts = "--boundary ends dirichlet g=7:1,9:0 where=7,9"
    assert cli.main(["solve", str(path), *f"-a 0:0,1..5:3 --voxels {parts}".split()]) == 0
    assert "energy    1.5\n" in capsys.readouterr().out
