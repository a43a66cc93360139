"""Jobs under their supervisor: edits while they run, MPI ranks, and retries on a cluster."""

import os
import subprocess
import sys

import pytest
from helpers import record
from projects import SPREAD, SUITE, Project

from phifd.bench.execution import launcher
from phifd.bench.execution.supervisor import TRY_AGAIN
from phifd.bench.workflow.measuring import job_file

RANK_FAULTS = """
from phifd._util.mpi import world
if world().rank == 1 and n == 10:
    if mode == "raise": raise KeyError("oops")
    if mode == "crash": os.kill(os.getpid(), signal.SIGSEGV)
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """A working directory that uses the library in place."""
    monkeypatch.chdir(tmp_path)
    return Project(tmp_path)


def test_an_edit_during_a_run_is_never_recorded_under_the_old_code(folder):
    folder.plugin("restless", 'with open(__file__, "a") as file: file.write("(")')
    folder.write(
        "config/tiny.toml", f'{SUITE}\n[study.errors]\nkind = "convergence"\nmethods = ["restless"]'
    )
    written = folder.measure()
    assert [(r["n"], r["status"]) for r in written] == [(10, "ok"), (20, "failed")]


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
    project.ask("--until", "measure", launcher="sh 'launch it' {ranks}", status=1)
    written = {r["params"]["mode"]: r for r in project.records()}
    assert project.read("launches").split() == ["2"] * 3
    assert written["raise"]["status"] == "failed"
    assert written["raise"]["message"].startswith("KeyError: 'oops' (line ")
    assert written["crash"]["status"] == "failed"
    assert written["none"]["ranks"] == 2
    assert written["none"]["l2"] == pytest.approx(record("disk", "phi_fd", 20)["l2"], rel=1e-6)


@pytest.mark.needs("mpi4py", "petsc4py")
def test_without_mpi_ranks_are_skipped_until_it_is_there(folder, monkeypatch):
    folder.write("config/tiny.toml", f'{SUITE}{SPREAD}methods = ["phi_fd"]\nn = [10]')
    folder.write("site/sitecustomize.py", "import sys; sys.modules['mpi4py'] = None")
    with monkeypatch.context() as hidden:
        hidden.setitem(sys.modules, "mpi4py", None)
        hidden.setenv("PYTHONPATH", str(folder.root / "site"), prepend=os.pathsep)
        [skipped] = folder.measure()
    assert skipped["status"] == "skipped"
    assert "needs mpi4py" in skipped["message"]

    [failed] = folder.measure("no-such-launcher {ranks}")
    assert failed["message"] == "cannot start no-such-launcher: No such file or directory"


def test_on_a_cluster_a_run_that_outgrows_its_job_is_left_for_a_retry(folder):
    folder.plugin("hungry", "if n == 10: hoard = np.ones(60_000_000); time.sleep(0.5)")
    folder.write("a.toml", f'{SUITE}[study.a]\nkind = "convergence"\nmethods = ["hungry"]')
    jobs = folder.jobs("a.toml")
    [job] = jobs.batches
    jobs.prepare(job, forced=False, template=launcher.SLURM, attempts=2)
    folder.write("a.toml", "an edit while the job waits in the queue")

    def attempt(number, megabytes):
        arguments = map(str, [job_file(jobs.store, job), os.getpid(), number, 60, megabytes])
        status = subprocess.call(
            [sys.executable, "-m", "phifd.bench", "execution.supervisor", *arguments]
        )
        return status, {r["n"]: r["message"] or r["status"] for r in folder.records()}

    assert attempt(1, 800) == (TRY_AGAIN, {20: "ok"})
    assert attempt(2, 1600) == (0, {10: "ok", 20: "ok"})
    min(folder.stamps()).unlink()
    assert attempt(2, 800) == (0, {10: "out of memory: over the 400 MB at hand", 20: "ok"})


def test_a_launcher_is_split_into_words():
    assert launcher.command("'my mpi' -n {ranks} ${x};", 3) == ["my mpi", "-n", "3", "${x};"]


def test_a_supervisor_loads_no_numerics():
    code = "import sys, phifd.bench.execution.supervisor; assert 'numpy' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)
