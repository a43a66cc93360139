"""A plugin that goes wrong costs its own points, and a kill costs none."""

import os
import re
import signal
import subprocess

import psutil
import pytest
from helpers import record
from projects import SUITE, Project, command, wait_until

pytestmark = pytest.mark.long

FAULTS = """
if n == 10 and not Path("cured").exists():
    match mode:
        case "raise": raise KeyError("oops")
        case "crash": os.kill(os.getpid(), signal.SIGSEGV)
        case "exit": os._exit(0)
        case "hang": time.sleep(1000)
        case "hoard": hoard = np.ones(100_000_000); time.sleep(1000)
        case "ask": np.ones(10**17)
        case "nan": system.to_nodes = lambda x: np.full(len(domain.nodes), np.nan)
        case "wander": os.chdir("..")
"""
CAUSES = {
    "raise": "KeyError: 'oops'",
    "crash": "the process crashed: Segmentation fault",
    "exit": "the process ended with status 0 before the run was done",
    "hang": "stopped at the time limit of 5 s",
    "hoard": "out of memory: stopped at the limit of 500 MB",
    "ask": "out of memory: Unable to allocate",
    "nan": "the solution holds NaN or infinity",
}
# It stops at the grid that the file `gate` names, and says so.
GATE = """
if Path("gate").exists() and Path("gate").read_text() == str(n):
    Path("waiting").write_text("")
    time.sleep(1000)
"""


@pytest.fixture
def project(tmp_path):
    return Project.clone(tmp_path)


def test_faults_cost_their_own_points_and_are_tried_again(project):
    project.plugin("faulty", FAULTS)
    project.write("methods/unimportable.py", "import no_such_module\ndef discretise(p, d): ...\n")
    project.write("methods/unreadable.py", "def discretise(:\n")
    project.write(
        "config/tiny.toml",
        f"""{SUITE}
        time_limit = 5
        memory_limit = 500
        [study.errors]
        kind = "convergence"
        methods = ["faulty", "unimportable", "unreadable"]
        params.faulty.mode = {[*CAUSES, "wander"]}
        """,
    )
    summary = project.snakemake(status=1).rpartition("Suite tiny\n")[2]

    faulty = [r for r in project.records() if r["method"] == "faulty"]
    failed = {r["params"]["mode"]: r["message"] for r in faulty if r["status"] != "ok"}
    assert {mode: failed[mode][: len(CAUSES[mode])] for mode in failed} == CAUSES
    assert sum(r["status"] == "ok" for r in faulty) == len(CAUSES) + 2
    assert (project.root / "figures/tiny/errors_disk.pdf").exists()

    logs = dict(re.findall(r"failed: faulty, 1 run: (.*)\n +log: (.*)", summary))
    assert logs.keys() == set(failed.values())
    assert all(cause in project.read(log) for cause, log in logs.items())
    assert "faulty.py" in project.read(logs[CAUSES["crash"]])  # where it crashed
    assert re.search(r"failed: unimportable, 2 runs: .*no_such_module", summary)
    assert re.search(r"failed: unreadable: .*SyntaxError", summary)

    project.write("cured", "")
    before = project.stamps()
    output = project.snakemake("--until", "measure", status=1)
    again = [(r["method"], r["status"]) for r in project.written_since(before)]
    assert again == [("faulty", "ok")] * len(CAUSES) + [("unimportable", "failed")] * 2
    assert re.search("failed: unimportable on disk at n = 10: .*no_such_module", output)
    assert re.search("failed: unreadable: .*SyntaxError", output)


def test_a_failure_that_the_suite_declares_does_not_fail_the_workflow(project):
    project.plugin("choosy", 'if n < 20: raise ValueError("too coarse")')
    project.write(
        "config/tiny.toml",
        f"""{SUITE}
        study.errors = {{ kind = "convergence", methods = ["choosy"] }}
        shortfall."runs errors choosy" = {{ measured = 1, reason = "n = 10 is too coarse" }}
        """,
    )
    project.ask("--until", "measure")
    assert [r["status"] for r in project.records()] == ["failed", "ok"]
    project.report("summary")

    project.edit("config/tiny.toml", "[10, 20]", "[10, 12, 20]")
    project.measure()
    project.report("summary", status=1)


def test_after_kills_at_any_moment_running_again_is_enough(project):
    sizes = [10, 12, 14, 16]
    project.plugin("gated", GATE)
    project.write(
        "config/tiny.toml",
        f'{SUITE}\n[study.errors]\nkind = "convergence"\nmethods = ["gated"]\nn = {sizes}',
    )

    def interrupt(moment, kill, number, meanwhile=lambda: None):
        workflow = project.start(*command(), stdout=subprocess.DEVNULL)
        try:
            wait_until(lambda: moment() or workflow.poll() is not None)
            meanwhile()
            family = psutil.Process(workflow.pid).children(recursive=True)
        finally:
            kill(workflow.pid, number)
        assert workflow.wait(60) != 0
        wait_until(lambda: not any(map(is_alive, family)), 60)

    def at(n):
        project.write("gate", str(n))
        (project.root / "waiting").unlink(missing_ok=True)
        return (project.root / "waiting").exists

    def look_on():
        before = project.stamps("results/**/*")
        assert "rule measure:" in project.ask("--dry-run")
        assert "phifd: error: another workflow is running" in project.ask(status=1)
        assert project.stamps("results/**/*") == before

    interrupt(at(12), os.killpg, signal.SIGINT, look_on)
    first = project.stamps()
    interrupt(at(14), os.killpg, signal.SIGKILL)
    interrupt(at(16), os.kill, signal.SIGKILL)
    assert [(r["n"], r["status"]) for r in project.records()] == [(n, "ok") for n in sizes[:-1]]

    at(None)
    # A job's outputs exist, and Snakemake has not yet heard that it is done.
    interrupt((project.root / "results/tiny/orders.tex").exists, os.killpg, signal.SIGKILL)
    project.write("results/tiny/runs/disk/gated/.0123456789ab.part.json", '{"status": "o')
    project.write("figures/tiny/.0123456789ab.part.png", "")

    assert "Runs: 4 ok." in project.snakemake()
    assert [r["l2"] for r in project.records()] == [
        record("disk", "phi_fd", n)["l2"] for n in sizes
    ]
    assert first.items() <= project.stamps().items()
    assert not list(project.root.glob("[rf][ei]*/**/.*.part*"))


def is_alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
