"""The reader for `build_problem` of the data that come from Python and the command line."""

import numbers
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from phifd._util.arrays import Bools, Floats, nearest_known
from phifd.errors import InputError, error_context, warn
from phifd.expressions import parser
from phifd.expressions.formula import Formula
from phifd.geometry import Field, Grid, Nodal
from phifd.geometry.field import Function
from phifd.geometry.reconstruction.extension import extended
from phifd.problem.boundary_conditions import Where
from phifd.problem.build import Reader
from phifd.problem.places import FACES, NOWHERE, AnyOf, listed, parse_where
from phifd.problem.reaction import Reaction
from phifd.problem.survey import survey
from phifd.shapes import Placement, Shape, Voxels, read_shape
from phifd.shapes.clip_to_box import Padded
from phifd.shapes.formats.npy import read_npy
from phifd.shapes.functions import as_function, as_reaction
from phifd.shapes.masks import LABEL, phase_mask
from phifd.shapes.phases import BoundaryPerPhase, PerPhase, Touching
from phifd.shapes.reading import as_path
from phifd.shapes.samples import MARGIN, as_array, interpolant
from phifd.shapes.shape import format_shape

_EXPLAINED = 0.01  # of an array's variance is left if it is a function of the image's labels


class FieldReader(Reader):
    """Reads a number, an expression, a function, a nodal array or an .npy file as a field.

    Any of them may also be a table with a value for each phase of an image. A nodal array is
    indexed [x, y, z], and has the shape of `grid`, as the mask `inside` does.
    """

    def __init__(self, shape: Shape, grid: Grid, inside: Bools) -> None:
        super().__init__(shape.box)
        self.shape, self.grid, self.inside, self.dim = shape, grid, inside, grid.dim

    @property
    def voxels(self) -> Voxels:
        if self.shape.voxels is None:
            raise InputError("only a shape that came as an image or a mask has labels")
        return self.shape.voxels

    def source(self, name: str, given: object) -> Field:
        """f, or a first iterate. An array may be NaN outside the domain, as a solution is."""
        if isinstance(given, Mapping) or is_formula(given):
            return self.coefficient(name, given)
        with error_context(name):
            values = self._nodal(name, given)
            return Field(name, Spline(values, self.grid, self._inside_of(values)))

    def coefficient(self, name: str, given: object) -> Field:
        """a or c. An array is constant on each node's cell, and only its inside nodes count."""
        if is_formula(given):
            return self._formula(name, given)
        with error_context(name):
            if isinstance(given, Mapping):
                return Field(name, PerPhase(self.voxels, given))
            self._inside_of(values := self._nodal(name, given))
        return Field(name, Nodal(values[nearest_known(~self.inside)], self.grid, degree=0))

    def boundary_data(self, name: str, given: object) -> Field:
        """g, β or a component of q. An array may be NaN on either side of the boundary."""
        if is_formula(given):
            return self._formula(name, given)
        with error_context(name):
            if isinstance(given, Mapping):
                return Field(name, BoundaryPerPhase(self.voxels, given))
            values = self._nodal(name, given)
        if not np.isfinite(values[self.inside]).all() or _painted_frame(values, self.inside):
            framed = np.pad(values, 1, mode="edge")
            return Field(name, Nodal(framed, Padded.around(self.grid, 1), degree=0))
        return Field(name, Spline(values, self.grid))

    def reaction(self, given: object) -> Reaction:
        """An expression in u and the coordinates, or a function of (u) or (u, x[, y[, z]])."""
        if callable(given):
            return Reaction(as_reaction(given, self.dim))
        return Reaction.parse(given, parser.coordinates(self.dim))

    def where(self, given: object) -> Where | None:
        """A function, a label, a face of the box, a predicate, a mask, or a list of these.

        A face or a label that a mask does not reach is `NOWHERE`: the sample is blocked or cropped.
        """
        if given is None:
            return None
        if callable(given):
            return as_function("where", given, self.dim)
        several = [given] if self._is_list_of_nodes(given) else places(given)
        if several[0] is not given:
            return AnyOf(tuple(self.where(place) or NOWHERE for place in several))
        if is_label(given):
            touching = Touching(self.voxels, phase_mask(self.voxels.labels, given))
            return NOWHERE if touching.may_be_empty else touching
        path = as_path(given)
        if path is None and isinstance(given, str):
            where = parse_where(given, self.box)
            if given in FACES and self.shape.voxels:
                axis, end = FACES[given]
                if not self.voxels.inside.take(end, axis).any():
                    return NOWHERE
            return where
        voxels = self._masked("where", as_array(read_npy(path) if path else given))
        touching = Touching(voxels, voxels.labels != 0)
        if touching.may_be_empty:
            raise InputError("the mask matches nothing: none of its entries lies on the boundary")
        return touching

    def region(self, given: object) -> Function:
        """A level set or a predicate for any shape, for a mask, or for phases of the image.

        The edges of polygons that lie on the box are left out, so the region runs through them.
        """
        if self.shape.voxels and all(map(is_label, places(given))):
            return _level_set(self.voxels, phase_mask(self.voxels.labels, places(given)))
        if is_formula(given):
            return self._level_set_or_indicator(as_function("where", given, self.dim))
        path = as_path(given)
        mask = read_npy(path) if path and path.suffix.lower() == ".npy" else given
        shapes = [self.grid.shape, self.shape.voxels and self.voxels.inside.shape]
        if isinstance(mask, np.ndarray) and mask.dtype == bool and mask.shape in shapes:
            voxels = self._masked("where", mask)
            return _level_set(voxels, voxels.labels)
        shape = read_shape(given, Placement(self.box))
        return (shape.walled() if shape.walled else shape).level_set(self.grid)

    def _level_set_or_indicator(self, function: Function) -> Function:
        """A function that is just true or false becomes a level set that jumps."""
        if isinstance(function, Formula):
            return function
        with np.errstate(all="ignore"):
            is_indicator = np.isin(function(*survey((), self.box)), (0, 1)).all()
        return (lambda *point: 0.5 - function(*point)) if is_indicator else function

    def _is_list_of_nodes(self, given: object) -> bool:
        """Whether a list of numbers is a mask in 1D, and not one of labels."""
        return isinstance(given, list | tuple) and (len(given),) == self.grid.shape

    def _masked(self, name: str, mask: Floats) -> Voxels:
        """The image's voxels or else the nodes' cells, with a mask of their shape as the labels."""
        if not np.isin(mask, (0, 1)).all():
            raise InputError("a mask must be true or false at each entry, as labels == 3 is")
        voxels, grid = self.shape.voxels, self.grid
        if voxels and voxels.original and mask.shape == voxels.original.inside.shape:
            mask = replace(voxels.original, labels=mask).resampled(grid).labels
        if voxels and mask.shape == voxels.inside.shape:
            _warn_if_turned(name, mask, voxels)
            return replace(voxels, labels=mask)
        if mask.shape != grid.shape:
            raise InputError(
                f"the mask is {format_shape(mask.shape)}, "
                f"but the grid is {format_shape(grid.shape)}"
            )
        return Voxels(mask, self.inside, np.array(grid.box)[:, 0], np.full(grid.dim, grid.h))

    def _formula(self, name: str, given: object) -> Field:
        return Field(name, as_function(name, given, self.dim))

    def _inside_of(self, values: Floats) -> Floats:
        """The values at the inside nodes, which must be finite."""
        inside = values[self.inside]
        if not np.isfinite(inside).all():
            first = np.argwhere(self.inside & ~np.isfinite(values))[0].tolist()
            raise InputError(f"the array holds NaN or infinity inside, at {first}")
        return inside

    def _nodal(self, name: str, given: object) -> Floats:
        """A copy of an array, or the contents of an .npy file, with a value for each node."""
        path, shape = as_path(given), self.grid.shape
        if path and path.suffix.lower() != ".npy":
            raise InputError(f"{path}: nodal values must come in an .npy file")
        values = as_array(read_npy(path) if path else given).astype(float)
        if values.ndim == 0:
            values = np.full(shape, values)
        if values.shape != shape:
            raise InputError(
                f"the array is {format_shape(values.shape)}, but the grid has "
                f"{format_shape(shape)} nodes, indexed [x, y, z]"
            )
        if self.shape.voxels:
            _warn_if_turned(name, values, self.shape.voxels)
        return values


