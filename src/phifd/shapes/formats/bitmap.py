"""PNG, JPEG and BMP files, through Pillow."""

from contextlib import suppress
from pathlib import Path

import numpy as np
from PIL import ExifTags, Image

from phifd.errors import InputError, warn
from phifd.shapes.formats.limits import MAX_ENTRIES, check_entries, check_mask
from phifd.shapes.formats.raster import Raster

_MM_PER_INCH = 25.4


def read_bitmap(path: Path) -> Raster:
    try:
        with Image.open(path, formats=("PNG", "JPEG", "BMP")) as image:
            check_entries(image.size)
            check_mask(image.size)
            if image.format == "PNG" and getattr(image, "is_animated", False):
                warn(f"only the first frame of {path.name} is read; save a stack as a TIFF")
            image.load()
            return _raster(image).upright(_orientation(image))
    except Image.DecompressionBombError:
        raise InputError(f"it has more pixels than the limit of {MAX_ENTRIES:,}") from None


def _raster(image: Image.Image) -> Raster:
    spacing, unit = _spacing(image)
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
    return Raster(stored, has_alpha, palette, spacing=spacing, unit=unit)


def _orientation(image: Image.Image) -> object:
    with suppress(Exception):  # A damaged EXIF block says nothing about the pixels.
        return image.getexif().get(ExifTags.Base.Orientation)
    return None


def _spacing(image: Image.Image) -> tuple[tuple[float, ...], str]:
    for key, length, unit in (("dpi", _MM_PER_INCH, "mm"), ("aspect", 1, "")):
        densities = [float(density) for density in image.info.get(key, ())]
        if densities and all(0 < density < np.inf for density in densities):
            return tuple(length / density for density in densities), unit
    return (), ""
