"""The problem: an equation, the domain's level set, and the conditions on its boundary."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from phifd._util.arrays import Floats, Ints
from phifd.errors import InputError
from phifd.expressions.formula import number
from phifd.geometry.domain import Domain
from phifd.geometry.field import Field, describe
from phifd.geometry.roots import crossing, normal
from phifd.problem.boundary_conditions import (
    CONDITIONS,
    REST,
    BoundaryValues,
    Dirichlet,
    Part,
    part_at,
)
from phifd.problem.layout import Layout, Piecewise
from phifd.problem.materials import InterfaceCondition, Jumps, MaterialFields
from phifd.problem.reaction import Reaction

Work = TypeVar("Work")

# What a problem can have beyond Poisson's equation with one function g as its Dirichlet data.
FEATURES = {
    "a": "a coefficient a",
    "c": "a term cu",
    "reaction": "a reaction term",
    **{
        kind: condition.title
        for kind, condition in CONDITIONS.items()
        if condition is not Dirichlet
    },
    "parts": "Dirichlet data by parts",
    "jumps": "jumps of u or of its flux at an interface",
    "contact": "a contact resistance",
    "periodic": "periodic boxes",
}
# The fields of a `Problem` that are no feature by themselves. Any other is one once it is set.
_PLAIN_FIELDS = ("phi", "f", "g", "boundary", "layout", "interfaces", "corners", "stated", "memo")


@dataclass(frozen=True)
class Problem:
    """The boundary value problem −∇·(a∇u) + cu + reaction(u) = f in the domain {φ < 0}.

    Attributes
    ----------
    phi, f, g
        Functions of (x[, y[, z]]), which methods also evaluate just outside the domain.
    a, c, reaction
        None stands for a = 1, for c = 0 and for no reaction.
    boundary
        The named parts of the boundary. A point belongs to the first that holds at it, and u = g
        wherever none does.
    layout
        Where the materials lie, if there are several. Methods read `materials`.
    interfaces
        The named interfaces. On any other, u and its flux are continuous.
    corners
        The points at which the boundary is known to have a corner.
    periodic
        Whether the data repeat beyond a periodic box, where nodes a period apart share an unknown.
    stated
        For `build_problem`: the materials with their a, c and f, as the user gave them. `layout`
        divides them further at each predicate in those data, such as x < 0.
    memo
        Where `remembered` keeps its results, for a caller that will solve for several f.
    """

    phi: Field
    f: Field
    g: Field
    a: Field | None = None
    c: Field | None = None
    reaction: Reaction | None = None
    boundary: tuple[Part, ...] = ()
    layout: Layout | None = None
    interfaces: tuple[InterfaceCondition, ...] = ()
    corners: tuple[tuple[float, ...], ...] = ()
    periodic: bool = False
    stated: tuple[Layout, tuple[Mapping[str, Field], ...]] | None = None
    memo: dict[object, Any] | None = field(default=None, compare=False, repr=False)

    def __post_init__(self) -> None:
        if any(part.name == REST and part.where for part in self.boundary):
            raise InputError(f"{REST!r} names all the boundary that remains, so it takes no where")
        for part, later in zip(self.boundary, self.boundary[1:], strict=False):
            if part.where is None:
                raise InputError(
                    f"the part {later.name!r} matches nothing, since {part.name!r} has no where "
                    "and takes all that remains; put that one last"
                )

    @cached_property
    def parts(self) -> tuple[Part, ...]:
        """The parts of `boundary`, followed by one with u = g if they may leave anything."""
        if self.boundary and self.boundary[-1].where is None:
            return self.boundary
        return (*self.boundary, Part(REST, Dirichlet.kind, g=self.g))

    @property
    def all_dirichlet(self) -> bool:
        """Whether u is given on the whole boundary."""
        return all(part.dirichlet for part in self.boundary)

    @property
    def has_natural_part(self) -> bool:
        """Whether some part has a natural condition, such as Neumann's or Robin's."""
        return not all(part.essential for part in self.boundary)

    @property
    def has_floating_part(self) -> bool:
        """Whether on some part u is given only up to an unknown constant."""
        return any(part.floating for part in self.boundary)

    @property
    def has_stated_materials(self) -> bool:
        """Whether it was given materials by name, and not just predicates in its data."""
        return self.stated is not None and len(self.stated[1]) > 1

    def part_at(self, points: Floats) -> Ints:
        """For boundary points of shape (dim, count), the index of each one's part in `parts`."""
        return part_at(self.parts, points)

    def conditions(self, points: Floats, normals: Floats) -> BoundaryValues:
        """The boundary conditions at points of the boundary.

        Parameters
        ----------
        points, normals : arrays of shape (dim, count)
            The points, and the outward unit normals there.

        Returns
        -------
        Each point's part, β and g, and masks for the kinds of condition.
        """
        return BoundaryValues.at(self.parts, points, normals)

    def on_cut_edges(self, domain: Domain) -> BoundaryValues:
        """The conditions where the boundary cuts the edges, in the order of `fd.cut_edges`."""
        grid = domain.grid
        nodes, axis, sign = domain.cuts
        inner = np.array(grid.points(nodes))
        outer = np.array(grid.points(nodes + sign * np.array(grid.strides)[axis]))
        theta = np.maximum(crossing(domain.phi, inner, outer)[0], np.finfo(float).eps)
        points = np.where(theta == 1, outer, inner + theta * (outer - inner))
        return self.conditions(points, normal(domain.phi, points, grid.h))

    @cached_property
    def materials(self) -> tuple[MaterialFields, ...]:
        """The materials in order of precedence, ending with "rest"; none if there is only that.

        Their data are the branches of a, c and f, so they follow when one of those is replaced.
        """
        if self.layout is None:
            return ()
        terms = self.a or Field("a", number(1)), self.c or Field("c", number(0)), self.f
        branches = zip(self.layout.regions, *map(self.branches, terms), strict=True)
        return tuple(MaterialFields(r.name, r.level_set, r.parent, *data) for r, *data in branches)

    def branches(self, field: Field | None) -> tuple[Field, ...]:
        """For each material, the smooth field that equals `field` in it. None has no branches."""
        if field is None:
            return ()
        if isinstance(field.function, Piecewise) and field.function.layout is self.layout:
            return field.function.branches
        return (field,) * (len(self.layout.regions) if self.layout else 1)

    def material_at(self, points: Floats) -> Ints:
        """For points of shape (dim, count), the index of each one's material."""
        return self.layout.index(points) if self.layout else np.zeros(points.shape[1], dtype=int)

    def labels(self, domain: Domain) -> Ints:
        """The index of the material at every node, inside or not, in the shape of the grid."""
        if self.layout is None:
            return np.broadcast_to(np.int16(0), domain.grid.shape)
        return self.layout.labels(domain.grid)

    def level_set_of(self, k: int) -> Field:
        """A level set that is negative exactly where the material k is. It ignores φ."""
        assert self.layout is not None
        return self.layout.level_set_of(k)

    def jumps(self, first: ArrayLike, second: ArrayLike, points: Floats, h: float) -> Jumps:
        """The conditions on the interfaces near some points.

        Parameters
        ----------
        first, second : an index into `materials`, or one for each point
            The two sides, in either order. The normal points from the first to the second.
        points : array of shape (dim, count)
            They must lie within a few times `h` of their interface, onto which they are projected.
        h
            The spacing of the grid.
        """
        assert self.layout is not None
        return Jumps.near(self.layout, self.interfaces, (first, second), points, h)

    def remembered(self, key: tuple[object, ...], work: Callable[[], Work]) -> Work:
        """`work()`, which must not depend on f. With a `memo`, it is done once for all f."""
        if self.memo is None:
            return work()
        others = [term.name for term in fields(self) if term.name not in ("f", "stated", "memo")]
        key = (*key, *(getattr(self, name) for name in others))
        if not self.memo:  # Problems that were derived from the first must not make it grow.
            self.memo[key] = work()
        return self.memo[key] if key in self.memo else work()

    def nodal_a(self, domain: Domain) -> float | Floats:
        """a at the inside nodes, or one number if they agree. It must be positive."""
        a = _nodal(self.a, domain) if self.a else 1.0
        if np.min(a, initial=1) <= 0:
            where = describe(domain.grid.points(domain.nodes[[np.argmin(a)]]))
            raise InputError(f"a must be positive, but at {where} it is {np.min(a):.6g}")
        return a

    def nodal_c(self, domain: Domain) -> float | Floats:
        """c at the inside nodes, or one number if they agree."""
        return _nodal(self.c, domain) if self.c else 0.0

    @property
    def needs(self) -> frozenset[str]:
        """The features that a method must support to solve this.

        They are read off the fields and the kinds of the parts. So a new field or kind is a need
        at once, which no method meets until `FEATURES` has it and the method declares it.

        A method that supports some other kind of condition reads `conditions`, so it is not asked
        for "parts" as well.
        """
        terms = {term.name for term in fields(self) if getattr(self, term.name)} - {*_PLAIN_FIELDS}
        kinds = {part.kind for part in self.boundary} - {Dirichlet.kind}
        if self.boundary and not kinds:
            kinds = {"parts"}
        return frozenset(terms.union(kinds, *(each.needs for each in self.interfaces)))

    def unmet_needs(self, supports: Iterable[str]) -> list[str]:
        """In words, all that it needs beyond the features `supports`."""
        unmet = self.needs.difference(supports)
        known = [words for feature, words in FEATURES.items() if feature in unmet]
        return known + [repr(need) for need in sorted(unmet - FEATURES.keys())]

    @property
    def seconds(self) -> float:
        """The time spent so far in evaluating the data."""
        data: set[Field | None] = {self.phi, self.g}
        data.update(*map(self.branches, (self.a, self.c, self.f)))
        data.update(material.level_set for material in self.materials)
        data.update(field for part in self.boundary for field in part.fields)
        return sum(field.seconds for field in data if field)


def _nodal(field: Field, domain: Domain) -> float | Floats:
    if field.constant is not None:
        return field.constant
    # A table by phase has a value everywhere, and is far cheaper on coordinates that broadcast.
    by_phase = hasattr(field.function, "is_constant_on_cells")
    values = field(*np.ix_(*domain.grid.axes))[domain.inside] if by_phase else domain.sample(field)
    return float(values[0]) if values.size and values.min() == values.max() else values
