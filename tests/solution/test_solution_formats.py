"""Files out, the command, and the examples of the docs."""

import doctest
import re
import shlex
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from matplotlib.figure import Figure
from PIL import Image

import phifd
from phifd import InputError, PhifdWarning, RunError, cli
from phifd.solution.formats import vti

PAGE = Path(__file__).parents[2] / "docs/solve/solve.md"
SHAPES = {
    1: ("(x - 2)**2 - 0.8", [(1, 3)]),
    2: ("(x - 2)**2 + 4*y**2 - 0.8", [(1, 3), (-0.5, 0.7)]),
    3: ("(x - 2)**2 + 4*y**2 + 2*(z - 5)**2 - 0.8", [(1, 3), (-0.5, 0.7), (4.2, 5.8)]),
}


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def command(capsys):
    def run(line):
        status = cli.main(shlex.split(line))
        out, err = capsys.readouterr()
        return SimpleNamespace(returncode=status, stdout=out, stderr=err)

    return run


def solved(dim):
    phi, box = SHAPES[dim]
    return phifd.solve(phi, 1, "x", 20, box)


@pytest.mark.needs("vtk")
@pytest.mark.parametrize("dim", SHAPES)
def test_vtk_reads_the_vti(dim):
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkIOXML import vtkXMLImageDataReader

    s = solved(dim)
    s.save("u.vti")
    reader = vtkXMLImageDataReader()
    reader.SetFileName("u.vti")
    reader.Update()
    image = reader.GetOutput()
    u, slope, inside = (
        vtk_to_numpy(image.GetPointData().GetArray(name)) for name in ("u", "gradient", "inside")
    )
    points = np.array([image.GetPoint(i)[:dim] for i in np.flatnonzero(inside)])
    assert len(points) == s.inside.sum()
    np.testing.assert_allclose(u[inside > 0], s.at(*points.T))
    np.testing.assert_array_equal(u, s.u.ravel("F"))
    np.testing.assert_allclose(slope[:, dim - 1], s.gradient[-1].ravel("F"), rtol=1e-6)


@pytest.mark.parametrize("dim", SHAPES)
def test_a_picture(dim):
    s = solved(dim)
    s.save("u.PNG")
    with Image.open("u.PNG") as picture:
        assert picture.format == "PNG"
    panel = s.plot(Figure()).axes[0]
    assert panel.get_xlabel() == "x"
    if dim == 2:
        assert panel.images[0].origin == "lower"
        np.testing.assert_array_equal(panel.images[0].get_array().filled(np.nan), s.u.T)


def test_a_closed_shape_loads_back_with_all_that_it_had():
    with pytest.warns(PhifdWarning, match="closed"):
        s = phifd.solve("x**2 + y**2 - 1", 1, "x*y", 50, [(0, 1.1), (0, 0.9)], estimate=True)
    s.save("new/u.NPZ")
    back = phifd.load("new/u.NPZ")
    assert (back.report, back.estimate, back.integral) == (s.report, s.estimate, s.integral)
    np.testing.assert_array_equal(back.u, s.u)
    np.testing.assert_array_equal(back.gradient, s.gradient)
    np.testing.assert_array_equal(back.at([0, 0.8, 1], 0.6), s.at([0, 0.8, 1], 0.6))


def test_a_file_of_format_1_and_order_4_gives_what_it_gave_then():
    old = phifd.load(Path(__file__).parents[1] / "release" / "6eba171" / "saved" / "order4.npz")
    then = [0.10232983013582385, 0.11108206031407264, 0.12187782699976668]
    old.save("again.npz")
    for s in (old, phifd.load("again.npz")):
        assert [s.integral, s.energy, s.at(0.1, 0.2)] == pytest.approx(then, rel=1e-6)
        assert s.area("rest") == pytest.approx(np.pi * 2**0.5, rel=1e-8)
        assert set(s.material[s.inside]) == {"rest"}


def test_materials_are_saved():
    phi, box = SHAPES[2]
    s = phifd.solve(phi, 1, n=30, box=box, materials={"end": phifd.Material("x > 2.2", a=5)})
    s.save("u.vti")
    head, _, data = Path("u.vti").read_bytes().partition(b'"raw">\n_')
    offset = int(re.search(rb'Name="material" type="Int16".*offset="(\d+)"', head)[1])
    index = np.frombuffer(data, "<i2", s.u.size, offset + 8).reshape(s.u.shape, order="F")
    np.testing.assert_array_equal(np.array(["end", "rest", ""])[index], s.material)

    s.save("u.npz")
    np.testing.assert_array_equal(phifd.load("u.npz").material, s.material)
    with np.load("u.npz") as stored:
        arrays = dict(stored)
    np.savez("u.npz", **arrays | {"material": arrays["material"] + 1})
    with pytest.raises(InputError, match="damaged"):
        phifd.load("u.npz")


