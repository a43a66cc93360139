"""Folders in which a test runs the workflow, in one of three ways.

`snakemake` starts it as a user would, which takes seconds. `ask` calls Snakemake in this process,
for a command with one job at most. `jobs`, `measure` and `due` leave Snakemake out.
"""

import contextlib
import io
import json
import os
import shutil
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path
from unittest import mock

import pytest

from phifd.bench.execution import launcher, supervisor
from phifd.bench.suite.plan import make_plan
from phifd.bench.suite.store import Store
from phifd.bench.workflow.measuring import MeasuringJobs, job_file
from phifd.bench.workflow.reporting import Reporting

ROOT = Path(__file__).parents[1]
SUITE = """
cases = ["disk"]
n = [10, 20]
solver = "direct"
"""
SPREAD = '[study.spread]\nkind = "convergence"\nsolver = "hypre"\nranks = 2\n'
# φ-FD, after the code in {before} has run. That sees `n`, and the parameter `mode`.
PLUGIN = """
import os, signal, sys, time
from pathlib import Path

import numpy as np

from phifd.schemes.method import load_method

def discretise(problem, domain, *, mode="none"):
    n = domain.grid.n
    system = load_method("phi_fd").discretise(problem, domain)
{before}
    return system
"""


@dataclass(frozen=True)
class Project:
    """A folder whose suite is config/tiny.toml."""

    root: Path

    @classmethod
    def clone(cls, parent, source=ROOT):
        """With its own copy of the library, and of the caches in that."""
        root = parent / "mes données (2)"
        for folder in ("src", "methods", "cases", "config", "workflow", "envs"):
            shutil.copytree(source / folder, root / folder, copy_function=_copy_if_there)
        shutil.copy2(source / "Snakefile", root)
        (root / "profiles").symlink_to("workflow/profiles")
        return cls(root)

    def copy(self, parent):
        """With its results and Snakemake's notes, as after a move to another folder."""
        return Project(shutil.copytree(self.root, parent / self.root.name, symlinks=True))

    def write(self, name, text):
        (self.root / name).parent.mkdir(parents=True, exist_ok=True)
        (self.root / name).write_text(text, encoding="utf-8")

    def read(self, name):
        return (self.root / name).read_text("utf-8")

    def edit(self, name, old, new):
        assert old in self.read(name)
        self.write(name, self.read(name).replace(old, new))

    def plugin(self, name, before):
        lines = [f"    {line}" for line in before.splitlines()]
        self.write(f"methods/{name}.py", PLUGIN.format(before="\n".join(lines)))

    def start(self, *arguments, **options):
        """Python with these arguments, as the leader of a process group."""
        paths = os.pathsep.join(str(self.root / folder) for folder in ("src", "site"))
        return subprocess.Popen(
            [sys.executable, *arguments],
            cwd=self.root,
            env=os.environ | {"PYTHONPATH": paths},
            start_new_session=True,
            **{"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True} | options,
        )

    def python(self, *arguments, status=0):
        process = self.start(*arguments)
        try:
            output = process.communicate(timeout=600)[0]
        finally:
            process.kill()
        assert process.returncode == status, output
        return output

    def snakemake(self, *arguments, status=0, **config):
        return self.python(*command(*arguments, **config), status=status)

    def ask(self, *arguments, status=0, **config):
        return self.in_process(options(*arguments, **config), status=status)

    def in_process(self, arguments, status=0):
        from snakemake.cli import main

        output = io.StringIO()
        with (
            contextlib.chdir(self.root),
            contextlib.redirect_stdout(output),
            contextlib.redirect_stderr(output),
            mock.patch("sys.argv", ["snakemake", *arguments]),
            mock.patch("sys.path", sys.path.copy()),
            mock.patch.dict(os.environ),
            pytest.raises(SystemExit) as ended,
        ):
            main(arguments)
        code = ended.value.code
        if isinstance(code, str):  # Python would print it, and exit with 1.
            print(code, file=output)
            code = 1
        assert code == status, output.getvalue()
        return output.getvalue()

    def jobs(self, suite="tiny", batch=True):
        with contextlib.chdir(self.root):
            plan = make_plan(suite)
            store = Store.of(plan.suite)
            return MeasuringJobs(plan, store, store.read(plan), batch)

    def measure(self, template=launcher.LOCAL):
        """Carry out the measuring jobs that are due, and give the records that they wrote."""
        before, jobs = self.stamps(), self.jobs()
        with contextlib.chdir(self.root), mock.patch("signal.signal"):
            for output in jobs.out_of_date():
                name = Path(output).relative_to(jobs.store.results).as_posix()
                jobs.prepare(name, forced=False, template=template, attempts=None)
                assert supervisor.main(job_file(jobs.store, name), os.getppid(), 1, 0, 0) == 0
        return self.written_since(before)

    def due(self):
        """The number of runs that are out of date, and the names of the outputs that are."""
        with contextlib.chdir(self.root):
            plan = make_plan("tiny")
            store = Store.of(plan.suite)
            outputs = Reporting(plan, store).out_of_date(store.read(plan))
        return len(self.jobs().due), {Path(output).name for output in outputs}

    def report(self, step, status=0):
        with contextlib.chdir(self.root):
            plan = make_plan("tiny")
            assert Reporting(plan, Store.of(plan.suite)).run(step) == status

    def stamps(self, pattern="results/*/runs/*/*/[!.]*.json"):
        return {path: path.stat().st_mtime_ns for path in self.root.glob(pattern)}

    def written_since(self, before):
        changed = [path for path, stamp in self.stamps().items() if before.get(path) != stamp]
        return [json.loads(path.read_bytes()) for path in sorted(changed)]

    def records(self):
        return self.written_since({})


def command(*arguments, **config):
    return ["-m", "snakemake", *options(*arguments, **config)]


def options(*arguments, **config):
    pairs = [f"{key}={value}" for key, value in ({"suite": "tiny"} | config).items()]
    return ["--cores", "2", *arguments, "--config", *pairs]


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "it did not happen in time"
        time.sleep(0.01)


def _copy_if_there(source, target):
    """Another process may be writing a cache, under a name that it is about to change."""
    with contextlib.suppress(FileNotFoundError):
        shutil.copy2(source, target)
