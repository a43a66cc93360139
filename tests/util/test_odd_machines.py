"""The commands with no writable home, and in the shell of an interactive SLURM step."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from phifd._util import caches, files

pytestmark = pytest.mark.skipif(os.name == "nt", reason="these are Unix's troubles")

KERNEL = """
from phifd._util.jit import kernel

@kernel
def twice(x):
    return 2 * x
"""


def python(*arguments, **variables):
    kept = {k: v for k, v in os.environ.items() if not k.startswith(("XDG_", "NUMBA_", "MPL"))}
    kept["PYTHONPATH"] = str(files.BUILT_IN / "src")
    command = [sys.executable, *arguments]
    return subprocess.run(command, env=kept | variables, capture_output=True, text=True, timeout=90)


def test_caches_move_out_of_a_home_that_cannot_be_written(tmp_path):
    # Permissions do not stop root, but a file in a folder's place stops everyone.
    (tmp_path / "__pycache__").touch()
    (tmp_path / "doubling.py").write_text(KERNEL)
    code = f"import sys; sys.path.append({str(tmp_path)!r}); import doubling, matplotlib as m\n"
    code += "print(doubling.twice(2), m.get_cachedir(), m.get_configdir())"
    done = python("-c", code, HOME="/dev/null/home", TMPDIR=tmp_path)
    assert done.stderr == ""
    folder = tmp_path / f"phifd-{os.getuid()}"
    assert done.stdout.split() == ["4", *[str(folder / "matplotlib")] * 2]
    assert list(folder.rglob("doubling.twice*.nbi"))


def test_a_folder_that_others_can_write_is_not_used_as_a_cache(tmp_path, monkeypatch):
    planted = tmp_path / f"phifd-{os.getuid()}"
    planted.mkdir()
    planted.chmod(0o777)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    monkeypatch.setattr(os, "environ", {"HOME": "/dev/null/home"})
    caches.relocate()
    chosen = Path(os.environ["XDG_CACHE_HOME"])
    assert chosen != planted
    assert chosen.stat().st_mode & 0o777 == 0o700


def test_a_writable_home_is_left_alone(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "environ", {"HOME": str(tmp_path)})
    caches.relocate()
    assert list(os.environ) == ["HOME"]


@pytest.fixture
def step():
    """The variables that `srun -n 4 --pty` sets, and a task that has a terminal."""
    ends = os.openpty()
    code = f"import os; os.open({os.ttyname(ends[1])!r}, os.O_RDWR); print(flush=True); input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-Sc", code], start_new_session=True, **pipes) as task:
        task.stdout.readline()
        slurm = {"SLURM_PTY_PORT": "1", "SLURM_TASK_PID": str(task.pid)}
        yield slurm | {"PMI_SIZE": "4", "PMI_RANK": "0", "PMI_FD": "99"}
        task.kill()
    for end in ends:
        os.close(end)


RANKS = "from phifd._util import mpi; print(mpi.launched())"


@pytest.mark.needs("mpi4py")
def test_a_command_in_an_interactive_step_works_alone(step):
    done = python("-c", f"{RANKS}; from mpi4py import MPI; print(MPI.COMM_WORLD.size)", **step)
    assert done.stdout.split() == ["1", "1"], done.stderr


def test_a_launcher_in_an_interactive_step_still_starts_ranks(step):
    assert python("-c", RANKS, **step, MPI_LOCALNRANKS="4").stdout == "4\n"
    with subprocess.Popen([shutil.which("sleep"), "90"], start_new_session=True) as task:
        done = python("-c", RANKS, **step | {"SLURM_TASK_PID": str(task.pid)})
        task.kill()
    assert done.stdout == "4\n"


@pytest.mark.parametrize(("rank", "lines"), [("0", 1), ("1", 0)])
def test_a_command_that_works_alone_refuses_ranks_without_starting_mpi(rank, lines):
    done = python("-m", "phifd", "list", PMI_SIZE="4", PMI_RANK=rank, PMI_FD="99")
    assert (done.returncode, done.stderr.count("\n")) == (2, lines)
    assert done.stderr.count("works alone") == lines


def test_the_version_is_that_of_the_citation():
    name, version = python("-m", "phifd", "--version").stdout.split()
    assert name == "phifd"
    assert f"\nversion: {version}\n" in (files.BUILT_IN / "CITATION.cff").read_text("utf-8")
