"""`./run` with mock tools: which environment it makes, and that a failure is never silent."""

import os
import shutil
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
UTILITIES = "bash cat cksum cp cut dirname grep head mkdir readlink rm sed tee tr"
# One script is micromamba and every Python. It fails on a command line that matches $BREAK.
MOCK = """#!/usr/bin/env bash
line="${0##*/} $*"
echo "$line" >>"$CALLS"
[[ -n $BREAK && $line =~ $BREAK ]] && { echo "the true cause"; exit 1; }
put() { mkdir -p "$1/bin" && cp "$0" "$1/bin/$2"; }
[[ $line =~ --prefix\\ ([^ ]+) ]] && put "${BASH_REMATCH[1]}" python
[[ $line =~ "-m venv" ]] && put "${!#}" python
[[ $line =~ get_micromamba ]] && put "${!#}" micromamba
echo noise
"""


class Machine:
    def __init__(self, folder):
        self.folder, self.bin = folder, folder / "bin"
        shutil.copytree(ROOT / "envs", folder / "envs")
        for name in ("run", "pyproject.toml"):
            shutil.copy(ROOT / name, folder)
        self.bin.mkdir()
        for name in UTILITIES.split():
            (self.bin / name).symlink_to(shutil.which(name))
        self.add("uname", '#!/bin/sh\n[ "$1" = -s ] && echo Linux || echo x86_64')
        self.add("python3")

    def add(self, name, script=MOCK):
        (self.bin / name).write_text(script)
        (self.bin / name).chmod(0o755)

    def run(self, fails="", script=None, **variables):
        """The environment's name (empty after a failure), the errors, and the tools' calls."""
        calls = self.folder / "calls"
        calls.write_text("")
        variables |= {"PATH": self.bin, "HOME": self.folder, "CALLS": calls, "BREAK": fails}
        command = [
            script or self.folder / "run",
            "bash",
            "-c",
            "echo ${CONDA_PREFIX:-$VIRTUAL_ENV}",
        ]
        done = subprocess.run(
            command, cwd=self.folder.parent, env=variables, capture_output=True, text=True
        )
        self.prefix = Path(done.stdout.strip())
        assert bool(done.stdout) == (done.returncode == 0)
        assert "noise" not in done.stdout
        return self.prefix.name, done.stderr, calls.read_text()


@pytest.fixture
def machine(tmp_path):
    if os.name == "nt":
        pytest.skip("./run needs bash")
    return Machine(tmp_path / "clone")


