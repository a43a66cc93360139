"""Text files as any editor or spreadsheet saves them."""

import codecs
import re

_WIDE = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_PLAIN = str.maketrans({"−": "-", "–": "-", "\ufeff": "", "\u200b": "", "\x1a": ""})


def lines_of(data: bytes) -> list[str]:
    """The lines, whatever their encoding and their endings."""
    encoding = next((name for mark, name in _WIDE.items() if data.startswith(mark)), "utf-8")
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = data.decode("cp1252" if encoding == "utf-8" else encoding, errors="replace")
    if not text.isascii() or "\x1a" in text:
        text = text.translate(_PLAIN)
    return re.split(r"\r*\n|\r", text)


def rows_of(data: bytes) -> list[tuple[int, list[str]]]:
    """The number and the words of each line that holds more than a # comment."""
    rows = (line.partition("#")[0].split() for line in lines_of(data))
    return [(number, words) for number, words in enumerate(rows, 1) if words]
