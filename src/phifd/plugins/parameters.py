"""Parameters of methods and solvers: the keyword-only arguments of one function.

They are read from the source, which is not run. So listing a method imports none of its packages,
and a file that crashes on import harms nothing but its own runs.
"""

import ast
import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Any

from phifd.errors import InputError, error_context, one_line, unknown

Value = bool | int | float | str | None
_KINDS: dict[str, type] = {"bool": bool, "int": int, "float": float, "str": str}


@dataclass(frozen=True)
class Parameter:
    """A keyword-only argument of a plugin's function: its types, default and allowed values."""

    kinds: tuple[type, ...]  # several, if it is annotated with a union
    default: Value
    choices: tuple[Value, ...] = ()

    @property
    def kind(self) -> type:
        return self.kinds[0]

    def read(self, given: object) -> Value:
        """`given` as this parameter's type. Text is converted, since that is what people type."""
        if given is None and self.default is None:
            return None
        value = self._converted(given)
        if self.choices and value not in self.choices:
            raise unknown("value", value, map(str, self.choices))
        return value

    def _converted(self, given: object) -> Value:
        *others, last = sorted(self.kinds, key=lambda kind: kind is str)  # str takes any text
        for kind in others:
            with suppress(InputError):
                return convert(given, kind)
        return convert(given, last)


def convert(given: object, kind: type) -> Any:
    """Convert a value, or its text such as "1e-3", to `kind`: bool, int, float or str."""
    text = str(given).strip()
    if kind is str and isinstance(given, str):
        return given
    if kind is bool and text.lower() in ("true", "false"):
        return text.lower() == "true"
    if kind in (int, float):
        try:
            number = float(text.replace("−", "-"))
        except ValueError:
            number = math.nan
        if math.isfinite(number) and (kind is float or number.is_integer()):
            return kind(number)
    wanted = {bool: "true or false", int: "a whole number", float: "a finite number", str: "text"}
    raise InputError(f"expected {wanted[kind]}, got {given!r}")


def resolve(declared: Mapping[str, Parameter], given: Mapping[str, object]) -> dict[str, Value]:
    """A checked value for every parameter: the given one, or its default."""
    values = {name: parameter.default for name, parameter in declared.items()}
    for name, value in given.items():
        if name not in declared:
            raise unknown("parameter", name, declared)
        with error_context(name):
            values[name] = declared[name].read(value)
    return values


@dataclass(frozen=True)
class Source:
    """A Python file, parsed but not run."""

    tree: ast.Module

    @classmethod
    def read(cls, path: Path) -> "Source":
        try:
            return _parsed(path.read_bytes(), path.name)
        except (SyntaxError, ValueError, OSError) as error:
            raise InputError(one_line(error)) from None

    @property
    def summary(self) -> str:
        """The first line of the file's docstring."""
        return (ast.get_docstring(self.tree) or "").partition("\n")[0]

    def constant(self, name: str, default: Any) -> Any:
        """The literal that the file assigns to `name` at its top level."""
        return _literal(self._assigned[name], name) if name in self._assigned else default

    @cached_property
    def _assigned(self) -> dict[str, ast.expr]:
        found = {}
        for statement in self.tree.body:
            match statement:
                case (
                    ast.Assign(targets=[ast.Name(id=target)], value=value)
                    | ast.AnnAssign(target=ast.Name(id=target), value=ast.expr() as value)
                ):
                    found[target] = value
        return found

    def defines(self, function: str) -> bool:
        return any(isinstance(n, ast.FunctionDef) and n.name == function for n in self.tree.body)

    @cached_property
    def imports(self) -> set[str]:
        """Every dotted name that the file may import as a module. A relative one keeps its dots."""
        names = set()
        for node in ast.walk(self.tree):
            match node:
                case ast.Import():
                    names |= {alias.name for alias in node.names}
                case ast.ImportFrom():
                    stem = "." * node.level + (f"{node.module}." if node.module else "")
                    names |= {stem + alias.name for alias in node.names}
        return names

    def parameters(self, function: str) -> dict[str, Parameter]:
        """The keyword-only arguments of a top-level function."""
        for node in self.tree.body:
            if isinstance(node, ast.FunctionDef) and node.name == function:
                if node.args.defaults:
                    raise InputError(f"the parameters of {function} must follow a bare *")
                pairs = zip(node.args.kwonlyargs, node.args.kw_defaults, strict=True)
                return {argument.arg: _parameter(argument, default) for argument, default in pairs}
        raise InputError(f"the file defines no function {function!r}")


@cache
def _parsed(code: bytes, name: str) -> Source:
    return Source(ast.parse(code, name))


def _parameter(argument: ast.arg, node: ast.expr | None) -> Parameter:
    if node is None:
        raise InputError(f"the parameter {argument.arg!r} has no default")
    default = _literal(node, f"the default of {argument.arg!r}")
    kinds, choices = _annotated(argument.annotation)
    if not kinds:  # without an annotation, `gamma=10` must still take 0.5
        kinds = [float if type(default) is int else type(default)]
    if any(kind not in _KINDS.values() for kind in kinds):
        raise InputError(f"the parameter {argument.arg!r} must be a bool, int, float or str")
    if {int, float} <= {*kinds}:
        kinds.remove(int)
    converted_default = Parameter(tuple(kinds), None).read(default)
    return Parameter(tuple(kinds), converted_default, choices)


def _annotated(annotation: ast.expr | None) -> tuple[list[type], tuple[Value, ...]]:
    """The types that an annotation admits, and its choices if it admits no other values."""
    match annotation:
        case ast.Name(id=name) if name in _KINDS:
            return [_KINDS[name]], ()
        case ast.Subscript(value=generic, slice=items) if ast.unparse(generic).endswith("Literal"):
            listed = _literal(items, "a Literal's choices")
            choices = listed if isinstance(listed, tuple) else (listed,)
            return list(dict.fromkeys(type(c) for c in choices if c is not None)), choices
        case ast.Subscript(value=generic, slice=items) if ast.unparse(generic).endswith(
            ("Optional", "Union")
        ):
            members = items.elts if isinstance(items, ast.Tuple) else [items]
        case ast.BinOp(left=left, right=right):
            members = [left, right]
        case _:
            return [], ()
    known = [member for member in map(_annotated, members) if member[0]]
    kinds = list(dict.fromkeys(kind for member, _ in known for kind in member))
    return kinds, known[0][1] if len(known) == 1 else ()


def _literal(node: ast.expr, what: str) -> Any:
    try:
        return ast.literal_eval(node)
    except (ValueError, TypeError):
        raise InputError(f"{what} must be a plain literal, not {ast.unparse(node)}") from None
