"""The one builder of a `Problem`, for case files, Python and the command line.

`build_problem` knows which data a problem has, their defaults and which of them conflict. A
`Reader` knows the forms in which a datum may come. So a new term is a keyword here and a field of
`Problem`, and a new form of data is a matter for a reader alone.
"""

from collections.abc import Mapping, Sequence
from dataclasses import MISSING, fields, replace
from typing import Any

import numpy as np

from phifd._util.arrays import Box
from phifd.errors import InputError, error_context, unknown
from phifd.expressions.formula import number
from phifd.geometry.field import Field, Function
from phifd.plugins.parameters import convert
from phifd.problem.boundary_conditions import CONDITIONS, REST, Condition, Part, Where
from phifd.problem.layout import Layout, Region
from phifd.problem.materials import Interface, InterfaceCondition, Material
from phifd.problem.materials.branches import TERMS, Terms, in_branches, region_level_set
from phifd.problem.problem import Problem
from phifd.problem.reaction import Reaction


class Reader:
    """Turns data, as they were given, into functions of position. `name` is for messages.

    This one takes data that have been parsed already, as those of a case have.
    """

    def __init__(self, box: Box) -> None:
        self.box = box

    def source(self, name: str, given: Any) -> Field:
        """A smooth function in the domain, such as f."""
        return Field(name, given)

    def coefficient(self, name: str, given: Any) -> Field:
        """A function in the domain that may jump, such as a."""
        return Field(name, given)

    def boundary_data(self, name: str, given: Any) -> Field:
        """A function on the boundary, such as g."""
        return Field(name, given)

    def reaction(self, given: Any) -> Reaction:
        """A function of u and of position."""
        return given

    def where(self, given: Any) -> Where | None:
        """The indicator function of a part."""
        return given

    def region(self, given: Any) -> Function:
        """Where a material is: a level set, or a predicate such as x < 0."""
        return given


def build_problem(
    read: Reader,
    base: Problem,
    *,
    f: object = None,
    g: object = None,
    a: object = None,
    c: object = None,
    reaction: object = None,
    start: object = None,
    boundary: object = None,
    new_conditions: object = None,
    materials: object = None,
    interfaces: object = None,
) -> Problem:
    """Read the data of −∇·(a∇u) + cu + reaction(u) = f in {φ < 0}, and check them.

    Parameters
    ----------
    read
        The reader of the data.
    base
        A problem that supplies φ and whatever is None, as the very same objects.
    f, g, a, c, reaction
        The data, in any form that `read` takes.
    start
        The first iterate of Newton's method.
    boundary
        {name: Condition} for all parts of the boundary, in their order.
    new_conditions
        {name: Condition} for some of those parts. One without `where` stays where it is.
    materials, interfaces
        {name: Material} in their order, and {name: Interface}. f, a and c are those of the rest.
    """
    parts = base.boundary if boundary is None else _parts(read, boundary)
    if new_conditions is not None:
        parts = _with_new_conditions(parts, _parts(read, new_conditions))

    reaction_term = base.reaction if reaction is None else read.reaction(reaction)
    if start is not None:
        if reaction_term is None:
            raise InputError("start is for Newton's method, which only a reaction term needs")
        reaction_term = replace(reaction_term, start=read.source("start", start))

    if g is not None and parts and parts[-1].where is None:
        raise InputError(
            f"g would hold nowhere, since the part {parts[-1].name!r} takes all the "
            "boundary that remains; give each part its own g"
        )

    # `stated` has the named materials' regions, `others` their a, c and f, and `rest` the defaults.
    stated, (*others, rest) = base.stated or _one_material(base, read.box)
    rest = {**rest, **_terms(read, Material(None, a, c, f))}
    if materials is not None:
        stated, others = _materials(read, materials)
    layout, terms = in_branches(stated, [{**rest, **own} for own in (*others, rest)])
    conditions = base.interfaces if interfaces is None else _interfaces(read, interfaces)
    _check_sides(conditions, [region.name for region in stated.regions])
    return Problem(
        phi=base.phi,
        a=_unless_constant(terms["a"], 1),
        c=_unless_constant(terms["c"], 0),
        g=base.g if g is None else read.boundary_data("g", g),
        f=terms["f"],
        reaction=reaction_term,
        boundary=parts,
        layout=layout,
        interfaces=conditions,
        corners=base.corners,
        stated=(stated, (*others, rest)),
    )


def _one_material(problem: Problem, box: Box) -> tuple[Layout, tuple[Terms, ...]]:
    a, c = problem.a or Field("a", number(1)), problem.c or Field("c", number(0))
    return Layout((Region(REST, None, REST),), box), ({"a": a, "c": c, "f": problem.f},)


