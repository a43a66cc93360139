"""The parser of expressions: from text to a `Formula`.

Python's `ast` gives the syntax tree, and only the nodes on an allow-list become operations. So no
text is ever run, as it would be by `eval` or by SymPy's parser.
"""

import ast
import functools
import graphlib
import itertools
import math
import numbers
import re
from collections.abc import Collection, Mapping

from phifd.errors import InputError, error_context, unknown, warn
from phifd.expressions import hints, spelling
from phifd.expressions.formula import AXES, Formula, apply, chain, number, variable
from phifd.expressions.operations import BESSEL, FUNCTIONS

MAX_LENGTH = 10_000
MAX_DEPTH = 200
MAX_STEPS = 10_000

CONSTANTS = {"pi": math.pi, "e": math.e}
_OPERATORS = {ast.Add: "add", ast.Sub: "sub", ast.Mult: "mul", ast.Div: "truediv", ast.Pow: "pow"}
_COMPARISONS = {ast.Lt: "lt", ast.LtE: "le", ast.Gt: "gt", ast.GtE: "ge"}
_SYNONYMS = (
    {"ln": "log", "Abs": "abs", "fabs": "abs", "absolute": "abs", "power": "pow"}
    | {"Min": "min", "minimum": "min", "Max": "max", "maximum": "max"}
    | {f"arc{name[1:]}": name for name in FUNCTIONS if name.startswith("a") and name != "abs"}
    | {f"{name[-1]}{order}": name for name in BESSEL for order in "vn"}
)
_FIXED_ORDER = {  # Bessel functions such as j0 and K1
    f"{letter}{order}": (name, order)
    for name in BESSEL
    for letter in (name[-1], name[-1].upper())
    for order in (0, 1)
}
_TWO_ARGUMENT_HINTS = {  # for the calls log(x, b) and atan(y, x), which other languages allow
    "log": "log(x)/log(b) for the base b, and decimals with a point",
    "atan": "atan2(y, x) for an angle, and decimals with a point",
}
_ARITY = FUNCTIONS | {"pow": 2} | dict.fromkeys(_FIXED_ORDER, 1)
_CALLABLE = {*_ARITY, *_SYNONYMS}

Scope = Mapping[str, Formula]  # the names that an expression may use


def coordinates(dim: int) -> dict[str, Formula]:
    """The scope of the first `dim` of x, y and z."""
    return {name: variable(name) for name in AXES[:dim]}


def parse(source: object, scope: Scope) -> Formula:
    """The formula for a number, or for an expression in the names of `scope`."""
    return _formula(source, _syntax_tree(source, scope), scope)


def parse_function(source: object, dim: int) -> Formula:
    """The formula for an expression in the coordinates that is given directly, not in a file.

    An ambiguous 2·5 is refused here. In a file it is read as a product, with a warning.
    """
    if isinstance(source, str) and (doubt := spelling.ambiguity(source)):
        raise InputError(doubt)
    return check_size(parse(source, coordinates(dim)))


def parse_predicate(source: object, scope: Scope) -> Formula:
    """The formula for a predicate such as `x > 0.9 and y < 0`: 1 where it holds, and else 0."""
    return check_size(_predicate(parse(source, scope), f"{source!r:.60}"))


def parse_key(key: str, source: object, scope: Scope) -> Formula:
    """The formula for the value of a key in a file. An error names the key."""
    with error_context(key):
        return check_size(parse(source, scope))


def parse_all(sources: Mapping[str, object], scope: Scope) -> dict[str, Formula]:
    """`scope` and the formulas for named expressions, which may use each other in any order."""
    keys = {name: spelling.canonical(name.replace("√", "sqrt")) for name in sources}
    defined = {*scope, *keys.values()}
    texts, trees = {}, {}
    for name, key in keys.items():
        with error_context(name):
            if not key.isidentifier():
                raise InputError("a name is letters, digits and underscores, led by a letter")
            if key in trees or key in (*AXES, "pi"):
                raise InputError("this name is already taken")
            texts[key] = sources[name]
            trees[key] = _syntax_tree(sources[name], defined)
    needs = {name: _names(tree) & trees.keys() for name, tree in trees.items()}
    try:
        order = list(graphlib.TopologicalSorter(needs).static_order())
    except graphlib.CycleError as error:
        raise InputError(f"cyclic definition: {' → '.join(error.args[1][::-1])}") from None
    formulas = dict(scope)
    for name in order:
        with error_context(name):
            formulas[name] = _formula(texts[name], trees[name], formulas)
    return formulas


def check_size(formula: Formula) -> Formula:
    """Refuse a formula with too many operations, and return any other."""
    if len(formula.steps) > MAX_STEPS:
        raise InputError(f"with its definitions it has more than {MAX_STEPS:,} operations")
    return formula


class _NotMathematics(Exception):
    """The text is valid Python, but outside the allow-list."""


def _refusal(source: object, names: Collection[str]) -> InputError:
    advice = hints.advice(str(source), {*names, *AXES, *CONSTANTS}, _CALLABLE)
    return InputError(f"cannot read {source!r:.60}: {advice}")


