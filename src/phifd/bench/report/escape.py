"""Escape users' names and labels for Matplotlib, LaTeX and Markdown.

Only a label from a suite's `figure` table may hold mathematics. `word` puts any text into the form
that Matplotlib takes, with mathematics between dollar signs, and any other dollar sign escaped.
`latex`, `markdown` and `wrapped` take that form.
"""

import re
import textwrap
from collections.abc import Callable, Mapping

from phifd.schemes.method import Method

_MATHEMATICS = re.compile(r"((?<!\\)\$.*?(?<!\\)\$)", re.S)
_GREEK = """alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma
    tau upsilon varphi chi psi omega"""
_CAPITALS = "Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
_LATEX = {
    **{character: "\\" + character for character in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "*": "{*}",
    "–": "--",
    "−": "$-$",
}
_SYMBOLS = {
    **dict(zip("αβγδεζηθικλμνξπρστυφχψω", _GREEK.split(), strict=True)),
    **dict(zip("ΓΔΘΛΞΠΣΥΦΨΩ", _CAPITALS.split(), strict=True)),
    **{"∞": "infty", "×": "times", "≤": "le", "≥": "ge", "∇": "nabla", "∂": "partial"},
}
_LATEX |= {symbol: f"$\\{name}$" for symbol, name in _SYMBOLS.items()}
_LATEX |= {digit: f"$_{i}$" for i, digit in enumerate("₀₁₂₃₄₅₆₇₈₉")}
_LATEX |= {digit: f"$^{i}$" for i, digit in enumerate("⁰¹²³⁴⁵⁶⁷⁸⁹")}
_TO_LATEX = str.maketrans(_LATEX)


def word(text: str, labels: Mapping[str, str], method: Method | None = None) -> str:
    """A text, or the suite's label for it. A method's label serves all of that method's curves."""
    if text in labels:
        return printable(labels[text])
    if method and text.startswith(method.label):
        for key in (method.name, method.label):
            if key in labels:
                return word(key, labels) + word(text.removeprefix(method.label), {})
    return printable(text).replace("$", r"\$")


def wrapped(text: str, width: float) -> str:
    """The text in lines of at most `width` characters. A formula is never broken."""
    formulas = iter(_MATHEMATICS.findall(text))
    lines = _MATHEMATICS.sub("\x00" + 4 * "\x01", text).split("\n")  # it counts as 5 characters
    filled = "\n".join(textwrap.fill(line, max(int(width), 8)) for line in lines)
    return re.sub("\0", lambda _: next(formulas), filled.replace("\1", ""))


def latex(text: str) -> str:
    escaped = _outside_mathematics(text, lambda part: part.translate(_TO_LATEX))
    return re.sub(f"[{''.join(_SYMBOLS)}]", lambda sign: f"\\{_SYMBOLS[sign[0]]} ", escaped)


def latex_number(text: str) -> str:
    """A number with its power of ten and a true minus sign. Anything else is text."""
    if found := re.fullmatch(r"(-?[\d.]+)e([+-]\d+)", text):
        return rf"${found[1]}\times10^{{{int(found[2])}}}$"
    return f"${text}$" if re.fullmatch(r"-[\d.]+", text) else latex(text)


def markdown(text: str) -> str:
    return _outside_mathematics(text, lambda part: re.sub(r"([\\`*_\[\]<>|&$~])", r"\\\1", part))


def printable(text: str) -> str:
    """Any system's line breaks become newlines, and other control characters become spaces."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", " ", "\n".join(text.splitlines()))


def _outside_mathematics(text: str, escape: Callable[[str], str]) -> str:
    """The text on one line, with `escape` applied to all of it that is not mathematics."""
    parts = _MATHEMATICS.split(" ".join(printable(text).split()))
    parts[::2] = (escape(part.replace(r"\$", "$")) for part in parts[::2])
    return "".join(parts)
