"""A lower stage never imports a higher one, and methods use only what is public."""

import re

from phifd import files

SOURCE = files.BUILT_IN / "src" / "phifd"
STAGES = ["problem", "schemes", "solvers", "shapes", "solution", "measure", "study"]
STAGES += ["analysis", "report", "workflow", "cli"]


def imported(path):
    return set(re.findall(r"^\s*(?:from|import) phifd\.(\w+)", path.read_text("utf-8"), re.M))


def test_imports_flow_one_way():
    for place, stage in enumerate(STAGES):
        paths = [*(SOURCE / stage).rglob("*.py"), *SOURCE.glob(f"{stage}.py")]
        assert paths
        for path in paths:
            assert not imported(path) & set(STAGES[place + 1 :]), path


def test_built_in_methods_have_no_privileges():
    for path in (files.BUILT_IN / "methods").glob("*.py"):
        assert imported(path) <= {"schemes", "arrays"}, path
