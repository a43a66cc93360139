"""The places that a part's `where` names: faces of the box, predicates, and unions of them."""

import re
from dataclasses import dataclass

import numpy as np

from phifd._util.arrays import Bools, Box, Floats
from phifd.errors import InputError, unknown
from phifd.expressions import parser
from phifd.expressions.formula import AXES
from phifd.problem.boundary_conditions import Where

# The faces of a box by name: the axis, and the index of the end.
FACES = {
    f"{x}{end}": (axis, k) for axis, x in enumerate(AXES) for end, k in (("min", 0), ("max", -1))
}
_ON_FACE = 1e-6  # the distance within which a point is on a face, as a fraction of the box's side
_WORD = r"[-#.\w]+"


@dataclass(frozen=True)
class BoxFace:
    """The indicator function of one face of the box."""

    axis: int
    position: float
    tolerance: float

    def __call__(self, *point: Floats) -> Bools:
        return np.abs(point[self.axis] - self.position) <= self.tolerance


@dataclass(frozen=True)
class AnyOf:
    """The indicator function of a union of places."""

    places: tuple[Where, ...]

    @property
    def may_be_empty(self) -> bool:
        """Whether it is known to hold nowhere, which is then no mistake."""
        return all(getattr(place, "may_be_empty", False) for place in self.places)

    @property
    def aligned(self) -> bool:
        """Whether its outline runs only along creases of the box or of voxels."""
        return all(getattr(place, "aligned", False) for place in self.places)

    def __call__(self, *point: Floats) -> Bools:
        holds = np.zeros(np.broadcast_shapes(*map(np.shape, point)), dtype=bool)
        for place in self.places:
            answer = np.asarray(place(*point))
            if not ((answer == 0) | (answer == 1)).all():
                raise InputError("each place in a where must be true or false at each point")
            holds |= answer != 0
        return holds


NOWHERE = AnyOf(())


def box_faces(box: Box) -> dict[str, BoxFace]:
    """The faces of a box, by name."""
    return {
        name: BoxFace(axis, box[axis][end], _ON_FACE * (box[axis][1] - box[axis][0]))
        for name, (axis, end) in FACES.items()
        if axis < len(box)
    }


def parse_where(text: object, box: Box, scope: parser.Scope | None = None) -> Where:
    """The indicator function of a face ("xmin"), a predicate ("x > 0.9"), or a list of them."""
    if several := listed(text):
        return AnyOf(tuple(parse_where(place, box, scope) for place in several))
    if not isinstance(text, str):
        raise InputError(f"expected a face of the box or a condition, got {text!r:.60}")
    faces = box_faces(box)
    if text in faces:
        return faces[text]
    if text.isidentifier() and text not in (scope or {}):
        raise unknown("face of the box", text, faces)
    return parser.parse_predicate(text, scope or parser.coordinates(len(box)))


def listed(where: object) -> list[object] | None:
    """The places in a list of them, or in a text such as "xmin,xmax" or "xmin or xmax"."""
    if isinstance(where, list | tuple | set | frozenset):
        return list(where) or None
    if isinstance(where, str):
        words = re.split(r"\s*,\s*|\s+or\s+", where.strip())
        if len(words) > 1 and all(re.fullmatch(_WORD, word) for word in words):
            return list(words)
    return None
