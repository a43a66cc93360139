"""The file from which a case takes its shape, as a level set that holds on any grid."""

import functools
import json
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from phifd._util import files
from phifd._util.arrays import Box, Floats
from phifd.errors import InputError
from phifd.geometry.field import Function
from phifd.geometry.level_set import without_walls
from phifd.problem.case import Geometry, load_case
from phifd.shapes.clip_to_box import locate
from phifd.shapes.masks import Selection
from phifd.shapes.shape import Placement, Shape, box_around

_MARGIN = 0.1  # of the shape's size: room for stencils and shifts, from about n = 12
_PROBE_N = 32  # of the grid that tells whether a shape with no grid of its own reaches its box
_ROUNDING = 2e-6  # of a surface's size: this near it, single precision may give the wrong side


@dataclass(frozen=True)
class ShapeFile:
    """φ of the shape in a file. It pickles as the file's name, and a process reads the file once.

    Parameters
    ----------
    read : `read_shape`
    keys : the keywords of `phifd.solve` that place and select the shape, as JSON
    digest : of the contents, so that a file is read again once it has changed
    """

    read: Callable[..., Shape]
    path: Path
    keys: str
    digest: str

    def __call__(self, *point: Floats) -> Floats:
        return _load(self).phi(*point)

    @property
    def shape(self) -> Shape:
        """The shape as `phifd.solve` takes it from the file, with its own grid and voxels."""
        return _load(self).shape


def read_geometry(
    read: Callable[..., Shape], path: Path, slices: list[Path], keys: dict[str, Any]
) -> Geometry:
    """What a case needs to know of the shape at `path`, which may stand for several `slices`."""
    paths = sorted(slices) or [path]
    try:
        digest = files.digest([[p.name for p in paths], files.digest_of(paths)])
    except OSError as error:
        raise InputError(f"cannot read {error.filename}: {error.strerror}") from None
    if path.suffix.lower() == ".toml":
        load_case(str(path))  # This refuses a case that names a file too, so no circle can form.
    phi = ShapeFile(read, path, json.dumps(keys, sort_keys=True, default=str), digest)
    loaded = _load(phi)
    corners = loaded.shape.corners
    return Geometry(phi, loaded.box, loaded.faces, corners, tuple(paths), [digest, phi.keys])


@dataclass(frozen=True)
class _Loaded:
    shape: Shape
    phi: Function
    box: Box  # that grids span
    faces: Box  # the box whose sides are called xmin and so on


@functools.lru_cache(maxsize=8)
def _load(file: ShapeFile) -> _Loaded:
    """Read the file. Benchmark grids are not padded, so a box that may be tight gets a margin."""
    keys = json.loads(file.keys)
    placement = Placement(*map(keys.get, ("box", "spacing", "origin")))
    selection = Selection(
        keys.get("channel"), keys.get("phase"), keys.get("threshold"), keys["voxels"]
    )
    shape = file.read(file.path, placement, keys["flip"], selection)
    if shape.walled and keys["names_a_face"]:
        shape = shape.walled()
    grid = shape.native or shape.grid(_PROBE_N)
    open_phi = shape.exact or shape.level_set(grid)
    if shape.exact and not shape.case and grid.dim == 3:
        open_phi = _without_jump(open_phi, _ROUNDING * np.ptp(shape.box, axis=1).max())
    if shape.walled and placement.box is None:
        return _Loaded(shape, open_phi, _with_margin(shape.box), shape.box)

    domain = locate(replace(shape, level_set=lambda _: open_phi), grid)
    if without_walls(domain)[0] is not domain.phi:
        return _Loaded(shape, domain.phi.function, _with_margin(shape.box), shape.box)  # type: ignore[arg-type]
    return _Loaded(shape, open_phi, shape.box, shape.box)


def _without_jump(distance: Function, width: float) -> Function:
    """The signed distance, scaled to nearly 0 within `width` of the surface.

    Its sign changes slightly off the surface, where data such as g = u(1 + φ) must still equal u.
    """

    def phi(*point: Floats) -> Floats:
        values = distance(*point)
        return np.where(np.abs(values) < width, values * 1e-6, values)

    return phi


def _with_margin(box: Box) -> Box:
    return [(float(low), float(high)) for low, high in box_around(np.transpose(box), _MARGIN)]
