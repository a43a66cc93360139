"""STL and OBJ files as closed, consistently oriented triangle meshes."""

import codecs
import io
import re
from pathlib import Path

import igl
import numpy as np
import trimesh
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from phifd.arrays import Floats, Ints
from phifd.errors import InputError
from phifd.problem.fields import describe
from phifd.shapes.limits import MAX_SURFACE_BYTES, reading

_SEAM = 1e-6  # of the mesh's size: a gap that rounding explains
_HEADER, _FACET = 84, 50  # bytes of a binary STL


def read_mesh(path: Path) -> tuple[Floats, Ints]:
    """Vertices, and triangles that leave no edge open and run both ways along every edge."""
    with reading(path, MAX_SURFACE_BYTES):
        kind = path.suffix.lower()[1:]
        data = _whole_stl(path.read_bytes()) if kind == "stl" else _text(path.read_bytes())
        mesh = trimesh.load_mesh(io.BytesIO(data), kind, process=False, skip_materials=True)
        if not len(mesh.faces):
            raise InputError("the file holds no triangles")
        corners = np.asarray(mesh.vertices, dtype=float)[mesh.faces].reshape(-1, 3)
        if not np.isfinite(corners).all():
            raise InputError("a vertex is NaN or infinite")
        vertices, _, faces = igl.remove_duplicate_vertices(corners, 0.0)
        faces = _distinct(faces.reshape(-1, 3))
        if len(_unmatched(faces)):
            faces = _oriented(vertices, _closed(vertices, faces))
        if len(faces) < 4:
            raise InputError("the surface encloses no volume")
    return vertices, faces


def _whole_stl(data: bytes) -> bytes:
    """The content of an STL. A binary one may begin with "solid" too, so its length decides."""
    count = int.from_bytes(data[_HEADER - 4 : _HEADER], "little")
    if count and len(data) >= _HEADER + _FACET * count:
        return data[: _HEADER + _FACET * count]
    text = _text(data).lower()
    if b"\0" in text or b"solid" not in text:
        found = max(len(data) - _HEADER, 0) // _FACET
        raise InputError(
            f"the file is truncated or no STL: it has {found:,} of {count:,} triangles"
        )
    text = re.sub(rb"solid.*", b"solid", text)  # a name can hold any keyword
    if b"vertex" in text.rpartition(b"endsolid")[2]:
        raise InputError("the file is truncated: it does not end with endsolid")
    return text


def _text(data: bytes) -> bytes:
    """Text as any editor saves it, in the plain form that the parser reads without fail."""
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = data.decode("utf-16" if wide else "utf-8-sig", errors="replace")
    lines = (" ".join(line.partition("#")[0].split()) for line in text.splitlines())
    return "\n".join([*filter(None, lines), ""]).encode()


def _distinct(faces: Ints) -> Ints:
    """The triangles with three different corners, each once."""
    faces = faces[(faces != np.roll(faces, 1, axis=1)).all(axis=1)]
    turned = np.take_along_axis(faces, (faces.argmin(axis=1)[:, None] + np.arange(3)) % 3, axis=1)
    return np.unique(turned, axis=0)


def _unmatched(faces: Ints, *, directed: bool = True) -> Ints:
    """One end of each edge that no other triangle runs back along, or, undirected, along at all."""
    start, end = faces.ravel(), np.roll(faces, -1, axis=1).ravel()
    size = faces.max(initial=0) + 1
    ends = np.minimum(start, end), np.maximum(start, end)
    balance = sparse.coo_array((np.sign(end - start), ends), shape=(size, size))
    balance.sum_duplicates()
    return balance.row[(balance.data if directed else balance.data % 2) != 0]


def _closed(vertices: Floats, faces: Ints) -> Ints:
    """`faces` with their seams welded. A surface that is open even then is refused."""
    if len(_unmatched(faces, directed=False)):
        pairs = KDTree(vertices).query_pairs(
            _SEAM * np.ptp(vertices, axis=0).max(), output_type="ndarray"
        )
        links = sparse.coo_array((np.ones(len(pairs)), pairs.T), shape=(len(vertices),) * 2)
        _, group = connected_components(links, directed=False)
        faces = _distinct(np.unique(group, return_index=True)[1][group][faces])
    if len(rim := _unmatched(faces, directed=False)):
        raise InputError(
            f"the surface is open, or the file truncated: {len(rim):,} edges lack a second "
            f"triangle, one of them at {describe(vertices[rim[0]])}"
        )
    return faces


def _oriented(vertices: Floats, faces: Ints) -> Ints:
    """`faces` with each body turned the way that most of its area faces."""
    if not len(_unmatched(faces)):
        return faces
    turned, body = igl.bfs_orient(faces)
    agrees = np.where((turned == faces).all(axis=1), 1, -1)
    votes = np.bincount(body.ravel(), agrees * igl.doublearea(vertices, faces))
    turned = np.where(votes[body.ravel(), None] < 0, turned[:, ::-1], turned)
    if len(rim := _unmatched(turned)):
        raise InputError(f"the surface has no consistent inside near {describe(vertices[rim[0]])}")
    return turned
