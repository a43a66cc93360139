"""The pixels of one image file, or of a stack that has a file for each slice."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from phifd.errors import InputError, error_context, warn
from phifd.shapes.formats.bitmap import read_bitmap
from phifd.shapes.formats.limits import check_entries, check_mask, reading
from phifd.shapes.formats.raster import Raster
from phifd.shapes.formats.tiff import read_tiff
from phifd.shapes.shape import format_shape


def read_raster(paths: Sequence[Path]) -> Raster:
    """One image, or several as slices from z = 0 upwards."""
    first = _read(paths[0])
    if len(paths) == 1:
        return first
    size = first.size
    check_entries([*size, len(paths)])
    check_mask([*size, len(paths)])
    slices = [first, *map(_read, paths[1:])]
    for path, raster in zip(paths, slices, strict=True):
        with error_context(path):
            if raster.dim == 3:
                raise InputError(f"a slice must be one image, not {len(raster.stored)} pages")
            if raster.size != size:
                raise InputError(
                    f"it has {format_shape(raster.size)} pixels, "
                    f"but {paths[0].name} has {format_shape(size)}"
                )
    if len(set(map(_encoding, slices))) > 1:
        slices = [_as_rgba(raster, path) for path, raster in zip(paths, slices, strict=True)]
    stored = np.concatenate([raster.stored for raster in slices])
    return replace(slices[0], stored=stored, spacing=first.spacing[:2])


def in_order(paths: Sequence[Path], *, listed: bool) -> list[Path]:
    """Slices in natural order, 2 before 10. A list of unrelated names keeps its own order."""
    parts = {path: re.split(r"(\d+)", str(path.with_suffix("")).lower()) for path in paths}
    numbers = {path: [int(word) for word in parts[path][1::2]] for path in paths}
    series = len({tuple(words[::2]) for words in parts.values()}) == 1
    if (listed and not series) or len(parts) < len(paths):
        return list(paths)
    ordered = sorted(paths, key=lambda p: [int(w) if w.isdecimal() else w for w in parts[p]])
    span = f"from {ordered[0].name} to {ordered[-1].name}"
    if not series:
        warn(f"the slices are not one numbered series; all {len(paths)} are stacked, {span}")
    elif len(paths) > 2:
        steps = np.diff(np.array([numbers[path] for path in ordered], dtype=object), axis=0)
        uneven = (steps != steps[0]).any(axis=1)
        if uneven.any():
            after = ordered[uneven.argmax()].name
            warn(f"the slices' numbers change their step after {after}; one may be missing")
    return ordered


def _read(path: Path) -> Raster:
    with reading(path):
        with path.open("rb") as stream:
            is_tiff = stream.read(2) in (b"II", b"MM")
        return read_tiff(path) if is_tiff else read_bitmap(path)


def _encoding(raster: Raster) -> object:
    palette = None if raster.palette is None else raster.palette.tobytes()
    return raster.stored.dtype, raster.stored.shape[-1], raster.has_alpha, palette


def _as_rgba(raster: Raster, path: Path) -> Raster:
    """Some programs save each slice in the smallest encoding that holds it."""
    raster = raster.without_palette()
    stored, colours = raster.stored, raster.colour_count
    stored = stored * np.uint8(255) if stored.dtype == bool else stored
    if stored.dtype != np.uint8 or raster.separate or colours not in (1, 3):
        raise InputError(f"{path}: the slices differ in their number type or their channels")
    rgba = np.full((*stored.shape[:-1], 4), 255, np.uint8)
    rgba[..., :3] = stored[..., :colours]
    if raster.has_alpha:
        rgba[..., 3] = stored[..., -1]
    return replace(raster, stored=rgba, has_alpha=True)
