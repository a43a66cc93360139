"""How people type mathematics: what is understood, and what to write in place of the rest."""

import itertools
import re
import unicodedata
from collections.abc import Collection

_TYPOGRAPHY = str.maketrans(
    {"^": "**", "−": "-", "–": "-", "×": "*", "·": "*", "⋅": "*", "÷": "/", "\u2044": "/"}
    | {"≤": "<=", "⩽": "<=", "≥": ">=", "⩾": ">=", "≠": "!="}
)
_CONNECTIVES = {"&&?|∧": " and ", r"\|\|?|∨": " or ", "[~!](?!=)|¬": " not "}
_SPELLINGS = {"π": "pi", "φ": "phi", "lambda": "λ"}
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_NAME = r"[^\W\d]\w*"
_KEYWORDS = ("and", "or", "not", "if", "else")
MODULE = r"\b(?:np|numpy|math|(?:scipy\.)?special)\."

# The first pattern that a refused expression matches gives the advice.
_ADVICE = {
    r"^\s*$": "it is empty",
    r"\\": "write plain text in place of LaTeX, such as sin(pi*x)/2",
    r"^\s*lambda\b.*:": "leave out everything up to the colon",
    r"\bx\s*\[\s*\d\s*\]": "write x, y and z for the coordinates",
    r"[\[\]{}]": "write round brackets",
    r"\?|(?i:^\W*if\s*\(|[-+*/(,]\s*if\s*\()": "write where(condition, a, b)",
    r"\b(AND|OR|NOT|And|Or|Not)\b": "write and, or and not in small letters",
    r";\s*\S": "write a comma between arguments, and a point in decimals",
    r"[\w)]!(?!=)": "there is no factorial; write its value",
    r"∛": "write x^(1/3) for ∛x",
    r"\d\s*[¼½¾⅓⅔]": "write 1 + ½ for a sum, or 1*½ for a product",
    r"\d\.\d+\.\d": "write a number with one decimal point, and nothing between thousands",
    r"\d\s*([mcµk]m|[kMG]?Pa|kg|°C)\b": "write numbers without units",
    r"\bnorm\s*\(": "write hypot(x, y) for a length",
    r"\b(?!(np|numpy|math|scipy|special)\b)[a-z]\w+\.[a-z]": "leave out the prefix and its point",
    r"==|[!~]=|≠|<>": "rounding decides whether numbers are equal; write abs(a - b) < 1e-9",
    r"=[<>]": "write <= or >=",
    r"^\s*(?![xyz]\b)\w+(\([\w, ]*\))?\s*=": "write only what follows the = sign",
    r"(?<![<>])=": "write an inequality, such as x^2 + y^2 < 1 or abs(x - 1) < 1e-9",
    r"(^|[-+*/^(,<>])\s*\|[^|]+\||\|[^|<>]+\|": "write abs(x) for |x|",
    r"%|\bmod\b": "write a - b*floor(a/b) for a remainder, and 0.05 for 5%",
    r"//": "write floor(a/b)",
    r"°": "angles are in radians; write 30*pi/180 for 30°",
    r"[^\d\s]\s*\.[*/^]": "write * / ^ without a point before them",
    r"\b(sin|cos|tan|log|ln)h?\s*(\^|\*\*|[²³⁻])": "write sin(x)^2 for a power, asin(x) to invert",
    r"√\s*[^\W\d]\w*\(": "put brackets around what is under the root",
    r"\d[dD][-+]?\d": "write the exponent with e, as in 1e-3",
    r"(?<![\w.])0\d+(?![\d.])": "write numbers without leading zeros, commas or spaces",
    r"\d\s+\d|\d['’]\d": "write a number without gaps, and a product with *",
    r"\d[jJ]\b": "numbers must be real",
    r"[-+*/^<>,−×·]\s*$": "something is missing at its end",
}
# What to write for the functions and names that other languages have.
_INSTEAD = {
    "heaviside step": "where(x > 0, 1, 0)",
    "piecewise select iif": "where(condition, a, b)",
    "logical_and logical_or logical_not": "and, or and not between conditions",
    "clip clamp": "min(max(x, low), high)",
    "ceil ceiling": "-floor(-x)",
    "round rint": "floor(x + 1/2)",
    "mod fmod rem remainder": "a - b*floor(a/b)",
    "square sqr": "x^2",
    "cbrt": "sign(x)*abs(x)^(1/3)",
    "lg": "log10(x)",
    "log1p": "log(1 + x)",
    "expm1": "exp(x) - 1",
    "sec": "1/cos(x)",
    "csc cosec": "1/sin(x)",
    "cot cotan": "1/tan(x)",
    "sech": "1/cosh(x)",
    "coth": "1/tanh(x)",
    "sinc": "sin(x)/x or sin(pi*x)/(pi*x)",
    "radians deg2rad": "x*pi/180",
    "degrees rad2deg": "x*180/pi",
    "norm": "hypot(x, y)",
    "pi": "pi without brackets",
}
_POLAR = {"r": "hypot(x, y) for the radius", "theta θ": "atan2(y, x) for the angle"}
_GRAMMAR = "write numbers, names, + - * / ^, comparisons, and functions such as sin(x)"