def _syntax_tree(source: object, names: Collection[str]) -> ast.expr:
    if isinstance(source, bool) or not isinstance(source, numbers.Real | str):
        raise InputError(f"expected a number or an expression, got {source!r:.60}")
    if not isinstance(source, str):
        return ast.Constant(source if isinstance(source, int) else float(source))
    if len(source) > MAX_LENGTH:
        raise InputError(f"the expression is longer than {MAX_LENGTH:,} characters")
    if "#" in source:
        raise InputError("an expression cannot hold a # comment")
    if doubt := spelling.ambiguity(source):
        warn(f"{doubt}; it is read as the product")
    # Python warns of a number that touches a word, and of escapes in strings.
    text = re.sub(
        r"(?<![\w.])([\d.]+(?:[eE][-+]?\d+)?)(?=and|or|i[fns]|else|for|not)",
        r"\1 ",
        spelling.canonical(source, names),
    )
    if "\\" in text:
        raise _refusal(source, names)
    try:
        return ast.parse(text, mode="eval").body
    except (RecursionError, MemoryError):
        raise _too_deep() from None
    except (SyntaxError, ValueError) as error:
        raise (_too_deep() if "nested" in str(error) else _refusal(source, names)) from None


def _too_deep() -> InputError:
    return InputError(f"the expression nests deeper than {MAX_DEPTH} levels")


def _names(tree: ast.expr) -> set[str]:
    """The names of the values that an expression uses, without those of functions and modules."""
    nodes = list(ast.walk(tree))
    others = {node.func for node in nodes if isinstance(node, ast.Call)}
    others |= {node.value for node in nodes if isinstance(node, ast.Attribute)}
    return {node.id for node in nodes if isinstance(node, ast.Name) and node not in others}


def _formula(source: object, tree: ast.expr, scope: Scope) -> Formula:
    try:
        return _build(tree, scope)
    except _NotMathematics:
        raise _refusal(source, scope) from None


def _build(node: ast.expr, scope: Scope, depth: int = 0) -> Formula:
    if depth > MAX_DEPTH:
        raise _too_deep()
    build = functools.partial(_build, scope=scope, depth=depth + 1)
    match node:
        case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
            if not abs(value) < 1e308:
                raise InputError("a number is not finite")
            return number(value)
        case ast.Name(id=name):
            return _value(name, scope)
        case ast.Attribute():
            return _value(_unprefixed(node), {})
        case ast.UnaryOp(op=ast.UAdd(), operand=operand):
            return build(operand)
        case ast.UnaryOp(op=ast.USub(), operand=operand):
            return apply("neg", build(operand))
        case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
            return apply(_OPERATORS[type(op)], build(left), build(right))
        case ast.Compare(ops=ops) if all(type(op) in _COMPARISONS for op in ops):
            sides = itertools.pairwise(map(build, [node.left, *node.comparators]))
            links = [
                apply(_COMPARISONS[type(op)], *pair) for op, pair in zip(ops, sides, strict=True)
            ]
            return chain("and", links)
        case ast.BoolOp(op=op, values=parts):
            word = "and" if isinstance(op, ast.And) else "or"
            return chain(word, [_predicate(build(p), f"each side of {word!r}") for p in parts])
        case ast.UnaryOp(op=ast.Not(), operand=operand):
            return apply("not", _predicate(build(operand), "what follows 'not'"))
        case ast.IfExp(test=test, body=body, orelse=other):
            predicate = _predicate(build(test), "what follows 'if'")
            return apply("where", predicate, build(body), build(other))
        case ast.Call(func=function, args=arguments, keywords=[]):
            name = _function(_unprefixed(function), scope)
            return _call(name, [build(argument) for argument in arguments])
        case ast.Tuple():
            raise InputError("a comma stands outside a function; write decimals with a point")
    raise _NotMathematics


def _unprefixed(node: ast.expr) -> str:
    """The name sin, for sin, np.sin and math.sin."""
    match node:
        case ast.Name(id=name):
            return name
        case ast.Attribute(value=ast.Name(id=module) | ast.Attribute(attr=module), attr=name):
            if re.fullmatch(spelling.MODULE, f"{module}."):
                return name
    raise _NotMathematics


def _value(name: str, scope: Scope) -> Formula:
    if name in scope:
        return scope[name]
    if name in CONSTANTS:
        return number(CONSTANTS[name])
    if name in AXES:
        raise InputError(f"there is no coordinate {name!r} here")
    if name in _CALLABLE:
        raise _NotMathematics
    if advice := hints.instead_of_name(name, [*scope, *CONSTANTS]):
        raise InputError(f"unknown name {name!r}; {advice}")
    raise unknown("name", name, [*scope, *CONSTANTS])


def _function(name: str, scope: Scope) -> str:
    if name in _CALLABLE:
        return _SYNONYMS.get(name, name)
    if name in scope or name in CONSTANTS:
        raise _NotMathematics
    # The nearest name would mislead: cot is not cos, and lg is not log.
    raise InputError(f"unknown function {name!r}; choose from {', '.join(sorted(_ARITY))}")


def _call(name: str, arguments: list[Formula]) -> Formula:
    if name in ("min", "max", "hypot") and len(arguments) > 2:
        return chain(name, arguments)
    count = _ARITY[name]
    if len(arguments) != count:
        noun = "argument" if count == 1 else "arguments"
        message = f"{name} takes {count} {noun}, not {len(arguments)}"
        if len(arguments) > count:
            message += f"; write {_TWO_ARGUMENT_HINTS.get(name, 'decimals with a point')}"
        raise InputError(message)
    if name == "where":
        _predicate(arguments[0], "the first argument of where")
    if name in _FIXED_ORDER:
        name, order = _FIXED_ORDER[name]
        return apply(name, number(order), *arguments)
    return apply(name, *arguments)


def _predicate(formula: Formula, role: str) -> Formula:
    if not formula.is_predicate:
        raise InputError(f"{role} must be a condition, such as x > 0.5")
    return formula
