"""Advice on common mistakes in a formula, for the message of one that the parser has refused."""

import itertools
import re
from collections.abc import Collection

from phifd.expressions.spelling import MODULE, NAME, NUMBER, canonical

# The first pattern that a refused expression matches gives the advice.
_ADVICE = {
    r"\\": "write plain text in place of LaTeX, such as sin(pi*x)/2",
    r"[\[\]{}]": "write round brackets, and x, y and z for the coordinates",
    r"==|(?<![<>])=(?![<>])": "write only the right side of a definition, or else an inequality, "
    "such as x^2 + y^2 < 1 or abs(x - 1) < 1e-9",
    r"(^|[-+*/^(,<>])\s*\|[^|]+\||\|[^|<>]+\|": "write abs(x) for |x|",
}
_GRAMMAR = (
    "write plain numbers, names, + - * / ^, comparisons with and, or and not, and functions such "
    "as sin(x) or where(condition, a, b)"
)
_POLAR = {
    "r": "hypot(x, y) for the radius",
    "theta": "atan2(y, x) for the angle",
    "θ": "atan2(y, x) for the angle",
}
_KEYWORDS = ("and", "or", "not", "if", "else")
_LONGEST_PRODUCT = 20  # characters in a name that may be a product without its signs


def advice(text: str, values: Collection[str], functions: Collection[str]) -> str:
    """What to write in place of a refused `text`, given the names of values and of functions."""
    for pattern, words in _ADVICE.items():
        if re.search(pattern, text):
            return words
    if text.count("(") > text.count(")"):
        return "a closing bracket is missing"
    if text.count("(") < text.count(")"):
        return "an opening bracket is missing"
    plain = re.sub(MODULE, "", canonical(text.replace("π", " π ")))
    tokens = re.findall(rf"{NUMBER}|{NAME}|\*\*|[<>]=|\S", plain)
    for token, following in itertools.pairwise([*tokens, ""]):
        if token in functions and token not in values and following != "(":
            return f"write the argument in brackets right after the name, as in {token}(x)"
    products = _with_products(tokens, values, functions)
    if products != tokens and not re.search(r"\d\s*[¼½¾⅓⅔]", text):  # 1½ is no product
        spaced = (f" {token} " if token in (*_KEYWORDS, *"+<>") else token for token in products)
        return f"write products with *, as in {''.join(spaced).replace('**', '^'):.80}"
    return _GRAMMAR


def instead_of_name(name: str, values: Collection[str]) -> str | None:
    """What to write for an unknown name that is a product, such as xy, or a polar coordinate."""
    if product := _as_product(name.replace("π", "pi"), values):
        return f"for a product, write {product}"
    if name in _POLAR and name.upper() not in values:  # If R is defined, r is likely a typo.
        return f"write {_POLAR[name]}"
    return None


def _as_product(name: str, values: Collection[str]) -> str | None:
    """x*y for the name xy, if x and y are among `values`."""
    if len(name) > _LONGEST_PRODUCT:
        return None
    for first in sorted(values, key=len, reverse=True):
        if name.startswith(first):
            rest = name.removeprefix(first)
            factors = rest if rest in values else _as_product(rest, values)
            if factors:
                return f"{first}*{factors}"
    return None


def _with_products(
    tokens: list[str], values: Collection[str], functions: Collection[str]
) -> list[str]:
    """`tokens` with a * wherever a bracket or a known name follows a factor."""
    result = tokens[:1]
    for previous, token in itertools.pairwise(tokens):
        ends_factor = previous == ")" or previous in values or re.fullmatch(NUMBER, previous)
        is_known = token in values or token in functions or _as_product(token, values)
        if ends_factor and (token == "(" or is_known):
            result.append("*")
        result.append(token)
    return result
