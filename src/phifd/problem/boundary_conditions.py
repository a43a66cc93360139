"""Boundary conditions: their kinds, the parts on which they hold, and their values at points.

The normal n points outwards. To add a kind, subclass `Condition` here. That makes it known to case
files, the command line and `SUPPORTS`, and every method that does not declare it refuses it. Other
modules ask for a kind's traits, such as `essential`, and never for its name.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, MISSING, dataclass, fields
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from phifd._util import files
from phifd._util.arrays import Bools, Floats, Ints
from phifd._util.mpi import ALONE, Ranks
from phifd.errors import InputError, unknown
from phifd.geometry.field import Field, describe

REST = "rest"  # the name of the boundary that no part claims
Where = Callable[..., ArrayLike]  # coordinates → whether the points belong to a part
CONDITIONS: dict[str, type["Condition"]] = {}  # by kind; each class enters itself


@dataclass(frozen=True, eq=False)
class Condition:
    """A boundary condition as a user states it, before its data have been read.

    The fields of a subclass are the keys of its table in a case file. Each has `g` and `where`.

    Attributes
    ----------
    kind : its name in case files, on the command line and in `SUPPORTS`
    title : its name in messages
    essential : whether it prescribes u. Otherwise it is natural: a∂ₙu + βu = g + q·n
    floating : whether it prescribes u only up to an unknown constant on each connected piece
    """

    kind: ClassVar[str]
    title: ClassVar[str]
    essential: ClassVar[bool] = False
    floating: ClassVar[bool] = False

    def __init_subclass__(cls) -> None:
        if "kind" in vars(cls):
            CONDITIONS[cls.kind] = cls

    @staticmethod
    def from_table(kind: str, table: Mapping[str, Any]) -> "Condition":
        """The condition of this kind, from the keys of a case file or of the command line."""
        if kind not in CONDITIONS:
            raise unknown("kind", kind, CONDITIONS)
        defaults = {key.name: key.default for key in fields(CONDITIONS[kind])}
        required = [key for key, default in defaults.items() if default is MISSING]
        return CONDITIONS[kind](**files.table(table, defaults, required))


@dataclass(frozen=True, eq=False)
class Dirichlet(Condition):
    """The Dirichlet condition u = g.

    Parameters
    ----------
    g : number, expression, function of (x[, y[, z]]), nodal array or .npy file
    where : optional
        The part of the boundary: a face of the box such as "xmin", a predicate such as "x > 0.9",
        a function that is true on it, an image's label, or a mask. By default, all that remains.
    """

    kind = "dirichlet"
    title = "Dirichlet conditions"
    essential = True

    g: object = 0
    where: object = None


@dataclass(frozen=True, eq=False)
class Neumann(Condition):
    """The Neumann condition a∂ₙu = g + q·n, where n is the outward normal.

    Parameters
    ----------
    g, where
        As for `Dirichlet`. g is the inflow through a unit of area, and 0 insulates.
    q : sequence, optional
        A vector with a component for each axis, in the forms of g. A flux that is given in this
        way stays accurate at corners, where n jumps.
    """

    kind = "neumann"
    title = "Neumann conditions"

    g: object = 0
    where: object = None
    _: KW_ONLY
    q: object = None


@dataclass(frozen=True, eq=False)
class Robin(Condition):
    """The Robin condition a∂ₙu + βu = g + q·n, where n is the outward normal.

    Parameters
    ----------
    beta
        The transfer coefficient β ≥ 0, in the forms of g.
    g, where, q
        As for `Neumann`. Cooling towards the temperature T has g = βT.
    """

    kind = "robin"
    title = "Robin conditions"

    beta: object
    g: object = 0
    where: object = None
    _: KW_ONLY
    q: object = None


@dataclass(frozen=True, eq=False)
class Floating(Condition):
    """A floating potential: u = g + an unknown constant, and ∫ a∂ₙu = flux + ∫ q·n.

    Each connected piece of the part has a constant of its own, as an isolated conductor does.

    Parameters
    ----------
    flux : number
        The total flux through each piece, such as its charge.
    where, g, q
        As for `Neumann`. By default g = 0, so that u is constant on each piece.
    """

    kind = "floating"
    title = "floating parts"
    essential = True
    floating = True

    flux: object = 0
    where: object = None
    _: KW_ONLY
    g: object = None
    q: object = None


@dataclass(frozen=True, eq=False)
class Part:
    """A named part of the boundary, with the kind of its condition and the data as fields.

    Without `where`, it is all that the parts before it have left.
    """

    name: str
    kind: str
    where: Where | None = None
    g: Field | None = None
    q: tuple[Field, ...] = ()  # a vector that adds q·n to the prescribed flux
    beta: Field | None = None
    flux: float = 0.0  # the total through each piece of a floating part

    def __post_init__(self) -> None:
        if self.kind not in CONDITIONS:
            raise unknown("kind", self.kind, CONDITIONS)

    @property
    def essential(self) -> bool:
        """Whether u is prescribed, perhaps up to a constant. Otherwise the condition is natural."""
        return CONDITIONS[self.kind].essential

    @property
    def floating(self) -> bool:
        """Whether u = g + an unknown constant."""
        return CONDITIONS[self.kind].floating

    @property
    def dirichlet(self) -> bool:
        """Whether u = g."""
        return self.essential and not self.floating

    @property
    def insulates(self) -> bool:
        """Whether no flux passes through it."""
        return not self.essential and all(field.constant == 0 for field in self.fields)

    @property
    def fields(self) -> list[Field]:
        """All its data."""
        return [field for field in (self.g, *self.q, self.beta) if field]

    def holds(self, points: Floats) -> Bools:
        """Whether `where` is true at these points, of shape (dim, count)."""
        if self.where is None:
            return np.ones(points.shape[1], dtype=bool)
        with np.errstate(all="ignore"):
            answer = np.asarray(self.where(*points))
        if answer.shape not in ((), points.shape[1:]) or not ((answer == 0) | (answer == 1)).all():
            raise InputError(f"where of the part {self.name!r} must be true or false at each point")
        return np.broadcast_to(answer != 0, points.shape[1])

    def normal_flux(self, points: Floats, normals: Floats) -> Floats:
        """q·n at these points."""
        terms = (q(*points) * n for q, n in zip(self.q, normals, strict=False))
        return sum(terms, np.zeros(points.shape[1]))


def part_at(parts: Sequence[Part], points: Floats) -> Ints:
    """For each point, the index of the first of `parts` that holds at it, or −1 if none does."""
    index = np.full(points.shape[1], -1)
    for number, part in enumerate(parts):
        unclaimed = np.flatnonzero(index < 0)
        if unclaimed.size:
            index[unclaimed[part.holds(points[:, unclaimed])]] = number
    return index


@dataclass(frozen=True, eq=False)
class BoundaryValues:
    """The boundary conditions, evaluated at points. Each array has an entry for each point.

    u = g where `dirichlet`; u = g + an unknown constant where `floating`; and everywhere else
    a∂ₙu + βu = g, with β = 0 for a Neumann condition. There g includes q·n.
    """

    parts: tuple[Part, ...]
    part: Ints  # the index into `parts`
    beta: Floats
    g: Floats

    @classmethod
    def at(
        cls, parts: Sequence[Part], points: Floats, normals: Floats, index: Ints | None = None
    ) -> "BoundaryValues":
        """Evaluate at each point the part `index`, by default the first that holds there."""
        index = part_at(parts, points) if index is None else index
        found = cls(tuple(parts), index, np.empty(0), np.empty(0)).moved(points, normals)
        if found.beta.min(initial=0) < 0:
            worst = found.beta.argmin()
            raise InputError(
                f"beta of {parts[index[worst]].name!r} must not be negative, but at "
                f"{describe(points[:, worst])} it is {found.beta[worst]:.6g}"
            )
        return found

    def __getitem__(self, chosen: Ints | Bools) -> "BoundaryValues":
        return BoundaryValues(self.parts, self.part[chosen], self.beta[chosen], self.g[chosen])

    def moved(self, points: Floats, normals: Floats) -> "BoundaryValues":
        """The values at other points nearby, each of which keeps its part."""
        beta, g = np.zeros((2, len(self.part)))
        for number, part in enumerate(self.parts):
            own = np.flatnonzero(self.part == number)
            if not own.size:
                continue
            there = points[:, own]
            if part.g:
                g[own] = part.g(*there)
            if not part.essential:
                g[own] += part.normal_flux(there, normals[:, own])
            if part.beta:
                beta[own] = part.beta(*there)
        return BoundaryValues(self.parts, self.part, beta, g)

    @property
    def essential(self) -> Bools:
        """The mask of the points that are `dirichlet` or `floating`."""
        return np.array([part.essential for part in self.parts])[self.part]

    @property
    def dirichlet(self) -> Bools:
        """The mask of the points at which u = g."""
        return np.array([part.dirichlet for part in self.parts])[self.part]

    @property
    def floating(self) -> Bools:
        """The mask of the points at which u = g + an unknown constant."""
        return np.array([part.floating for part in self.parts])[self.part]

    def require_every_part(self, ranks: Ranks = ALONE) -> None:
        """Refuse a part that has a `where` and no point. The points must cover the boundary.

        A `where` may allow that by the attribute `may_be_empty`, as a label that a crop lacks does.
        """
        counts = ranks.sum(np.bincount(self.part, minlength=len(self.parts)))
        for part, count in zip(self.parts, counts, strict=True):
            if part.where and not count and not getattr(part.where, "may_be_empty", False):
                raise InputError(
                    f"the part {part.name!r} matches nothing: its where holds at no point of the "
                    "boundary that the parts before it have left"
                )
