"""The memory and cores that this process may use, and calls into the system's C library.

The system reports those of the host. A container's control group (cgroup, version 1 or 2) or a
SLURM allocation may grant less, and so may `ulimit`. Every guard goes by the least of them.
"""

import ctypes
import functools
import math
import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path, PurePosixPath

import psutil

from phifd.errors import InputError

_PROCESS = Path("/proc/self")
_ALWAYS_FITS = 1e6  # bytes; asking the system would take a small solve a noticeable time


def memory() -> int:
    """The bytes that this process and its children may hold together."""
    return int(min(psutil.virtual_memory().total, _cgroup_memory(), _slurm_memory()))


def process_memory() -> int:
    """The bytes that this process alone may hold, which `ulimit` bounds too."""
    return int(min(memory(), _ulimit_memory()))


def free_memory() -> int:
    """The bytes that this process can still take."""
    unused = process_memory() - psutil.Process().memory_info().rss
    return max(min(psutil.virtual_memory().available, unused), 0)


def cores() -> int:
    """The cores that this process may keep busy."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return max(int(min(allowed or 1, _cgroup_cores(), _slurm("CPUS_ON_NODE"))), 1)


def require_memory(needed: float, subject: str, remedy: str) -> None:
    """Refuse work of `needed` bytes that cannot fit, before the system has to kill the process."""
    if needed < _ALWAYS_FITS:
        return
    limit = process_memory()
    if needed > limit:
        if limit < memory():
            holder = "ulimit leaves this process"
        elif limit < psutil.virtual_memory().total:
            holder = "this container or job may use"
        else:
            holder = "this machine has"
        raise InputError(
            f"{subject} needs at least {_gigabytes(needed)}, and {holder} {_gigabytes(limit)}; "
            f"{remedy}"
        )


def call_libc(function: str, *arguments: object) -> None:
    """Call `function` if this system's C library has it."""
    with suppress(AttributeError, OSError):
        getattr(_c_library(), function)(*arguments)


def flush_native_output() -> None:
    """Write out what native libraries have printed so far."""
    call_libc("fflush", None)


@contextmanager
def stdout_to(descriptor: int) -> Iterator[None]:
    """Send what native libraries print to another open file."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(descriptor, 1)
    try:
        yield
    finally:
        flush_native_output()
        os.dup2(saved, 1)
        os.close(saved)


@functools.cache
def _c_library() -> ctypes.CDLL:
    return ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None)


def _gigabytes(size: float) -> str:
    return f"{size / 1e9:,.{1 if size < 1e10 else 0}f} GB"


def _ulimit_memory() -> float:
    """`ulimit -v` and `-d` also count what is mapped but not resident, so that is taken off."""
    if sys.platform != "linux":  # other systems do not enforce them
        return math.inf
    import resource

    room = math.inf
    for kind, counted in ((resource.RLIMIT_AS, "vms"), (resource.RLIMIT_DATA, "data")):
        limit, _ = resource.getrlimit(kind)
        if limit != resource.RLIM_INFINITY:
            used = psutil.Process().memory_info()
            room = min(room, limit - max(getattr(used, counted) - used.rss, 0))
    return max(room, 0)


def _slurm_memory() -> float:
    if "SLURM_CPUS_ON_NODE" not in os.environ:  # the shell of `salloc` may be on a login node
        return math.inf
    return 2**20 * min(_slurm("MEM_PER_NODE"), _slurm("MEM_PER_CPU") * _slurm("CPUS_ON_NODE"))


def _slurm(name: str) -> float:
    return _limit(os.environ.get(f"SLURM_{name}", ""))


@functools.cache
def _cgroup_memory() -> float:
    names = ("memory.max", "memory.limit_in_bytes")
    limits = [_limit(_read(group / name)) for group in _cgroups("memory") for name in names]
    return min(limits, default=math.inf)


@functools.cache
def _cgroup_cores() -> float:
    """A quota is so much processor time in each period. Busy threads beyond it are stalled."""
    quotas = [math.inf]
    for group in _cgroups("cpu"):
        quota, _, period = _read(group / "cpu.max").partition(" ")
        if not quota:
            quota, period = _read(group / "cpu.cfs_quota_us"), _read(group / "cpu.cfs_period_us")
        if _limit(period) < math.inf:
            quotas.append(_limit(quota) / _limit(period))
    return min(quotas)


def _cgroups(controller: str) -> Iterator[Path]:
    """The folders of this process's groups and of those above them, whose limits hold too."""
    table = _read(_PROCESS / "mountinfo")
    for line in _read(_PROCESS / "cgroup").splitlines():
        _, controllers, group = line.split(":", 2)
        if controllers and controller not in controllers.split(","):
            continue
        kind = rf"cgroup \S+ \S*\b{controller}\b" if controllers else "cgroup2 "
        mounts = re.findall(rf"^(?:\S+ ){{3}}(\S+) (\S+) .* - {kind}", table, re.MULTILINE)
        for top, folder in mounts:  # a container sees the tree from its own group down
            path = PurePosixPath(group)
            below = path.relative_to(top) if path.is_relative_to(top) else PurePosixPath()
            yield from (Path(folder, part) for part in (below, *below.parents))


def _read(path: Path) -> str:
    with suppress(OSError):
        return path.read_text("utf-8", errors="replace").strip()
    return ""


def _limit(text: str) -> float:
    """No limit is written as `max`, as −1, as 0 or not at all."""
    return int(text) if text.isdecimal() and int(text) else math.inf
