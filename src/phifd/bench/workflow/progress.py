"""One line that says how far the workflow is, in place of Snakemake's notes on every job."""

import logging
import shutil
import threading
import time
from collections import deque
from collections.abc import Mapping
from datetime import timedelta

from snakemake_interface_logger_plugins.common import LogEvent

from phifd.bench.execution.job import Task
from snakemake_logger_plugin_phifd import LogHandler

_POLL_SECONDS = 0.5
_LOG_SECONDS = 10  # between the lines of a log, and six times that while nothing changes


class Progress(logging.Filter):
    """The progress line, as a filter of Snakemake's log.

    It learns from Snakemake's messages which jobs are active, and watches only their records.
    On a terminal the line is rewritten in place. Snakemake's own log file keeps every message.
    """

    def __init__(
        self,
        runs: Mapping[str, list[Task]],
        steps: int,
        handler: LogHandler,
        *,
        verbose: bool = False,
    ) -> None:
        """`runs` holds the tasks of each measuring job, and `steps` counts the other jobs."""
        self._queues = {name: deque(tasks) for name, tasks in runs.items()}
        self._runs = sum(map(len, runs.values()))
        self._steps = steps
        self._made = 0
        self._active: dict[int, str] = {}
        self._handler = handler
        self._terminal = handler.terminal
        self._verbose = verbose
        self._start = time.monotonic()
        self._ended = threading.Event()
        handler.progress = self
        self._thread = threading.Thread(target=self._watch, daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._ended.set()
        self._thread.join()
        self._handler.progress = None
        self._write(self.line() + "\n")

    def filter(self, record: logging.LogRecord) -> bool:
        notes = vars(record)
        match notes.get("event"):
            case LogEvent.JOB_INFO if notes["log"]:  # the rules that only gather have no log
                wildcards = notes["wildcards"]
                step = " ".join([notes["rule_name"], *wildcards.values()])
                self._active[notes["jobid"]] = wildcards.get("job", step)
            case LogEvent.JOB_ERROR:
                self._active.pop(notes["jobid"], None)
            case LogEvent.JOB_FINISHED if name := self._active.pop(notes["job_id"], None):
                if name in self._queues:
                    self._queues[name] = deque()
                else:
                    self._made += 1
        shown = self._verbose or record.levelno >= logging.WARNING
        if shown:
            self._write("")
        return shown

    def line(self) -> str:
        running = []
        for name in list(self._active.values()):
            queue = self._queues.get(name)
            if queue is None:
                running.append(name)
                continue
            while queue and not queue[0].is_due():
                queue.popleft()
            if queue and queue[0].log.exists():
                running.append(str(queue[0]))
        done = self._runs - sum(map(len, self._queues.values()))
        counts = [f"{done:,} of {self._runs:,} runs"] if self._runs else []
        if self._steps:
            counts.append(f"{self._made} of {self._steps} outputs")
        if len(running) > 3:
            running[3:] = [f"{len(running) - 3} more"]
        elapsed = timedelta(seconds=int(time.monotonic() - self._start))
        line = f"[{elapsed}] {', '.join(counts) or 'All'} done"
        return f"{line}; now {', '.join(running)}" if running else line

    def _watch(self) -> None:
        last, unchanged = "", 0
        while not self._ended.wait(_POLL_SECONDS if self._terminal else _LOG_SECONDS):
            line = self.line()
            news = line.partition(" ")[2]
            unchanged = unchanged + 1 if news == last else 0
            last = news
            if self._terminal:
                self._write(line[: shutil.get_terminal_size().columns - 1])
            elif unchanged % 6 == 0:
                self._write(line + "\n")

    def _write(self, text: str) -> None:
        erase = "\r\033[K" if self._terminal else ""
        print(erase + text, end="", file=self._handler.stream, flush=True)
