"""A lower stage never imports a higher one, no imports form a circle, and methods are plugins."""

import ast
import functools
from graphlib import TopologicalSorter

import pytest

from phifd._util import files

SOURCE = files.BUILT_IN / "src" / "phifd"
STAGES = ["plugins", "expressions", "geometry", "problem", "schemes", "solvers", "driver", "shapes"]
STAGES += ["solution", "bench.measure", "bench.suite", "bench.execution", "bench.analysis"]
STAGES += ["bench.report", "bench.workflow", "cli"]
MODULES = {
    ".".join(path.relative_to(SOURCE.parent).with_suffix("").parts).removesuffix(".__init__"): path
    for path in SOURCE.rglob("*.py")
}


def imported(code, package=""):
    """The modules of phifd that `code` imports, anywhere and in any spelling."""
    found = set()
    for node in ast.walk(ast.parse(code)):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            above = package.rsplit(".", node.level - 1)[:1] if node.level else []
            base = ".".join(filter(None, [*above, node.module]))
            names = [f"{base}.{alias.name}" for alias in node.names]
            found |= {name if name in MODULES else base for name in names}
    return found & MODULES.keys() - {"phifd"}


@functools.cache
def imports_of(module):
    path = MODULES[module]
    package = module if path.stem == "__init__" else module.rpartition(".")[0]
    return imported(path.read_bytes(), package) - {module}


def height(module):
    """The small modules that belong to no stage lie below all of them."""
    stages = (k for k, stage in enumerate(STAGES) if f"{module}.".startswith(f"phifd.{stage}."))
    return next(stages, -1)


@pytest.mark.parametrize(
    "code",
    ["from phifd import cli", "import os, phifd.cli as c", "def f():\n from ..cli import main"],
)
def test_every_spelling_of_an_import_is_seen(code):
    assert imported(code, "phifd.problem") == {"phifd.cli"}


def test_imports_flow_one_way():
    assert {height(module) for module in MODULES.keys() - {"phifd"}} == {*range(-1, len(STAGES))}
    for module in MODULES.keys() - {"phifd", "phifd.__main__"}:
        assert not [other for other in imports_of(module) if height(other) > height(module)], module


def test_no_imports_form_a_circle():
    graph = {module: imports_of(module) for module in MODULES}
    assert len(list(TopologicalSorter(graph).static_order())) == len(MODULES)


def test_built_in_methods_have_no_privileges():
    for path in (files.BUILT_IN / "methods").glob("*.py"):
        stages = {module.split(".")[1] for module in imported(path.read_bytes())}
        assert stages <= {"schemes"}, path
