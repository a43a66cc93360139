"""The garbage collector's settings for a process that is phifd's own."""

import atexit
import gc

_INTERVAL = 100_000  # new objects between two searches


def collect_seldom() -> None:
    """Call this before the imports.

    The libraries make a million objects that live to the end. Searching those for garbage, as they
    load and again at the exit, would take a quarter of a short process's time.
    """
    gc.set_threshold(_INTERVAL)
    atexit.register(gc.freeze)
