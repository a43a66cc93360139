"""What image files say of themselves, and the choice of a shape from their values."""

import struct
import zlib
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image

import phifd
from phifd import InputError, PhifdWarning, cli
from phifd.errors import UnavailableError
from phifd.shapes.formats.slices import read_raster

pytestmark = pytest.mark.filterwarnings(
    "ignore:a mask fixes:phifd.PhifdWarning", "ignore:the shape is the:phifd.PhifdWarning"
)

# By pages and by rows from the top. No turn or mirror maps it to itself.
LABELS = np.zeros((12, 20, 16), np.uint8)
LABELS[2:9, 3:16, 3:8], LABELS[4:10, 3:8, 8:13] = 1, 2
STACK = 255 * (LABELS > 0).astype(np.uint8)
PAGE, COLOURS = STACK[5], np.array([(255, 255, 255), (255, 0, 0), (0, 0, 255)], np.uint8)
write = tifffile.imwrite


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def assert_shape(source, pixels, **options):
    inside = phifd.prepare(source, **options).inside
    np.testing.assert_array_equal(inside, pixels[..., ::-1, :].T > 0)


def by_page(path, blocks=STACK, **options):
    with tifffile.TiffWriter(path) as tiff:
        for i, block in enumerate(blocks):
            tiff.write(block, compression="zlib" if i % 3 else None, **options)


def with_preview(path):
    with tifffile.TiffWriter(path) as tiff:
        tiff.write(PAGE[::2, ::2], subfiletype=1, metadata=None)
        tiff.write(STACK, metadata=None)


def imagej(path, values, axes, **more):
    write(path, values, imagej=True, metadata={"axes": axes, **more.pop("about", {})}, **more)


