"""The triangles in an STL, OBJ, OFF or PLY file."""

import io
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import trimesh

from phifd._util.arrays import Floats
from phifd.errors import InputError
from phifd.shapes.formats.plain_text import rows_of
from phifd.shapes.formats.ply import read_ply

_HEADER, _FACET = 84, 50  # bytes of a binary STL

Faces = Sequence[Sequence[int]]


def read_triangles(path: Path) -> Floats:
    """The corners, indexed [triangle, corner, axis]."""
    data, suffix = path.read_bytes(), path.suffix.lower()
    if suffix == ".stl":
        triangles = _stl(data)
    else:
        read = {".obj": _obj, ".off": _off, ".ply": read_ply}[suffix]
        triangles = _fans(*read(data))
    if not len(triangles):
        raise InputError("the file holds no triangles")
    if not np.isfinite(triangles).all():
        raise InputError("a vertex is NaN or infinite")
    return triangles


def _fans(vertices: Floats, faces: Faces) -> Floats:
    """The fan triangulation of each polygon, from its first corner."""
    fans = [(face[0], face[i - 1], face[i]) for face in faces for i in range(2, len(face))]
    corners = np.array(fans, dtype=np.intp).reshape(-1, 3)
    if ((corners < 0) | (corners >= len(vertices))).any():
        raise InputError(f"a face has a corner that is not among the {len(vertices):,} vertices")
    return vertices[corners]


def _stl(data: bytes) -> Floats:
    mesh = trimesh.load_mesh(io.BytesIO(_whole_stl(data)), "stl", process=False)
    return np.asarray(mesh.vertices, dtype=float)[mesh.faces] if len(mesh.faces) else np.empty(0)


def _whole_stl(data: bytes) -> bytes:
    """The content of an STL. A binary one may begin with "solid" too, so its length decides."""
    count = int.from_bytes(data[_HEADER - 4 : _HEADER], "little")
    if count and len(data) >= _HEADER + _FACET * count:
        return data[: _HEADER + _FACET * count]
    text = "".join(f"{' '.join(words)}\n" for _, words in rows_of(data)).lower().encode()
    if b"\0" in text or b"solid" not in text:
        found = max(len(data) - _HEADER, 0) // _FACET
        raise InputError(
            f"the file is truncated or no STL: it has {found:,} of {count:,} triangles"
        )
    text = re.sub(rb"solid.*", b"solid", text)  # a name can hold any keyword
    if b"vertex" in text.rpartition(b"endsolid")[2]:
        raise InputError("the file is truncated: it does not end with endsolid")
    if comma := re.search(rb"(vertex|normal).*,.*", text):
        raise InputError(f"{comma[0].decode()!r:.60} has a comma; write decimals with a point")
    return text


def _obj(data: bytes) -> tuple[Floats, Faces]:
    """Wavefront OBJ. Indices count from 1, and negative ones back from the latest vertex."""
    vertices: list[list[float]] = []
    faces = []
    begun: list[str] = []  # a line that ends in a backslash goes on
    for line, words in rows_of(data):
        if words[-1].endswith("\\") and (begun or words[0].lower() in ("v", "f")):
            begun += " ".join(words)[:-1].split()
            continue
        keyword, *values = begun + words
        begun = []
        if keyword.lower() == "v":
            vertices.append(_point(values, line))
        elif keyword.lower() == "f":
            indices = _integers([value.partition("/")[0] for value in values], line)
            faces.append([i + len(vertices) if i < 0 else i - 1 for i in indices])
    return np.reshape(vertices, (-1, 3)), faces


def _off(data: bytes) -> tuple[Floats, Faces]:
    """OFF: the counts, the vertices and then the faces, a line each, maybe with a colour."""
    (line, first), *rows = rows_of(data)
    counts = re.sub("^(ST)?C?N?OFF", "", " ".join(first).upper()).split()
    if not counts:  # They stand on a line of their own.
        (line, counts), *rows = rows
    points, polygons = _integers(counts[:2], line)
    if len(rows) != points + polygons:
        raise InputError(
            f"the file is truncated or its counts are wrong: it announces {points:,} vertices "
            f"and {polygons:,} faces, but {len(rows):,} lines follow"
        )
    faces = [
        _integers(words[1 : 1 + _integers(words[:1], line)[0]], line)
        for line, words in rows[points:]
    ]
    return np.reshape([_point(words, line) for line, words in rows[:points]], (-1, 3)), faces


def _point(words: list[str], line: int) -> list[float]:
    try:
        x, y, z = (float(word) for word in words[:3])
    except ValueError:
        raise InputError(
            f"line {line}: expected x y z with decimal points, got {' '.join(words)!r:.60}"
        ) from None
    return [x, y, z]


def _integers(words: list[str], line: int) -> list[int]:
    try:
        return [int(word) for word in words]
    except ValueError:
        raise InputError(
            f"line {line}: expected whole numbers, got {' '.join(words)!r:.60}"
        ) from None
