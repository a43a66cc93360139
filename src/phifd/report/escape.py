"""Users' names and labels stay text, whatever the format."""

import re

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
    "φ": r"$\varphi$",
    "γ": r"$\gamma$",
    "σ": r"$\sigma$",
    "∞": r"$\infty$",
}


def latex(text: str) -> str:
    return _one_line(text).translate(str.maketrans(_LATEX))


def markdown(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|&$~])", r"\\\1", _one_line(text))


def matplotlib(text: str) -> str:
    return text.replace("$", r"\$")


def plotly(text: str) -> str:
    """Plotly reads a subset of HTML."""
    return text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def spreadsheet(text: str) -> str:
    """A cell that starts like a formula gets the leading quote that marks it as text."""
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text


def _one_line(text: str) -> str:
    return " ".join(text.split())
