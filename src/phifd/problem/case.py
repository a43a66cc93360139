"""Case files: a problem, and where it is known its exact solution."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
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
from phifd.problem.boundary_conditions import Condition
from phifd.problem.manufactured import Equation, read_boundary
from phifd.problem.problem import Problem

FORMAT = 2
NORMS = ("l2", "linf", "h1")
_FIELDS = ("phi", "u", "f", "g")
_TABLES = ("equation", "boundary")  # of format 2
_KEYS = ("format", "description", "box", *_FIELDS, "corners", "define", "orders", *_TABLES)


@dataclass(frozen=True, eq=False)
class Case:
    name: str
    path: Path
    description: str
    box: Box
    phi: Formula
    f: Formula
    g: Formula
    u: Formula | None
    corners: bool
    orders: dict[str, float]  # the most that the solution's regularity allows, by norm
    source: dict[str, Any]  # what the file says of the problem itself
    equation: Equation = field(default_factory=Equation)
    boundary: dict[str, Condition] = field(default_factory=dict)

    @property
    def dim(self) -> int:
        return len(self.box)

    def problem(self) -> Problem:
        """All that a method may know: the exact solution is not part of it."""
        a, c = self.equation.a, self.equation.c
        return Problem(
            Field("φ", self.phi),
            Field("f", self.f),
            Field("g", self.g),
            Field("a", a) if a else None,
            Field("c", c) if c else None,
            self.equation.reaction,
            tuple(given.part(name, Field, self.box) for name, given in self.boundary.items()),
        )

    def exact(self) -> Field:
        if self.u is None:
            raise InputError(
                f"{self.path}: errors need the exact solution u; `phifd solve` does without"
            )
        return Field("u", self.u)


def catalogue() -> files.Catalogue:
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
    if tables and data.get("format", 1) < 2:
        raise InputError(f"[{next(iter(tables))}] needs the line format = 2 at the top of the file")
    with error_context("define"):
        define = files.table(data.get("define", {}))
        if misplaced := sorted(define.keys() & {"box", *_FIELDS}):
            raise InputError(f"{misplaced[0]} belongs above the line [define]")
        used = re.findall(r"\w+", " ".join(map(str, overrides.values())))
        if extra := sorted(overrides.keys() - define.keys() - set(used)):
            raise unknown("definition", extra[0], define)
    if missing := [key for key in ("box", "phi") if key not in data]:
        raise InputError(f"the key {missing[0]!r} is missing")
    if "u" not in data and "f" not in data:
        raise InputError("give f, or the exact solution u from which f is derived")

    sources = {**define, **overrides} | {key: data[key] for key in _FIELDS if key in data}
    with error_context("box"):
        dim = len(_pairs(data["box"]))
    scope = parser.parse_all(sources, parser.coordinates(dim))
    with error_context("box"):
        box = read_box(data["box"], scope)
    if scope["phi"].is_condition:  # The other expressions see its level set, as in u*(1 + phi).
        others = {name: text for name, text in sources.items() if name != "phi"}
        phi = level_set(scope["phi"], box)
        scope = parser.parse_all(others, parser.coordinates(dim) | {"phi": phi})
    for key in scope.keys() & _FIELDS:
        with error_context(key):
            parser.check_size(scope[key])
    with error_context("equation"):
        equation = Equation.read(tables.get("equation", {}), scope)
    with error_context("u"):
        f = scope["f"] if "f" in scope else equation.applied_to(scope["u"])
    with error_context("boundary"):
        boundary = read_boundary(tables.get("boundary", {}), scope, box, equation)
    # The parts' order matters, and a digest sorts the keys of a table.
    stated = {key: list(table.items()) for key, table in tables.items()}
    with error_context("orders"):
        given = files.table(data.get("orders", {}), NORMS)
        orders = {norm: _constant(order, scope) for norm, order in given.items()}
    with error_context("description"):
        description = convert(data.get("description", ""), str)
    with error_context("corners"):
        corners = convert(data.get("corners", False), bool)
    return Case(
        name=path.stem,
        path=path,
        description=description,
        box=box,
        phi=scope["phi"],
        f=f,
        g=scope.get("g", number(0)),
        u=scope.get("u"),
        corners=corners,
        orders=orders,
        source={"box": box, "expressions": sources, **stated},
        equation=equation,
        boundary=boundary,
    )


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
