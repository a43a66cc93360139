"""The examples of docs/solve/shapes.md and docs/benchmark/cases.md."""

import doctest
import re
from pathlib import Path

import pytest

from phifd._util import files
from phifd.expressions.operations import FUNCTIONS
from phifd.problem.case.audit import audit
from phifd.shapes import load_case

SHAPES, CASES = (
    (files.BUILT_IN / "docs" / name).read_text("utf-8")
    for name in ("solve/shapes.md", "benchmark/cases.md")
)


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def blocks(language, page):
    return "\n".join(re.findall(rf"```{language}\n(.*?)```", page, re.DOTALL))


def run_examples(page):
    examples = doctest.DocTestParser().get_doctest(blocks("pycon", page), {}, "page", None, 0)
    failed, attempted = doctest.DocTestRunner().run(examples)
    assert attempted
    assert not failed


@pytest.mark.needs("igl", "trimesh")
@pytest.mark.filterwarnings("ignore:(a mask fixes|ball.tif holds floats):phifd.PhifdWarning")
def test_the_examples_of_shapes():
    Path("section.txt").write_text(blocks("text", SHAPES))
    run_examples(SHAPES)


def test_the_examples_of_cases():
    trimesh = pytest.importorskip("trimesh")
    run_examples(CASES)
    trimesh.creation.box().export("bracket.stl")
    cases = []
    for text in re.findall(r"```toml\n(.*?)```", CASES, re.DOTALL):
        Path("mine.toml").write_text(text)
        cases.append(load_case("mine.toml"))
    plain, surface, family, composite = cases
    for case in cases:
        audit(case)
    assert (surface.dim, set(family.random)) == (3, {"p", "q"})
    assert plain.exact()(0.5, 0.5) == 1
    assert composite.problem().needs == {"a", "contact"}


def test_every_function_is_listed():
    assert FUNCTIONS.keys() <= set(re.findall(r"\w+", " ".join(re.findall(r"`(.*?)`", CASES))))
