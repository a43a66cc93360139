"""STL, OBJ, OFF and PLY files, as exporters write them."""

import itertools
import struct

import numpy as np
import pytest

import phifd
from phifd import InputError, PhifdWarning

pytestmark = pytest.mark.needs("igl", "trimesh")

CORNERS = np.array(list(itertools.product((0.0, 1.0), repeat=3)))
QUADS = np.array(
    [(0, 1, 3, 2), (4, 6, 7, 5), (0, 4, 5, 1), (2, 3, 7, 6), (0, 2, 6, 4), (1, 5, 7, 3)]
)
CUBE = CORNERS[QUADS[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)]  # triangles, with outward normals
GRID = {"n": 18, "box": [(-0.25, 2)] * 3}  # the faces of the cube lie on nodes


def binary(triangles, header=b""):
    facets = np.zeros(len(triangles), [("normal", "<f4", 3), ("at", "<f4", (3, 3)), ("", "<u2")])
    facets["at"] = triangles
    return header.ljust(80) + len(facets).to_bytes(4, "little") + facets.tobytes()


def text(triangles):
    loops = ("".join("  vertex {} {} {}\n".format(*v) for v in corners) for corners in triangles)
    facets = (f"facet normal 0 0 0\n outer loop\n{loop} endloop\nendfacet\n" for loop in loops)
    return f"solid my vertex\n{''.join(facets)}endsolid my vertex\n"


def obj(corner):
    vertices = "".join("v {} {} {}\n".format(*v) for v in CORNERS)
    faces = [f"usemtl m{quad[1]}\nf {' '.join(map(corner, quad))}\n" for quad in QUADS]
    return f"mtllib absent.mtl\n{vertices}vt 0 0\nvn 0 0 1\n{''.join(faces)}".encode()


FACES = [*map(list, QUADS[1:]), [0, 1, 3], [0, 3, 2]]  # quads and triangles
LISTS = "".join("{} {} {} 9\n".format(*v) for v in CORNERS) + "".join(
    f"{len(face)} {' '.join(map(str, face))} 9\n" for face in FACES
)


def ply(kind, order=None):
    header = (
        f"ply\nformat {kind} 1.0\ncomment a cube\nelement vertex 8\nproperty float x\n"
        "property float32 y\nproperty double z\nproperty uchar red\nelement face 7\n"
        "property list uint8 int vertex_indices\nproperty short flag\nend_header\n"
    ).encode()
    if not order:
        return header + LISTS.encode()
    rows = [struct.pack(f"{order}ffdB", *v, 9) for v in CORNERS]
    rows += [struct.pack(f"{order}B{len(f)}ih", len(f), *f, 9) for f in FACES]
    return header + b"".join(rows)


def cut(triangle, *fractions):
    """The triangle in pieces, whose new corners hang on its neighbour's edge."""
    a, b, c = triangle
    points = [a, *(a + fraction * (b - a) + 1e-5 for fraction in fractions), b]
    return [(p, q, c) for p, q in itertools.pairwise(points)]


CUBES = {
    "colours.off": f"COFF\n# a cube\n8 7 0\n{LISTS}".encode(),
    "one_line.off": f"OFF8 7 0\n{LISTS}".encode("utf-16"),
    "text.ply": ply("ascii").replace(b"\n", b"\r\n"),
    "little.ply": ply("binary_little_endian", "<"),
    "big.ply": ply("binary_big_endian", ">"),
    "continued.obj": obj(lambda i: f"\\\n{i + 1}"),
    "both_sides.stl": binary([*CUBE, *CUBE[:, ::-1]]),
    "some_both_sides.stl": binary([*CUBE[2:5, ::-1], *CUBE]),
    "fin.stl": binary([*CUBE, *(fin := [*CUBE[0, :2], (0.5, 0.5, 0.5)], fin[::-1])]),
    "binary.stl": binary(CUBE),
    "says_solid.STL": binary(CUBE, b"solid part") + b"\n",
    "text.stl": text(CUBE).encode(),
    "windows.stl": text(CUBE).upper().replace("\n", "\r\n").encode("utf-16"),
    "two_solids.stl": (text(CUBE[:5]) + text(CUBE[5:])).encode(),
    "inward.stl": binary(CUBE[:, ::-1]),
    "mixed.stl": binary([t[::-1] if i % 3 else t for i, t in enumerate(CUBE)]),
    "repeated_and_flat.stl": binary([*CUBE, CUBE[0], CUBE[3, [0, 0, 1]]]),
    "seams.stl": text(CUBE + np.random.default_rng(0).uniform(0, 1e-8, CUBE.shape)).encode(),
    "quads.obj": obj(lambda i: f"{i + 1}"),
    "textured.obj": obj(lambda i: f"{i + 1}/1/1"),
    "relative.obj": obj(lambda i: f"{i - 8}"),
}


@pytest.fixture
def stored(tmp_path):
    def store(content, name="part.stl"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else binary(content))
        return tmp_path / name

    return store


@pytest.mark.parametrize("name", CUBES)
def test_a_cube_in_any_form(name, stored):
    s = phifd.solve(stored(CUBES[name], name), 1, **GRID)
    assert s.inside.sum() == s.inside[3:10, 3:10, 3:10].sum() == 7**3
    assert s.at(0.5, 0.5, 0.5) == pytest.approx(0.05621, rel=0.03)  # from the Fourier series


