"""Reading a case file. The tables of its equation, materials and boundary are in `tables`."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from phifd._util import files
from phifd._util.arrays import Box, Floats
from phifd.errors import InputError, error_context, unknown, warn
from phifd.expressions import parser
from phifd.expressions.csg import level_set
from phifd.expressions.formula import AXES, Formula, number, variable
from phifd.expressions.operations import NUMPY
from phifd.geometry.field import Function
from phifd.plugins.parameters import convert
from phifd.problem.case import family
from phifd.problem.case.case import NORMS, Case, piecewise
from phifd.problem.case.tables import read_boundary, read_equation, read_interfaces
from phifd.problem.materials.adjacency import check_materials
from phifd.problem.places import FACES

FORMAT = 3
_FIELDS = ("phi", "u", "f", "g")
_TABLES = {"equation": 2, "boundary": 2, "material": 3, "interface": 3}  # with their first formats
_KEYS = ("format", "description", "box", "shape", *_FIELDS, "corners", "define", "random", "orders")
_SHAPE_KEYS = ("file", "spacing", "origin", "channel", "phase", "threshold", "voxels", "flip")


@dataclass(frozen=True)
class Geometry:
    """The shape that a case takes from a file."""

    phi: Function
    box: Box  # for the grids
    faces: Box  # what "xmin" and the like stand for
    corners: tuple[tuple[float, ...], ...]
    files: tuple[Path, ...]
    source: object  # changes whenever the shape may have


# Reads the file at a path, given the keywords of `phifd.solve` that place and select a shape.
GeometryReader = Callable[[Path, dict[str, Any]], Geometry]


@dataclass(frozen=True)
class _WithPhi:
    """A formula in the coordinates and in a φ that is no formula."""

    formula: Formula
    phi: Function

    def __call__(self, *point: Floats) -> Floats:
        variables = dict(zip(AXES, point, strict=False), phi=self.phi(*point))
        return self.formula.evaluate(variables, NUMPY, float)


def catalogue() -> files.Catalogue:
    """The files of the built-in cases and of those in ./cases, by name."""
    return files.catalogue("cases", ".toml")


def load_case(
    reference: str,
    define: Mapping[str, object] | None = None,
    member: int | None = None,
    read_geometry: GeometryReader | None = None,
) -> Case:
    """The case with this name or path. Above this layer, call `phifd.shapes.load_case`.

    Parameters
    ----------
    define
        Replaces entries of `[define]` and `[random]`, and may add names that the new entries use.
    member
        The seed of `[random]`, which the case must then have. By default it is 0.
    read_geometry
        Reads the file that `shape` names.
    """
    path = files.find("case", reference, ".toml", catalogue())
    with error_context(path):
        data = files.table(files.read_toml(path), (*_KEYS, *_TABLES))
        _check_format(data)
        if member is not None and not data.get("random"):
            raise InputError("it has no table [random], so it is no family with members")
        with error_context("random"):
            drawn = family.draw(data.get("random", {}), member or 0)
        with error_context("shape"):
            geometry = _geometry(path, data, read_geometry) if "shape" in data else None
        return _read(path, data, define or {}, drawn, geometry)


def read_box(sides: object, scope: parser.Scope | None = None) -> Box:
    """One to three pairs of numbers or constant expressions."""
    box = [
        (_constant(low, scope or {}), _constant(high, scope or {})) for low, high in _pairs(sides)
    ]
    for low, high in box:
        if not 1e-9 * max(abs(low), abs(high), 1e-90) < high - low < 1e100:
            raise InputError(f"the side [{low:g}, {high:g}] must run from low to high")
    return box


def _check_format(data: dict[str, Any]) -> None:
    files.check_format(data, FORMAT)
    for key, first in (_TABLES | {"random": 3, "shape": 3}).items():
        if key in data and data.get("format", 1) < first:
            shown = key if key == "shape" else f"[{key}]"
            raise InputError(f"{shown} needs the line format = {first} at the top of the file")


def _geometry(path: Path, data: dict[str, Any], read: GeometryReader | None) -> Geometry:
    """The shape that `shape` names: by a file's name alone, or by a table with that as `file`."""
    if "phi" in data:
        raise InputError("give either shape or phi")
    if read is None:
        raise InputError("a case that serves as another's shape must have a phi of its own")
    given = data["shape"] if isinstance(data["shape"], Mapping) else {"file": data["shape"]}
    keys = files.table(given, _SHAPE_KEYS, ["file"]) | {"box": data.get("box")}
    for key in ("voxels", "flip"):
        with error_context(key):
            keys[key] = convert(keys.get(key, False), bool)
    keys["names_a_face"] = any(word in FACES for word in _texts(data.get("boundary")))
    name = convert(keys.pop("file"), str).strip().replace("\\", "/")
    return read(path.parent / Path(name).expanduser(), keys)


