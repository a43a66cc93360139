"""PNG, JPEG and BMP files, through Pillow."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from PIL import ExifTags, Image

from phifd.errors import InputError, warn
from phifd.shapes.formats.limits import MAX_ENTRIES, check_entries, check_mask
from phifd.shapes.formats.raster import Length, Raster

_INCH, _CENTIMETRE = 2, 3  # values of EXIF's ResolutionUnit
_MM = {_INCH: 25.4, _CENTIMETRE: 10}
# By Pillow's raw mode for a 16-bit PNG in colour or with alpha: other raw modes, which together
# yield both bytes of each sample.
_BYTES_OF = {
    "RGB;16B": ("RGB;16B", "RGB;16L"),
    "RGBA;16B": ("RGBA;16B", "RGBA;16L"),
    "LA;16B": ("RGBA",),
}


def read_bitmap(path: Path) -> Raster:
    try:
        with Image.open(path, formats=("PNG", "JPEG", "BMP")) as image:
            check_entries(image.size)
            check_mask(image.size)
            if image.format == "PNG" and getattr(image, "is_animated", False):
                warn(f"only the first frame of {path.name} is read; save a stack as a TIFF")
            raw_mode = image.tile[0][3] if image.format == "PNG" else None
            image.load()
            if raw_mode in _BYTES_OF:
                raster = _deep_raster(path, str(raw_mode), image.info.get("transparency"))
            else:
                raster = _raster(image)
            exif = _exif(image)
            raster = replace(raster, spacing=_spacing(image, exif))
            return raster.upright(exif.get(ExifTags.Base.Orientation))
    except Image.DecompressionBombError:
        raise InputError(f"it has more pixels than the limit of {MAX_ENTRIES:,}") from None


def _raster(image: Image.Image) -> Raster:
    numeric = image.mode[0] in "IF"
    has_alpha = image.has_transparency_data and not numeric
    colours, palette = "RGBA" if has_alpha else "RGB", None
    if image.mode == "P":
        swatch = image.crop((0, 0, 256, 1))  # It has the image's palette and transparency.
        swatch.frombytes(bytes(range(256)))
        palette = np.asarray(swatch.convert(colours))[0]
    elif has_alpha or not (numeric or image.mode in ("1", "L")):
        image = image.convert(colours)
    stored = np.atleast_3d(np.asarray(image))[None]
    if stored.dtype == bool:
        stored = stored.view(np.uint8) != 0  # Pillow's true is the byte 255.
    return Raster(stored, has_alpha, palette)


def _deep_raster(path: Path, raw_mode: str, clear_colour: tuple[int, ...] | None) -> Raster:
    """All 16 bits of a PNG in colour or with alpha. Left to itself, Pillow keeps the upper 8."""
    planes = []
    for mode in _BYTES_OF[raw_mode]:
        with Image.open(path, formats=["PNG"]) as image:
            tile: Any = image.tile[0]  # a plain tuple before Pillow 11
            image.tile = [getattr(tile, "_make", tuple)((*tile[:3], mode))]  # type: ignore[list-item]
            planes.append(np.asarray(image))
    pairs = np.stack(planes, axis=-1).reshape(1, *planes[0].shape[:2], -1)
    stored = pairs.view(">u2").astype(np.uint16)
    if raw_mode == "RGB;16B" and clear_colour:
        opaque = (stored != clear_colour).any(axis=-1, keepdims=True)
        stored = np.concatenate([stored, opaque * np.uint16(65535)], axis=-1)
    return Raster(stored, has_alpha=stored.shape[-1] != 3)


def _exif(image: Image.Image) -> dict[int, Any]:
    with suppress(Exception):  # A damaged EXIF block says nothing about the pixels.
        return dict(image.getexif())
    return {}


def _spacing(image: Image.Image, exif: dict[int, Any]) -> tuple[Length, ...]:
    """The size of a pixel by the file's header, or else by its EXIF block, or else its aspect.

    For a JPEG whose header has no unit, Pillow's own `dpi` is made up: it is EXIF's resolution
    along x for both axes, or else 72.
    """
    info, tags = image.info, ExifTags.Base
    made_up = image.format in ("JPEG", "MPO") and info.get("jfif_unit") not in (1, 2)
    jfif = info.get("jfif_density", ())
    # Each statement is pixels per unit along x and y, and the unit in millimetres if it has one.
    statements: list[tuple[Any, float | None]] = [
        (() if made_up else info.get("dpi", ()), _MM[_INCH]),
        (
            (exif.get(tags.XResolution), exif.get(tags.YResolution)),
            _MM.get(exif.get(tags.ResolutionUnit, _INCH)),
        ),
        (info.get("aspect", jfif), None),
    ]
    for densities, millimetres in statements:
        with suppress(ArithmeticError, TypeError, ValueError):  # It is absent or damaged.
            x, y = map(float, densities)
            if not (0 < x < np.inf and 0 < y < np.inf):
                continue
            if millimetres:
                return Length(millimetres / x, "mm"), Length(millimetres / y, "mm")
            if x != y or "aspect" in info:
                return Length(1 / x, ""), Length(1 / y, "")
    return ()
