"""The logger plugin that phifd's profiles select, with `logger: phifd`.

It prints Snakemake's messages, unless `phifd.bench.workflow.progress` puts one line in their place.
Snakemake finds it by this name, and imports it for every workflow, so it must not import phifd.
"""

import logging
import os
import sys
import threading
from contextlib import suppress
from typing import ClassVar

from snakemake.logging import logger
from snakemake_interface_logger_plugins.base import LogHandlerBase

_COLOURS = {logging.WARNING: "\033[33m", logging.ERROR: "\033[31m"}
_PATIENCE_SECONDS = 10


class LogHandler(LogHandlerBase):
    """Snakemake gives it the usual filter and formatter, and calls it from another thread."""

    writes_to_stream = True
    writes_to_file = has_filter = has_formatter = needs_rulegraph = False
    selected: ClassVar["LogHandler | None"] = None

    def __post_init__(self) -> None:
        self.stream = sys.stdout if self.common_settings.stdout else sys.stderr
        self.terminal = self.stream.isatty() and os.environ.get("TERM") != "dumb"
        self.progress: logging.Filter | None = None
        LogHandler.selected = self

    def handle(self, record: logging.LogRecord) -> bool:
        """`progress` sees every message, even one that --quiet hides, and may hold it back."""
        if hasattr(record, "reached"):
            record.reached.set()
            return False
        progress = self.progress
        if progress and not progress.filter(record):
            return False
        return super().handle(record)

    def emit(self, record: logging.LogRecord) -> None:
        text = self.format(record)
        if text in (None, "", "None"):  # an event without words
            return
        if self.terminal and not self.common_settings.nocolor and record.levelno in _COLOURS:
            text = f"{_COLOURS[record.levelno]}{text}\033[0m"
        with suppress(BrokenPipeError):
            print(text, file=self.stream, flush=True)

    def catch_up(self) -> None:
        """Wait for the messages that are queued, by sending a marker after them."""
        reached = threading.Event()
        logger.handle(logging.makeLogRecord({"levelno": logging.DEBUG, "reached": reached}))
        reached.wait(_PATIENCE_SECONDS)