def is_formula(given: object) -> bool:
    """Whether it is a number, an expression or a function, rather than values at nodes."""
    return as_path(given) is None and (callable(given) or isinstance(given, str | numbers.Real))


def places(where: object) -> list[object]:
    """The places that `where` lists, or else just itself. A mask in nested lists is one place."""
    several = listed(where)
    if several and not any(isinstance(item, list | tuple | bool | np.bool_) for item in several):
        return several
    return [where]


def is_label(given: object) -> bool:
    if isinstance(given, str):
        return bool(re.fullmatch(LABEL, given))
    return isinstance(given, numbers.Real | range)


def _level_set(voxels: Voxels, chosen: Bools) -> Function:
    """The distance to the faces of the chosen voxels, which run on beyond the domain's boundary."""
    return voxels.part(voxels.extended(chosen)).distance


def _warn_if_turned(name: str, values: Floats, voxels: Voxels) -> None:
    """Warn of an array that follows the image's labels only when it is read as rows and columns."""
    if not voxels.from_image or not values.shape == values.T.shape == voxels.labels.shape:
        return
    phases = np.unique(voxels.labels, return_inverse=True)[1].ravel()

    def unexplained(array: Floats) -> float:
        """The variance within the phases."""
        flat = np.nan_to_num(array.ravel().astype(float))
        return float(np.var(flat - (np.bincount(phases, flat) / np.bincount(phases))[phases]))

    noise = 1e-12 * np.mean(np.nan_to_num(values.astype(float)) ** 2)
    if unexplained(values[..., ::-1, :].T) + noise < _EXPLAINED * unexplained(values):
        warn(
            f"{name} follows the image only if it is turned: an image is stored by rows from the "
            "top, but arrays are indexed [x, y] with y upwards; give array[..., ::-1, :].T"
        )


