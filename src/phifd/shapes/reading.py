"""`read_shape`, which tells the kinds of geometry apart and passes each to its reader."""

import numbers
import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from phifd.errors import InputError, UnavailableError, error_context, unknown, warn
from phifd.expressions.csg import level_set
from phifd.expressions.formula import AXES, Formula
from phifd.expressions.spelling import MODULE
from phifd.geometry import Field
from phifd.plugins import missing
from phifd.problem import case
from phifd.problem.case.audit import audit
from phifd.shapes.formats import npy
from phifd.shapes.formats.limits import MAX_SURFACE_BYTES, reading
from phifd.shapes.formats.raster import Values
from phifd.shapes.functions import as_function, dimension
from phifd.shapes.masks import Selection
from phifd.shapes.polytopes.polygons import as_rings, from_polygons
from phifd.shapes.samples import SampleReader, as_array
from phifd.shapes.shape import Placement, Shape, format_shape
from phifd.shapes.shape_file import ShapeFile, read_geometry

IMAGES = (".png", ".tif", ".tiff", ".jpg", ".jpeg", ".bmp")
SURFACES = (".stl", ".obj", ".ply", ".off")
POLYGONS = (".txt", ".csv", ".tsv", ".dat", ".xy")
SUFFIXES = (".toml", ".npy", ".npz", *IMAGES, *SURFACES, *POLYGONS)
_BRIGHT = 64  # a picture in bytes has a larger value, and an array of labels seldom does


def read_shape(
    source: object, placement: Placement, flip: bool = False, selection: Selection | None = None
) -> Shape:
    """The shape that the first argument of `phifd.solve` describes. See docs/solve/shapes.md.

    Parameters
    ----------
    source : a path or several, a case or its name, an expression, a number, a function or an array
    placement : the box, or the spacing and origin of the samples
    flip : whether to swap inside and outside
    selection : which entries of an image or array are the shape
    """
    selection = selection or Selection()
    if isinstance(source, case.Case):
        selection.refuse()
        shape = _from_case(source, placement)
        return shape.flipped() if flip else shape
    if isinstance(source, Iterator):  # such as folder.glob("*.png"), or zip(xs, ys)
        source = list(source)
    if paths := image_files(source):
        from phifd.shapes.formats.slices import in_order
        from phifd.shapes.image import from_image

        paths = in_order(paths, listed=isinstance(source, list | tuple))
        return from_image(paths, placement, flip, selection)
    selection.refuse("channel")
    path = as_path(source)
    if path and path.suffix.lower() in (".npy", ".npz"):
        values, placement = _stored_array(path, placement)
        with error_context(path):
            return _from_array(values, placement, flip, selection)
    if not (path or callable(source) or isinstance(source, str | numbers.Real)):
        with error_context("φ"):
            return _from_array(source, placement, flip, selection)
    selection.refuse()
    shape = _from_file(path, placement) if path else _from_text_or_function(source, placement)
    return shape.flipped() if flip else shape


def load_case(
    reference: str, define: Mapping[str, object] | None = None, member: int | None = None
) -> case.Case:
    """`problem.case.load_case`, for any case: also one that takes its shape from a file."""

    def read(path: Path, keys: dict[str, Any]) -> case.Geometry:
        return read_geometry(read_shape, path, image_files(path), keys)

    return case.load_case(reference, define, member, read)


def image_files(source: object) -> list[Path]:
    """The image, or the slices of a list, a folder or a pattern such as scan/*.png; else none."""
    if isinstance(source, list | tuple):
        if not source or not all(isinstance(item, str | os.PathLike) for item in source):
            return []
        paths = [Path(item).expanduser() for item in source]
        if others := [path for path in paths if path.suffix.lower() not in IMAGES]:
            raise InputError(
                f"several inputs must be the slices of a stack, but {others[0]} is no image; "
                "an expression needs quotes"
            )
    elif folder := _as_folder(source):
        # Names that begin with a dot are the system's own, such as macOS's ._ files.
        paths = [p for p in folder.glob("[!.]*") if p.suffix.lower() in IMAGES and p.is_file()]
        if not paths:
            raise InputError(f"{folder}: the folder holds no images ({' '.join(IMAGES)})")
    elif (path := as_path(source)) and path.suffix.lower() in IMAGES:
        matches = [] if path.exists() else path.parent.glob(path.name)
        paths = [match for match in matches if not match.name.startswith(".")] or [path]
    else:
        return []
    return paths


def as_path(source: object) -> Path | None:
    """`source` if it names a file: it has a suffix, and is no expression such as np.pi."""
    if isinstance(source, os.PathLike) or (
        isinstance(source, str)
        and re.search(r"\.[a-zA-Z]{2}\w*$", source)
        and (source.lower().endswith(SUFFIXES) or not re.search(rf"{MODULE}\w+$", source))
    ):
        return Path(source).expanduser()
    return None


def _as_folder(source: object) -> Path | None:
    """`source` if it names a folder, and is not also a case's name or a coordinate."""
    if not isinstance(source, str | os.PathLike) or source in ("", *AXES):
        return None
    try:
        folder = Path(source).expanduser()
        is_folder = folder.is_dir()
    except (OSError, RuntimeError):  # a long expression, or one that begins with ~
        return None
    return folder if is_folder and source not in case.catalogue() else None


