"""Peak resident memory over a stretch of work."""

import ctypes
import gc
import re
import resource
import sys
from contextlib import suppress
from pathlib import Path

import psutil


def restart_peak() -> float:
    """Hand freed memory back, restart the count of the peak, and give the present use in MB.

    Only Linux can restart the count. Elsewhere the peak is that of the whole process.
    """
    gc.collect(1)
    with suppress(OSError, AttributeError):
        ctypes.CDLL(None).malloc_trim(0)
    with suppress(OSError):
        Path("/proc/self/clear_refs").write_text("5")
    return psutil.Process().memory_info().rss / 1e6


def peak() -> float:
    """The most resident memory since `restart_peak`, in MB."""
    with suppress(OSError):
        if found := re.search(r"VmHWM:\s*(\d+) kB", Path("/proc/self/status").read_text()):
            return int(found[1]) * 1024 / 1e6
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6
