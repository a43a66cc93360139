"""Large arrays on huge pages."""

import contextlib
import mmap

import numpy as np
from numpy.typing import DTypeLike

_HUGE = 2**21


def zeros(count: int, dtype: DTypeLike = float) -> np.ndarray:
    """`np.zeros`, straight from the system, which clears each page when a thread first uses it.

    NumPy may instead recycle the heap. It then clears the array at once, on one thread and in small
    pages, and every later pass pays for those in TLB misses.
    """
    size = count * np.dtype(dtype).itemsize
    if size < _HUGE // 2 or not hasattr(mmap, "MADV_HUGEPAGE"):
        return np.zeros(count, dtype)
    try:
        memory = mmap.mmap(-1, -(-size // _HUGE) * _HUGE, mmap.MAP_PRIVATE)
    except OSError as error:
        raise MemoryError(f"{size / 1e9:.1f} GB more are needed") from error
    with contextlib.suppress(OSError):
        memory.madvise(mmap.MADV_HUGEPAGE)
    return np.frombuffer(memory, dtype, count)


def empty(count: int, dtype: DTypeLike = float) -> np.ndarray:
    """`np.empty`, for arrays that may stay mostly unused. Small ones do not repay a huge page."""
    small = count * np.dtype(dtype).itemsize < _HUGE
    return np.empty(count, dtype) if small else zeros(count, dtype)
