"""The one builder of a `Problem`, for case files, Python and the command line.

`build_problem` knows which data a problem has, their defaults and which of them conflict. A
`Reader` knows the forms in which a datum may come. So a new term is a keyword here and a field of
`Problem`, and a new form of data is a matter for a reader alone.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from phifd._util.arrays import Bools, Box, Floats
from phifd.errors import InputError, error_context, unknown
from phifd.expressions import parser
from phifd.expressions.formula import AXES, Formula, number
from phifd.geometry.field import Field
from phifd.plugins.parameters import convert
from phifd.problem.boundary_conditions import CONDITIONS, Condition, Part, Where
from phifd.problem.problem import Problem
from phifd.problem.reaction import Reaction

_ON_FACE = 1e-6  # the distance within which a point is on a face, as a fraction of the box's side


class Reader(Protocol):
    """Turns data, as they were given, into functions of position. `name` is for messages."""

    @property
    def dim(self) -> int: ...

    def source(self, name: str, given: Any) -> Field:
        """A smooth function in the domain, such as f."""

    def coefficient(self, name: str, given: Any) -> Field:
        """A function in the domain that may jump, such as a."""

    def boundary_data(self, name: str, given: Any) -> Field:
        """A function on the boundary, such as g."""

    def reaction(self, given: Any) -> Reaction:
        """A function of u and of position."""

    def where(self, given: Any) -> Where | None:
        """The indicator function of a part."""


def build_problem(
    read: Reader,
    phi: Field,
    base: Problem | None = None,
    *,
    f: object = None,
    g: object = None,
    a: object = None,
    c: object = None,
    reaction: object = None,
    start: object = None,
    boundary: object = None,
    new_conditions: object = None,
) -> Problem:
    """Read the data of −∇·(a∇u) + cu + reaction(u) = f in {φ < 0}, and check them.

    Parameters
    ----------
    read
        The reader of the data.
    phi
        The level set.
    base
        A problem that supplies whatever is None, as the very same objects. Without one, the
        defaults are f = g = 0, a = 1, c = 0, no reaction and no parts.
    f, g, a, c, reaction
        The data, in any form that `read` takes.
    start
        The first iterate of Newton's method.
    boundary
        {name: Condition} for all parts of the boundary, in their order.
    new_conditions
        {name: Condition} for some of those parts. One without `where` stays where it is.
    """
    if base is None:
        base = Problem(phi, Field("f", number(0)), Field("g", number(0)))

    parts = base.boundary if boundary is None else _parts(read, boundary)
    if new_conditions is not None:
        parts = _with_new_conditions(parts, _parts(read, new_conditions))

    term = base.reaction if reaction is None else read.reaction(reaction)
    if start is not None:
        if term is None:
            raise InputError("start is for Newton's method, which only a reaction term needs")
        term = replace(term, start=read.source("start", start))

    if g is not None and parts and parts[-1].where is None:
        raise InputError(
            f"g would hold nowhere, since the part {parts[-1].name!r} takes all the "
            "boundary that remains; give each part its own g"
        )
    return Problem(
        phi=phi,
        a=base.a if a is None else _unless_constant(read.coefficient("a", a), 1),
        c=base.c if c is None else _unless_constant(read.coefficient("c", c), 0),
        g=base.g if g is None else read.boundary_data("g", g),
        f=base.f if f is None else read.source("f", f),
        reaction=term,
        boundary=parts,
    )


def _unless_constant(field: Field, default: float) -> Field | None:
    """None for a coefficient that is just its default, so that no method has to support it."""
    if isinstance(field.function, Formula) and field.function.value == default:
        return None
    return field


def _parts(read: Reader, boundary: object) -> tuple[Part, ...]:
    if not isinstance(boundary, Mapping):
        raise InputError('boundary must name its parts, as in {"walls": phifd.Neumann(0)}')
    return tuple(_part(read, name, condition) for name, condition in boundary.items())


def _part(read: Reader, name: object, condition: object) -> Part:
    with error_context(f"the part {name!r}"):
        if not (isinstance(name, str) and isinstance(condition, Condition)):
            *others, last = (kind.__name__ for kind in CONDITIONS.values())
            raise InputError(f"expected a name with a {', '.join(others)} or {last}")
        given = {key: value for key, value in vars(condition).items() if value is not None}
        q = given.get("q", ())
        if "q" in given and not (isinstance(q, list | tuple | np.ndarray) and len(q) == read.dim):
            raise InputError(f"q must have a component for each of the {read.dim} axes")
        with error_context("where"):
            where = read.where(given.get("where"))
        with error_context("flux"):
            flux = convert(given.get("flux", 0.0), float)

    def field(key: str, datum: object) -> Field:
        return read.boundary_data(f"{key} of {name!r}", datum)

    return Part(
        name,
        condition.kind,
        where,
        g=field("g", given["g"]) if "g" in given else None,
        q=tuple(field("q", component) for component in q),
        beta=field("beta", given["beta"]) if "beta" in given else None,
        flux=flux,
    )


def _with_new_conditions(parts: tuple[Part, ...], new: tuple[Part, ...]) -> tuple[Part, ...]:
    by_name = {part.name: part for part in parts}
    for part in new:
        if part.name not in by_name:
            raise unknown("part", part.name, by_name)
        by_name[part.name] = replace(part, where=part.where or by_name[part.name].where)
    return tuple(by_name.values())


@dataclass(frozen=True)
class Face:
    """The indicator function of one face of the box."""

    axis: int
    position: float
    tolerance: float

    def __call__(self, *point: Floats) -> Bools:
        return np.abs(point[self.axis] - self.position) <= self.tolerance


def parse_where(text: object, box: Box, scope: parser.Scope | None = None) -> Where:
    """The indicator function of a face such as "xmin", or of a condition such as "x > 0.9"."""
    faces = {}
    for axis, (low, high) in enumerate(box):
        faces[f"{AXES[axis]}min"] = Face(axis, low, _ON_FACE * (high - low))
        faces[f"{AXES[axis]}max"] = Face(axis, high, _ON_FACE * (high - low))
    if not isinstance(text, str):
        raise InputError(f"expected a face of the box or a condition, got {text!r:.60}")
    if text in faces:
        return faces[text]
    if text.isidentifier() and text not in (scope or {}):
        raise unknown("face of the box", text, faces)
    return parser.parse_condition(text, scope or parser.coordinates(len(box)))
