"""Peak resident memory over a stretch of work, with that of the child processes.

The operating system records this process's peak. A child's is lost when the child ends, so a thread
samples the children. It starts only when an audit hook reports a new process.
"""

import functools
import gc
import re
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

import psutil

from phifd._util import machine
from phifd._util.mpi import Ranks
from phifd.driver import Stage

_LAUNCHES = frozenset({"subprocess.Popen", "os.fork", "os.posix_spawn", "os.spawn", "os.system"})
_PAUSE_SECONDS = 0.005
_PAUSE_PER_SAMPLE = 20  # so that sampling takes at most a twentieth of a core


def restart_peak(*, trim: bool = True) -> float:
    """Restart the count of the peak, and give the present use in MB.

    With `trim`, freed memory first goes back to the system, so that work which reuses it counts.
    Only Linux can restart the count. Elsewhere the peak is that of the whole process.
    """
    if trim:
        gc.collect(1)
        machine.call_libc("malloc_trim", 0)
    process = psutil.Process()
    _restart(process)
    return (process.memory_info().rss + _children().restart()) / 1e6


def peak() -> float:
    """The most resident memory since `restart_peak`, in MB: our own peak plus the children's."""
    return (_own_peak() + _children().stop()) / 1e6


@dataclass
class MemoryMeter:
    """A `Watch` that takes the resident memory at the start of each stage, and at its peak."""

    starts: dict[Stage, float] = field(default_factory=dict)
    peaks: dict[Stage, float] = field(default_factory=dict)

    @contextmanager
    def __call__(self, stage: Stage, doing: str) -> Iterator[None]:
        # Trimming costs page faults afterwards. So it is done only where a reported figure starts:
        # before the run, as in a new process, and before the solver.
        first = stage != "assemble" and stage not in self.starts
        self.starts.setdefault(stage, restart_peak(trim=first))
        yield
        self.peaks[stage] = max(self.peaks.get(stage, 0.0), peak())

    def megabytes(self, ranks: Ranks) -> dict[str, float | None]:
        """The record's fields on memory: the rise over the whole run, and over the solver alone."""
        solver = ranks.max(self.peaks["solve"] - self.starts["solve"])
        return {
            "peak_mb": ranks.max(max(self.peaks.values()) - self.starts["sample"]),
            "solver_mb": solver if "assemble" in self.peaks else None,
        }


class _Children:
    """Samples the peak of the total resident memory of this process's descendants, in bytes."""

    def __init__(self) -> None:
        self._counting = self._launched = False
        self._most = self._inherited = 0
        self._sampler: threading.Thread | None = None
        self._stopped = threading.Event()
        sys.addaudithook(self._audit)

    def restart(self) -> int:
        """Begin to count, and give what the children from earlier work hold now."""
        self.stop()
        alive = psutil.Process().children(recursive=True) if self._launched else []
        for child in alive:
            _restart(child)
        self._counting = True
        self._launched = False
        self._most = held = self._bytes_of(alive)
        if alive:
            self._on_launch()
        return held

    def stop(self) -> int:
        self._counting = False
        if self._sampler:
            self._stopped.set()
            self._sampler.join()
            self._sampler = None
        return self._most

    def _audit(self, event: str, _: object) -> None:
        if event in _LAUNCHES:
            self._on_launch()

    def _on_launch(self) -> None:
        if self._counting and not self._launched:
            self._launched = True
            self._inherited = psutil.Process().memory_info().rss
            self._stopped = threading.Event()
            self._sampler = threading.Thread(target=self._sample, daemon=True)
            self._sampler.start()

    def _sample(self) -> None:
        pause, last = _PAUSE_SECONDS, False
        while not last:
            last = self._stopped.wait(pause)
            start = time.thread_time()
            self._most = max(self._most, self._bytes_of(psutil.Process().children(recursive=True)))
            pause = max(_PAUSE_SECONDS, _PAUSE_PER_SAMPLE * (time.thread_time() - start))

    def _bytes_of(self, children: list[psutil.Process]) -> int:
        total = 0
        for child in children:
            with suppress(psutil.Error):
                if child.cmdline() == psutil.Process().cmdline():  # a fork, which shares our pages
                    total += max(child.memory_info().rss - self._inherited, 0)
                else:
                    total += _recorded_peak(child) or child.memory_info().rss
        return total


_children = functools.cache(_Children)


def _restart(process: psutil.Process) -> None:
    with suppress(OSError):
        Path(f"/proc/{process.pid}/clear_refs").write_bytes(b"5")


def _recorded_peak(process: psutil.Process) -> int:
    """A process's peak resident memory in bytes, as Linux or Windows records it; elsewhere 0."""
    if sys.platform == "win32":
        return process.memory_info().peak_wset
    with suppress(OSError):
        status = Path(f"/proc/{process.pid}/status").read_bytes()
        if found := re.search(rb"VmHWM:\s*(\d+) kB", status):
            return int(found[1]) * 1024
    return 0


def _own_peak() -> int:
    if recorded := _recorded_peak(psutil.Process()):
        return recorded
    import resource  # Windows has none

    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit
