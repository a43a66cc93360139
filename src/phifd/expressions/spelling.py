"""Typeset mathematics, such as x² − √2·π, in the spelling that Python's parser reads."""

import re
import unicodedata
from collections.abc import Collection

_TYPOGRAPHY = str.maketrans(
    {"^": "**", "−": "-", "–": "-", "×": "*", "·": "*", "⋅": "*", "÷": "/", "\u2044": "/"}
    | {"≤": "<=", "⩽": "<=", "≥": ">=", "⩾": ">=", "≠": "!="}
)
_CONNECTIVES = {"&&?|∧": " and ", r"\|\|?|∨": " or ", "[~!](?!=)|¬": " not "}
_SPELLINGS = {"π": "pi", "φ": "phi", "lambda": "λ"}

# Regular expressions for a number, for a name, and for the prefixes that pasted code has.
NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
NAME = r"[^\W\d]\w*"
MODULE = r"\b(?:np|numpy|math|(?:scipy\.)?special)\."


def canonical(text: str, defined: Collection[str] = ()) -> str:
    """`text` with typeset mathematics turned into Python's spelling.

    √2 is the root of 2, unless it is among the `defined` names, where it is spelled sqrt2.
    """

    def rooted(word: re.Match[str]) -> str:
        if word[0].replace("√", "sqrt") in defined:
            return word[0]
        return re.sub(rf"√ ?((?>{NUMBER}|{NAME}))(?!\()", r"√(\1)", word[0])

    text = re.sub("⁻?[⁰¹²³⁴⁵⁶⁷⁸⁹]+", lambda power: f"**({power[0]})", text)
    text = re.sub("[¼½¾⅓⅔]", lambda fraction: f"({fraction[0]})", text)
    text = unicodedata.normalize("NFKC", text).translate(_TYPOGRAPHY)
    for sign, connective in _CONNECTIVES.items():
        text = re.sub(sign, connective, text)
    text = re.sub(rf"(?<!\w)\w*√ ?(?:{NUMBER})?[\w√]*\(?", rooted, " ".join(text.split()))
    text = text.replace("√", "sqrt")
    return re.sub(r"\w+", lambda word: _SPELLINGS.get(word[0], word[0]), text)


def ambiguity(text: str) -> str | None:
    """A message if `text` has a number such as 2·5, which may mean 2.5 or 2*5; else None."""
    found = re.search(r"(?<![\w.^])(?<!\*\*)(\d+)·(?!10(?:\^|\*\*|[⁻¹²³⁴-⁹]))(\d++)(?!\.)", text)
    if not found:
        return None
    return f"{found[0]} is ambiguous; write {found[1]}.{found[2]} or {found[1]}*{found[2]}"
