"""ASCII for the mathematical signs that a terminal or a pipe cannot encode, as on Windows."""

import codecs
import io
import sys
import unicodedata

_SIGNS = {"−": "-", "–": "-", "×": "x", "∞": "inf", "≤": "<=", "≥": ">=", "→": "->", "≈": "~"}
_SIGNS |= {"∇": " nabla ", "·": "*"}


def transliterate_output() -> None:
    """From now on, write φ as phi where it cannot be encoded, and never fail on a character."""
    codecs.register_error("phifd.spell", _spell)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="phifd.spell")


def _spell(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    return "".join(map(_in_ascii, error.object[error.start : error.end])), error.end


def _in_ascii(character: str) -> str:
    name = unicodedata.name(character, "")
    if name.startswith("GREEK"):
        letter = name.split()[-1]
        return letter.title() if character.isupper() else letter.lower()
    plain = unicodedata.normalize("NFKD", character).encode("ascii", "ignore").decode()
    return _SIGNS.get(character) or plain or "?"
