"""The limits of a container or an allocation, from a mock of Linux's files."""

import os
import sys

import numpy as np
import psutil
import pytest

from phifd import InputError, solve
from phifd._util import machine, threads
from phifd.geometry import Grid

V2 = "30 20 0:26 {top} {root} rw,nosuid shared:4 - cgroup2 cgroup2 rw,nsdelegate"
V1 = """31 20 0:27 {top} {root}/memory rw - cgroup cgroup rw,memory
32 20 0:28 {top} {root}/cpuset rw - cgroup cgroup rw,cpuset
33 20 0:29 {top} {root}/cpu rw - cgroup cgroup rw,cpu,cpuacct"""


@pytest.fixture
def linux(tmp_path, monkeypatch):
    """A host of 64 cores, and a function that puts the process into control groups."""

    def forget():
        machine._cgroup_memory.cache_clear()
        machine._cgroup_cores.cache_clear()

    def enter(groups, mounts, files, top="/"):
        files = {**files, "cgroup": groups, "mountinfo": mounts.format(root=tmp_path, top=top)}
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    for name in [name for name in os.environ if name.startswith(("SLURM_", "OMP_NUM"))]:
        monkeypatch.delenv(name)
    monkeypatch.setattr(machine, "_PROCESS", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    forget()
    yield enter
    forget()


def test_without_limits_the_host_counts(linux):
    linux("0::/a", V2, {"a/memory.max": "max", "a/cpu.max": "max 100000"})
    assert (machine.memory(), machine.cores()) == (psutil.virtual_memory().total, 64)


def test_the_tightest_group_above_the_process_counts(linux):
    limits = {"job/memory.max": 10**9, "job/step/memory.max": 2 * 10**9}
    linux("0::/job/step", V2, limits | {"job/step/cpu.max": "350000 100000"})
    assert (machine.memory(), machine.cores(), threads.count()) == (10**9, 3, 3)
    assert machine.free_memory() < 10**9
    with pytest.raises(InputError, match=r"2\.4 GB, and this container or job may use 1\.0 GB"):
        Grid.over([(0, 1)] * 2, 10_000).require_memory()


def test_a_mask_is_refused_where_its_grid_alone_would_fit(linux):
    linux("0::/", V2, {"memory.max": 2 * 10**8})
    with pytest.raises(InputError, match=r"a mask of 2000 . 2000 entries needs at least 0\.3 GB"):
        solve(np.eye(2000, dtype=bool), f=1)


def test_a_container_of_version_1_sees_its_own_group_as_the_top(linux):
    groups = "4:memory:/docker/x\n3:cpuset:/docker/x\n2:cpu,cpuacct:/docker/x"
    files = {"memory/memory.limit_in_bytes": 10**9}
    files |= {"cpu/cpu.cfs_quota_us": 50_000, "cpu/cpu.cfs_period_us": 100_000}
    linux(groups, V1, files, top="/docker/x")
    assert (machine.memory(), machine.cores()) == (10**9, 1)


@pytest.mark.parametrize(
    ("variables", "mebibytes", "cores"),
    [
        ({"CPUS_ON_NODE": 4, "MEM_PER_NODE": 900}, 900, 4),
        ({"CPUS_ON_NODE": 4, "MEM_PER_CPU": 200}, 800, 4),
        ({"CPUS_ON_NODE": 4, "MEM_PER_NODE": 0}, None, 4),  # all of the node's
        ({"MEM_PER_NODE": 900}, None, 64),  # a login node
    ],
)
def test_an_allocation_counts_without_a_cgroup(linux, monkeypatch, variables, mebibytes, cores):
    for name, value in variables.items():
        monkeypatch.setenv(f"SLURM_{name}", str(value))
    expected = mebibytes * 2**20 if mebibytes else psutil.virtual_memory().total
    assert (machine.memory(), machine.cores()) == (expected, cores)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces these limits")
@pytest.mark.parametrize(("kind", "counted"), [("RLIMIT_AS", "vms"), ("RLIMIT_DATA", "data")])
def test_ulimit_counts(linux, kind, counted):
    import resource

    kind = getattr(resource, kind)
    before, used = resource.getrlimit(kind), getattr(psutil.Process().memory_info(), counted)
    resource.setrlimit(kind, (used + 3 * 10**8, before[1]))
    try:
        assert machine.free_memory() < 4 * 10**8
        machine.require_memory(10**8, "a little", "lower n")
        with pytest.raises(InputError, match=r"2\.4 GB, and ulimit leaves this process"):
            Grid.over([(0, 1)] * 2, 10_000).require_memory()
    finally:
        resource.setrlimit(kind, before)
