"""The machine's memory bandwidth, with which a solver's memory traffic is compared."""

from concurrent.futures import ThreadPoolExecutor
from time import perf_counter

import numpy as np

from phifd._util import machine

_ARRAY_BYTES = 2**29  # far beyond any cache
_REPEATS = 7


def bandwidth(threads: int) -> float:
    """Bytes per second of a += b on long arrays, split among `threads`; the best of a few runs.

    An element counts as 24 bytes, two reads and a write. The write goes to a line that was just
    read, so there is no write-allocate traffic to count. It is the "add" kernel of McCalpin's
    STREAM benchmark (1995), done in place.
    """
    length = min(_ARRAY_BYTES, machine.free_memory() // 8) // (8 * threads)
    best = np.inf
    with ThreadPoolExecutor(threads) as pool:  # NumPy releases the GIL
        a, b = (list(pool.map(np.ones, [length] * threads)) for _ in range(2))
        for _ in range(_REPEATS):
            start = perf_counter()
            list(pool.map(np.add, a, b, a))
            best = min(best, perf_counter() - start)
    return 24 * length * threads / best
