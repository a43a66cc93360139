"""Materials and the interfaces between them: as users state them, and as methods read them.

On an interface the normal n points from the first material to the second, and [v] is v on the
second side less v on the first. There [u] = jump + resistance·a∂ₙu, with a∂ₙu taken on the first
side, and [a∂ₙu] = flux_jump.
"""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np
from numpy.typing import ArrayLike

from phifd._util.arrays import Bools, Floats, Ints
from phifd.errors import InputError
from phifd.geometry.field import Field, describe
from phifd.geometry.roots import normal, project
from phifd.problem.layout import Layout, Region


@dataclass(frozen=True, eq=False)
class Material:
    """A region of the domain with an equation of its own.

    Parameters
    ----------
    where
        Any shape that `phifd.solve` takes, or one or more labels of the shape's own image. A point
        belongs to the first material that holds at it, and to "rest" if none does.
    a, c, f : optional
        In the forms that `phifd.solve` takes. One that is left out is that of the rest.
    """

    where: object
    a: object = None
    c: object = None
    f: object = None


@dataclass(frozen=True, eq=False)
class Interface:
    """The conditions [u] = jump + resistance·a∂ₙu and [a∂ₙu] = flux_jump between two materials.

    Parameters
    ----------
    between : two names of materials, of which one may be "rest"
        n points from the first to the second, and [u] is u in the second less u in the first.
        The resistance multiplies the flux in the first.
    resistance, jump, flux_jump : number, expression or function of (x[, y[, z]])
        A layer of thickness t has the resistance t/a. A source s on each unit of area has
        flux_jump = −s.
    q : two vectors, optional
        They add (q₂ − q₁)·n to flux_jump and −resistance·q₁·n to jump. With q = a∇u on each side,
        that gives the data of a known u without its normal.
    """

    between: object
    resistance: object = 0
    jump: object = 0
    flux_jump: object = 0
    _: KW_ONLY
    q: object = None


@dataclass(frozen=True, eq=False)
class MaterialFields(Region):
    """A `Material` as methods read it: its region, and fields that stay smooth a little beyond."""

    a: Field
    c: Field
    f: Field


@dataclass(frozen=True, eq=False)
class InterfaceCondition:
    """A named `Interface` with its data as fields. None stands for 0."""

    name: str
    between: tuple[str, str]
    resistance: Field | None = None
    jump: Field | None = None
    flux_jump: Field | None = None
    q: tuple[tuple[Field, ...], ...] = ()

    @property
    def needs(self) -> set[str]:
        """The features that a method must support for it."""
        has = {"contact": self.resistance, "jumps": self.jump or self.flux_jump or self.q}
        return {feature for feature, data in has.items() if data}

    def values(self, points: Floats, normals: Floats) -> tuple[Floats, Floats, Floats]:
        """The resistance, the jump and the flux's jump at points of the interface."""
        resistance, jump, flux_jump = (
            field(*points) if field else np.zeros(points.shape[1])
            for field in (self.resistance, self.jump, self.flux_jump)
        )
        if resistance.min(initial=0) < 0:
            raise InputError(
                f"the resistance of {self.name!r} must not be negative, but at "
                f"{describe(points[:, resistance.argmin()])} it is {resistance.min():.6g}"
            )
        if not self.q:
            return resistance, jump, flux_jump
        first, second = (
            sum(component(*points) * n for component, n in zip(q, normals, strict=True))
            for q in self.q
        )
        return resistance, jump - resistance * first, flux_jump + second - first


@dataclass(frozen=True, eq=False)
class Jumps:
    """The conditions at points of interfaces. Each array has an entry or a column for each point.

    They are oriented as they were asked for, from the material `first` to `second`.
    """

    points: Floats
    normal: Floats
    resistance: Floats
    jump: Floats
    flux_jump: Floats
    interface: Ints  # the index into the problem's `interfaces`, or −1 where none is named
    forward: Bools  # whether that names the two sides in the same order

    @classmethod
    def near(
        cls,
        layout: Layout,
        interfaces: Sequence[InterfaceCondition],
        sides: tuple[ArrayLike, ArrayLike],
        near: Floats,
        h: float,
    ) -> "Jumps":
        """The conditions at the projections of the points `near` onto their interfaces."""
        first, second = (np.broadcast_to(side, near.shape[1]) for side in sides)
        points, normals = np.empty((2, *near.shape))
        # Two materials meet on the zero set of the one that has precedence.
        earlier = np.minimum(first, second)
        for k in np.unique(earlier):
            own, level_set = earlier == k, layout.regions[k].level_set
            assert level_set is not None
            points[:, own] = project(level_set, near[:, own], h)
            normals[:, own] = normal(level_set, points[:, own], h)
        normals *= np.where(first < second, 1, -1)

        index, forward = named_between(layout, interfaces, first, second)
        resistance, jump, flux_jump = np.zeros((3, near.shape[1]))
        for number in np.unique(index[index >= 0]):
            own = index == number
            oriented = np.where(forward[own], 1, -1) * normals[:, own]
            r, w, v = interfaces[number].values(points[:, own], oriented)
            resistance[own], flux_jump[own], jump[own] = r, v, np.where(forward[own], w, r * v - w)
        return cls(points, normals, resistance, jump, flux_jump, index, forward)


def named_between(
    layout: Layout, interfaces: Sequence[InterfaceCondition], first: Ints, second: Ints
) -> tuple[Ints, Bools]:
    """For pairs of regions: the interface between them or −1, and whether it has their order."""
    parents = np.array([region.parent for region in layout.regions])
    index, forward = np.full(len(first), -1), np.zeros(len(first), dtype=bool)
    for number, interface in enumerate(interfaces):
        one, other = (parents == name for name in interface.between)
        forward |= one[first] & other[second]
        index[(one[first] & other[second]) | (other[first] & one[second])] = number
    return index, forward
