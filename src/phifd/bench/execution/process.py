"""A child process that is watched, and leaves nothing behind."""

import multiprocessing
import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import psutil

from phifd._util import machine

_PR_SET_PDEATHSIG = 1
_SEARCH_SECONDS = 1.0  # looking for descendants reads the whole process table
_GRACE_SECONDS = 2.0
_SIGKILL = 9  # Windows has no name for it
# The statuses of a process that the system has ended for want of memory, also through a launcher.
KILLED = (-_SIGKILL, _SIGKILL, 128 + _SIGKILL)
_WINDOWS_FAULTS = 0xC0000000  # the statuses from here on are its counterpart of fatal signals


class ProcessTree:
    """A command, or a function in a fork, and all descendants. They end with the `with` block."""

    def __init__(self, task: list[str] | Callable[[], None], environment: dict[str, str]) -> None:
        self._process: subprocess.Popen[bytes] | _Fork
        if callable(task):
            self._process = _Fork(task, environment)
        else:
            prepare = _prepare_child if sys.platform == "linux" else None
            self._process = subprocess.Popen(
                task, stdin=subprocess.DEVNULL, env=environment, preexec_fn=prepare
            )
        self._root = psutil.Process(self._process.pid)
        self._members = {self._root}
        self._searched = time.monotonic()

    def __enter__(self) -> "ProcessTree":
        return self

    def __exit__(self, *_: object) -> None:
        self._find_members()
        self._process.terminate()  # a launcher passes this on to ranks on other nodes
        self.wait(_GRACE_SECONDS)
        for member in self._members:
            with suppress(psutil.Error):
                member.kill()
        self._process.wait()

    def wait(self, seconds: float) -> int | None:
        """The exit status, if the command ends within `seconds`."""
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(seconds)
        return self._process.returncode

    def megabytes(self) -> float:
        """The resident memory of all of them on this machine."""
        if time.monotonic() > self._searched + _SEARCH_SECONDS:
            self._find_members()
        total = 0
        for member in self._members:
            with suppress(psutil.Error):
                total += member.memory_info().rss
        return total / 1e6

    def _find_members(self) -> None:
        self._members = {member for member in self._members if member.is_running()}
        with suppress(psutil.Error):
            self._members.update(self._root.children(recursive=True))
        self._searched = time.monotonic()


class _Fork:
    """A copy of this process, which has its imports already, with the interface of `Popen`."""

    def __init__(self, task: Callable[[], None], environment: dict[str, str]) -> None:
        def run() -> None:
            _prepare_child()
            os.environ.clear()
            os.environ.update(environment)
            task()

        self._child = multiprocessing.get_context("fork").Process(target=run)
        self._child.start()
        self.pid, self.terminate, self.wait = (
            self._child.pid,
            self._child.terminate,
            self._child.join,
        )

    @property
    def returncode(self) -> int | None:
        return self._child.exitcode


def cause_of_death(status: int) -> str:
    """What an exit status says of a worker that ended before its run was done."""
    if status < 0:
        return f"the process crashed: {signal.strsignal(-status)}"
    if status >= _WINDOWS_FAULTS:
        return f"the process crashed with the code 0x{status:X}"
    return f"the process ended with status {status} before the run was done"


def _prepare_child() -> None:
    """Never outlive the parent, and be the first to go when memory runs out."""
    machine.call_libc("prctl", _PR_SET_PDEATHSIG, _SIGKILL)
    with suppress(OSError):
        Path("/proc/self/oom_score_adj").write_text("1000")