def _painted_frame(values: Floats, inside: Bools) -> bool:
    """Whether a value is painted on outermost pixels that are inside, with a plateau behind them.

    Such an array must not be continued with its slope to the boundary, half a pixel farther out.
    Unless the plateau is 0, it must be three pixels deep, since a smooth array is level on two at
    an extremum, and the step must be too high to come from rounding a smooth array.
    """
    least_step = 0.01 * np.ptp(values[inside])
    for axis in range(values.ndim):
        for way in (1, -1):
            layers, within = (np.moveaxis(a, axis, 0)[::way] for a in (values, inside))
            painted = (layers[0] != 0) & ~layers[1:3].any(axis=0)
            if len(layers) > 3:
                is_level = (layers[2:4] == layers[1]).all(axis=0)
                painted |= is_level & (np.abs(layers[0] - layers[1]) > least_step)
            if (within[0] & painted).any():
                return True
    return False


@dataclass(frozen=True, eq=False)
class Spline:
    """The spline through nodal values, which are extrapolated where they are NaN.

    At nodes it looks the values up, so its coefficients are computed only once another point is
    asked for.
    """

    values: Floats
    grid: Grid
    inside: Floats | None = None  # the values at the domain's nodes

    def __call__(self, *point: Floats) -> Floats:
        index = []
        for x, axis in zip(point, self.grid.axes, strict=True):
            index.append(np.rint((x - axis[0]) / self.grid.h).astype(np.intp))
            if not (axis.take(index[-1], mode="clip") == x).all():
                return self._interpolant(*point)
        found = self.values[tuple(index)]
        return found if np.isfinite(found).all() else self._interpolant(*point)

    @cached_property
    def _interpolant(self) -> Function:
        values, finite = self.values, np.isfinite(self.values)
        if not finite.all():
            values = np.nan_to_num(extended(np.where(finite, values, np.nan), MARGIN))
        return interpolant(values, np.array(self.grid.box)[:, 0], self.grid.h)
