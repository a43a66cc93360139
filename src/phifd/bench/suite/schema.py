"""How a dataclass serves as the schema of a TOML table.

A field that is annotated with a reader, as in `threads: Annotated[int, count] = 1`, is a key of the
table. The reader converts what was typed, or raises an `InputError` that says what is wrong.
"""

import os
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from typing import Any, get_type_hints

from phifd._util import files
from phifd.errors import InputError, error_context, unknown
from phifd.expressions import parser
from phifd.plugins.parameters import convert

AUTO = "auto"

Reader = Callable[[Any], Any]
Choices = dict[str, list[Any]]  # each key takes every value of its list in turn


def keys_of(schema: type) -> dict[str, Reader]:
    """The reader of each key of a dataclass."""
    hints = get_type_hints(schema, include_extras=True)
    return {
        key: hint.__metadata__[0] for key, hint in hints.items() if hasattr(hint, "__metadata__")
    }


def read(table: object, readers: Mapping[str, Reader]) -> dict[str, Any]:
    """The table's values, converted. A key that has no reader is refused."""
    values = {}
    for key, value in files.table(table, readers).items():
        with error_context(key):
            values[key] = readers[key](value)
    return values


def number(value: object, kind: type = float) -> Any:
    """An int or a float, given as one, as text, or as a constant expression such as "2^6"."""
    with suppress(InputError):
        return convert(value, kind)
    return convert(parser.parse(value, {}).value if isinstance(value, str) else value, kind)


def positive(value: object, kind: type = float) -> Any:
    result = number(value, kind)
    if result <= 0:
        raise InputError(f"expected a positive number, got {value!r}")
    return result


def count(value: object) -> int:
    return positive(value, int)


def count_or_zero(value: object) -> int:
    return count(value) if number(value, int) else 0


def grids(value: object) -> list[int] | str:
    """The values of n, or the word for a ladder of them."""
    if isinstance(value, str) and value.strip().lower() == AUTO:
        return AUTO
    return sorted(set(map(count, _listed(value))))


def positives(value: object) -> list[float]:
    return sorted(set(map(positive, _listed(value))))


def switch(value: object) -> bool:
    return convert(value, bool)


def text(value: object) -> str:
    return convert(value, str)


def reference(value: object) -> str:
    """The name or the path of a file."""
    name = text(value).strip()
    if len(name) > 1000 or any(len(part) > 255 for part in os.fsencode(name).split(b"/")):
        raise InputError(f"{name[:30]!r}... is too long for the name of a file")
    return name


def references(value: object) -> list[str]:
    return list(dict.fromkeys(map(reference, _listed(value))))


def one_of(what: str, known: Iterable[str]) -> Reader:
    """A reader for one of the known words. If they are a mapping's keys, it gives the value."""
    meanings = known if isinstance(known, Mapping) else {word: word for word in known}

    def meaning(value: object) -> Any:
        if not isinstance(value, str) or value not in meanings:
            raise unknown(what, value, meanings)
        return meanings[value]

    return meaning


def choices(value: object, convert_item: Reader = lambda item: item) -> Choices:
    """A table whose values are lists of alternatives. A single value is a list of one."""
    lists = {key: _listed(item) for key, item in files.table(value).items()}
    for key, items in lists.items():
        if not items or not all(isinstance(item, bool | int | float | str) for item in items):
            raise InputError(f"{key}: expected a value or a list of values, got {items!r:.60}")
    return {key: list(dict.fromkeys(map(convert_item, items))) for key, items in lists.items()}


def choices_by_name(value: object) -> dict[str, Choices]:
    return read(value, dict.fromkeys(files.table(value), choices))


def definitions(value: object) -> Choices:
    """Read a `define` table. Numbers become floats, and other text is left for the case to read."""

    def definition(item: object) -> object:
        with suppress(InputError):
            return convert(item, float)
        return item

    return choices(value, definition)


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]
