"""Parts of the boundary, and the condition that holds on each. The normal n points outwards."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from phifd._util.arrays import Bools, Box, Floats, Ints
from phifd._util.mpi import ALONE, Ranks
from phifd.errors import InputError, error_context, unknown
from phifd.expressions import parser
from phifd.expressions.formula import AXES
from phifd.geometry.field import Field, describe
from phifd.plugins.parameters import convert

KINDS = ("dirichlet", "neumann", "robin", "floating")
REST = "rest"  # the name of the boundary that no part claims
Where = Callable[..., ArrayLike]  # coordinates → whether the points belong to a part
_ON_FACE = 1e-6  # as a share of the box


@dataclass(frozen=True, eq=False)
class Part:
    """A part of the boundary with its data. Without `where`, it is all that remains."""

    name: str
    kind: str
    where: Where | None = None
    g: Field | None = None
    q: tuple[Field, ...] = ()  # a vector that adds q·n to the flux that is asked for
    beta: Field | None = None
    flux: float = 0.0  # through each piece of a floating part

    def __post_init__(self) -> None:
        if self.kind not in KINDS:
            raise unknown("kind", self.kind, KINDS)

    @property
    def fields(self) -> list[Field]:
        return [field for field in (self.g, *self.q, self.beta) if field]

    def holds(self, points: Floats) -> Bools:
        if self.where is None:
            return np.ones(points.shape[1], dtype=bool)
        with np.errstate(all="ignore"):
            answer = np.asarray(self.where(*points))
        if answer.shape not in ((), points.shape[1:]) or not ((answer == 0) | (answer == 1)).all():
            raise InputError(f"where of the part {self.name!r} must be true or false at each point")
        return np.broadcast_to(answer != 0, points.shape[1])

    def normal_flux(self, points: Floats, normals: Floats) -> Floats:
        """q·n."""
        terms = (q(*points) * n for q, n in zip(self.q, normals, strict=False))
        return sum(terms, np.zeros(points.shape[1]))


@dataclass(frozen=True, eq=False)
class BoundaryValues:
    """What holds at some points of the boundary. Each array has an entry for each point.

    u = g where `dirichlet`; u = g + an unknown constant where `floating`; and everywhere else
    a∂ₙu + βu = g, with β = 0 for a Neumann condition.
    """

    parts: tuple[Part, ...]
    part: Ints  # the place in `parts`
    beta: Floats
    g: Floats

    @classmethod
    def at(cls, parts: Sequence[Part], points: Floats, normals: Floats) -> "BoundaryValues":
        """Each point gets the first part that holds at it."""
        chosen = np.full(points.shape[1], -1)
        for number, part in enumerate(parts):
            if (free := np.flatnonzero(chosen < 0)).size:
                chosen[free[part.holds(points[:, free])]] = number
        found = cls(tuple(parts), chosen, np.empty(0), np.empty(0)).moved(points, normals)
        if found.beta.min(initial=0) < 0:
            worst = found.beta.argmin()
            raise InputError(
                f"beta of {parts[chosen[worst]].name!r} must not be negative, but at "
                f"{describe(points[:, worst])} it is {found.beta[worst]:.6g}"
            )
        return found

    def __getitem__(self, chosen: Ints | Bools) -> "BoundaryValues":
        return BoundaryValues(self.parts, self.part[chosen], self.beta[chosen], self.g[chosen])

    def moved(self, points: Floats, normals: Floats) -> "BoundaryValues":
        """The same part for each point, with its data taken at another one nearby."""
        beta, g = np.zeros((2, len(self.part)))
        for number, part in enumerate(self.parts):
            if not (own := np.flatnonzero(self.part == number)).size:
                continue
            there = points[:, own]
            if part.g:
                g[own] = part.g(*there)
            if part.kind != "floating":
                g[own] += part.normal_flux(there, normals[:, own])
            if part.beta:
                beta[own] = part.beta(*there)
        return BoundaryValues(self.parts, self.part, beta, g)

    @property
    def dirichlet(self) -> Bools:
        return self._of_kind("dirichlet")

    @property
    def floating(self) -> Bools:
        return self._of_kind("floating")

    def require_every_part(self, ranks: Ranks = ALONE) -> None:
        """Refuse a part that was chosen and has no point. The points must cover the boundary."""
        counts = ranks.sum(np.bincount(self.part, minlength=len(self.parts)))
        for part, count in zip(self.parts, counts, strict=True):
            if part.where and not count:
                raise InputError(
                    f"the part {part.name!r} matches nothing: its where holds at no point of the "
                    "boundary that the parts before it have left"
                )

    def _of_kind(self, kind: str) -> Bools:
        return np.array([part.kind == kind for part in self.parts])[self.part]


@dataclass(frozen=True)
class Face:
    """The points on one face of the box."""

    axis: int
    position: float
    tolerance: float

    def __call__(self, *point: Floats) -> Bools:
        return np.abs(point[self.axis] - self.position) <= self.tolerance


def read_where(source: object, box: Box, scope: parser.Scope | None = None) -> Where | None:
    """A face of the box such as "xmin", a condition such as "x > 0.9", or a function."""
    if source is None or callable(source):
        return source
    faces = {
        f"{AXES[axis]}{end}": Face(axis, position, _ON_FACE * (side[1] - side[0]))
        for axis, side in enumerate(box)
        for end, position in zip(("min", "max"), side, strict=True)
    }
    with error_context("where"):
        if not isinstance(source, str):
            raise InputError(f"expected a face of the box or a condition, got {source!r:.60}")
        if source in faces:
            return faces[source]
        if source.isidentifier() and source not in (scope or {}):
            raise unknown("face of the box", source, faces)
        return parser.parse_condition(source, scope or parser.coordinates(len(box)))


@dataclass(frozen=True, eq=False)
class Condition:
    """A part as a user states it. Its data take any of the forms of f."""

    kind: ClassVar[str]

    def part(self, name: str, field: Callable[[str, Any], Field], box: Box) -> Part:
        """The part. `field` reads a datum, given its name and its source."""
        given = {key: value for key, value in vars(self).items() if value is not None}
        with error_context(f"the part {name!r}"):
            q = given.get("q", ())
            if "q" in given and not (
                isinstance(q, list | tuple | np.ndarray) and len(q) == len(box)
            ):
                raise InputError(f"q must have a component for each of the {len(box)} axes")
            where = read_where(given.get("where"), box)
            with error_context("flux"):
                flux = convert(given.get("flux", 0.0), float)
        return Part(
            name,
            self.kind,
            where,
            q=tuple(field(f"q of {name!r}", component) for component in q),
            flux=flux,
            **{
                key: field(f"{key} of {name!r}", given[key]) for key in given.keys() & {"g", "beta"}
            },
        )


@dataclass(frozen=True, eq=False)
class Dirichlet(Condition):
    """u = g."""

    kind = "dirichlet"
    g: object = 0
    where: object = None


@dataclass(frozen=True, eq=False)
class Neumann(Condition):
    """a∂ₙu = g + q·n. A flux that is known as a vector q stays accurate at corners."""

    kind = "neumann"
    g: object = 0
    where: object = None
    _: KW_ONLY
    q: object = None


@dataclass(frozen=True, eq=False)
class Robin(Condition):
    """a∂ₙu + βu = g + q·n. Cooling towards the temperature T has g = βT."""

    kind = "robin"
    beta: object
    g: object = 0
    where: object = None
    _: KW_ONLY
    q: object = None


@dataclass(frozen=True, eq=False)
class Floating(Condition):
    """On each separate piece, u = g + an unknown constant, and ∫ a∂ₙu = flux + ∫ q·n."""

    kind = "floating"
    flux: object = 0
    where: object = None
    _: KW_ONLY
    g: object = None
    q: object = None


CONDITIONS = {condition.kind: condition for condition in (Dirichlet, Neumann, Robin, Floating)}
