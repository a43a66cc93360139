"""Calls into the C library, which differs from system to system."""

import ctypes
import functools
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress


def call(function: str, *arguments: object) -> None:
    """Call `function` if this system's C library has it."""
    with suppress(AttributeError, OSError):
        getattr(_library(), function)(*arguments)


def flush() -> None:
    """Write out what native libraries have printed so far."""
    call("fflush", None)


@contextmanager
def stdout_to(descriptor: int) -> Iterator[None]:
    """Send what native libraries print to another open file."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(descriptor, 1)
    try:
        yield
    finally:
        flush()
        os.dup2(saved, 1)
        os.close(saved)


@functools.cache
def _library() -> ctypes.CDLL:
    return ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None)
