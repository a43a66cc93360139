"""Arrays, masks and images, as people save them."""

import io
import struct
import zipfile
import zlib

import numpy as np
import pytest
import tifffile
from PIL import Image

import phifd
from phifd import InputError, PhifdWarning
from phifd.shapes.formats import limits

pytestmark = pytest.mark.filterwarnings(
    "ignore:a mask fixes:phifd.PhifdWarning", "ignore:the shape is the:phifd.PhifdWarning"
)

# A letter F, which no turn or mirror maps to itself, by rows from the top.
LETTER = np.zeros((30, 24), dtype=bool)
LETTER[3:26, 4:10] = LETTER[3:9, 4:20] = LETTER[13:18, 4:15] = True
GREY = LETTER.astype(np.uint8) * 255
STACK = np.array([LETTER & (2 <= page < 7) for page in range(10)])
X, Y = np.meshgrid(10 + 0.25 * np.arange(41), -3 + 0.25 * np.arange(25), indexing="ij")
PHI = (X - 14) ** 2 + Y**2 - 5


def coloured(shape, background):
    return Image.fromarray(np.where(LETTER[..., None], shape, background).astype(np.uint8))


def pages(path, stack, **options):
    first, *rest = map(Image.fromarray, stack)
    first.save(path, save_all=True, append_images=rest, **options)


def turned(path):
    exif = Image.Exif()
    exif[274] = 6  # to be shown a quarter turn clockwise
    Image.fromarray(np.rot90(GREY)).save(path, exif=exif)


