"""Reading a shape where that depends on the data, and checking the two against each other.

A table for a chooses the shape, and its zeros insulate. A part that names a face of a polygon
chooses the box. And what becomes of an image's pixels is checked against the data and the grid.
"""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from math import ceil

import numpy as np

from phifd._util.arrays import Bools, Box, Floats
from phifd.errors import InputError, warn
from phifd.expressions.formula import number
from phifd.geometry import Field, Grid
from phifd.geometry.field import describe
from phifd.geometry.masks import dilate, label
from phifd.plugins.parameters import convert
from phifd.problem import Problem
from phifd.problem.boundary_conditions import Neumann, Part, Where
from phifd.problem.places import FACES, AnyOf, box_faces
from phifd.shapes import Placement, Selection, Shape, Voxels, read_shape
from phifd.shapes.clip_to_box import warn_of_closing
from phifd.shapes.phases import PerPhase, Touching
from phifd.shapes.smoothing import thin_parts
from phifd.solution.arguments import Arguments
from phifd.solution.data.reader import is_formula, is_label, places

INSULATED = "a = 0"  # the name of the part that bounds the phases which do not conduct
_EVERY_LABEL = f"{-(2**64)}..{2**64}"
_RESOLVED = 2  # cells across a part or a gap


def read_input(given: Arguments) -> Shape:
    """`read_shape`, as the grid, a, the materials and the parts of the boundary ask for it."""
    source, a, flip = given.phi, given.a, given.flip
    placement = Placement(given.box, given.spacing, given.origin)
    selection = Selection(given.channel, given.phase, given.threshold, given.voxels)
    if isinstance(a, Mapping):
        selection = replace(selection, insulators=[key for key in a if _is_zero(a[key])])
        if not (flip or selection.makes_mask):
            selection = replace(selection, phase=list(a), from_table=True)
    by_label = any(map(is_label, _named_places(given.materials)))
    if by_label and not (flip or selection.makes_mask or is_formula(source)):
        selection = replace(selection, phase=_EVERY_LABEL)  # What they leave is the rest.
    shape = read_shape(source, placement, flip, selection)
    if shape.walled and any(map(_is_face, _named_places(given.boundary))):
        return shape.walled()
    return shape.in_cubes() if given.n is None else shape


def completed_by_shape(shape: Shape, grid: Grid, problem: Problem) -> Problem:
    """The problem with its insulators and corners, after warnings of what may not be meant."""
    if voxels := shape.voxels:
        problem = _with_insulators(problem, voxels, shape.box)
        warn_of_empty_parts(problem)
        _warn_of_holes(problem, voxels)
        _warn_of_thin_parts(problem, voxels, grid)
    warn_of_closing(problem, grid, shape.bounds)
    if shape.corners:
        problem = replace(problem, corners=(*shape.corners, *problem.corners))
    return problem


def warn_of_empty_parts(problem: Problem) -> None:
    """Name the parts that a mask does not reach, unless they would only insulate."""
    for part in problem.boundary:
        if isinstance(part.where, AnyOf) and part.where.may_be_empty and not part.insulates:
            warn(
                f"the shape does not reach the face or the label of the part {part.name!r}, "
                "so no flux passes through it"
            )


def _is_zero(value: object) -> bool:
    with suppress(InputError):  # which is raised again when the table is read
        return convert(value, float) == 0
    return False


def _named_places(named: object) -> list[object]:
    """All that the `where` of some parts or materials lists."""
    entries = named.values() if isinstance(named, Mapping) else ()
    return [place for entry in entries for place in places(getattr(entry, "where", None))]


def _is_face(place: object) -> bool:
    return isinstance(place, str) and place in FACES


def _chosen_by(where: Where | None) -> list[Bools]:
    """The voxels that a part names by their label or by a mask."""
    if isinstance(where, AnyOf):
        return [chosen for place in where.places for chosen in _chosen_by(place)]
    return [where.chosen] if isinstance(where, Touching) else []


def _unnamed(chosen: Bools, problem: Problem, voxels: Voxels) -> Bools:
    """Those of the chosen voxels that are outside the shape, and that no part names."""
    for part in problem.boundary:
        for named in _chosen_by(part.where):
            if named.shape == chosen.shape:
                chosen = chosen & ~named
    return chosen & ~voxels.inside


@dataclass(frozen=True)
class _Insulated:
    """The indicator function of the insulators' boundary, which leaves out the box's faces."""

    touching: Where
    on_box: Where
    aligned = True
    may_be_empty = True  # on a coarse grid

    def __call__(self, *point: Floats) -> Bools:
        return np.logical_and(self.touching(*point), np.logical_not(self.on_box(*point)))


def _with_insulators(problem: Problem, voxels: Voxels, box: Box) -> Problem:
    """No flux enters a phase with a = 0, whatever holds on the rest of the boundary."""
    if voxels.insulating is None:
        return problem
    chosen = _unnamed(voxels.insulating, problem, voxels)
    if not (chosen & dilate(voxels.inside, diagonals=False)).any():
        return problem
    where = _Insulated(Touching(voxels, chosen), AnyOf(tuple(box_faces(box).values())))
    part = Part(INSULATED, Neumann.kind, where, Field("g", number(0)))
    return replace(problem, boundary=(part, *problem.boundary))


def _warn_of_holes(problem: Problem, voxels: Voxels) -> None:
    """Count the pixels next to the shape that the table for a has left out."""
    if voxels.unlisted is None:
        return
    holes = _unnamed(voxels.unlisted, problem, voxels)
    touching = holes & dilate(voxels.inside, diagonals=False)
    if touching.any():
        warn(
            f"the table for a leaves out {holes.sum():,} pixels ({holes.mean():.1%}), labelled "
            f"{voxels.named(holes)}, so they are holes, as at {describe(voxels.place(touching))}; "
            'give each a value, 0 if it insulates, or use ranges such as "0..127"; '
            "if holes are meant, choose the shape with phase"
        )


def _warn_of_thin_parts(problem: Problem, voxels: Voxels, grid: Grid) -> None:
    """Name a part, a gap or a layer of an image that is too thin for a grid other than its own."""
    width = np.ceil(_RESOLVED * grid.h / voxels.spacing - 1e-6).astype(int)
    if voxels.are_cells_of(grid) or width.max() < 2:
        return
    regions = [("part", voxels.inside, False), ("gap", ~voxels.inside, True)]
    if problem.a and isinstance(a := problem.a.function, PerPhase) and len(a.values) > 1:
        regions += [("layer", a.phases == k, False) for k in range(len(a.values))]
    for kind, region, beyond in regions:
        thin = thin_parts(region, width, 2 * int(width.max()), beyond)
        if thin.any():
            pieces = label(thin)[0]
            largest = pieces == np.bincount(pieces[thin]).argmax()
            longest = max(voxels.spacing * region.shape)
            warn(
                f"with n = {grid.n} a {kind} of the mask is under {_RESOLVED} cells wide near "
                f"{describe(voxels.place(largest))}, and may be lost; n = "
                f"{ceil(_RESOLVED * longest / voxels.spacing.min() - 1e-6)} resolves every pixel, "
                "and so does voxels=True with the default n"
            )
            return
