"""`phifd dataset`: what it stores, and that nothing but its arguments decides that."""

import re
import runpy
from multiprocessing import resource_tracker
from pathlib import Path

import numpy as np
import pytest

from phifd._util import files
from phifd.bench.execution.dataset import write_dataset
from phifd.bench.execution.samples import Recipe
from phifd.bench.measure.harness import measure
from phifd.bench.measure.run import Run
from phifd.cli import main
from phifd.errors import InputError, PhifdWarning, RunError

FAMILY = """
format = 3
box = [[0, 1], [0, 1]]
phi = "(x - 0.5)^2 + (y - 0.5)^2 - square"
u = "exp(x)*sin(k*y)"
g = "u*(1 + phi)"

[random]
square = [0.1, 0.16]
k = [4, 6]
"""


@pytest.fixture(scope="module", autouse=True)
def no_child_left():
    """A pool starts a helper that stays. Every later run's memory meter would have to watch it."""
    yield
    resource_tracker._resource_tracker._stop()


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("family.toml").write_text(FAMILY)


def write(name="data.npz", count=3, cores=1, stop=None, n=32, seed=0):
    def show(done):
        if done == stop:
            raise KeyboardInterrupt

    return write_dataset(Recipe("family.toml", n, seed), count, Path(name), cores, show)


def test_the_arrays_are_the_members_and_the_estimate_is_near_the_true_error():
    assert (
        main(
            ["dataset", "family.toml", "-n", "32", "--count", "3", "--cores", "1", "-o", "data.npz"]
        )
        == 0
    )
    data = np.load("data.npz")
    x, y = np.ix_(*2 * [np.linspace(0, 1, 33)])
    for i, (k, square) in enumerate(zip(data["random_k"], data["random_square"], strict=True)):
        phi, exact = (x - 0.5) ** 2 + (y - 0.5) ** 2 - square, np.exp(x) * np.sin(k * y)
        assert data["phi"][i] == pytest.approx(phi)
        assert data["f"][i] == pytest.approx((k**2 - 1) * exact)
        assert data["g"][i] == pytest.approx(exact * (1 + phi))
        assert (data["inside"][i] == (phi < 0)).all()
        assert not data["u"][i][phi >= 0].any()
        error = np.sqrt(np.mean((data["u"][i] - exact)[phi < 0] ** 2)) / exact[phi < 0].std()
        assert data["error"][i] == pytest.approx(error, rel=0.25)
    assert len(set(data["random_k"])) == 3
    assert not data["warned"].any()


def test_cores_interruptions_and_damage_do_not_change_a_byte():
    write("plain.npz")
    with pytest.raises(KeyboardInterrupt):
        write(stop=2)
    journal = Path("data.npz.part")
    journal.write_bytes(journal.read_bytes()[:-9] + bytes(20))
    with pytest.raises(InputError, match="made with another seed; go back"):
        write(seed=1)
    write(cores=2)
    assert Path("data.npz").read_bytes() == Path("plain.npz").read_bytes()
    assert not journal.exists()


def test_a_member_that_fails_is_named_and_left_out():
    Path("family.toml").write_text(FAMILY.replace("- square", "- square*(k < 5) + 1e-9"))
    with pytest.warns(PhifdWarning, match=r"member \d+ is left out: the domain is empty") as caught:
        summary = write()
    assert summary.left_out == len(caught)
    assert (np.load("data.npz")["random_k"] < 5).all()


def test_a_family_that_keeps_failing_is_given_up():
    Path("family.toml").write_text(FAMILY.replace("- square", "+ square"))
    with pytest.warns(PhifdWarning), pytest.raises(RunError, match="10 of the first 10 members"):
        write()
    assert not Path("data.npz").exists()


def test_a_box_that_varies_is_refused():
    Path("family.toml").write_text(FAMILY.replace("[0, 1]]", '[0, "1 + square"]]'))
    with pytest.raises(InputError, match="all samples need one grid"):
        write()


def test_the_model_of_the_docs_is_trained_and_scored():
    page = (files.BUILT_IN / "docs/benchmark/datasets.md").read_text("utf-8")
    for name, code in re.findall(r"```python\n# (\S+)\n(.*?)```", page, re.S):
        files.write_text(Path(name), code)
    write("train.npz")
    runpy.run_path("train.py")
    seen = int(np.load("train.npz")["member"][0])
    errors = [measure(Run("family.toml", "learned", 32, member=k).load())["l2"] for k in (seen, 0)]
    assert errors[0] < 0.01  # It has learnt its samples,
    assert errors[0] < errors[1]  # and is worse on a new member.
