"""The tables [equation], [material.NAME], [boundary.NAME] and [interface.NAME] of a case."""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from phifd._util import files
from phifd._util.arrays import Box
from phifd.errors import InputError, error_context
from phifd.expressions import parser
from phifd.expressions.derivatives import gradient
from phifd.expressions.formula import Formula, apply, number
from phifd.plugins.parameters import convert
from phifd.problem.boundary_conditions import CONDITIONS, REST, Condition
from phifd.problem.case import manufactured
from phifd.problem.case.case import Case, ParsedMaterial
from phifd.problem.materials import Interface
from phifd.problem.materials.adjacency import Adjacency
from phifd.problem.places import parse_where
from phifd.problem.reaction import Reaction

_DATA = ("resistance", "jump", "flux_jump")
_ROUNDING = 1e-7  # a derived jump below this fraction of u, or of its flux, is none


def read_equation(
    tables: dict[str, Any], scope: parser.Scope
) -> tuple[tuple[ParsedMaterial, ...], Reaction | None]:
    """The materials, of which [equation] describes the last, and the reaction, which they share."""
    with error_context("equation"):
        equation = files.table(tables.get("equation", {}), ("a", "c", "reaction"))
        a = parser.parse_key("a", equation.get("a", 1), scope)
        c = parser.parse_key("c", equation.get("c", 0), scope)
        reaction = Reaction.parse(equation["reaction"], scope) if "reaction" in equation else None

    def source(u: Formula, a: Formula, c: Formula) -> Formula:
        at_u = parser.parse(equation["reaction"], {**scope, "u": u}) if reaction else None
        with error_context("u"):
            return manufactured.source(u, a, c, at_u)

    f = scope["f"] if "f" in scope else source(scope["u"], a, c)
    rest, materials = ParsedMaterial(REST, None, a, c, f, scope.get("u")), []
    with error_context("material"):
        for name, table in files.table(tables.get("material", {})).items():
            with error_context(name):
                texts = files.table(table, ("where", "a", "c", "f", "u"), required=["where"])
                if "u" in texts and rest.u is None:
                    raise InputError("u needs the rest's exact solution too, at the top")
                given: dict[str, Any] = {k: parser.parse_key(k, texts[k], scope) for k in texts}
                if "f" not in given and ("u" in given or "f" not in scope):
                    given["f"] = source(*(given.get(key, getattr(rest, key)) for key in "uac"))
                materials.append(replace(rest, name=name, own=tuple(given), **given))
    return (*materials, rest), reaction


def read_boundary(
    tables: object, scope: parser.Scope, box: Box, materials: Sequence[ParsedMaterial]
) -> dict[str, Condition]:
    """The condition of each part. If its table gives no data, they are those of u."""
    boundary = {}
    with error_context("boundary"):
        for name, given in files.table(tables).items():
            with error_context(name):
                table = files.table(given)
                condition = _condition(table, scope, box)
                if "u" in scope and not table.keys() & {"g", "q", "flux"}:
                    condition = manufactured.with_exact_data(condition, materials, len(box))
                boundary[name] = condition
    return boundary


def _condition(table: dict[str, Any], scope: parser.Scope, box: Box) -> Condition:
    if "kind" not in table:
        raise InputError(f"the key 'kind' is missing; choose from {', '.join(CONDITIONS)}")
    condition = Condition.from_table(convert(table.pop("kind"), str), table)
    parsed = {key: _datum(key, given, scope, box) for key, given in table.items()}
    return replace(condition, **({"g": number(0)} | parsed))


def _datum(key: str, given: object, scope: parser.Scope, box: Box) -> Any:
    """The parsed value of one key of a boundary condition."""
    if key == "where":
        with error_context(key):
            return parse_where(given, box, scope)
    if key == "q":
        if not isinstance(given, list):
            return given  # which the builder refuses
        return [parser.parse_key(key, text, scope) for text in given]
    formula = parser.parse_key(key, given, scope)
    if key == "flux":
        if formula.value is None:
            raise InputError("flux: it is the total through each piece, so it must be a constant")
        return formula.value
    return formula


def read_interfaces(tables: object, scope: parser.Scope, case: Case) -> dict[str, Interface]:
    """The interfaces of the tables, with the jumps that the exact solution has.

    Two materials between which u or its flux jumps get an interface even if no table names it.
    """
    interfaces = {}
    with error_context("interface"):
        for name, table in files.table(tables).items():
            with error_context(name):
                texts = files.table(table, ("between", *_DATA), required=["between"])
                data = {key: parser.parse_key(key, texts.get(key, 0), scope) for key in _DATA}
                interfaces[name] = Interface(texts["between"], **data)
    if case.u is None or not case.composite:
        return interfaces

    problem = replace(case, interfaces=interfaces).problem()
    adjacency, materials = Adjacency(problem), {each.name: each for each in case.materials}
    names = {interface.between: interface.name for interface in problem.interfaces}
    for pair in itertools.combinations(materials, 2):
        between = pair[::-1] if pair[::-1] in names else pair
        name = names.get(between, " to ".join(between))
        given = interfaces.get(name, Interface(between, *[number(0)] * len(_DATA)))
        first, second = (materials[side] for side in between)
        with error_context(f"interface: {name}"):
            if not _is_met(given, first, second, adjacency):
                if given.jump is not number(0) or given.flux_jump is not number(0):
                    raise InputError("the two u have other jumps; leave them out to derive them")
                q = [manufactured.flux(side)[: case.dim] for side in (first, second)]
                interfaces[name] = replace(given, jump=apply("sub", second.exact, first.exact), q=q)
    return interfaces


def _is_met(
    interface: Interface, first: ParsedMaterial, second: ParsedMaterial, adjacency: Adjacency
) -> bool:
    """Whether the two exact solutions meet the conditions of the interface as they stand."""
    points, normals = adjacency.between(first.name, second.name)
    if not points.size:
        return True
    resistance, jump, flux_jump = (getattr(interface, key)(*points) for key in _DATA)
    sides, size = (first, second), max(high - low for low, high in adjacency.box)
    u = np.array([side.exact(*points) for side in sides])
    a = np.array([side.a(*points) for side in sides])
    slopes = np.array([[d(*points) for d in _gradient(side)[: len(points)]] for side in sides])
    flux = a * (slopes * normals).sum(axis=1)
    u_scale = max(np.abs(u).max(), size * np.abs(slopes).max())
    flux_scale = max(np.abs(flux).max(), a.min() * u_scale / size)
    # The normal is known only up to rounding, which lets some of a large tangential flux through.
    noise = 1e-3 * np.abs(a[:, None] * slopes).max()
    return bool(
        np.abs(u[1] - u[0] - jump - resistance * flux[0]).max() <= _ROUNDING * u_scale
        and np.abs(flux[1] - flux[0] - flux_jump).max() <= _ROUNDING * max(flux_scale, noise)
    )


def _gradient(material: ParsedMaterial) -> list[Formula]:
    try:
        return gradient(material.exact)
    except InputError:
        raise InputError(f"u of {material.name!r} must be smooth, to give its flux") from None