def _from_text_or_function(source: object, placement: Placement) -> Shape:
    if isinstance(source, str) and source in case.catalogue():
        return _from_case(_audited(source), placement)
    if isinstance(source, str) and re.fullmatch(r"[a-z_]{2,}", source):
        raise unknown("case", source, case.catalogue())
    if isinstance(source, str) and re.fullmatch(r"[\w./-]+/", source):
        raise InputError(f"{source}: no such folder")
    box = placement.box_or([(0, 1)] * dimension(source))
    function = as_function("φ", source, len(box))
    exact = level_set(function, box) if isinstance(function, Formula) else function
    phi = Field("φ", exact)
    return Shape(box, lambda grid: phi, exact=exact)


def _from_file(path: Path, placement: Placement) -> Shape:
    suffix = path.suffix.lower()
    if suffix == ".toml":
        return _from_case(_audited(str(path)), placement)
    if suffix in POLYGONS:
        from phifd.shapes.formats.vertex_table import read_vertex_table

        with reading(path, MAX_SURFACE_BYTES):
            rings = read_vertex_table(path.read_bytes())
        with error_context(path):
            return from_polygons(rings, placement)
    if suffix in SURFACES:
        if reason := missing(("igl", "trimesh")):
            hint = "in a clone, pip install '.[stl]'"
            raise UnavailableError(f"reading {path.name} {reason}: {hint}")
        from phifd.shapes.polytopes.surfaces import from_surface

        return from_surface(path, placement)
    if not suffix and not path.exists():
        raise InputError(f"{path}: no such file or folder")
    raise InputError(f"{path}: unknown kind of file; phifd reads {' '.join(SUFFIXES)}")


def _from_array(source: object, placement: Placement, flip: bool, selection: Selection) -> Shape:
    """The shape in an array: of vertices, a level set, a mask, or values that select a mask."""
    rings = None if _is_mask(source, selection) else as_rings(source)
    if rings is not None:
        selection.refuse()
        shape = from_polygons(rings, placement)
        return shape.flipped() if flip else shape
    values = as_array(source)
    rows = "a polygon has one row of x and y for each vertex"
    if values.ndim == 2 and len(values) == 2 and not _is_mask(values, selection):
        raise InputError(f"two rows are too few for a level set, and {rows}")
    if values.ndim == 2 and values.shape[1] == 3 and values.dtype != bool:
        warn(f"the array of three columns is taken for values on a grid; {rows}, without z")
    if _looks_like_colours(values) and np.size(np.array(placement.spacing, dtype=object)) != 3:
        warn(
            f"the array of {format_shape(values.shape)} is taken for a volume of "
            f"{values.shape[2]} slices; if it is a colour image, give its file, or one channel as "
            "image[::-1, :, 0].T; if it is a volume, give three spacings"
        )
    return SampleReader(placement, flip, selection).shape(values)


def _is_mask(source: object, selection: Selection) -> bool:
    """Whether an array is known to be a mask, though an axis of two entries suggests vertices."""
    if not isinstance(source, np.ndarray):
        return False
    if source.dtype == bool:
        return True
    if source.ndim != 3 or source.shape[2] != 2:
        return False
    # Coordinates with only two values could make no polygon with more than four corners.
    few = source.shape[1] > 5 and len(np.unique(source)) <= 2
    return few or selection.makes_mask or selection.voxels


def _looks_like_colours(values: Values) -> bool:
    """Whether it is indexed [row, column, channel], and holds bytes or fractions of 1."""
    if values.ndim != 3 or values.shape[2] not in (3, 4) or min(values.shape[:2]) <= 4:
        return False
    brightest = values.max() <= 1 if values.dtype.kind == "f" else values.max() >= _BRIGHT
    return bool(brightest and values.min() >= 0)


def _audited(reference: str) -> case.Case:
    found = load_case(reference)
    audit(found)
    return found


def _from_case(found: case.Case, placement: Placement) -> Shape:
    if isinstance(found.phi, ShapeFile) and all(v is None for v in vars(placement).values()):
        own = found.phi.shape
        corners = tuple(point for point in found.corner_points if point not in own.corners)
        return replace(own, case=replace(found, corner_points=corners))
    box = placement.box_or(found.box)
    if len(box) != found.dim:
        raise InputError(f"the box is {len(box)}D, but the case {found.name} is {found.dim}D")
    return Shape(box, lambda grid: found.phi, case=found, exact=found.phi)


def _stored_array(path: Path, placement: Placement) -> tuple[object, Placement]:
    """The array in a NumPy file, and the placement completed by the file's."""
    if path.suffix.lower() == ".npy":
        return npy.read_npy(path), placement
    names = npy.names_in(path)
    arrays = [name for name in names if name not in ("box", "spacing", "origin")]
    chosen = [name for name in arrays if name in ("phi", "mask")] or arrays
    if len(chosen) != 1:
        raise InputError(f"{path}: expected one array named phi or mask, got {names!r:.100}")
    values = npy.read_npz(path, chosen[0])
    stored = {name: npy.read_npz(path, name).tolist() for name in names if name not in arrays}
    ignored = [name for name in arrays if name not in chosen]
    if ignored and not stored and all(v is None for v in vars(placement).values()):
        raise InputError(
            f"{path}: it has no spacing or box, and {min(ignored)!r} is not "
            "read; store or give the spacing"
        )
    return values, placement.with_defaults(Placement(**stored))
