"""Cores, ranks, and what jobs ask of a cluster. tests/slurm/run tries a real one."""

import itertools
import os
import re
import subprocess
import sys

import pytest
import yaml
from helpers import record
from projects import ROOT, SUITE, Project

from phifd.bench.execution import launcher
from phifd.bench.execution.resources import Resources
from phifd.bench.execution.supervisor import TRY_AGAIN
from phifd.bench.measure.run import Run
from phifd.bench.suite.plan import make_plan
from phifd.bench.suite.store import Store
from phifd.bench.workflow.measuring import Measuring, job_file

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


def needs(case="disk", n=100, memory_limit=None, **run):
    return Resources.of([Run(case, "phi_fd", n, **run).load()], 600, memory_limit)


def measuring(suite):
    store = Store.of((plan := make_plan(suite)).suite)
    return Measuring(plan, store, store.read(plan), batch=True)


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
    records = project.measure(launcher="sh 'launch it' {ranks}", status=1)
    written = {r["params"]["mode"]: r for r in records}
    assert project.read("launches").split() == ["2"] * 3
    assert written["raise"]["status"] == "failed"
    assert written["raise"]["message"].startswith("KeyError: 'oops' (line ")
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
    [failed] = project.measure(launcher="no-such-launcher {ranks}", status=1)
    assert failed["message"] == "cannot start no-such-launcher: No such file or directory"


def test_resources_grow_with_the_run_and_with_each_attempt():
    small, large = needs(n=100), needs(n=2000)
    assert small.megabytes < large.megabytes < needs(n=2000, solver="direct").megabytes
    assert small.minutes < large.minutes
    assert needs(n=2000, memory_limit=100).megabytes < large.megabytes
    first, third = large.request(1), large.request(3)
    assert (third["mem_mb"], third["runtime"]) == (4 * first["mem_mb"], 4 * first["runtime"])


def test_a_sites_settings_reach_each_job(tmp_path):
    project = Project.clone(tmp_path)
    project.write(
        "a.toml",
        f"""{SUITE}methods = ["phi_fd"]
        study.plain.kind = "convergence"
        study.timed.kind = "timing"
        {SPREAD}""",
    )
    (project.root / "slurm").mkdir()

    def requests(*settings):
        bench = "-m phifd bench --dry-run --workflow-profile slurm --config suite=a.toml"
        output = project.python(*bench.split(), "--until", "measure", *settings)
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


def test_ranks_share_a_grid_that_no_one_machine_could_hold(folder):
    folder.write("big.toml", f'cases = ["ball"]\nmethods = ["phi_fd"]\nn = [5000]\n{SPREAD}')
    shares = []
    for old, new in ((2, 1000), (1000, 2000)):
        folder.edit("big.toml", f"ranks = {old}", f"ranks = {new}")
        jobs = measuring("big.toml")
        asked = jobs.resources(*jobs.batches).request(1)
        assert (asked["tasks"], asked["mem_mb"]) == (new, 0)
        shares.append(asked["mem_mb_per_cpu"])
    assert shares[1] == pytest.approx(shares[0] / 2, rel=0.05)


def test_tiny_runs_share_a_job_and_large_ones_do_not(folder):
    sizes = [*range(10, 60), 4000, 4001]
    folder.write(
        "a.toml", f'{SUITE}[study.a]\nkind = "convergence"\nmethods = "phi_fd"\nn = {sizes}'
    )
    assert [len(batch) for batch in measuring("a.toml").batches.values()] == [51, 1]


def test_on_a_cluster_a_run_that_outgrows_its_job_is_left_for_a_retry(folder):
    folder.plugin("hungry", "if n == 10: hoard = np.ones(60_000_000); time.sleep(0.5)")
    folder.write("a.toml", f'{SUITE}[study.a]\nkind = "convergence"\nmethods = ["hungry"]')
    jobs = measuring("a.toml")
    [job] = jobs.batches
    jobs.prepare(job, forced=False, template=launcher.SLURM, attempts=2)
    folder.write("a.toml", "an edit while the job waits in the queue")

    def attempt(number, megabytes):
        arguments = map(str, [job_file(jobs.store, job), os.getpid(), number, 60, megabytes])
        status = subprocess.call(
            [sys.executable, "-m", "phifd.bench.execution.supervisor", *arguments]
        )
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