def canonical(text: str, defined: Collection[str] = ()) -> str:
    """`text` with typeset mathematics turned into Python's spelling.

    √2 is the root of 2, unless it is among the `defined` names, where it is spelled sqrt2.
    """

    def rooted(word: re.Match[str]) -> str:
        if word[0].replace("√", "sqrt") in defined:
            return word[0]
        return re.sub(rf"√ ?((?>{_NUMBER}|{_NAME}))(?!\()", r"√(\1)", word[0])

    text = re.sub("⁻?[⁰¹²³⁴⁵⁶⁷⁸⁹]+", lambda power: f"**({power[0]})", text)
    text = re.sub("[¼½¾⅓⅔]", lambda fraction: f"({fraction[0]})", text)
    text = unicodedata.normalize("NFKC", text).translate(_TYPOGRAPHY)
    for sign, connective in _CONNECTIVES.items():
        text = re.sub(sign, connective, text)
    text = re.sub(rf"(?<!\w)\w*√ ?(?:{_NUMBER})?[\w√]*\(?", rooted, " ".join(text.split()))
    text = text.replace("√", "sqrt")
    return re.sub(r"\w+", lambda word: _SPELLINGS.get(word[0], word[0]), text)


def ambiguity(text: str) -> str | None:
    """What is unclear about a raised point between digits, which may be a decimal point."""
    found = re.search(r"(?<![\w.^])(?<!\*\*)(\d+)·(?!10(?:\^|\*\*|[⁻¹²³⁴-⁹]))(\d++)(?!\.)", text)
    if not found:
        return None
    return f"{found[0]} is ambiguous; write {found[1]}.{found[2]} or {found[1]}*{found[2]}"


def advice(text: str, values: Collection[str], functions: Collection[str]) -> str:
    """What to write in place of `text`, which was refused."""
    for pattern, words in _ADVICE.items():
        if re.search(pattern, text):
            return words
    if surplus := text.count("(") - text.count(")"):
        return f"{'a closing' if surplus > 0 else 'an opening'} bracket is missing"
    plain = re.sub(MODULE, "", canonical(text.replace("π", " π ")))
    tokens = re.findall(rf"{_NUMBER}|{_NAME}|\*\*|[<>]=|\S", plain)
    for token, following in itertools.pairwise([*tokens, ""]):
        if token in functions and token not in values and following != "(":
            return f"write the argument in brackets, as in {token}(x)"
    if (products := _with_products(tokens, values)) != tokens:
        spaced = (f" {token} " if token in (*_KEYWORDS, *"+<>") else token for token in products)
        return f"write products with *, as in {''.join(spaced).replace('**', '^'):.80}"
    if stray := re.search(r"[^\w\s+\-*/().,<>=]", plain):
        return f"leave out the sign {stray[0]!r}"
    return _GRAMMAR


def instead_of_value(name: str, values: Collection[str], functions: Collection[str]) -> str | None:
    """What to write for an unknown name, such as xy, sinx or r."""
    if product := _as_product(name.replace("π", "pi"), values):
        return f"for a product, write {product}"
    for function in sorted(functions):
        if name.startswith(function) and (argument := name.removeprefix(function)) in values:
            return f"write {function}({argument})"
    return None if name.upper() in values else _look_up(name, _POLAR)


def instead_of_function(
    name: str, values: Collection[str], functions: Collection[str]
) -> str | None:
    """What to write for an unknown function, such as xsin or cot."""
    if product := _as_product(name.replace("π", "pi"), values, functions):
        return f"for a product, write {product}"
    return _look_up(name.lower(), _INSTEAD)


def _look_up(name: str, table: dict[str, str]) -> str | None:
    return next((f"write {text}" for names, text in table.items() if name in names.split()), None)


def _as_product(name: str, values: Collection[str], functions: Collection[str] = ()) -> str | None:
    """x*y for the name xy, and x*sin for xsin."""
    for first in sorted(values, key=len, reverse=True):
        if name.startswith(first) and len(name) <= 20:
            rest = name.removeprefix(first)
            if rest in (functions or values):
                return f"{first}*{rest}"
            if more := _as_product(rest, values, functions):
                return f"{first}*{more}"
    return None


def _with_products(tokens: list[str], values: Collection[str]) -> list[str]:
    """`tokens` with a * wherever one factor follows another."""

    def is_factor(token: str) -> bool:
        return token not in _KEYWORDS and bool(re.fullmatch(f"{_NUMBER}|{_NAME}", token))

    result = tokens[:1]
    for last, token in itertools.pairwise(tokens):
        ended = last == ")" or last in values or re.fullmatch(_NUMBER, last)
        result += ["*", token] if ended and (token == "(" or is_factor(token)) else [token]
    return result
