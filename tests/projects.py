"""Folders in which a test runs the workflow as a user would."""

import json
import os
import shutil
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).parents[1]
SUITE = """
cases = ["disk"]
n = [10, 20]
solver = "direct"
"""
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
    """A clone with its own copy of the library, whose suite is config/tiny.toml."""

    root: Path

    @classmethod
    def clone(cls, parent, source=ROOT):
        root = parent / "mes données (2)"
        for folder in ("src", "methods", "cases", "config", "workflow", "envs"):
            shutil.copytree(source / folder, root / folder)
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

    def measure(self, *arguments, **config):
        """Run the workflow as far as the records, and give those that it wrote."""
        before = self.stamps()
        self.snakemake("--until", "measure", *arguments, **config)
        return self.written_since(before)

    def stamps(self, pattern="results/*/runs/*/*/[!.]*.json"):
        return {path: path.stat().st_mtime_ns for path in self.root.glob(pattern)}

    def written_since(self, before):
        changed = [path for path, stamp in self.stamps().items() if before.get(path) != stamp]
        return [json.loads(path.read_bytes()) for path in sorted(changed)]

    def records(self):
        return self.written_since({})


def command(*arguments, **config):
    pairs = [f"{key}={value}" for key, value in ({"suite": "tiny"} | config).items()]
    return ["-m", "snakemake", "--cores", "2", *arguments, "--config", *pairs]


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "it did not happen in time"
        time.sleep(0.01)
