"""From the text of an expression to a formula, through an allow-list. No text is ever run."""

import ast
import functools
import graphlib
import math
import numbers
import re
import unicodedata
import warnings
from collections.abc import Mapping

from phifd.errors import InputError, located, unknown
from phifd.problem.formula import AXES, FUNCTIONS, Formula, apply, number, variable

MAX_LENGTH = 10_000
MAX_DEPTH = 200
MAX_STEPS = 10_000

CONSTANTS = {"pi": math.pi, "e": math.e}
_OPERATORS = {ast.Add: "add", ast.Sub: "sub", ast.Mult: "mul", ast.Div: "truediv", ast.Pow: "pow"}
_SYNONYMS = {"ln": "log", "Abs": "abs", "Min": "min", "Max": "max"} | {
    f"arc{name[1:]}": name for name in FUNCTIONS if name.startswith("a") and name != "abs"
}
_TYPOGRAPHY = str.maketrans(
    {"^": "**", "−": "-", "–": "-", "×": "*", "·": "*", "⋅": "*", "÷": "/", "√": "sqrt"}
)
_SPELLINGS = {"π": "pi", "φ": "phi", "lambda": "λ"}

Scope = Mapping[str, Formula]


def coordinates(dim: int) -> dict[str, Formula]:
    return {name: variable(name) for name in AXES[:dim]}


def parse(source: object, scope: Scope) -> Formula:
    """The formula for a number, or for an expression in the names of `scope`."""
    return _build(_syntax(source), scope)


def parse_all(sources: Mapping[str, object], scope: Scope) -> dict[str, Formula]:
    """`scope` and the formulas for named expressions, which may use each other in any order."""
    trees = {}
    for name, source in sources.items():
        with located(name):
            if not (key := canonical(name)).isidentifier():
                raise InputError("a name is letters, digits and underscores, led by a letter")
            if key in trees or key in (*AXES, "pi"):
                raise InputError("this name is already taken")
            trees[key] = _syntax(source)
    needs = {name: _names(tree) & trees.keys() for name, tree in trees.items()}
    try:
        order = list(graphlib.TopologicalSorter(needs).static_order())
    except graphlib.CycleError as error:
        raise InputError(f"cyclic definition: {' → '.join(error.args[1][::-1])}") from None
    formulas = dict(scope)
    for name in order:
        with located(name):
            formulas[name] = _build(trees[name], formulas)
    return formulas


def check_size(formula: Formula) -> Formula:
    if len(formula.steps) > MAX_STEPS:
        raise InputError(f"with its definitions it has more than {MAX_STEPS:,} operations")
    return formula


def canonical(text: str) -> str:
    """`text` with typeset mathematics turned into Python's spelling."""
    text = re.sub("⁻?[⁰¹²³⁴⁵⁶⁷⁸⁹]+", lambda power: f"**({power[0]})", text)
    text = re.sub("[¼½¾⅓⅔]", lambda fraction: f"({fraction[0]})", text)
    text = unicodedata.normalize("NFKC", text).translate(_TYPOGRAPHY).replace("\u2044", "/")
    return re.sub(r"\w+", lambda word: _SPELLINGS.get(word[0], word[0]), " ".join(text.split()))


def _syntax(source: object) -> ast.expr:
    if isinstance(source, bool) or not isinstance(source, numbers.Real | str):
        raise InputError(f"expected a number or an expression, got {source!r:.60}")
    if not isinstance(source, str):
        return ast.Constant(source if isinstance(source, int) else float(source))
    if len(source) > MAX_LENGTH:
        raise InputError(f"the expression is longer than {MAX_LENGTH:,} characters")
    if "#" in source:
        raise InputError("an expression cannot hold a # comment")
    try:
        with warnings.catch_warnings(action="ignore"):
            return ast.parse(canonical(source), mode="eval").body
    except (RecursionError, MemoryError):
        raise InputError(f"the expression nests deeper than {MAX_DEPTH} levels") from None
    except (SyntaxError, ValueError) as error:
        hint = "; write products with *" if re.search(r"[\d)] *[a-df-zπ(]", source) else ""
        raise InputError(
            f"cannot read {source!r:.60}: {getattr(error, 'msg', error)}{hint}"
        ) from None


def _names(tree: ast.expr) -> set[str]:
    called = {node.func for node in ast.walk(tree) if isinstance(node, ast.Call)}
    return {node.id for node in ast.walk(tree) if isinstance(node, ast.Name) and node not in called}


def _build(node: ast.expr, scope: Scope, depth: int = 0) -> Formula:
    if depth > MAX_DEPTH:
        raise InputError(f"the expression nests deeper than {MAX_DEPTH} levels")
    build = functools.partial(_build, scope=scope, depth=depth + 1)
    match node:
        case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
            if not abs(value) < 1e308:
                raise InputError("a number is not finite")
            return number(value)
        case ast.Name(id=name) if name in scope:
            return scope[name]
        case ast.Name(id=name) if name in CONSTANTS:
            return number(CONSTANTS[name])
        case ast.Name(id=name) if name in AXES:
            raise InputError(f"there is no coordinate {name!r} here")
        case ast.Name(id=name):
            raise unknown("name", name, [*scope, *CONSTANTS])
        case ast.UnaryOp(op=ast.UAdd(), operand=operand):
            return build(operand)
        case ast.UnaryOp(op=ast.USub(), operand=operand):
            return apply("neg", build(operand))
        case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
            return apply(_OPERATORS[type(op)], build(left), build(right))
        case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
            return _call(_SYNONYMS.get(name, name), [build(argument) for argument in arguments])
        case ast.Tuple():
            raise InputError("a comma stands outside a function; write decimals with a point")
    raise InputError(
        "only numbers, names, + - * / ** and function calls are allowed, "
        f"not Python's {type(getattr(node, 'op', node)).__name__}"
    )


def _call(name: str, arguments: list[Formula]) -> Formula:
    if name not in FUNCTIONS:
        raise unknown("function", name, FUNCTIONS)
    if name in ("min", "max") and len(arguments) > 2:
        return functools.reduce(functools.partial(apply, name), arguments)
    if len(arguments) != FUNCTIONS[name].nin:
        raise InputError(f"{name} takes {FUNCTIONS[name].nin} argument(s), not {len(arguments)}")
    return apply(name, *arguments)
