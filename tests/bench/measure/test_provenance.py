"""What makes a record, or compiled code, stale, and what does not."""

import json
import os
import shutil
import subprocess
import sys
from dataclasses import dataclass, field, replace
from pathlib import Path

import pytest
from helpers import measured

from phifd._util import files
from phifd.bench.execution.job import Task
from phifd.bench.measure import provenance
from phifd.bench.measure.run import Run
from phifd.plugins.packages import hypre_version


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def python(code, **variables):
    path = os.pathsep.join([str(files.PACKAGE.parent), str(Path.cwd())])
    environment = os.environ | {"PYTHONPATH": path} | variables
    return subprocess.check_output([sys.executable, "-B", "-c", code], env=environment, text=True)


def is_exempt(path):
    return any(path.is_relative_to(files.PACKAGE / name) for name in provenance.NOT_NUMERICAL)


@pytest.mark.parametrize("name", provenance.NOT_NUMERICAL)
def test_what_is_exempt_from_the_fingerprint_exists(name):
    path = files.PACKAGE / name
    assert path.is_file() or any(path.glob("*.py"))


def test_a_measurement_loads_nothing_that_is_exempt():
    loaded = python(
        "import sys\n"
        f"from {Task.__module__.rpartition('.')[0]} import worker\n"
        "worker.measure(worker.Run('robin_disk', 'phi_fd_neumann', 10, solver='direct').load())\n"
        "print(*(m.__file__ for k, m in sys.modules.items() if k.startswith('phifd')), sep='\\n')"
    ).splitlines()
    assert len(loaded) > 30
    assert [path for path in loaded if is_exempt(Path(path).resolve())] == []


def test_any_other_file_counts_be_it_edited_new_or_moved(tmp_path, monkeypatch):
    copy = tmp_path / "phifd"
    shutil.copytree(files.PACKAGE, copy, ignore=shutil.ignore_patterns("__pycache__"))
    monkeypatch.setattr(files, "PACKAGE", copy)
    digest = provenance.library_digest.__wrapped__
    seen = [digest()]

    def changed():
        seen.append(digest())
        return seen[-1] not in seen[:-1]

    [jit] = [path for path in copy.rglob("*.py") if "numba.njit(" in path.read_text("utf-8")]
    for path, counts in [
        (jit, True),
        (copy / "new" / "table.csv", True),
        (copy / "cli" / "__init__.py", False),
        (copy / "__pycache__" / "errors.pyc", False),
        (copy / ".errors.py.swp", False),
        (copy / "_suite" / "methods" / "phi_fd.py", False),
    ]:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("a") as file:
            file.write("# more\n")
        assert changed() == counts, path
    (copy / "new").rename(copy / "newer")
    assert changed()


@pytest.mark.needs("petsc4py")
def test_hypre_s_version_is_recorded():
    from petsc4py import PETSc

    assert ("hypre" in provenance.versions()) == PETSc.Sys.hasExternalPackage("hypre")


def test_hypre_s_version_is_that_of_its_header_or_else_of_petsc_s(tmp_path, monkeypatch):
    files.write_text(Path("petsc4py/__init__.py"), "")
    files.write_text(Path("petsc4py/lib/petsc.cfg"), f"PETSC_DIR  = {tmp_path}\nPETSC_ARCH = opt\n")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "petsc4py", raising=False)
    assert hypre_version() is None
    parts = {"MAJOR": 2, "MINOR": 31, "SUBMINOR": 0}
    defines = [f"#define PETSC_PKG_HYPRE_VERSION_{part} {n}\n" for part, n in parts.items()]
    files.write_text(Path("opt/include/petscpkg_version.h"), "".join(defines))
    assert hypre_version() == "2.31.0"
    files.write_text(Path("opt/include/HYPRE_config.h"), '#define HYPRE_RELEASE_VERSION "2.31.1"')
    assert hypre_version() == "2.31.1"


def test_a_new_field_of_a_run_renames_no_record_while_it_is_at_its_default():
    @dataclass(frozen=True)
    class Later(Run):
        precision: int = 64
        extras: dict = field(default_factory=dict)

    run = Later("disk", "phi_fd", 20)
    assert run.key == Run("disk", "phi_fd", 20).key == "ed0bb85633c3aa0a"
    assert len({run.key, replace(run, precision=32).key, replace(run, extras={"a": 1}).key}) == 3


@pytest.mark.parametrize(
    "damage",
    [
        lambda record: record | {"l2": None},
        lambda record: record | {"l2": 2 * record["l2"]},
        lambda record: record | {"seconds": {}},
        lambda record: {key: value for key, value in record.items() if key != "cond"},
        lambda record: {key: record[key] for key in ("status", "fingerprint")},
        lambda record: [record],
    ],
)
def test_a_record_that_has_lost_anything_is_due_again(damage):
    Path("s.toml").write_text(
        "study.s = {kind='conditioning', cases='disk', methods='phi_fd', n=8}"
    )
    _, store, [point] = measured("s.toml")
    task = Task.of(point.setup, path := store.record(point.setup))
    whole = json.loads(path.read_text("utf-8"))
    path.write_text(json.dumps(whole, indent=2, sort_keys=True))  # the layout is no damage
    assert store.current(point.setup) == task.result() == point.record
    path.write_text(json.dumps(damage(whole)))
    assert (store.needed([point])[point]["status"], task.result()) == ("missing", None)


KERNELS = {
    "__init__": "",
    "constants": "SCALE = 1",
    "unrelated": "class Thing: pass",
    "inner": "from .jit import leaf\n@leaf\ndef one():\n    return 1",
    "outer": "from . import inner\nfrom .jit import leaf\n"
    "@leaf\ndef two():\n    return 2 * inner.one()",
    "top": "from .constants import SCALE\nfrom .jit import kernel\nfrom .outer import two\n"
    "from .unrelated import Thing\n@kernel\ndef value():\n    return SCALE * two()",
}
# Each step edits one file, imports the package anew, and prints the value and the cache's hits.
EDITS = """
import importlib, pathlib, sys
for name, old, new in {edits}:
    path = pathlib.Path("loops", name + ".py")
    assert old in path.read_text("utf-8")
    path.write_text(path.read_text("utf-8").replace(old, new), "utf-8")
    for module in [module for module in sys.modules if module.startswith("loops")]:
        del sys.modules[module]
    kernel = importlib.import_module("loops.top").value
    print(kernel(), kernel.stats.cache_hits.total())
"""


def test_a_kernel_is_compiled_again_after_an_edit_to_what_it_is_made_of_and_only_then(tmp_path):
    [jit] = [p for p in files.PACKAGE.rglob("*.py") if "numba.njit(" in p.read_text("utf-8")]
    for name, code in (KERNELS | {"jit": jit.read_text("utf-8")}).items():
        files.write_text(Path("loops", f"{name}.py"), code + "\n")
    Path("loops/__pycache__").touch()  # nothing can be written there, as in a read-only package
    steps = {
        ("top", "value", "value"): "2 0",
        ("unrelated", "pass", "size = 1"): "2 1",
        ("inner", "return 1", "return 3"): "6 0",
        ("constants", "1", "5"): "30 0",
        ("jit", '"contract"', '"nsz"'): "30 0",
        ("top", "SCALE", "SCALE"): "30 1",
    }
    printed = python(EDITS.format(edits=[*steps]), XDG_CACHE_HOME=str(tmp_path / "cache"))
    assert printed.splitlines() == [*steps.values()]