IMAGES = {
    "grey.png": Image.fromarray(GREY).save,
    "INVERTED.PNG": Image.fromarray(~GREY).save,
    "ones.png": Image.fromarray(GREY // 255).save,
    "bits.png": Image.fromarray(LETTER).save,
    "deep.png": Image.fromarray(LETTER.astype(np.uint16) * 900 + 30_000).save,
    "equally_bright.png": coloured((255, 0, 0), (0, 130, 0)).save,
    "palette.png": coloured((255, 255, 0), (255, 255, 255)).quantize(2).save,
    "alpha.png": coloured((0, 0, 0, 255), (0, 0, 0, 0)).save,
    "opaque.png": coloured((0, 0, 0, 255), (255, 255, 255, 255)).save,
    "grey_alpha.png": coloured((9, 255), (9, 0)).save,
    "photo.jpg": Image.fromarray(GREY).save,
    "turned.png": turned,
    "turned.jpg": turned,
    "turned.tif": turned,
    "lzw.tif": lambda path: Image.fromarray(GREY).save(path, compression="tiff_lzw"),
    "big_endian.tiff": lambda path: tifffile.imwrite(path, LETTER.astype(">u2"), byteorder=">"),
    "double.tif": lambda path: tifffile.imwrite(path, LETTER.astype(float)),
}
STACKS = {
    "bytes": lambda path: tifffile.imwrite(path, STACK.astype(np.uint8)),
    "longs": lambda path: tifffile.imwrite(path, STACK.astype(np.int64)),
    "imagej": lambda path: tifffile.imwrite(
        path, STACK.astype(np.uint16), imagej=True, metadata={"axes": "ZYX"}
    ),
    "lzw": lambda path: pages(path, STACK.astype(np.uint8), compression="tiff_lzw"),
}


@pytest.mark.parametrize("name", IMAGES)
def test_an_image_keeps_its_pixels_and_orientation(name, tmp_path):
    IMAGES[name](tmp_path / name)
    prepared = phifd.prepare(tmp_path / name, spacing=2, origin=(100, 0))
    np.testing.assert_array_equal(prepared.inside, LETTER[::-1].T)
    assert [axis[0] for axis in prepared.axes] == [101, 1]


@pytest.mark.parametrize("kind", STACKS)
def test_a_stack_is_read_whole_or_not_at_all(kind, tmp_path):
    STACKS[kind](path := tmp_path / "stack.tif")
    expected, whole = STACK[:, ::-1].T, path.read_bytes()
    np.testing.assert_array_equal(phifd.prepare(path).inside, expected)
    for size in np.linspace(4, 0.97 * len(whole), 25).astype(int):
        path.write_bytes(whole[:size])
        with pytest.raises(InputError, match="truncated"):
            phifd.prepare(path)


def test_the_rule_for_colours_is_told_and_can_be_flipped(tmp_path):
    Image.fromarray(GREY).save(path := tmp_path / "f.png")
    with pytest.warns(PhifdWarning) as caught:
        flipped = phifd.prepare(path, flip=True)
    told = " ".join(str(warning.message) for warning in caught)
    assert "limits the accuracy" in told
    assert "69% of f.png that is in its border's colour" in told
    np.testing.assert_array_equal(flipped.inside, ~LETTER[::-1].T)


@pytest.mark.parametrize("n", [None, 200])
def test_torsion_from_a_mask_of_an_ellipse(n, tmp_path):
    y, x = np.meshgrid(*[(np.arange(512) + 0.5) / 256 - 1] * 2, indexing="ij")
    Image.fromarray((x / 0.9) ** 2 + (y / 0.5) ** 2 < 1).save(path := tmp_path / "ellipse.png")
    torsion = 2 * phifd.solve(path, 2, n=n, box=[(-1, 1)] * 2).integral
    assert torsion == pytest.approx(np.pi * 0.45**3 / (0.9**2 + 0.5**2), rel=1e-2)


def test_anti_aliasing_places_the_boundary_within_a_pixel(tmp_path):
    fine = np.zeros((400, 400), dtype=np.uint8)
    fine[47:353, 47:353] = 255
    Image.fromarray(fine).reduce(10).save(path := tmp_path / "square.png")
    area = phifd.solve(path, 0, 1, spacing=1).integral
    assert np.sqrt(area) == pytest.approx(30.6, abs=0.2)


def test_an_image_is_closed_at_its_outer_edge(tmp_path):
    strip = np.zeros((40, 50), dtype=bool)
    strip[10:25] = True
    Image.fromarray(strip).save(path := tmp_path / "strip.png")
    with pytest.warns(PhifdWarning, match="x = 0, x = 50 and is closed"):
        s = phifd.solve(path, 0, 1, spacing=1)
    assert s.u.shape == (50, 40)
    assert s.integral == pytest.approx(50 * 15, rel=1e-3)


def test_middle_tones_get_a_notice(tmp_path):
    Image.fromarray(np.pad(np.pad(GREY, 9, constant_values=100), 20)).save(tmp_path / "three.png")
    with pytest.warns(PhifdWarning, match="middle tones"):
        assert phifd.prepare(tmp_path / "three.png").inside.sum() == LETTER.sum()


@pytest.mark.parametrize("mask", [GREY, LETTER * 1.0, np.where(LETTER, -1, 1)])
def test_an_array_of_two_values_is_a_mask(mask):
    with pytest.warns(PhifdWarning, match="two values"):
        np.testing.assert_array_equal(phifd.prepare(mask).inside, LETTER)


def test_arrays_with_their_spacing_and_origin(tmp_path):
    np.save(tmp_path / "negated.npy", (-16 * PHI).astype(">i4"))
    np.savez(tmp_path / "placed.npz", phi=PHI, spacing=0.25, origin=[10, -3])
    for s in (
        phifd.solve(tmp_path / "negated.npy", 4, spacing=0.25, origin=(10, -3), flip=True),
        phifd.solve(tmp_path / "placed.npz", 4),
        phifd.solve(PHI, 4, n=80, box=[(10, 20), (-3, 3)]),
        phifd.solve(PHI[::2], 4, spacing=(0.5, 0.25), origin=(10, -3)),
    ):
        assert s.at([14, 15], [0, 1]) == pytest.approx([5, 3], rel=1e-4)


@pytest.mark.parametrize(
    ("array", "place", "cause"),
    [
        (PHI[..., None, None], {}, "1 to 3 axes"),
        (PHI[..., None], {}, "got 41 × 25 × 1"),
        (PHI.T, {"box": [(10, 20), (-3, 3)]}, r"not square; arrays are indexed \[x, y, z\]"),
        (PHI, {"box": [(0, 1)] * 3}, "the box is 3D"),
        (PHI, {"spacing": -1}, "positive"),
        (PHI, {"spacing": 1, "box": [(0, 40), (0, 24)]}, "either"),
        (np.where(X == 11, np.nan, PHI), {}, r"NaN or infinity, first at index \[4, 0\]"),
        (np.ma.masked_greater(PHI, 3), {}, "NaN"),
        (PHI + 6, {}, "negative inside"),
        (PHI > 1e9, {}, "mask is empty"),
        (PHI < 1e9, {}, "mask is full"),
        (PHI * 1j, {}, "real numbers"),
    ],
)
def test_bad_arrays(array, place, cause):
    with pytest.raises(InputError, match=cause):
        phifd.prepare(array, **place)


def test_arrays_are_never_unpickled(tmp_path):
    class Payload:
        def __reduce__(self):
            return (tmp_path / "ran").touch, ()

    np.save(tmp_path / "a.npy", np.array([Payload()]))
    np.savez(tmp_path / "a.npz", phi=np.array([Payload()]))
    for name in ("a.npy", "a.npz"):
        with pytest.raises(InputError, match="never unpickled"):
            phifd.prepare(tmp_path / name)
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize("suffix", [".npy", ".npz", ".png"])
def test_truncated_and_oversized_files(suffix, tmp_path):
    path = tmp_path / f"a{suffix}"
    {".npy": np.save, ".npz": np.savez, ".png": pages}[suffix](path, GREY[None])
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(InputError, match=r"^[^\n]*truncated[^\n]*$"):
        phifd.prepare(path)
    with path.open("wb") as sparse:
        sparse.truncate(limits.MAX_FILE_BYTES + 1)
    with pytest.raises(InputError, match="larger than the limit"):
        phifd.prepare(path)


@pytest.mark.parametrize("side", [13_000, 100_000])
def test_a_small_file_that_claims_a_huge_array(side, tmp_path):
    header = io.BytesIO()
    described = {"descr": "<f8", "fortran_order": False, "shape": (side, side)}
    np.lib.format.write_array_header_1_0(header, described)
    with zipfile.ZipFile(tmp_path / "a.npz", "w") as archive:
        archive.writestr("phi.npy", header.getvalue())
    Image.fromarray(GREY).save(tmp_path / "a.png")
    png = bytearray((tmp_path / "a.png").read_bytes())
    png[16:24] = struct.pack(">II", side, side)
    png[29:33] = struct.pack(">I", zlib.crc32(png[12:29]))
    (tmp_path / "a.png").write_bytes(png)
    for name in ("a.npz", "a.png"):
        with pytest.raises(InputError, match="than the limit of 150,000,000"):
            phifd.prepare(tmp_path / name)
