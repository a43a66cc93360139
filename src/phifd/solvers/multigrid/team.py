"""Threads for the compiled kernels, which release the GIL."""

import functools
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from typing import TypeVar

Part = TypeVar("Part")
Answer = TypeVar("Answer")


def each(task: Callable[[Part], Answer], parts: Sequence[Part]) -> list[Answer]:
    """`task` on all parts at once. The calling thread takes the first."""
    if len(parts) < 2:
        return [task(part) for part in parts]
    others = [_pool(os.getpid()).submit(task, part) for part in parts[1:]]
    try:
        first = task(parts[0])
    finally:
        wait(others)
    return [first, *(other.result() for other in others)]


def shares(count: int, parts: int) -> list[slice]:
    """`count` items in `parts` nearly equal stretches."""
    return [slice(count * i // parts, count * (i + 1) // parts) for i in range(parts)]


@functools.cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One pool for each process, since a forked child inherits no threads."""
    return ThreadPoolExecutor(os.cpu_count(), "phifd")
