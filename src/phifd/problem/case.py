"""Case files: a problem, and where it is known its exact solution."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from phifd._util import files
from phifd._util.arrays import Box
from phifd.errors import InputError, error_context, unknown
from phifd.expressions import parser
from phifd.expressions.csg import level_set
from phifd.expressions.formula import Formula, number
from phifd.geometry.field import Field
from phifd.plugins.parameters import convert
from phifd.problem import manufactured
from phifd.problem.boundary_conditions import CONDITIONS, Condition, Where
from phifd.problem.build import build_problem, parse_where
from phifd.problem.layout import Piecewise
from phifd.problem.materials import Interface
from phifd.problem.materials.slips import check_materials
from phifd.problem.materials.tables import (
    Composite,
    ParsedMaterial,
    read_equation,
    read_interfaces,
)
from phifd.problem.problem import Problem
from phifd.problem.reaction import Reaction

FORMAT = 3
NORMS = ("l2", "linf", "h1")
GRADIENT_LINF = "gradient_linf"  # a fourth norm, which is taken where there are materials
_FIELDS = ("phi", "u", "f", "g")
_TABLES = {"equation": 2, "boundary": 2, "material": 3, "interface": 3}  # with their first formats
_KEYS = ("format", "description", "box", *_FIELDS, "corners", "define", "orders", *_TABLES)


@dataclass(frozen=True, eq=False)
class Case:
    """A case file with its expressions parsed, and the data that it leaves out derived from u.

    f, a and c are those of the material "rest", and u is piecewise.
    """

    name: str
    path: Path
    description: str
    box: Box
    phi: Formula
    f: Formula
    g: Formula
    a: Formula
    c: Formula
    reaction: Reaction | None
    boundary: dict[str, Condition]  # in the file's order, with formulas as their data
    u: Formula | None  # the exact solution
    corners: bool  # whether the boundary has any
    orders: dict[str, float]  # the most that the solution's regularity allows, by norm
    source: dict[str, Any]  # what the file says of the problem itself
    composite: Composite = field(default_factory=Composite)  # empty, or ending with the rest
    interfaces: dict[str, Interface] = field(default_factory=dict)
    corner_points: tuple[tuple[float, ...], ...] = ()

    @property
    def dim(self) -> int:
        return len(self.box)

    def problem(self) -> Problem:
        """All that a method may know: the exact solution is not part of it."""
        # A case may keep a g that no point uses, which the builder would refuse as a datum.
        plain = Problem(Field("φ", self.phi), Field("f", self.f), Field("g", self.g))
        materials = {material.name: material.stated for material in self.composite[:-1]}
        return build_problem(
            _ParsedReader(self.box),
            plain.phi,
            replace(plain, corners=self.corner_points),
            materials=materials,
            interfaces=self.interfaces,
            a=self.a,
            c=self.c,
            reaction=self.reaction,
            boundary=self.boundary,
        )

    def exact(self) -> Field:
        """The exact solution, which the case must have."""
        if self.u is None:
            raise InputError(
                f"{self.path}: errors need the exact solution u; `phifd solve` does without"
            )
        layout = self.problem().layout if self.composite else None
        return Field("u", Piecewise(layout, self.exact_pieces()) if layout else self.u)

    def exact_pieces(self) -> tuple[Field, ...]:
        """For each of the problem's materials its own exact solution, smooth beyond it."""
        materials = self.problem().materials
        if not self.composite or self.u is None:
            return (self.exact(),) * max(len(materials), 1)
        own = {m.name: Field("u", m.u) for m in self.composite if m.u}
        return tuple(own[material.parent] for material in materials)


@dataclass(frozen=True)
class _ParsedReader:
    """The reader for a case, whose data have all been parsed already."""

    box: Box

    def source(self, name: str, given: Formula) -> Field:
        return Field(name, given)

    coefficient = boundary_data = source

    def reaction(self, given: Reaction) -> Reaction:
        return given

    def where(self, given: Where | None) -> Where | None:
        return given

    def region(self, given: Formula) -> Formula:
        return given