def _read(
    path: Path,
    data: dict[str, Any],
    overrides: Mapping[str, object],
    drawn: dict[str, float],
    geometry: Geometry | None,
) -> Case:
    tables = {key: data[key] for key in _TABLES if key in data}
    definitions = _definitions(data.get("define", {}), drawn, overrides)
    files.table(data, required=[] if geometry else ["box", "phi"])
    if "u" not in data and "f" not in data:
        raise InputError("give f, or the exact solution u from which f is derived")

    expressions = definitions | {key: data[key] for key in _FIELDS if key in data}
    if geometry:
        box, scope = geometry.box, _parse_without_phi(expressions, tables, len(geometry.box))
    else:
        box, scope = _parse_expressions(expressions, data["box"])
    for key in scope.keys() & _FIELDS:
        with error_context(key):
            parser.check_size(scope[key])
    materials, reaction = read_equation(tables, scope)
    if len(materials) > 1 and "u" in scope:  # From here on, as in g = "u", u is the piecewise one.
        u = piecewise(materials, [material.exact for material in materials])
        scope = _parse_again(expressions, len(box), u=u, phi=scope["phi"])
    g = scope.get("g", number(0))
    faces = geometry.faces if geometry else box
    boundary = read_boundary(tables.get("boundary", {}), scope, faces, materials)
    if "g" in data and "u" not in data:  # With u, the parts' data are derived or checked.
        _warn_if_g_is_unused(path, expressions, tables)
    with error_context("orders"):
        given = files.table(data.get("orders", {}), NORMS)
        orders = {norm: _constant(order, scope) for norm, order in given.items()}
    with error_context("description"):
        description = convert(data.get("description", ""), str)
    with error_context("corners"):
        stated = data.get("corners", list(map(list, geometry.corners)) if geometry else False)
        corners, points = _corners(stated, scope, len(box))
    # The parts' order matters, and a digest sorts the keys of a table.
    in_order: dict[str, Any] = {key: list(table.items()) for key, table in tables.items()}
    if geometry:
        in_order["shape"] = geometry.source
    if points:
        in_order["corners"] = list(enumerate(points))
    case = Case(
        name=path.stem,
        path=path,
        description=description,
        box=box,
        phi=geometry.phi if geometry else scope["phi"],
        g=_WithPhi(g, geometry.phi) if geometry and variable("phi") in g.steps else g,
        materials=materials,
        reaction=reaction,
        boundary=boundary,
        u=scope.get("u"),
        corners=corners,
        corner_points=points,
        orders=orders,
        source={"box": box, "expressions": expressions, **in_order},
        random={name: value for name, value in drawn.items() if name not in overrides},
        shape_files=geometry.files if geometry else (),
    )
    case = replace(case, interfaces=read_interfaces(tables.get("interface", {}), scope, case))
    check_materials(case.problem())  # The problem is checked now, while an error can name the file.
    return case


def _warn_if_g_is_unused(path: Path, expressions: object, tables: dict[str, Any]) -> None:
    """Warn if a part without data takes all that remains, since it gets 0 and not the case's g."""
    bare = any(not part.keys() & {"where", "g"} for part in tables.get("boundary", {}).values())
    if bare and "g" not in re.findall(r"\w+", " ".join(_texts([expressions, tables]))):
        warn(f"in {path}, g holds nowhere, since a part has no where; give each part its own g")


def _definitions(
    table: object, drawn: dict[str, float], overrides: Mapping[str, object]
) -> dict[str, object]:
    """[define] and [random] with the overrides, each of which must replace an entry or be used."""
    with error_context("define"):
        define = files.table(table)
    for key, names in (("define", define), ("random", drawn)):
        misplaced = names.keys() & {"box", *_FIELDS}
        if misplaced:
            raise InputError(f"{key}: {min(misplaced)} belongs above the line [{key}]")
    twice = define.keys() & drawn.keys()
    if twice:
        raise InputError(f"{min(twice)} stands in both [define] and [random]")
    define |= drawn
    used = re.findall(r"\w+", " ".join(map(str, overrides.values())))
    unused = overrides.keys() - define.keys() - set(used)
    if unused:
        raise InputError(f"define: {unknown('definition', min(unused), define)}")
    return {**define, **overrides}


def _parse_expressions(expressions: dict[str, object], sides: object) -> tuple[Box, parser.Scope]:
    """The box, and a formula for each coordinate, each definition and each of φ, u, f and g."""
    with error_context("box"):
        dim = len(_pairs(sides))
    scope: parser.Scope = parser.parse_all(expressions, parser.coordinates(dim))
    with error_context("box"):
        box = read_box(sides, scope)
    if scope["phi"].is_predicate:  # The other expressions see its level set, as in u*(1 + phi).
        scope = _parse_again(expressions, dim, phi=level_set(scope["phi"], box))
    return box, scope


def _parse_again(expressions: dict[str, object], dim: int, **known: Formula) -> parser.Scope:
    """The formulas, with the `known` ones in place of the expressions of those names."""
    others = {name: text for name, text in expressions.items() if name not in known}
    return parser.parse_all(others, parser.coordinates(dim) | known)


def _parse_without_phi(
    expressions: dict[str, object], tables: dict[str, Any], dim: int
) -> parser.Scope:
    """The same formulas for a shape from a file. Its φ is a variable, which only g may hold."""
    scope = parser.parse_all(expressions, parser.coordinates(dim) | {"phi": variable("phi")})
    used = {"u", "f", *re.findall(r"\w+", " ".join(_texts(tables)))}
    for name in sorted(used & scope.keys()):
        if variable("phi") in scope[name].steps:
            raise InputError(f"{name}: the phi of a shape from a file can be used in g only")
    return scope


def _texts(value: object) -> list[str]:
    """All the text among the values of nested tables and lists."""
    if isinstance(value, Mapping | list):
        items = value.values() if isinstance(value, Mapping) else value
        return [text for item in items for text in _texts(item)]
    return [value] if isinstance(value, str) else []


def _corners(
    given: object, scope: parser.Scope, dim: int
) -> tuple[bool, tuple[tuple[float, ...], ...]]:
    """Whether the boundary has corners, and the points of those that are listed."""
    if not isinstance(given, list):
        return convert(given, bool), ()
    if not all(isinstance(point, list) and len(point) == dim for point in given):
        raise InputError(f"expected true, or a list of points with {dim} coordinates each")
    return bool(given), tuple(tuple(_constant(x, scope) for x in point) for point in given)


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
