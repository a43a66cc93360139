"""The problem as the user states it: the equation, the parts of the boundary, f and g."""

import numbers
import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from phifd.errors import InputError, error_context, unknown
from phifd.expressions import parser
from phifd.expressions.formula import Formula, number
from phifd.geometry import Field
from phifd.problem import Problem
from phifd.problem.boundary_conditions import Condition, Part
from phifd.problem.manufactured import Equation
from phifd.problem.reaction import Reaction
from phifd.shapes import Voxels
from phifd.shapes.formats.npy import read_npy
from phifd.shapes.functions import as_function, as_reaction
from phifd.shapes.reading import as_path
from phifd.shapes.samples import as_array
from phifd.shapes.shape import format_shape
from phifd.solution.data import Reader

_LABEL = r"-?[\d.]+|#[0-9a-fA-F]{6}"
ZERO = number(0)


def state(
    read: Reader, phi: Field, a: object, c: object, reaction: object, boundary: object
) -> Problem:
    """The problem, still with f = g = 0. For whatever is None, a case brings its own."""
    case = read.shape.case
    own = case.equation if case else Equation()
    if boundary is None:
        boundary = case.boundary if case else {}
    return Problem(
        phi,
        Field("f", ZERO),
        Field("g", ZERO),
        _coefficient(read, "a", own.a if a is None else a, plain=1),
        _coefficient(read, "c", own.c if c is None else c, plain=0),
        own.reaction if reaction is None else _reaction(reaction, read.grid.dim),
        _parts(read, boundary),
    )


def completed(read: Reader, problem: Problem, g: object, boundary: object) -> Problem:
    """`problem` with g, and with the parts of `boundary` in place of those of the same names."""
    if boundary is not None:
        parts = {part.name: part for part in problem.boundary}
        for part in _parts(read, boundary):
            if part.name not in parts:
                raise unknown("part", part.name, parts)
            parts[part.name] = replace(part, where=part.where or parts[part.name].where)
        problem = replace(problem, boundary=tuple(parts.values()))
    if g is None:
        g = read.shape.case.g if read.shape.case else ZERO
    elif problem.boundary and problem.boundary[-1].where is None:
        raise InputError(
            f"g would hold nowhere, since the part {problem.boundary[-1].name!r} takes all the "
            "boundary that remains; give each part its own g"
        )
    return replace(problem, g=read.boundary_data("g", g))


def source(read: Reader, problem: Problem, f: object) -> Field:
    if f is not None:
        return read.source(f)
    if case := read.shape.case:
        return Field("f", case.f)
    if not problem.boundary:
        raise InputError("f is missing: give the right-hand side of −Δu = f")
    return Field("f", ZERO)


def started(read: Reader, problem: Problem, start: object) -> Problem:
    """`problem` with the user's start for Newton's method."""
    if problem.reaction is None:
        raise InputError("start is for Newton's method, which only a reaction term needs")
    return replace(problem, reaction=replace(problem.reaction, start=read.source(start, "start")))


def _coefficient(read: Reader, name: str, given: object, plain: float) -> Field | None:
    if given is None:
        return None
    field = read.coefficient(name, given)
    return None if isinstance(field.function, Formula) and field.function.value == plain else field


def _reaction(given: object, dim: int) -> Reaction:
    if callable(given):
        return Reaction(as_reaction(given, dim))
    return Reaction.parse(given, parser.coordinates(dim))


def _parts(read: Reader, boundary: object) -> tuple[Part, ...]:
    if not isinstance(boundary, Mapping):
        raise InputError('boundary must name its parts, as in {"walls": phifd.Neumann(0)}')
    parts = []
    for name, condition in boundary.items():
        with error_context(f"the part {name!r}"):
            if not (isinstance(name, str) and isinstance(condition, Condition)):
                raise InputError("expected a name with a Dirichlet, Neumann, Robin or Floating")
            with error_context("where"):
                where = _where(read, vars(condition)["where"])
        chosen = replace(condition, where=where)  # type: ignore[call-arg]
        parts.append(chosen.part(name, read.boundary_data, read.shape.box))
    return tuple(parts)


def _where(read: Reader, given: object) -> object:
    """A function, a label or a mask as a function on arrays. A face or a condition stays text."""
    if callable(given):
        return read.kept(as_function("where", given, read.grid.dim))
    if isinstance(given, numbers.Real) or (isinstance(given, str) and re.fullmatch(_LABEL, given)):
        return read.voxels.touching(read.voxels.of_phase(given))
    if (path := as_path(given)) is None and isinstance(given, str | None):
        return given
    mask = as_array(read_npy(path) if path else given)
    if not np.isin(mask, (0, 1)).all():
        raise InputError("a mask must be true or false at each entry, as labels == 3 is")
    voxels = read.shape.voxels
    if not voxels or mask.shape != voxels.inside.shape:
        if mask.shape != (grid := read.grid).shape:
            raise InputError(
                f"the mask is {format_shape(mask.shape)}, "
                f"but the grid is {format_shape(grid.shape)}"
            )
        voxels = Voxels(mask, read.inside, np.array(grid.box)[:, 0], np.full(grid.dim, grid.h))
    return voxels.touching(mask != 0)