def catalogue() -> files.Catalogue:
    """The files of the built-in cases and of those in ./cases, by name."""
    return files.catalogue("cases", ".toml")


def load_case(reference: str, define: Mapping[str, object] | None = None) -> Case:
    """The case with this name or path.

    `define` replaces entries of its `[define]` table, and may add names that the new entries use.
    """
    path = files.find("case", reference, ".toml", catalogue())
    with error_context(path):
        return _read(path, files.table(files.read_toml(path), _KEYS), define or {})


def read_box(sides: object, scope: parser.Scope | None = None) -> Box:
    """One to three pairs of numbers or constant expressions."""
    box = [
        (_constant(low, scope or {}), _constant(high, scope or {})) for low, high in _pairs(sides)
    ]
    for low, high in box:
        if not 1e-9 * max(abs(low), abs(high), 1e-90) < high - low < 1e100:
            raise InputError(f"the side [{low:g}, {high:g}] must run from low to high")
    return box


def _read(path: Path, data: dict[str, Any], overrides: Mapping[str, object]) -> Case:
    files.check_format(data, FORMAT)
    tables = {key: data[key] for key in _TABLES if key in data}
    for key in tables:
        if data.get("format", 1) < _TABLES[key]:
            raise InputError(
                f"[{key}] needs the line format = {_TABLES[key]} at the top of the file"
            )
    with error_context("define"):
        definitions = _definitions(data.get("define", {}), overrides)
    files.table(data, required=["box", "phi"])
    if "u" not in data and "f" not in data:
        raise InputError("give f, or the exact solution u from which f is derived")

    expressions = definitions | {key: data[key] for key in _FIELDS if key in data}
    box, scope = _parse_expressions(expressions, data["box"])
    composite, reaction = read_equation(tables, scope)
    *materials, rest = composite
    if materials and rest.u:  # From here on, as in g = "u", the name u is the piecewise one.
        known = {"u": composite.scalar(lambda material: material.exact), "phi": scope["phi"]}
        others = {name: text for name, text in expressions.items() if name not in known}
        scope = parser.parse_all(others, parser.coordinates(len(box)) | known)
    boundary = {}
    with error_context("boundary"):
        for name, table in files.table(tables.get("boundary", {})).items():
            with error_context(name):
                boundary[name] = _condition(files.table(table), scope, box, composite)
    with error_context("orders"):
        given = files.table(data.get("orders", {}), NORMS)
        orders = {norm: _constant(order, scope) for norm, order in given.items()}
    with error_context("description"):
        description = convert(data.get("description", ""), str)
    with error_context("corners"):
        corners = data.get("corners", False)
        points = _points(corners, scope, len(box)) if isinstance(corners, list) else ()
        corners = bool(points) if isinstance(corners, list) else convert(corners, bool)
    # The parts' order matters, and a digest sorts the keys of a table.
    in_order = {key: list(table.items()) for key, table in tables.items()}
    if points:
        in_order["corners"] = list(enumerate(points))
    case = Case(
        name=path.stem,
        path=path,
        description=description,
        box=box,
        phi=scope["phi"],
        f=rest.f,
        g=scope.get("g", number(0)),
        a=rest.a,
        c=rest.c,
        reaction=reaction,
        boundary=boundary,
        u=scope.get("u"),
        corners=corners,
        orders=orders,
        source={"box": box, "expressions": expressions, **in_order},
        composite=composite if materials else Composite(),
        corner_points=points,
    )

    def with_interfaces(interfaces: dict[str, Interface]) -> Problem:
        return replace(case, interfaces=interfaces).problem()

    interfaces = read_interfaces(tables.get("interface", {}), composite, scope, with_interfaces)
    # The problem is checked now, while an error can name the file.
    check_materials(with_interfaces(interfaces))
    return replace(case, interfaces=interfaces)


