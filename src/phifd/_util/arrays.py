"""Names for the array types used throughout, records of arrays, and small helpers."""

import zlib
from collections.abc import Sequence
from dataclasses import fields
from typing import Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from phifd._util import threads

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Bools = NDArray[np.bool_]
Box = Sequence[tuple[float, float]]  # the low and the high end of each axis


class StructOfArrays:
    """A dataclass of arrays whose last axes run over the same items. An index selects items."""

    def __getitem__(self, chosen: Bools | Ints) -> Self:
        return type(self)(*(array[..., chosen] for array in _arrays(self)))


Items = TypeVar("Items", bound=StructOfArrays)


def joined(batches: Sequence[Items]) -> Items:
    """The items of all batches, one after another."""
    columns = zip(*map(_arrays, batches), strict=True)
    return type(batches[0])(*(np.concatenate(column, axis=-1) for column in columns))


def _arrays(items: StructOfArrays) -> list[np.ndarray]:
    return [getattr(items, field.name) for field in fields(items)]  # type: ignore[arg-type]


def chunks(count: int, size: int) -> list[slice]:
    """Slices that cover `count` items, `size` at a time."""
    return [slice(start, start + size) for start in range(0, count, size)]


def checksum(values: ArrayLike) -> int:
    """The CRC-32 of an array's entries."""
    return zlib.crc32(np.ascontiguousarray(values).data)


def non_finite(values: Floats) -> Ints:
    """The indices of NaN and infinity in a vector. By chunks, it touches no fresh memory."""

    def search(chunk: slice) -> Ints:
        return np.flatnonzero(~np.isfinite(values[chunk])) + chunk.start

    return np.concatenate(threads.over(search, chunks(len(values) + 1, 100_000)))


def flattened(point: Sequence[ArrayLike]) -> tuple[Floats, tuple[int, ...]]:
    """Coordinates that broadcast, as one array (dim, count), and the shape that they had."""
    points = np.array(np.broadcast_arrays(*point), dtype=float)
    return points.reshape(len(point), -1), points.shape[1:]


def nearest_known(missing: Bools, spacing: Floats | None = None) -> tuple[Ints, ...]:
    """The index that replaces each `missing` entry of an array by the nearest other one."""
    from scipy.ndimage import distance_transform_edt

    return tuple(
        distance_transform_edt(missing, spacing, return_distances=False, return_indices=True)
    )


def freeze(*arrays: np.ndarray) -> None:
    """Make arrays read-only, so that no plugin can change what it is scored on."""
    for array in arrays:
        array.flags.writeable = False