def _terms(read: Reader, material: Material, suffix: str = "") -> Terms:
    """The fields for those of a, c and f that a material gives."""
    readers = {"a": read.coefficient, "c": read.coefficient, "f": read.source}
    given = {term: getattr(material, term) for term in TERMS}
    return {k: readers[k](k + suffix, datum) for k, datum in given.items() if datum is not None}


def _materials(read: Reader, materials: object) -> tuple[Layout, list[Terms]]:
    if not isinstance(materials, Mapping):
        raise InputError('materials must be named, as in {"core": phifd.Material("x < 0", a=5)}')
    regions, terms = [], []
    for name, material in materials.items():
        with error_context(f"the material {name!r}"):
            if not (isinstance(name, str) and isinstance(material, Material)):
                raise InputError("expected a name with a Material")
            if name == REST:
                raise InputError("this name is for all that remains, whose data are a, c and f")
            if material.where is None:
                raise InputError("where is missing; for all that remains, give a, c and f directly")
            level_set = region_level_set(read.region(material.where), read.box)
        regions.append(Region(name, Field(f"where of {name!r}", level_set), name))
        terms.append(_terms(read, material, f" of {name!r}"))
    return Layout((*regions, Region(REST, None, REST)), read.box), terms


def _interfaces(read: Reader, interfaces: object) -> tuple[InterfaceCondition, ...]:
    if not isinstance(interfaces, Mapping):
        raise InputError(
            'interfaces must be named, as in {"skin": phifd.Interface(("core", "rest"), 0.1)}'
        )
    return tuple(_interface(read, name, interface) for name, interface in interfaces.items())


def _interface(read: Reader, name: object, interface: object) -> InterfaceCondition:
    with error_context(f"the interface {name!r}"):
        if not (isinstance(name, str) and isinstance(interface, Interface)):
            raise InputError("expected a name with an Interface")
        match interface.between:
            case [str(first), str(second)] if first != second:
                between = first, second
            case _:
                raise InputError('between must name two materials, as ["core", "rest"] does')
        q: Any = () if interface.q is None else interface.q
        if interface.q is not None and np.array(q, dtype=object).shape != (2, len(read.box)):
            raise InputError("q must be two vectors, each with a component for each axis")

    def field(key: str, datum: object) -> Field:
        return read.source(f"{key} of {name!r}", datum)

    resistance, jump, flux_jump = (
        _unless_constant(field(key, getattr(interface, key)), 0)
        for key in ("resistance", "jump", "flux_jump")
    )
    vectors = tuple(tuple(field("q", component) for component in vector) for vector in q)
    return InterfaceCondition(name, between, resistance, jump, flux_jump, vectors)


def _check_sides(interfaces: Sequence[InterfaceCondition], materials: Sequence[str]) -> None:
    named: dict[frozenset[str], str] = {}
    for interface in interfaces:
        with error_context(f"the interface {interface.name!r}"):
            for side in interface.between:
                if side not in materials:
                    raise unknown("material", side, materials)
            other = named.setdefault(frozenset(interface.between), interface.name)
            if other != interface.name:
                raise InputError(f"{other!r} already lies between these two materials")


def _unless_constant(field: Field, default: float) -> Field | None:
    """None for a coefficient that is just its default, so that no method has to support it."""
    return None if field.constant == default else field


def _parts(read: Reader, boundary: object) -> tuple[Part, ...]:
    if not isinstance(boundary, Mapping):
        raise InputError('boundary must name its parts, as in {"walls": phifd.Neumann(0)}')
    return tuple(_part(read, name, condition) for name, condition in boundary.items())


def _part(read: Reader, name: object, condition: object) -> Part:
    with error_context(f"the part {name!r}"):
        if not (isinstance(name, str) and isinstance(condition, Condition)):
            *others, last = (kind.__name__ for kind in CONDITIONS.values())
            raise InputError(f"expected a name with a {', '.join(others)} or {last}")
        given = _data_of(condition)
        q, dim = given.get("q", ()), len(read.box)
        if "q" in given and not (isinstance(q, list | tuple | np.ndarray) and len(q) == dim):
            raise InputError(f"q must have a component for each of the {dim} axes")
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


def _data_of(condition: Condition) -> dict[str, Any]:
    """The data that a condition has. One that is given as None takes its default."""
    data = {}
    for key in fields(condition):
        given = getattr(condition, key.name)
        data[key.name] = key.default if given is None else given
        if data[key.name] is MISSING:
            raise InputError(f"{key.name} is missing")
    return {key: datum for key, datum in data.items() if datum is not None}


def _with_new_conditions(parts: tuple[Part, ...], new: tuple[Part, ...]) -> tuple[Part, ...]:
    by_name = {part.name: part for part in parts}
    for part in new:
        if part.name not in by_name:
            raise unknown("part", part.name, by_name)
        by_name[part.name] = replace(part, where=part.where or by_name[part.name].where)
    return tuple(by_name.values())
