"""Users' names and labels stay text, whatever the format."""

import re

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


def latex(text: str) -> str:
    return _one_line(text).translate(str.maketrans(_LATEX))


def latex_number(text: str) -> str:
    """A number with its power of ten and a true minus sign. Anything else is text."""
    if found := re.fullmatch(r"(-?[\d.]+)e([+-]\d+)", text):
        return rf"${found[1]}\times10^{{{int(found[2])}}}$"
    return f"${text}$" if re.fullmatch(r"-[\d.]+", text) else latex(text)


def markdown(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|&$~])", r"\\\1", _one_line(text))


def matplotlib(text: str) -> str:
    return printable(text).replace("$", r"\$")


def printable(text: str) -> str:
    """Any system's line breaks become newlines, and other control characters become spaces."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", " ", "\n".join(text.splitlines()))


def _one_line(text: str) -> str:
    return " ".join(printable(text).split())