@pytest.mark.parametrize(("where", "outwards"), [("x^2 + y^2 < 0.2", 1), ("x^2 + y^2 > 0.2", -1)])
def test_points_keep_their_side_of_a_curved_interface_when_loaded(where, outwards):
    materials = {"m": phifd.Material(where, a=10)}
    interfaces = {"i": phifd.Interface(("m", "rest"), jump=1)}
    box = [(-1.1, 1.1)] * 2
    s = phifd.solve("x^2 + y^2 - 1", 1, n=32, box=box, materials=materials, interfaces=interfaces)
    s.save("u.npz")
    angle, radius = np.ix_(np.linspace(0, 6.2, 200), np.array([-0.02, 0, 0.02]))
    radius = 0.2**0.5 + outwards * s.h * radius
    points = radius * np.cos(angle), radius * np.sin(angle)
    loaded = phifd.load("u.npz").at(*points)
    np.testing.assert_allclose(loaded, s.at(*points), atol=1e-3)
    np.testing.assert_allclose(np.abs(np.diff(loaded)), [[0, 1]] * 200, atol=1e-2)


def test_a_loaded_polygon_keeps_its_vertices():
    x, y = vertices = np.array([(0, 2, 1), (0, 0, 1.3)])
    s = phifd.solve(vertices.T, 0, "x", n=32)
    s.save("u.npz")
    loaded = phifd.load("u.npz")
    np.testing.assert_allclose(loaded.at(x, y), x, atol=1e-6)
    assert np.isnan(loaded.at(x + s.h * np.array([-1, 1, 0]), y + s.h * np.array([0, 0, 1]))).all()


def test_load_refuses_what_it_cannot_read():
    solved(2).save("u.npz")
    with np.load("u.npz") as stored:
        arrays = dict(stored)
    for content, cause in [
        (arrays | {"format": 3}, "not 3"),
        (arrays | {"u": arrays["u"][1:]}, "damaged"),
        ({"u": arrays["u"]}, "not a solution"),
    ]:
        np.savez("u.npz", **content)
        with pytest.raises(InputError, match=cause):
            phifd.load("u.npz")


def test_a_failed_write_leaves_the_old_file(monkeypatch):
    def fail(solution, path):
        path.write_text("half")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(vti, "write", fail)
    Path("u.vti").write_text("old")
    with pytest.raises(RunError, match="No space"):
        solved(1).save("u.vti")
    assert [path.read_text() for path in Path().iterdir()] == ["old"]


def test_the_command_takes_negative_numbers_and_expressions(command):
    line = "solve x**2+y**2-1e-6 --box -2e-3 2e-3 -2e-3 2e-3 -f -4e6 -g -x -n 20 -o u.npz"
    assert "21 x 21 nodes on [-0.002, 0.002]" in command(line).stdout
    assert phifd.load("u.npz").at(4e-4, 0) == pytest.approx(-0.84 - 4e-4)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("-o u.csv", "unknown kind of output"),
        ("-o sub/../in.npz", "overwrite the input"),
        ("-o in.npz/u.vti", "not a folder"),
        ("--box 0 1 0", "a low and a high end"),
    ],
)
def test_the_command_refuses_before_it_reads_the_shape(arguments, cause, command):
    Path("sub").mkdir()
    Path("in.npz").write_text("not even an array")
    done = command(f"solve in.npz -f 1 {arguments}")
    assert done.returncode == 2
    [line] = done.stderr.splitlines()
    assert cause in line


@pytest.mark.parametrize(
    "arguments",
    [
        "-1 --material m where=scan/0.png a=5",
        "-1 --material m 'where = scan/*.png' a=5",
        "-1 --material m where=scan a=5",
        "-1 --material m where=case.toml a=5",
        "case.toml",
    ],
)
def test_the_command_overwrites_none_of_its_inputs(arguments, command):
    Path("scan").mkdir()
    Image.fromarray(np.pad(np.full((10, 10), 255, np.uint8), 5)).save(image := Path("scan/0.png"))
    Path("case.toml").write_text('format = 3\nshape = "scan/0.png"\nf = "1"\n')
    before = image.read_bytes()
    done = command(f"solve {arguments} -n 20 -f 1 -o scan/0.png")
    assert (done.returncode, image.read_bytes()) == (2, before)
    assert "overwrite the input" in done.stderr


def run_examples(page):
    """The tests turn warnings into errors, so the examples raise none."""
    failed, tried = doctest.testfile(str(page), module_relative=False, encoding="utf-8")
    assert tried
    assert not failed


@pytest.mark.needs("igl", "trimesh")
def test_the_python_examples_of_the_page():
    import trimesh

    trimesh.creation.cylinder(radius=0.5, height=2).export("part.stl")
    run_examples(PAGE)


def test_the_examples_draw_their_pictures():
    run_examples(PAGE.with_name("README.md"))
    run_examples(PAGE.with_name("examples.md"))
    drawn = {path.name for path in Path().iterdir()}
    assert drawn == {path.name for path in PAGE.with_name("examples").iterdir()}


def test_the_commands_of_the_page(command):
    x, y = np.ogrid[-60:60, -80:80]
    Image.fromarray(np.hypot(x, y) > 50.2).save("section.png")
    line, wall, *_ = re.findall(
        r"```sh\nphifd (.*?)```", PAGE.read_text(encoding="utf-8"), re.DOTALL
    )
    done = command(line)
    out, err = done.stdout, done.stderr
    assert done.returncode == 0, err
    assert 2 * float(re.search(r"integral +(\S+)", out)[1]) == pytest.approx(
        np.pi / 2 * 5.02**4, rel=1e-2
    )
    assert "observed order" in out
    assert "limits the accuracy" in err
    assert {path.name for path in Path().iterdir()} == {"section.png", "u.vti", "u.png"}
    done = command(wall.replace("\\\n", ""))
    assert "50 through room" in done.stdout
    assert "warning" not in done.stderr
