"""A line on stderr for each step that keeps the user waiting."""

import logging
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

PATIENCE = 1.0  # seconds before a step is announced
REMINDER = 15.0  # and between later lines

_log = logging.getLogger("phifd.progress")


@contextmanager
def step(doing: str) -> Iterator[None]:
    start, done = time.perf_counter(), threading.Event()

    def announce() -> None:
        wait = PATIENCE
        while not done.wait(wait):
            # The lowest level that shows in a program that has not set up logging.
            _log.warning("phifd: %s (%.0f s so far)", doing, time.perf_counter() - start)
            wait = REMINDER

    threading.Thread(target=announce, daemon=True).start()
    try:
        yield
    finally:
        done.set()
