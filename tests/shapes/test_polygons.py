"""Sections given by their vertices, in arrays and in text files."""

import tracemalloc

import numpy as np
import pytest

import phifd
from phifd import InputError, PhifdWarning
from phifd.shapes import Placement, read_shape
from phifd.shapes.formats.vertex_table import read_vertex_table
from phifd.shapes.polytopes.planar import boundary_of


def rectangle(left, right, bottom, top):
    return [(left, bottom), (right, bottom), (right, top), (left, top)]


def circle(radius, count=720):
    angles = np.linspace(0, 2 * np.pi, count + 1)
    return radius * np.transpose([np.cos(angles), np.sin(angles)])


OUTER, HOLE = rectangle(0, 4.5, -1, 3), rectangle(1, 2.5, 0, 1)


def table(row="{} {}", between="\n", top="", end="\n"):
    return top + between.join("".join(row.format(*v) + end for v in ring) for ring in (OUTER, HOLE))


def test_the_torsion_constant_of_an_equilateral_triangle():
    bar = phifd.solve([(0, 0), (1, 0), (0.5, np.sqrt(0.75))], 2, n=128)
    assert 2 * bar.integral == pytest.approx(np.sqrt(3) / 80, rel=1e-3)


def test_the_level_set_is_the_signed_distance():
    shape = read_shape([circle(2), circle(1)[::-1], circle(0.5)], Placement())
    x, y = np.random.default_rng(0).uniform(-2.5, 2.5, (2, 3000))
    r = np.hypot(x, y)
    exact = np.minimum(np.maximum(r - 2, 1 - r), r - 0.5)
    np.testing.assert_allclose(shape.level_set(None)(x, y), exact, atol=2e-5)


@pytest.mark.parametrize(
    "pieces",
    [
        [rectangle(0, 2, 0, 1), rectangle(0, 1, 1, 2)],
        [rectangle(0, 2, 0, 2), rectangle(1, 2, 1, 2)],
        np.array([*rectangle(0, 2, 0, 1), (np.nan, np.nan), *rectangle(0, 1, 1, 2)]),
        np.array([rectangle(0, 2, 0, 1), rectangle(0, 1, 1 + 1e-13, 2), rectangle(0, 2, 0, 1)]),
    ],
    ids=["touching", "notch", "NaN", "rounded and repeated"],
)
def test_a_shared_edge_is_no_boundary(pieces):
    grid = {"f": 1, "n": 20, "box": [(-0.25, 2.25)] * 2}
    whole = phifd.solve([(0, 0), (2, 0), (2, 1), (1, 1), (1, 2), (0, 2)], **grid)
    np.testing.assert_allclose(phifd.solve(pieces, **grid).u, whole.u, atol=1e-8)


def turned(ring, angle):
    return np.array(ring) @ [[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]]


def perimeter(rings):
    segments = boundary_of([np.array(ring, dtype=float) for ring in rings])
    return np.linalg.norm(segments[:, 1] - segments[:, 0], axis=1).sum()


@pytest.mark.parametrize(
    "rounded",
    [
        lambda ring: ring.round(4),
        lambda ring: ring.round(2),
        lambda ring: ring.astype(np.float32),
        lambda ring: np.strings.mod("%g", ring).astype(float),
    ],
    ids=["4 decimals", "2 decimals", "single precision", "6 digits"],
)
def test_plates_that_touch_to_within_their_rounding(rounded):
    plates = [rectangle(0, 100, 0, 100), rectangle(100, 150, 25, 75), rectangle(100, 150, 75, 110)]
    for angle in np.random.default_rng(0).uniform(0, 2 * np.pi, 25):
        rings = [rounded(turned(plate, angle)) for plate in plates]
        assert perimeter(rings) == pytest.approx(520, abs=0.1)


@pytest.mark.parametrize("angle", [0, 0.5])
def test_a_narrow_gap_that_is_no_rounding_stays(angle):
    plates = [rectangle(0, 100, 0, 100), rectangle(100.001, 150, 25, 75)]
    assert perimeter([turned(plate, angle) for plate in plates]) == pytest.approx(599.998)


def test_a_slit_may_lead_to_a_hole():
    keyhole = [*OUTER, OUTER[0], HOLE[0], *HOLE[::-1]]
    assert perimeter([keyhole, rectangle(4.5, 5, 0, 1)]) == pytest.approx(17 + 5 + 1)


def test_long_parallel_edges_take_little_memory():
    fins = [vertex for i in range(600) for vertex in rectangle(2 * i, 2 * i + 1, 1, 1000)[::-1]]
    comb = np.roll(np.reshape(fins, (-1, 4, 2)), 1, axis=1).reshape(-1, 2)
    tracemalloc.start()
    length = perimeter([[*comb, (1199, 0), (0, 0)]])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert length == pytest.approx(1200 * 999 + 2 * 1199 + 2)
    assert peak < 1000 * len(comb)


