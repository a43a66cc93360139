"""TIFF images and stacks, through tifffile, with the axes and spacings that they state."""

import logging
import math
import os
import re
import struct
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import tifffile
from PIL import Image

from phifd.errors import InputError, UnavailableError, warn
from phifd.shapes.formats.limits import check_entries, check_mask
from phifd.shapes.formats.raster import Length, Raster, Values
from phifd.shapes.shape import format_shape

_UNNAMED = "IQ"  # tifffile's letters for an axis of which the file says nothing
_AXIS_NAMES = {"C": "channels", "S": "channels", "T": "time steps"}
_MAX_CHANNELS = 7  # that ImageJ can show together
_ORIENTATION, _X_RESOLUTION = 274, 282
_MM = {tifffile.RESUNIT.INCH: 25.4, tifffile.RESUNIT.CENTIMETER: 10}

# What tifffile would print of a damaged file is found below, and raised as one error.
logging.getLogger("tifffile").addHandler(logging.NullHandler())

Series = Any  # tifffile's pages that make up one array


def read_tiff(path: Path) -> Raster:
    with tifffile.TiffFile(path) as tiff:
        _check_whole(tiff)
        parts = _without_previews(list(tiff.series))
        first = parts[0].keyframe
        check_entries([sum(part.size for part in parts) // first.samplesperpixel])
        sides = zip(parts[0].axes, parts[0].shape, strict=True)
        check_mask([size for axis, size in sides if axis in f"XYZ{_UNNAMED}"][::-1])
        arranged = (_arranged(part, _decoded(part, path)) for part in parts)
        blocks, separate = zip(*arranged, strict=True)
        if len({block.shape[1:] for block in blocks}) > 1:
            raise InputError("the pages of the stack differ in size or in their channels")
        if len(parts) > 1 and tiff.is_ome:
            raise InputError(f"it holds {len(parts)} separate images; save the one that you mean")
        stored = blocks[0] if len(blocks) == 1 else _in_page_order(parts, np.concatenate(blocks))
        has_alpha = bool(first.extrasamples) and first.extrasamples[-1] != 0
        indexed = first.photometric == tifffile.PHOTOMETRIC.PALETTE and stored.shape[-1] == 1
        palette = _palette(first.colormap) if indexed and first.colormap is not None else None
        raster = Raster(stored, has_alpha, palette, separate[0])
        with suppress(ArithmeticError, LookupError, SyntaxError, TypeError, ValueError):
            spacing = _spacing(tiff, first)  # A damaged entry states no spacing.
            if all(0 < step.value < math.inf for step in spacing):
                raster = replace(raster, spacing=spacing)
        return raster.upright(first.tags.valueof(_ORIENTATION))


def _check_whole(tiff: tifffile.TiffFile) -> None:
    """Refuse a truncated file, of which tifffile would read a part and fill the rest with zeros."""
    planes = sum(part.size // part.keyframe.size for part in tiff.series)
    pages: list[Any] = [page for part in tiff.series if part.dataoffset is None for page in part]
    if (
        not _ifd_chain_ends(tiff)
        or planes < (tiff.imagej_metadata or {}).get("images", 1)
        or any(page is None for page in pages)
        or sum(part.size for part in tiff.series) < _declared_entries(tiff)
    ):
        raise InputError("the file is truncated: pages are missing")
    for page in pages:
        ends = np.add(page.dataoffsets, page.databytecounts)
        if not ends.size or ends.max() > page.parent.filehandle.size:
            raise InputError("the file is truncated: pixels are missing")


def _ifd_chain_ends(tiff: tifffile.TiffFile) -> bool:
    """Whether the last image file directory (IFD) that was found links to no further one."""
    handle, layout = tiff.filehandle, tiff.tiff
    handle.seek(tiff.pages[len(tiff.pages) - 1].offset)
    (tags,) = struct.unpack(layout.tagnoformat, handle.read(layout.tagnosize))
    handle.seek(tags * layout.tagsize, os.SEEK_CUR)
    # A link that is cut off can lead into blank pixels, which read as a page without tags.
    return tags > 0 and handle.read(layout.offsetsize) == bytes(layout.offsetsize)


def _declared_entries(tiff: tifffile.TiffFile) -> int:
    """The entries that a file written by tifffile says it has."""
    return sum(math.prod(about["shape"]) for about in tiff.shaped_metadata or ())


def _without_previews(series: list[Series]) -> list[Series]:
    """Drop previews: pages marked as such, or a lone one of at most a quarter of the area."""
    parts = [s for s in series if not (s.keyframe.is_reduced or s.keyframe.is_mask)] or series
    areas = [part.keyframe.imagewidth * part.keyframe.imagelength for part in parts]
    small = [part for part, area in zip(parts, areas, strict=True) if 4 * area <= max(areas)]
    if len(small) == 1 and small[0].size == small[0].keyframe.size:
        page = small[0].keyframe
        size = format_shape([page.imagewidth, page.imagelength])
        warn(f"a page of only {size} pixels is taken for a preview, and left out")
        return [part for part in parts if part is not small[0]]
    return parts


def _decoded(series: Series, path: Path) -> Values:
    page = series.keyframe
    if page.compression not in tifffile.TIFF.DECOMPRESSORS:
        codec = f"{getattr(page.compression, 'name', page.compression)} compression"
    else:
        try:
            return series.asarray()
        except (ImportError, NotImplementedError, ValueError) as error:
            if not isinstance(error, ImportError) and "imagecodecs" not in str(error):
                raise
            codec = (
                f"{page.compression.name} compression of {page.bitspersample}-bit numbers "
                f"with predictor {int(page.predictor)}"
            )
    with suppress(OSError, SyntaxError, ValueError):
        return _decoded_by_pillow(series, path)
    raise UnavailableError(
        f"{path}: the codec for {codec} is missing; pip install imagecodecs, or save the file "
        "uncompressed"
    )


def _decoded_by_pillow(series: Series, path: Path) -> Values:
    """Decode with Pillow, which has common codecs such as LZW, but only for some number types."""
    first, planes = series.keyframe, []
    trusted = "?BH" if series.parent.byteorder == ">" else "?BHhif"
    if first.dtype.char not in trusted or first.bitspersample in (2, 4):
        raise ValueError("Pillow would alter these numbers")
    # Given a path, Pillow maps the file into memory, and then garbles a rotated image.
    with path.open("rb") as stream, Image.open(stream, formats=["TIFF"]) as image:
        for page in series:
            image.seek(page.index)
            plane = Raster(np.atleast_3d(np.asarray(image))[None])
            # Pillow turns a page upright and shows white as the largest value. Both are undone.
            turn = first.tags.valueof(_ORIENTATION)
            values = plane.upright({6: 8, 8: 6}.get(turn, turn)).stored[0]
            if image.mode == "1":
                values = values.view(np.uint8) != 0
            if first.photometric == tifffile.PHOTOMETRIC.MINISWHITE and image.mode in ("1", "L"):
                values = ~values
            planes.append(np.moveaxis(values, -1, 0) if first.axes[0] == "S" else values)
    return np.reshape(planes, series.shape)


def _arranged(series: Series, values: Values) -> tuple[Values, str]:
    """The values indexed [page, row, column, channel], and what the channels are if not colours."""
    axes = [a for a, size in zip(series.axes, values.shape, strict=True) if size > 1 or a in "YX"]
    sizes = [n for a, n in zip(series.axes, values.shape, strict=True) if n > 1 or a in "YX"]
    if axes == [*"CYX"] and sizes[0] > _MAX_CHANNELS and series.kind == "imagej":
        warn(f"the file calls its {sizes[0]} pages channels; so many are taken for depth")
        axes[0] = "Z"
    if axes == [*"SYX"] and series.kind == "shaped":
        warn(
            f"the file calls its {sizes[0]} planes the colours of one image; if they are slices, "
            'give tifffile photometric="minisblack" when you save them'
        )
    depth = [i for i, a in enumerate(axes) if a in ("Z" if "Z" in axes else _UNNAMED)]
    if len(depth) > 1:
        raise InputError(
            f"the file does not say which axis of its {format_shape(sizes)} array is depth"
        )
    space = [*depth, axes.index("Y"), axes.index("X")]
    others = [i for i in range(len(axes)) if i not in space]
    values = values.reshape(sizes).transpose(*space, *others)
    page = series.keyframe
    in_colour = page.photometric > tifffile.PHOTOMETRIC.MINISBLACK or any(page.extrasamples)
    separate = [i for i in others if axes[i] != "S" or not in_colour]
    words = " × ".join(f"{sizes[i]} {_AXIS_NAMES.get(axes[i], 'images')}" for i in separate)
    pages = sizes[depth[0]] if depth else 1
    return values.reshape(pages, sizes[space[-2]], sizes[space[-1]], -1), words


def _in_page_order(parts: list[Series], stored: Values) -> Values:
    """Restore the order of the pages, which tifffile groups by their encoding."""
    if len({part.dtype for part in parts}) > 1:
        raise InputError("the pages of the stack differ in their number type")
    places = [page.index for part in parts for page in part]
    return stored[np.argsort(places)] if len(places) == len(stored) else stored


def _palette(colormap: Values) -> Values:
    """The colour map in 8 bits a channel. Most writers store it in 16."""
    return (colormap.T >> (8 if colormap.max() > 255 else 0)).astype(np.uint8)


def _spacing(tiff: tifffile.TiffFile, page: Any) -> tuple[Length, ...]:
    """The size of a voxel by the OME or ImageJ description, or else by the resolution tags."""
    if tiff.ome_metadata:
        about = ElementTree.fromstring(tiff.ome_metadata).findall(".//{*}Pixels")[0].attrib
        keys = [key for key in map("PhysicalSize{}".format, "XYZ") if key in about]
        if keys[:2] == ["PhysicalSizeX", "PhysicalSizeY"]:
            return tuple(Length(float(about[key]), about.get(f"{key}Unit", "µm")) for key in keys)
    steps = [1 / density for density in page.resolution]
    imagej: dict[str, Any] = tiff.imagej_metadata or {}
    if "unit" in imagej or "spacing" in imagej:
        depth = abs(float(imagej.get("spacing", 1)))  # ImageJ leaves out a spacing of 1.
        units = [imagej.get(f"{axis}unit", imagej.get("unit", "")) for axis in ("", "y", "z")]
        return tuple(map(Length, [*steps, depth], map(_unescaped, units)))
    if _X_RESOLUTION in page.tags and page.resolutionunit in _MM:
        return tuple(Length(_MM[page.resolutionunit] * step, "mm") for step in steps)
    return () if steps == [1, 1] else tuple(Length(step, "") for step in steps)


def _unescaped(unit: object) -> str:
    """Decode the Java escapes in which ImageJ writes µ and Å."""
    return re.sub(r"\\u([0-9a-fA-F]{4})", lambda code: chr(int(code[1], 16)), str(unit))
