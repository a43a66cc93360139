"""PLY (Stanford polygon) files, as text or binary.

The reader is our own, because trimesh cannot read binary files that mix triangles and quads.
"""

import functools
import itertools
import re
import struct
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from phifd._util.arrays import Floats
from phifd.errors import InputError
from phifd.shapes.formats.plain_text import rows_of

_TYPES = {"char": "b", "uchar": "B", "short": "h", "ushort": "H", "int": "i", "uint": "I"}
_TYPES |= {"float": "f", "double": "d"}
_BYTE_ORDERS = {"binary_little_endian": "<", "binary_big_endian": ">"}
_BINARY_HEADER = re.compile(rb"(?s)format\s+(binary_\w+).*?end_header[ \t]*(\r\n|\n|\r)")
_MAX_HEADER_BYTES = 100_000

NextNumbers = Callable[[str, int], Sequence[Any]]  # gives the next so many numbers of a type


def read_ply(data: bytes) -> tuple[Floats, Sequence[Sequence[int]]]:
    """The vertices, and the corners of each face."""
    if binary := _BINARY_HEADER.search(data[:_MAX_HEADER_BYTES]):
        header = [words for _, words in rows_of(data[: binary.end()])]
        take = _from_bytes(data[binary.end() :], _BYTE_ORDERS[binary[1].decode()])
    else:
        rows = (words for _, words in rows_of(data))
        header = list(itertools.takewhile(lambda words: words[0].lower() != "end_header", rows))
        take = _from_words(itertools.chain.from_iterable(rows))
    if [word.lower() for word in header[0]] != ["ply"]:
        raise InputError("it is no PLY file: its first line must be ply")
    elements: dict[str, tuple[int, dict[str, list[str]]]] = {}
    for keyword, *words in ([word.lower() for word in row] for row in header):
        if keyword == "element":
            properties: dict[str, list[str]] = {}
            elements[words[0]] = int(words[1]), properties
        elif keyword == "property":
            properties[words[-1]] = [_code(word) for word in words[:-1] if word != "list"]
    tables = {name: _table(*element, take) for name, element in elements.items()}
    vertex, face = tables.get("vertex", {}), tables.get("face", {})
    if not vertex.keys() >= {*"xyz"}:
        raise InputError("the header must give the element vertex the properties x, y and z")
    vertices = np.array([vertex[axis] for axis in "xyz"], dtype=float).T
    return vertices, face.get("vertex_indices", face.get("vertex_index", []))


def _code(name: str) -> str:
    """The struct module's letter for a type such as uchar or float32."""
    if sized := re.fullmatch(r"(u?int|float)(8|16|32|64)", name):
        return np.dtype(sized[0]).char.replace("l", "q").replace("L", "Q")
    if name not in _TYPES:
        raise InputError(f"the header has the unknown type {name!r}")
    return _TYPES[name]


def _table(count: int, properties: dict[str, list[str]], take: NextNumbers) -> dict[str, list[Any]]:
    """The values of each property. A list has two types: that of its length, and its own."""
    columns: dict[str, list[Any]] = {name: [] for name in properties}
    try:
        for _ in range(count if properties else 0):
            for name, codes in properties.items():
                (value,) = take(codes[0], 1)
                columns[name].append(value if len(codes) == 1 else take(codes[1], value))
    except (struct.error, StopIteration):
        raise InputError("the file is truncated: it holds less than its header says") from None
    return columns


def _from_bytes(body: bytes, order: str) -> NextNumbers:
    position = 0
    layout = functools.cache(lambda code, count: struct.Struct(f"{order}{count}{code}"))

    def take(code: str, count: int) -> Sequence[Any]:
        nonlocal position
        start = position
        position += layout(code, count).size
        return layout(code, count).unpack_from(body, start)

    return take


def _from_words(words: Iterator[str]) -> NextNumbers:
    def take(code: str, count: int) -> Sequence[Any]:
        kind = float if code in "fd" else int
        texts = [next(words) for _ in range(count)]
        for text in texts:
            if "," in text:
                raise InputError(f"{text!r:.40} has a comma; write decimals with a point")
        return [kind(text) for text in texts]

    return take