LAYOUTS = {
    "big-endian BigTIFF": lambda path: write(
        path, STACK.astype(">u2"), bigtiff=True, byteorder=">"
    ),
    "one directory": lambda path: imagej(path, STACK, "ZYX", truncate=True),
    "equal channels": lambda path: imagej(path, np.stack([STACK, STACK], 1), "ZCYX"),
    "OME": lambda path: write(path, STACK, ome=True, metadata={"axes": "ZYX"}),
    "tiled volume": lambda path: write(path, STACK, volumetric=True, tile=(16, 16, 16)),
    "appended pages": by_page,
    "appended blocks": lambda path: by_page(path, [STACK[:5], STACK[5:]]),
    "mixed encodings": lambda path: by_page(path, metadata=None),
    "preview": with_preview,
    "colour": lambda path: write(path, COLOURS[STACK // 255], photometric="rgb"),
    "colour planes": lambda path: write(
        path, np.moveaxis(COLOURS[STACK // 255], 3, 1), photometric="rgb", planarconfig="separate"
    ),
    "palette": lambda path: write(
        path, LABELS, colormap=np.tile([0, 65535, 65535, 0], (3, 64)).astype("u2")
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_of_a_stack(layout):
    LAYOUTS[layout]("a.tif")
    assert_shape("a.tif", STACK)


@pytest.mark.parametrize("orientation", range(10))
@pytest.mark.parametrize(
    ("name", "codec"), [("a.png", None), ("a.tif", "raw"), ("a.tif", "tiff_lzw")]
)
def test_orientations_agree_with_pillow(orientation, name, codec):
    turns = {2: 0, 3: 3, 4: 1, 5: 5, 6: 2, 7: 6, 8: 4}  # what undoes each, in Image.Transpose
    image, exif = Image.fromarray(PAGE), Image.Exif()
    exif[274] = orientation
    if orientation in turns:
        image = image.transpose(turns[orientation])
    if codec == "tiff_lzw" and orientation not in range(1, 9):
        del exif[274]  # libtiff will not write it
    image.save(name, exif=exif, compression=codec)
    assert_shape(name, PAGE)


def test_a_damaged_exif_block_is_ignored():
    Image.fromarray(PAGE).save("a.png", exif=b"Exif\0\0no TIFF header")
    assert_shape("a.png", PAGE)


@pytest.mark.parametrize(("axes", "named"), [("ZCYX", "2 channels"), ("TZYX", "2 time steps")])
def test_channels_and_times_are_not_depth(axes, named):
    imagej("a.tif", np.stack([STACK[::-1], STACK], int(axes == "ZCYX")), axes)
    with pytest.raises(InputError, match=f"{named}, which are not depth"):
        phifd.prepare("a.tif")
    assert_shape("a.tif", STACK, channel=1)


def test_more_channels_than_imagej_can_show_are_depth():
    write("a.tif", STACK, imagej=True)
    with pytest.warns(PhifdWarning, match="taken for depth"):
        assert_shape("a.tif", STACK)


def test_a_missing_codec_is_named():
    write("a.tif", PAGE)
    with tifffile.TiffFile("a.tif", mode="r+") as tiff:
        tiff.pages.first.tags["Compression"].overwrite(tifffile.COMPRESSION.JBIG)
    with pytest.raises(UnavailableError, match="codec for JBIG compression is missing"):
        phifd.prepare("a.tif")


def test_floats_of_both_signs_are_a_level_set():
    y, x = np.ix_(np.arange(30)[::-1] + 0.5, np.arange(40) + 0.5)
    write("a.tif", ((x - 22) ** 2 + (y - 14) ** 2 - 110).astype(np.float32))
    with pytest.warns(PhifdWarning, match="level set"):
        assert phifd.solve("a.tif", 4, spacing=1).at(22.5, 14.5) == pytest.approx(109.5, rel=1e-3)


def jpeg(path, tags):
    exif = Image.Exif()
    exif.update(tags)
    Image.fromarray(PAGE).save(path, exif=exif, quality=100)


def in_units(path, unit, zunit, depth):
    about = {"spacing": depth, "unit": unit, "zunit": zunit}
    imagej(path, STACK, "ZYX", resolution=(2, 1), about=about)


ANGSTROMS = {"PhysicalSizeX": 0.5, "PhysicalSizeY": 0.1, "PhysicalSizeZ": 1.5e-4}
ANGSTROMS |= {"PhysicalSizeXUnit": "Å", "PhysicalSizeYUnit": "nm"}
SPACINGS = {
    "exif.jpg": lambda path: jpeg(path, {282: 20, 283: 10, 296: 3}),
    "exif_in_inches.jpg": lambda path: jpeg(path, {282: 50.8, 283: 25.4}),
    "angstroms.tif": lambda path: in_units(path, r"\u00C5", "nm", 0.15),
    "microns.tif": lambda path: in_units(path, "microns", r"\u03BCm", 1.5),
    "angstroms.ome.tif": lambda path: write(path, STACK, metadata={"axes": "ZYX", **ANGSTROMS}),
    "imagej.tif": lambda path: imagej(
        path, STACK, "ZYX", resolution=(2, 1), about={"spacing": 1500, "unit": "um", "zunit": "nm"}
    ),
    "a.ome.tif": lambda path: write(
        path,
        STACK,
        metadata={"axes": "ZYX", "PhysicalSizeX": 0.5, "PhysicalSizeY": 1, "PhysicalSizeZ": 1.5},
    ),
    "plain.tif": lambda path: write(path, PAGE, resolution=(20, 10), resolutionunit="CENTIMETER"),
    "a.png": lambda path: Image.fromarray(PAGE).save(path, dpi=(50.8, 25.4)),
}


@pytest.mark.parametrize("name", SPACINGS)
def test_unequal_spacings_are_told_and_can_be_used(name):
    SPACINGS[name](name)
    with pytest.warns(PhifdWarning, match='unequal spacings, 0.5 × 1.*spacing="file"'):
        phifd.prepare(name)
    sides = [axis[-1] for axis in phifd.prepare(name, spacing="file").axes]
    assert sides == pytest.approx([8, 20, 18][: len(sides)])
    assert phifd.prepare(name, spacing=2).h == 2


def test_no_resolution_is_made_up():
    jpeg("a.jpg", {271: "a camera"})
    with pytest.raises(InputError, match="states no spacing"):
        phifd.prepare("a.jpg", spacing="file")
    Image.fromarray(PAGE).save("a.jpg", dpi=(254, 254))
    assert phifd.prepare("a.jpg", spacing="file").h == pytest.approx(0.1)


def test_units_that_cannot_be_compared_are_told():
    in_units("a.tif", "pixel", "nm", 3)
    with pytest.raises(InputError, match="1 pixel × 3 nm, whose units cannot be compared"):
        phifd.prepare("a.tif", spacing="file")
    with pytest.warns(PhifdWarning, match="taken as equal"):
        phifd.prepare("a.tif")
    assert phifd.prepare("a.tif", spacing=2).h == 2


def deep_png(samples, *more_chunks):
    """A 16-bit PNG, which Pillow cannot write. Each row has the filter Sub."""
    height, width, channels = samples.shape
    rows = samples.astype(">u2").view(np.uint8)
    filtered = np.diff(rows, axis=1, prepend=np.uint8(0)).reshape(height, -1)
    chunks = [
        b"IHDR" + struct.pack(">IIBB3x", width, height, 16, {2: 4, 3: 2, 4: 6}[channels]),
        *more_chunks,
        b"IDAT" + zlib.compress(np.insert(filtered, 0, 1, axis=1).tobytes()),
        b"IEND",
    ]
    packed = [struct.pack(f">I{len(c)}sI", len(c) - 4, c, zlib.crc32(c)) for c in chunks]
    (path := Path("deep.png")).write_bytes(b"\x89PNG\r\n\x1a\n" + b"".join(packed))
    return path


@pytest.mark.parametrize("channels", [2, 3, 4])
def test_all_16_bits_of_a_png_are_read(channels):
    samples = np.random.default_rng(0).integers(65536, size=(5, 7, channels))
    raster = read_raster([deep_png(samples)])
    np.testing.assert_array_equal(raster.stored[0], samples)
    assert raster.has_alpha == (channels != 3)


def test_the_colours_of_a_16_bit_png():
    labels = LABELS[5]
    samples = 257 * COLOURS[labels].astype(int)
    assert_shape(deep_png(samples), labels == 1, phase="#ff0000")
    assert_shape(deep_png(samples, b"tRNS" + b"\xff" * 6), labels, channel="alpha")
    faint = deep_png(np.dstack([labels, 0 * labels, 0 * labels]))
    assert_shape(faint, labels == 2, channel="red", phase=2)
    with pytest.raises(InputError, match="choose a channel"):
        phifd.prepare(faint, phase="#000000")


def test_phases_and_thresholds():
    labels = LABELS[5]
    Image.fromarray(labels).save("grey.png")
    Image.fromarray(COLOURS[labels]).save("colour.png")
    indexed = Image.fromarray(labels)
    indexed.putpalette(COLOURS.tobytes())
    indexed.save("palette.png")
    for source in ("grey.png", "palette.png", labels[::-1].T):
        assert_shape(source, labels == 1, phase=1)
        assert_shape(source, labels, phase=[1, 2])
    assert_shape("colour.png", labels == 2, phase="#0000FF")
    assert_shape("colour.png", labels == 1, channel="blue")
    assert_shape("colour.png", labels == 2, channel="red", threshold=10, flip=True)
    assert_shape("grey.png", labels == 2, threshold=1)


@pytest.mark.parametrize(
    ("source", "options", "cause"),
    [
        ("a.png", {"phase": "#00ff00"}, "there are #0000ff, #ff0000, #ffffff"),
        ("a.png", {"threshold": 9}, "needs a channel"),
        ("a.png", {"threshold": 300, "channel": 0}, "values run from 0 to 255"),
        ("a.png", {"channel": "alpha"}, "choose from 0 to 2, red, green, blue"),
        ("a.png", {"spacing": "file"}, "states no spacing"),
        (np.eye(2, 5), {}, "one row of x and y for each vertex"),
        (LABELS, {"phase": 3}, "there are 0, 1, 2"),
        (LABELS, {"phase": 1, "threshold": 1}, "either"),
        (LABELS, {"channel": 1}, "only for images"),
        ("disk", {"phase": 1}, "only for arrays and images"),
    ],
)
def test_bad_choices(source, options, cause):
    Image.fromarray(COLOURS[LABELS[5]]).save("a.png")
    with pytest.raises(InputError, match=cause):
        phifd.prepare(source, **options)


@pytest.mark.parametrize(
    ("save", "notice"),
    [
        (lambda: write("a.tif", LABELS), "that is labelled 2, not 0, 1; flip"),
        (lambda: write("a.tif", COLOURS[LABELS[5]]), "labelled #0000ff, #ff0000, not #ffffff"),
        (
            lambda: write("a.tif", STACK[4:7], photometric="rgb", planarconfig="separate"),
            "3 planes the colours of one image",
        ),
    ],
)
@pytest.mark.filterwarnings("ignore:the image has areas of middle tones")
def test_what_may_have_been_meant_otherwise_is_told(save, notice):
    save()
    with pytest.warns(PhifdWarning, match=notice):
        phifd.prepare("a.tif")


def test_a_few_transparent_pixels_decide_nothing_unless_they_are_all_there_is():
    pixels = np.dstack([~PAGE] * 3 + [np.full_like(PAGE, 255)])
    pixels[0, 0], pixels[5, 5, 3] = 0, 100
    Image.fromarray(pixels).save("a.png")
    assert_shape("a.png", PAGE)
    plate = np.full_like(pixels, 255)
    plate[9:11, 9:11] = 0
    Image.fromarray(plate).save("a.png")
    with pytest.warns(PhifdWarning, match="closed there"):
        assert_shape("a.png", plate[..., 3])


@pytest.fixture
def slices(tmp_path):
    (folder := tmp_path / "scan").mkdir()
    for i, page in enumerate(STACK):
        Image.fromarray(page if page.any() else page > 0).save(folder / f"z{i}.png")
    (folder / "._z1.png").touch()
    (folder / "notes.txt").touch()
    return sorted(folder.glob("z*"))


def test_slices_are_read_in_natural_order(slices):
    for source in ("scan", "scan/z*.png", slices, slices[0].parent, iter(slices)):
        assert_shape(source, STACK)
    assert read_raster(slices).labels().shape == (16, 20, 12)


def test_missing_and_odd_slices_are_told(slices):
    slices[7].unlink()
    with pytest.warns(PhifdWarning, match=r"after z4\.png; one may be missing"):
        phifd.prepare("scan")
    Image.fromarray(PAGE.T).save(slices[7])
    with pytest.raises(InputError, match=r"z5\.png: it has 20 × 16 pixels"):
        phifd.prepare("scan")


def test_the_command_takes_slices_and_choices(slices, capsys):
    words = ["solve", *map(str, slices), "-f", "1", "--phase", "255", "--channel", "red"]
    assert cli.main(words) == 0
    assert "16 x 20 x 12 nodes" in capsys.readouterr().out
    assert cli.main(["solve", "scan", "-f", "1", "-o", "scan/z3.png"]) == 2
    SPACINGS["a.png"]("a.png")
    assert cli.main(["solve", "a.png", "-f", "1", "--spacing", "file", "--threshold", "9"]) == 0
    assert "[0, 8] x [0, 20]" in capsys.readouterr().out