@pytest.mark.parametrize(
    "triangles",
    [
        CUBE + np.random.default_rng(0).uniform(0, 3e-4, CUBE.shape),
        [*cut(CUBE[0], 0.3, 0.6), *CUBE[1:]],
        [
            *cut(CUBE[0], 0.3, 0.6),
            *CUBE[1:4],
            *cut(CUBE[4, [2, 0, 1]], 0.5),
            *cut(CUBE[5, [2, 0, 1]], 0.5),
            *CUBE[6:],
        ],
        [t[::-1] if i % 3 else t for i, t in enumerate([*cut(CUBE[0], 0.3, 0.6), *CUBE[1:]])],
    ],
    ids=["seams", "junctions", "staggered", "junctions and mixed normals"],
)
def test_gaps_far_below_a_cell_are_closed(triangles, stored):
    s = phifd.solve(stored(triangles), 1, n=17, box=[(-0.1, 1.1)] * 3)
    assert s.inside.sum() == 14**3
    assert s.at(0.5, 0.5, 0.5) == pytest.approx(0.05621, rel=0.03)


def test_a_gap_that_the_grid_can_see_is_an_opening(stored):
    cracked = CUBE.copy()
    cracked[0, 0] += 0.004
    assert phifd.prepare(stored(cracked), n=10).inside.sum() == 9**3
    with pytest.raises(InputError, match=r"open: it has gaps of up to 0\.0069"):
        phifd.prepare(stored(cracked), n=20)


def test_relative_indices_count_from_the_vertices_read_so_far(stored):
    first = obj(lambda i: f"{i - 8}")
    second = first.replace(b"v 0.0", b"v 1.25").replace(b"v 1.0", b"v 1.75")
    assert phifd.prepare(stored(first + second, "two.obj"), **GRID).inside.sum() == 10 * 7**2


@pytest.mark.parametrize("name", ["colours.off", "text.ply", "big.ply", "quads.obj"])
def test_a_file_that_is_cut_short(name, stored):
    with pytest.raises(InputError, match="truncated"):
        phifd.prepare(stored(CUBES[name][:-22], name), n=10)


@pytest.mark.parametrize("name", ["text.stl", "quads.obj", "colours.off", "text.ply"])
def test_decimal_commas_are_refused(name, stored):
    with pytest.raises(InputError, match=r"1,0.*point|point.*1,0"):
        phifd.prepare(stored(CUBES[name].replace(b"1.0", b"1,0"), name), n=10)


@pytest.mark.parametrize(("radius", "centre"), [(1e-4, 0), (250, 4000)])
def test_the_centre_of_a_sphere_in_any_unit(radius, centre, stored):
    import trimesh

    sphere = trimesh.creation.icosphere(5, radius).triangles + centre
    s = phifd.solve(stored(sphere), 6, n=51)
    assert s.at(centre, centre, centre) == pytest.approx(radius**2, rel=5e-3)


@pytest.mark.parametrize(
    ("other", "nodes"),
    [
        (CUBE / 2 + 1.25, 7**3 + 3**3),
        (CUBE[:, ::-1] / 4 + 0.375, 7**3 - 3**3),
        (CUBE * (0.5, 1, 1) + (1, 0, 0), 11 * 7**2),
        ([*(CUBE[:, ::-1] / 4 + 0.375), *(CUBE / 4 + 0.375)], 7**3),
    ],
    ids=["apart", "cavity", "touching", "filled cavity"],
)
def test_several_bodies(other, nodes, stored):
    assert phifd.prepare(stored([*CUBE, *other]), **GRID).inside.sum() == nodes


def test_overlapping_bodies_are_united_with_a_notice(stored):
    with pytest.warns(PhifdWarning, match="union"):
        prepared = phifd.prepare(stored([*CUBE, *np.add(CUBE, (0.5, 0, 0))]), **GRID)
    assert prepared.inside.sum() == 11 * 7**2


@pytest.mark.filterwarnings("ignore:bodies of the surface overlap")
@pytest.mark.parametrize("start", [0.5, 0.51, 1])
def test_a_buried_face_leaves_no_trace(start, stored):
    grid = {"f": 1, "n": 18, "box": [(-0.25, 2), (-0.3, 1.2), (-0.3, 1.2)]}
    whole = phifd.solve(stored(CUBE * (1.5, 1, 1)), **grid)
    other = (CUBE * (1, -1, 1) + (0, 1, 0))[:, ::-1]  # Its faces have the other diagonals.
    parts = phifd.solve(stored([*CUBE, *(other * (1.5 - start, 1, 1) + (start, 0, 0))]), **grid)
    np.testing.assert_allclose(parts.u, whole.u, atol=1e-6)


def test_a_box_can_cut_a_surface_or_lie_around_it(stored):
    with pytest.warns(PhifdWarning, match="z = 0.5 and is closed"):
        half = phifd.solve(stored(CUBE), 0, 1, n=24, box=[(-0.25, 1.25)] * 2 + [(-0.25, 0.5)])
    with pytest.warns(PhifdWarning, match="closed"):
        around = phifd.solve(stored(CUBE), 0, 1, n=16, box=[(-0.5, 1.5)] * 3, flip=True)
    assert (half.integral, around.integral) == pytest.approx((0.5, 7), rel=0.02)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (binary(CUBE[1:]), r"open.*3 edges lack a second triangle, one of them at \(0, "),
        (binary(CUBE)[:-60], "truncated.*10 of 12 triangles"),
        (binary(CUBE, b"solid")[:-60], "truncated"),
        (text(CUBE).encode()[:-200], "truncated"),
        (binary(CUBE * np.nan), "NaN"),
        (binary([CUBE[0], CUBE[0, ::-1]]), "no volume"),
        (b"solid\nendsolid\n", "no triangles"),
        (b"", "empty"),
    ],
    ids=range(8),
)
def test_bad_surfaces(content, cause, stored):
    with pytest.raises(InputError, match=cause):
        phifd.prepare(stored(content), n=10)