def _definitions(table: object, overrides: Mapping[str, object]) -> dict[str, object]:
    """The table [define] with the overrides, each of which must replace an entry or be used."""
    define = files.table(table)
    misplaced = define.keys() & {"box", *_FIELDS}
    if misplaced:
        raise InputError(f"{min(misplaced)} belongs above the line [define]")
    used = re.findall(r"\w+", " ".join(map(str, overrides.values())))
    unused = overrides.keys() - define.keys() - set(used)
    if unused:
        raise unknown("definition", min(unused), define)
    return {**define, **overrides}


def _parse_expressions(expressions: dict[str, object], sides: object) -> tuple[Box, parser.Scope]:
    """The box, and a formula for each coordinate, each definition and each of φ, u, f and g."""
    with error_context("box"):
        dim = len(_pairs(sides))
    scope = parser.parse_all(expressions, parser.coordinates(dim))
    with error_context("box"):
        box = read_box(sides, scope)
    if scope["phi"].is_condition:  # The other expressions see its level set, as in u*(1 + phi).
        others = {name: text for name, text in expressions.items() if name != "phi"}
        phi = level_set(scope["phi"], box)
        scope = parser.parse_all(others, parser.coordinates(dim) | {"phi": phi})
    for key in scope.keys() & _FIELDS:
        with error_context(key):
            parser.check_size(scope[key])
    return box, scope


def _condition(
    table: dict[str, Any], scope: parser.Scope, box: Box, composite: Composite
) -> Condition:
    """The condition of one table [boundary.NAME]. If that gives no data, they are those of u."""
    if "kind" not in table:
        raise InputError(f"the key 'kind' is missing; choose from {', '.join(CONDITIONS)}")
    kind = convert(table.pop("kind"), str)
    condition = Condition.from_table(kind, table)
    parsed = {key: _datum(key, given, scope, box) for key, given in table.items()}
    condition = replace(condition, **({"g": number(0)} | parsed))
    if "u" in scope and not table.keys() & {"g", "q", "flux"}:
        data = manufactured.boundary_data(
            condition, scope["u"], lambda: composite.vector(ParsedMaterial.flux)[: len(box)]
        )
        return replace(condition, **data)
    return condition


def _datum(key: str, given: object, scope: parser.Scope, box: Box) -> Any:
    """The parsed value of one key of a boundary condition."""
    if key == "where":
        with error_context(key):
            return parse_where(given, box, scope)
    if key == "q":  # The builder refuses anything but a list with a component for each axis.
        return (
            [parser.parse_key(key, text, scope) for text in given]
            if isinstance(given, list)
            else given
        )
    formula = parser.parse_key(key, given, scope)
    if key == "flux":
        if formula.value is None:
            raise InputError("flux: it is the total through each piece, so it must be a constant")
        return formula.value
    return formula


def _points(given: list[Any], scope: parser.Scope, dim: int) -> tuple[tuple[float, ...], ...]:
    if not all(isinstance(point, list) and len(point) == dim for point in given):
        raise InputError(f"expected true, or a list of points with {dim} coordinates each")
    return tuple(tuple(_constant(x, scope) for x in point) for point in given)


def _pairs(sides: Any) -> list[tuple[object, object]]:
    try:
        pairs = [(low, high) for low, high in ([s] if isinstance(s, str) else s for s in sides)]
    except (TypeError, ValueError):
        pairs = []
    if not 1 <= len(pairs) <= 3:
        raise InputError(f"expected 1 to 3 pairs such as [[0, 1], [0, 1]], got {sides!r:.60}")
    return pairs


def _constant(source: object, scope: parser.Scope) -> float:
    value = parser.parse(source, scope).value
    if value is None:
        raise InputError(f"{source!r} is not a constant")
    return value
