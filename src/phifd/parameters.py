"""Parameters of methods and solvers: the keyword-only arguments of one function.

They are read from the source, which is not run. So listing a method imports none of its packages,
and a file that crashes on import harms nothing but its own runs.
"""

import ast
import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from phifd.errors import InputError, located, one_line, unknown

Value = bool | int | float | str | None
_KINDS: dict[str, type] = {"bool": bool, "int": int, "float": float, "str": str}


@dataclass(frozen=True)
class Parameter:
    kind: type
    default: Value
    choices: tuple[Value, ...] = ()

    def read(self, given: object) -> Value:
        """`given` as this parameter's type. Text is converted, since that is what people type."""
        if given is None and self.default is None:
            return None
        value = convert(given, self.kind)
        if self.choices and value not in self.choices:
            raise unknown("value", value, map(str, self.choices))
        return value


def convert(given: object, kind: type) -> Any:
    """`given`, or the text of it, as a `kind`: bool, int, float or str."""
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
        with located(name):
            values[name] = declared[name].read(value)
    return values


@dataclass(frozen=True)
class Source:
    """A Python file, parsed but not run."""

    tree: ast.Module

    @classmethod
    def read(cls, path: Path) -> "Source":
        try:
            return cls(ast.parse(path.read_bytes(), path.name))
        except (SyntaxError, ValueError, OSError) as error:
            raise InputError(one_line(error)) from None

    @property
    def summary(self) -> str:
        return (ast.get_docstring(self.tree) or "").partition("\n")[0]

    def constant(self, name: str, default: Any) -> Any:
        """The literal that the file assigns to `name` at its top level."""
        for statement in reversed(self.tree.body):
            match statement:
                case (
                    ast.Assign(targets=[ast.Name(id=target)], value=value)
                    | ast.AnnAssign(target=ast.Name(id=target), value=ast.expr() as value)
                ) if target == name:
                    return _literal(value, name)
        return default

    def parameters(self, function: str) -> dict[str, Parameter]:
        """The keyword-only arguments of a top-level function."""
        for node in self.tree.body:
            if isinstance(node, ast.FunctionDef) and node.name == function:
                if node.args.defaults:
                    raise InputError(f"the parameters of {function} must follow a bare *")
                pairs = zip(node.args.kwonlyargs, node.args.kw_defaults, strict=True)
                return {argument.arg: _parameter(argument, default) for argument, default in pairs}
        raise InputError(f"the file defines no function {function!r}")


def _parameter(argument: ast.arg, node: ast.expr | None) -> Parameter:
    if node is None:
        raise InputError(f"the parameter {argument.arg!r} has no default")
    default = _literal(node, f"the default of {argument.arg!r}")
    match argument.annotation:
        case ast.Subscript(value=generic, slice=ast.Tuple() as choices) if ast.unparse(
            generic
        ).endswith("Literal"):
            return Parameter(type(default), default, _literal(choices, "a Literal's choices"))
        case ast.Name(id=name) | ast.BinOp(left=ast.Name(id=name)) if name in _KINDS:
            kind = _KINDS[name]
        case _:
            # Without an annotation, `gamma=10` must still take 0.5.
            kind = float if type(default) is int else type(default)
    if kind not in _KINDS.values():
        raise InputError(f"the parameter {argument.arg!r} must be a bool, int, float or str")
    return Parameter(kind, None if default is None else convert(default, kind))


def _literal(node: ast.expr, what: str) -> Any:
    try:
        return ast.literal_eval(node)
    except (ValueError, TypeError):
        raise InputError(f"{what} must be a plain literal, not {ast.unparse(node)}") from None