def fill(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


def holds(folder, files):
    return all((folder / name).read_text() == text for name, text in files.items())


def test_the_environment_is_made_once_and_quietly(machine):
    machine.add("micromamba")
    kind, errors, calls = machine.run()
    assert kind == "conda"
    assert "noise" not in errors
    assert "conda-linux-x86_64.txt" in calls
    assert "pip.txt" in calls
    assert machine.run() == ("conda", "", "")


def test_a_new_dependency_needs_only_pip(machine):
    machine.add("micromamba")
    machine.run()
    project = machine.folder / "pyproject.toml"
    project.write_text(f"# edited\n{project.read_text('utf-8')}", "utf-8")
    assert machine.run()[2].startswith("python -m pip install")


def test_python_alone_is_enough(machine):
    kind, _, calls = machine.run()
    assert kind == "conda"
    assert "py-rattler" in calls
    assert "micromamba create" in calls


def test_a_venv_is_the_last_resort_and_is_remembered(machine):
    kind, errors, _ = machine.run(fails="get_micromamba")
    assert kind == "venv"
    assert "the true cause" in errors
    kind, errors, calls = machine.run()
    assert (kind, calls) == ("venv", "")
    assert "to try again" in errors


def test_a_venv_on_request(machine):
    kind, _, calls = machine.run(PHIFD_CONDA="none")
    assert kind == "venv"
    assert "rattler" not in calls


def test_pins_that_do_not_solve_give_way(machine):
    machine.add("micromamba")
    kind, errors, calls = machine.run(fails="conda-linux")
    assert kind == "conda"
    assert "the true cause" in errors
    assert "the pins do not solve" in errors
    assert "environment.yaml" in calls
    assert "pip.txt" not in calls


@pytest.mark.parametrize("step", ["micromamba", "64.txt --quiet", "pip install"])
def test_a_failure_shows_its_cause_and_stops_and_the_next_run_recovers(machine, step):
    machine.add("micromamba")
    kind, errors, _ = machine.run(fails=step)
    assert kind == ""
    assert "the true cause" in errors
    assert errors.endswith("the cause is above\n")
    assert machine.run()[0] == "conda"


@pytest.mark.parametrize(
    ("variables", "cause"),
    [
        ({"PHIFD_ENVS": "/dev/null/envs"}, "set PHIFD_ENVS"),
        ({"PHIFD_CONDA": "condor"}, "there is no conda tool condor"),
    ],
)
def test_a_bad_setting_is_refused_in_one_line(machine, variables, cause):
    kind, errors, _ = machine.run(**variables)
    assert (kind, errors.count("\n")) == ("", 1)
    assert cause in errors


@pytest.mark.parametrize("tool", ["", "none"])
@pytest.mark.parametrize("folder", [".", ".envs"])
def test_what_it_did_not_make_is_left_alone(machine, folder, tool):
    names = ["conda/a", "conda/.base", "venv/a", "rattler/a", "micromamba/a", "no-micromamba.log"]
    theirs = dict.fromkeys(names, "precious")
    variables = {"PHIFD_CONDA": tool}
    if folder == ".":
        theirs["lock"], variables["PHIFD_ENVS"] = "precious", machine.folder
    fill(envs := machine.folder / folder, theirs)
    assert machine.run(**variables)[0] == ("venv" if tool else "conda")
    assert holds(envs, theirs)
    assert [*(envs / "micromamba").iterdir()] == [envs / "micromamba/a"]
    assert machine.run(**variables)[2] == ""


def test_a_folder_without_the_mark_is_refused(machine, tmp_path):
    machine.run(PHIFD_ENVS=tmp_path)
    (machine.prefix.parent / ".phifd").unlink()
    fill(prefix := machine.prefix, theirs := {".base": "precious"})
    kind, errors, calls = machine.run(PHIFD_ENVS=tmp_path)
    assert (kind, calls) == ("", "")
    assert "was not made by ./run" in errors
    assert holds(prefix, theirs)


def test_two_clones_in_one_folder_keep_their_own_environments(machine, tmp_path):
    clones = [machine, Machine(tmp_path / "other")]
    for clone in clones:
        assert f"--editable {clone.folder}[" in clone.run(PHIFD_ENVS=tmp_path / "shared")[2]
    for clone in clones:
        assert clone.run(PHIFD_ENVS=tmp_path / "shared") == ("conda", "", "")
    assert clones[0].prefix != clones[1].prefix


@pytest.mark.parametrize("folder", [".envs", "shared"])
def test_an_environment_of_the_last_release_is_used_as_it_is(machine, folder):
    """That release wrote the same stamps, but into PHIFD_ENVS/conda, and left no mark."""
    machine.run()
    envs = machine.folder / folder
    (machine.folder / ".envs").rename(envs)
    (envs / ".phifd").unlink()
    assert machine.run(PHIFD_ENVS=envs) == ("conda", "", "")
    assert machine.prefix == envs / "conda"


@pytest.mark.parametrize("stamp", [".stamp", ".base"])
@pytest.mark.parametrize("owner", ["clone", "other"])
def test_an_outdated_environment_is_replaced_by_its_own_clone_alone(
    machine, tmp_path, stamp, owner
):
    link = "lib/python3.12/site-packages/_editable_impl_phifd.pth"
    fill(tmp_path / "conda", {stamp: "1 2", link: str(tmp_path / owner / "src")})
    assert machine.run(PHIFD_ENVS=tmp_path)[0] == "conda"
    assert (tmp_path / "conda").exists() == (owner == "other")


def test_it_finds_its_clone_through_links_and_whatever_cdpath_says(machine, tmp_path):
    machine.run()
    assert machine.prefix == machine.folder / ".envs/conda"
    for folder in ("bin", "decoy/bin", "decoy/clone"):
        (tmp_path / folder).mkdir(parents=True)
    (tmp_path / "bin/relative").symlink_to("../clone/run")
    (tmp_path / "absolute").symlink_to(tmp_path / "bin/relative")
    for script in ("clone/run", "bin/relative", "./absolute"):
        assert machine.run(script=script, CDPATH=tmp_path / "decoy") == ("conda", "", "")
        assert machine.prefix == machine.folder / ".envs/conda"


def test_conda_is_kept_out_of_a_path_with_a_space(machine):
    machine.run(PHIFD_ENVS="my envs")
    assert machine.prefix.is_relative_to(machine.folder / ".cache/phifd")
    assert machine.run(PHIFD_ENVS="my envs") == ("conda", "", "")