@pytest.mark.parametrize(
    ("rings", "cause"),
    [
        ([(0, 0), (1, 0), (0, 1), (1, 1)], r"cross at \(0.5, 0.5\)"),
        ([OUTER, rectangle(4, 5, 0, 1)], "cross"),
        ([rectangle(0, 2, 0, 1), rectangle(1, 3, 0, 1)], "overlap"),
        ([OUTER, HOLE[:2]], "polygon 2 has fewer than three"),
        ([(0, 0), (1, 1), (2, 2)], "no area"),
        ([(1, 1)] * 3, "fewer than three"),
        ([(0, 0), (1, np.nan), (2, 2)], "NaN"),
    ],
)
def test_bad_polygons(rings, cause):
    with pytest.raises(InputError, match=cause):
        phifd.prepare(rings, n=10)


TABLES = {
    "plain": table(),
    "titled": table("{},{}", ",\n", "Section 12, rev. 3\n\nX (mm),Y (mm)\n", "\r\n"),
    "decimal commas": table("{};{}").replace(".", ","),
    "decimal commas and spaces": table().replace(".", ","),
    "quoted": table('"{}","{}"').replace(".", ","),
    "brackets": table("({}, {}),", "hole 1\n").replace("-", "−"),
    "comments": table("{}\t{}  # a corner", "# the hole\n", "% mm\n"),
    "double spaced": table(end="\n\n"),
    "NaN": table("{:e} {:e} 0", "nan nan nan\n"),
    "columns": table("{1},{0},7", top="y,x,id\n"),
    "pandas": table("7,{},{}", top=",x,y\n").replace("7", "{}").format(*range(8)),
    "savetxt": table("{1:e} {0:e}", top="# y x\n"),
    "remark": table(top="# y is up, x is right\n"),
    "units": table("{1} {0}", top="y [mm] x [mm]\n"),
    "airfoil": table(top="NACA 0012\n"),
    "long title": table(top="Section 12 rev 3\n", between="Hole #1\n"),
    "exponents and decimal commas": table("{:e} {:e}").replace(".", ","),
    "closed": "".join("{}, {}\n".format(*v) for v in [*OUTER, OUTER[0], *HOLE, HOLE[0]]),
    "named": "ring,x,y\n"
    + "".join(f"{i},{x},{y}\n" for i, ring in enumerate((OUTER, HOLE)) for x, y in ring),
}
TABLES["named with decimal commas"] = (
    TABLES["named"].translate({44: ";", 46: ","}).replace("\n0;", "\nouter;")
)


@pytest.mark.parametrize("name", TABLES)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_table_as_people_type_it(name, encoding):
    rings = read_vertex_table(TABLES[name].encode(encoding))
    np.testing.assert_array_equal([ring[:4] for ring in rings], [OUTER, HOLE])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (table().replace("4.5 3", "4.5 3O"), "line 3: '3O' is not a plain number"),
        (table().replace("4.5 3", "4.5"), "line 3: expected 2 values"),
        (table("{},{}").replace("4.5,3", "n/a,3"), "line 3"),
        (table().replace("4.5", "4,500").replace("2.5", "2"), "4,500 is ambiguous"),
        (table("{0} {1} {0}"), "name the columns"),
        ("ring,x,y\na,0,0\na,1,0\nmy\ta,1,1\na,0,1", "line 4"),
        (table().replace("-1", "(1)"), r"line 1: \(1\) is ambiguous; write -1 or 1"),
        (table().replace("4.5", "4.500").replace("2.5", "2,5"), "4.500 is ambiguous"),
        (table().replace("4.5 3\n", "\n4.5 3\n"), "line 1: the polygon that begins here"),
        *[
            (top + table("{},{}").replace(vertex, cell + vertex[1:]), f"'{cell}' is not a plain")
            for cell in ("NaN", "inf", "#DIV/0!", "ca. 0")
            for top, vertex in (("", "0,-1"), ("x,y\n", "0,-1"), ("", "0,3"))
        ],
        ("x y\n", "a vertex on each line"),
    ],
)
def test_bad_tables(text, cause):
    with pytest.raises(InputError, match=cause):
        read_vertex_table(text.encode())


def test_a_blank_line_that_may_be_a_slip_gets_a_notice():
    with pytest.warns(PhifdWarning, match="2 separate outlines"):
        read_vertex_table(b"0 0\n1 -1\n2 0\n\n2 1\n1 2\n0 1\n")


def test_a_file_is_solved_on(tmp_path):
    (path := tmp_path / "section.csv").write_text(table("{},{}"))
    assert phifd.solve(path, 0, 1, n=100).integral == pytest.approx(16.5, rel=1e-3)
