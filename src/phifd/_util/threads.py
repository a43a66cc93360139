"""One thread count for BLAS, OpenMP and the compiled kernels, and the threads that run those."""

import functools
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

from phifd._util import machine

Part = TypeVar("Part")
Done = TypeVar("Done")

_FEWEST_CHUNKS = 4  # that repay waking a thread
_pinned: ContextVar[int | None] = ContextVar("threads", default=None)


def count() -> int:
    """The threads that a solver should use now: the pinned number, or else the `default`."""
    return _pinned.get() or default()


def default() -> int:
    """Every core, or fewer if `OMP_NUM_THREADS` says so.

    Of a list such as "4,2" the first number counts, which is for the outermost level. Like OpenMP
    itself, this passes over a value that is no positive number.
    """
    given = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    cores = machine.cores()
    return min(int(given) or cores, cores) if given.isdecimal() else cores


@contextmanager
def pinned(threads: int) -> Iterator[None]:
    """Hold the solvers, and every native library that is loaded by now, to `threads`."""
    token = _pinned.set(threads)
    try:
        with _controller(len(sys.modules)).limit(limits=threads):
            yield
    finally:
        _pinned.reset(token)


def each(task: Callable[[Part], Done], parts: Sequence[Part]) -> list[Done]:
    """`task`, which should release the GIL, on all parts at once. The caller takes the first."""
    if len(parts) < 2:
        return [task(part) for part in parts]
    others = [_pool(os.getpid()).submit(task, part) for part in parts[1:]]
    try:
        first = task(parts[0])
    finally:
        wait(others)
    return [first, *(other.result() for other in others)]


def over(task: Callable[[Part], Done], chunks: Sequence[Part]) -> list[Done]:
    """`task` on any number of small chunks, of which each thread takes a contiguous block."""
    workers = min(count(), len(chunks) // _FEWEST_CHUNKS) if len(chunks) >= _FEWEST_CHUNKS else 1
    blocks = partition(len(chunks), workers)
    done = each(lambda block: [task(chunk) for chunk in chunks[block]], blocks)
    return [result for results in done for result in results]


def partition(count: int, parts: int) -> list[slice]:
    """The block partition of `count` items into `parts` slices of nearly equal length."""
    return [slice(count * i // parts, count * (i + 1) // parts) for i in range(parts)]


@functools.lru_cache(maxsize=1)
def _controller(modules: int) -> Any:
    """The loaded libraries. The search outlasts a small solve, so only an import repeats it."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@functools.cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One pool for each process, since a forked child inherits no threads."""
    return ThreadPoolExecutor(os.cpu_count(), "phifd")
