"""Cores, ranks, and what jobs book on a cluster. tests/slurm/run tries a real one."""

import itertools
import os
import subprocess
import sys
from pathlib import Path

import pytest
import yaml
from helpers import record
from projects import ROOT, SUITE, Project

from phifd.measure.run import Run
from phifd.study import launcher
from phifd.study.booking import Booking
from phifd.study.supervisor import TRY_AGAIN
from phifd.workflow import Dispatched, Jobs

# It notes when it was at work, and for which job.
BUSY = """
start = time.time()
time.sleep(0.4)
with open("diary", "a") as diary:
    print(os.getpid(), mode, start, time.time(), file=diary)
"""
RANK_FAULTS = """
from phifd.ranks import world
if world().rank == 1 and n == 10:
    if mode == "raise": raise KeyError("oops")
    if mode == "crash": os.kill(os.getpid(), signal.SIGSEGV)
"""
SPREAD = '[study.spread]\nkind = "convergence"\nsolver = "hypre"\nranks = 2\n'


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """A working directory that uses the library in place."""
    monkeypatch.chdir(tmp_path)
    return Project(tmp_path)


def booking(case="disk", n=100, memory_limit=None, **run):
    return Booking.of([Run(case, "phi_fd", n, **run).load()], 600, memory_limit)


def test_timed_jobs_are_alone_on_eight_cores(tmp_path):
    project = Project.clone(tmp_path)
    project.plugin("one", BUSY)
    project.plugin("two", BUSY)
    project.write(
        "config/tiny.toml",
        f"""{SUITE}
        methods = ["one", "two"]
        study.errors = {{ kind = "convergence", n = [10, 11, 12] }}
        [study.times]
        kind = "timing"
        n = [10]
        params = {{ one.mode = "timed", two.mode = "timed" }}
        """,
    )
    project.measure("--cores", "8")
    spans = {}
    for line in project.read("diary").splitlines():
        pid, mode, *times = line.split()
        spans.setdefault((pid, mode), []).extend(map(float, times))
    assert sorted(mode for _, mode in spans) == ["none", "none", "timed", "timed"]
    for ((_, mode), mine), (_, theirs) in itertools.permutations(spans.items(), 2):
        assert mode != "timed" or max(mine) < min(theirs) or max(theirs) < min(mine)


@pytest.mark.needs("mpi4py", "petsc4py")
def test_ranks_write_one_record_and_a_fault_on_one_costs_that_run(tmp_path):
    project = Project.clone(tmp_path)
    project.plugin("faulty", RANK_FAULTS)
    project.write("launch it", 'echo "$1" >>launches; exec mpiexec -n "$@"')
    project.write(
        "config/tiny.toml",
        f"""{SUITE}{SPREAD}
        methods = ["faulty"]
        series.bad = {{ n = [10], params.faulty.mode = ["raise", "crash"] }}
        series.good.n = [20]
        """,
    )
    written = {r["params"]["mode"]: r for r in project.measure(launcher="sh 'launch it' {ranks}")}
    assert project.read("launches").split() == ["2"] * 3
    assert (written["raise"]["status"], written["raise"]["message"]) == (
        "failed",
        "KeyError: 'oops'",
    )
    assert written["crash"]["status"] == "failed"
    assert written["none"]["ranks"] == 2
    assert written["none"]["l2"] == pytest.approx(record("disk", "phi_fd", 20)["l2"], rel=1e-6)


@pytest.mark.needs("mpi4py", "petsc4py")
def test_without_mpi_ranks_are_skipped_until_it_is_there(tmp_path):
    project = Project.clone(tmp_path)
    project.write("config/tiny.toml", f'{SUITE}{SPREAD}methods = ["phi_fd"]\nn = [10]')
    project.write("site/sitecustomize.py", "import sys; sys.modules['mpi4py'] = None")
    [skipped] = project.measure()
    assert skipped["status"] == "skipped"
    assert "needs mpi4py" in skipped["message"]

    project.write("site/sitecustomize.py", "")
    [failed] = project.measure(launcher="no-such-launcher {ranks}")
    assert failed["message"] == "cannot start no-such-launcher: No such file or directory"


def test_bookings_grow_with_the_run_and_with_each_attempt():
    small, large = booking(n=100), booking(n=2000)
    assert small.megabytes < large.megabytes < booking(n=2000, solver="direct").megabytes
    assert small.minutes < large.minutes
    assert booking(n=2000, memory_limit=100).megabytes < large.megabytes
    first, third = large.resources(1), large.resources(3)
    assert (third["mem_mb"], third["runtime"]) == (4 * first["mem_mb"], 4 * first["runtime"])
    assert first["slurm_extra"] is None
    assert booking(timed=True).resources(1)["slurm_extra"] == "--exclusive"


def test_ranks_share_a_grid_that_no_one_machine_could_hold(folder):
    folder.write("big.toml", f'cases = ["ball"]\nmethods = ["phi_fd"]\nn = [5000]\n{SPREAD}')
    shares = []
    for old, new in ((2, 1000), (1000, 2000)):
        folder.edit("big.toml", f"ranks = {old}", f"ranks = {new}")
        jobs = Jobs({"suite": "big.toml"})
        booked = jobs.booking(*jobs.batches).resources(1)
        assert (booked["tasks"], booked["mem_mb"]) == (new, 0)
        shares.append(booked["mem_mb_per_cpu"])
    assert shares[1] == pytest.approx(shares[0] / 2, rel=0.05)


def test_tiny_runs_share_a_job_and_large_ones_do_not(folder):
    sizes = [*range(10, 60), 4000, 4001]
    folder.write(
        "a.toml", f'{SUITE}[study.a]\nkind = "convergence"\nmethods = "phi_fd"\nn = {sizes}'
    )
    assert [len(batch) for batch in Jobs({"suite": "a.toml"}).batches.values()] == [51, 1]


def test_on_a_cluster_a_run_that_outgrows_its_job_is_left_for_a_retry(folder):
    folder.plugin("hungry", "if n == 10: hoard = np.ones(60_000_000); time.sleep(0.5)")
    folder.write("a.toml", f'{SUITE}[study.a]\nkind = "convergence"\nmethods = ["hungry"]')
    jobs = Jobs({"suite": "a.toml"})
    [job] = jobs.batches
    jobs.start([job], cluster="slurm", retries=1)
    folder.write("a.toml", "an edit while the job waits in the queue")
    assert Dispatched({"suite": "a.toml"}).booking(job) == jobs.booking(job)

    def attempt(number, megabytes):
        order = Path(*jobs.markers()).with_suffix(".json")
        arguments = map(str, [order, os.getpid(), number, 60, megabytes])
        status = subprocess.call([sys.executable, "-m", "phifd.study.supervisor", *arguments])
        return status, {r["n"]: r["message"] or r["status"] for r in folder.records()}

    assert attempt(1, 800) == (TRY_AGAIN, {20: "ok"})
    assert attempt(2, 1600) == (0, {10: "ok", 20: "ok"})
    min(folder.stamps()).unlink()
    assert attempt(2, 800) == (0, {10: "out of memory: over the 400 MB at hand", 20: "ok"})


def test_a_launcher_is_split_into_words():
    assert launcher.command("'my mpi' -n {ranks} ${x};", 3) == ["my mpi", "-n", "3", "${x};"]


def test_the_slurm_profile_keeps_the_settings_of_the_one_that_it_replaces():
    default, slurm = (
        yaml.safe_load((ROOT / "workflow/profiles" / name / "profile.yaml").read_bytes())
        for name in ("default", "slurm")
    )
    assert default.items() < slurm.items()
