"""NumPy's files, read without ever unpickling."""

import zipfile
from pathlib import Path
from typing import IO, Any

from numpy.lib import format as npy
from numpy.typing import NDArray

from phifd.errors import InputError, error_context
from phifd.shapes.formats.limits import check_entries, reading


def read_npy(path: Path) -> NDArray[Any]:
    with reading(path), path.open("rb") as stream:
        return _read(stream)


def names_in(path: Path) -> list[str]:
    """The arrays that an .npz file holds."""
    with reading(path), zipfile.ZipFile(path) as archive:
        return [name.removesuffix(".npy") for name in archive.namelist()]


def read_npz(path: Path, name: str) -> NDArray[Any]:
    with (
        reading(path),
        error_context(name),
        zipfile.ZipFile(path) as archive,
        archive.open(f"{name}.npy") as stream,
    ):
        return _read(stream)


def _read(stream: IO[bytes]) -> NDArray[Any]:
    """The array, once its header has shown it to be numbers of a size that is allowed."""
    if npy.read_magic(stream) == (1, 0):
        shape, _, dtype = npy.read_array_header_1_0(stream)
    else:
        shape, _, dtype = npy.read_array_header_2_0(stream)
    if dtype.hasobject:
        raise InputError("the array holds Python objects, which are never unpickled; save numbers")
    if dtype.kind not in "biuf":
        raise InputError(f"the array must hold real numbers, not {dtype}")
    check_entries(shape)
    stream.seek(0)
    return npy.read_array(stream, allow_pickle=False)
