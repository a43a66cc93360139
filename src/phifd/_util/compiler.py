"""When Numba is loaded, what the user is told of it, and a clock that stands still meanwhile."""

import functools
import logging
import mmap
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from types import ModuleType
from typing import Any

from phifd._util import mpi

NOTICE = "phifd: compiling for this kind of problem, which takes some seconds the first time only"
# Seconds of kernels in Python. Loading Numba and their code takes under one, and compiling several.
_PATIENCE = 2.0


@dataclass
class _Usage:
    """What this process has spent on Numba, and on doing without it."""

    interpreted: float = 0.0  # seconds that Python was asked for, by the kernels' estimates
    required: bool = False
    loaded: bool = False
    waited: float = 0.0  # seconds in which at least one thread was waiting for Numba
    waiting: int = 0  # threads that are waiting now, and nested waits
    since: float = 0.0


_usage, _lock = _Usage(), threading.Lock()
_announced = mmap.mmap(-1, 1)  # a flag that forked workers share


def clock() -> float:
    """`time.perf_counter`, less the time spent loading Numba, compiling and reading the cache."""
    return time.perf_counter() - _usage.waited


def can_do_without(seconds: float) -> bool:
    """Whether Python should run a kernel that takes it this long, so that Numba stays unloaded."""
    if _usage.required or _usage.loaded:
        return False
    _usage.interpreted += seconds
    return _usage.interpreted <= _PATIENCE


@contextmanager
def required(always: bool = True) -> Iterator[None]:
    """With `always`, run even the smallest kernels as machine code, as a timed run must."""
    before, _usage.required = _usage.required, always or _usage.required
    try:
        yield
    finally:
        _usage.required = before


@functools.cache
def load() -> ModuleType:
    """Import Numba, and listen to its compiler."""
    _wait(+1)
    try:
        import numba
        from numba.core import event
    finally:
        _wait(-1)
    _usage.loaded = True

    class Stopwatch(event.Listener):
        def on_start(self, _: Any) -> None:
            _wait(+1)

        def on_end(self, _: Any) -> None:
            _wait(-1)

    class Announcer(event.Listener):
        def on_start(self, compilation: Any) -> None:
            if compilation.data["dispatcher"].py_func.__module__.startswith("phifd."):
                _announce()

        def on_end(self, _: Any) -> None:
            pass

    event.register("numba:compiler_lock", Stopwatch())
    event.register("numba:compile", Announcer())  # which a hit in the cache does not raise
    return numba


def _announce() -> None:
    """Unless the user has set up logging, Python prints this on stderr."""
    if mpi.launched_first() and not _announced[0]:
        _announced[0] = True
        logging.getLogger("phifd.compiler").warning(NOTICE)


def _wait(change: int) -> None:
    """Note that a wait for Numba begins (+1) or ends (−1)."""
    with _lock:
        now = time.perf_counter()
        if _usage.waiting:
            _usage.waited += now - _usage.since
        _usage.waiting += change
        _usage.since = now
