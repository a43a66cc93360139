"""Cores, and what jobs ask of a cluster. tests/slurm/run tries a real one."""

import itertools
import os
import re
import sys

import pytest
import yaml
from projects import ROOT, SPREAD, SUITE, Project

from phifd.bench.execution.resources import Resources
from phifd.bench.measure.run import Run
from phifd.cli import main

# It notes when it was at work, and for which job.
BUSY = """
start = time.time()
time.sleep(0.2 if mode == "timed" else 1.2)
with open("diary", "a") as diary:
    print(os.getpid(), mode, start, time.time(), file=diary)
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """A working directory that uses the library in place."""
    monkeypatch.chdir(tmp_path)
    return Project(tmp_path)


def needs(case="disk", n=100, memory_limit=None, **run):
    return Resources.of([Run(case, "phi_fd", n, **run).load()], 600, memory_limit)


def test_each_run_can_be_a_job_and_timed_ones_are_alone_on_eight_cores(tmp_path):
    project = Project.clone(tmp_path)
    project.plugin("one", BUSY)
    project.plugin("two", BUSY)
    project.write(
        "config/tiny.toml",
        f"""{SUITE}
        methods = ["one", "two"]
        study.errors = {{ kind = "convergence", n = [11] }}
        [study.times]
        kind = "timing"
        n = [10]
        params = {{ one.mode = "timed", two.mode = "timed" }}
        """,
    )
    options = "--until", "measure", "--cores", "8", "--printshellcmds"
    output = project.snakemake(*options, batch="false")
    assert len(re.findall(r"rule measure:\n +output: results/tiny/runs/", output)) == 4
    assert [record["status"] for record in project.records()] == ["ok"] * 4
    spans = {}
    for line in project.read("diary").splitlines():
        pid, mode, *times = line.split()
        spans.setdefault((pid, mode), []).extend(map(float, times))
    assert sorted(mode for _, mode in spans) == ["none", "none", "timed", "timed"]
    for ((_, mode), mine), (_, theirs) in itertools.permutations(spans.items(), 2):
        assert mode != "timed" or max(mine) < min(theirs) or max(theirs) < min(mine)


def test_resources_grow_with_the_run_and_with_each_attempt():
    small, large = needs(n=100), needs(n=2000)
    assert small.megabytes < large.megabytes < needs(n=2000, solver="direct").megabytes
    assert small.minutes < large.minutes
    assert needs(n=2000, memory_limit=100).megabytes < large.megabytes
    first, third = large.request(1), large.request(3)
    assert (third["mem_mb"], third["runtime"]) == (4 * first["mem_mb"], 4 * first["runtime"])


def test_a_sites_settings_reach_each_job(folder, monkeypatch):
    commands = []
    monkeypatch.setattr(os, "execv", lambda _, command: commands.append(command))
    folder.write(
        "a.toml",
        f"""{SUITE}methods = ["phi_fd"]
        study.plain.kind = "convergence"
        study.timed.kind = "timing"
        {SPREAD}""",
    )
    (folder.root / "slurm").mkdir()

    def requests(*settings):
        bench = "bench --dry-run --workflow-profile slurm --config suite=a.toml"
        main([*bench.split(), "--until", "measure", *settings])
        assert commands[-1][:4] == [sys.executable, "-P", "-m", "snakemake"]
        output = folder.in_process(commands[-1][4:])
        lines = re.findall(r"^ +resources: (.*)", output, re.M)
        return [dict(pair.split("=", 1) for pair in line.split(", ")) for line in lines]

    extras = ["--nice=5", "--nice=5", "--nice=5 --exclusive"]
    jobs = requests(
        *("--default-resources", "slurm_extra='--nice=5'", "--set-resources", "measure:mem_mb=7000")
    )
    assert sorted(job["slurm_extra"] for job in jobs) == extras
    assert {(job["mem_mb"], job.get("mem_mb_per_cpu")) for job in jobs} == {("7000", None)}
    jobs = requests("--set-resources", "measure:slurm_extra='--nice=5'", "measure:mem_mb_per_cpu=9")
    assert sorted(job["slurm_extra"] for job in jobs) == extras
    assert {(job["mem_mb"], job["mem_mb_per_cpu"]) for job in jobs} == {("0", "9")}


def test_ranks_divide_a_grid_that_no_one_machine_could_hold(folder):
    folder.write("big.toml", f'cases = ["ball"]\nmethods = ["phi_fd"]\nn = [5000]\n{SPREAD}')
    per_core = []
    for old, new in ((2, 1000), (1000, 2000)):
        folder.edit("big.toml", f"ranks = {old}", f"ranks = {new}")
        jobs = folder.jobs("big.toml")
        asked = jobs.resources(*jobs.batches).request(1)
        assert (asked["tasks"], asked["mem_mb"]) == (new, 0)
        per_core.append(asked["mem_mb_per_cpu"])
    assert per_core[1] == pytest.approx(per_core[0] / 2, rel=0.05)


def test_tiny_runs_share_a_job_and_large_ones_do_not(folder):
    sizes = [*range(10, 60), 4000, 4001]
    folder.write(
        "a.toml", f'{SUITE}[study.a]\nkind = "convergence"\nmethods = "phi_fd"\nn = {sizes}'
    )
    assert [len(batch) for batch in folder.jobs("a.toml").batches.values()] == [51, 1]


def test_the_slurm_profile_keeps_the_settings_of_the_one_that_it_replaces():
    default, slurm = (
        yaml.safe_load((ROOT / "workflow/profiles" / name / "profile.yaml").read_bytes())
        for name in ("default", "slurm")
    )
    assert default.items() < slurm.items()
