"""The old names that plugins written for earlier releases still use."""

import importlib

import pytest

import phifd
from phifd._aliases import MOVED

# It solves by itself, and states its totals in the second release's words.
PLUGIN = """
from phifd.schemes.answer import Answer, Balance

def solve(problem, domain):
    x, y = domain.grid.points(domain.nodes)
    totals = Balance(fluxes={"rest": -3.0}, energy=7.0, constants={})
    answer = Answer((1 - x**2 - y**2) / 4, balance=lambda: totals)
    assert answer.balance is answer.totals
    return answer
"""


@pytest.mark.needs("petsc4py")
@pytest.mark.parametrize(("old", "new"), MOVED.items())
def test_an_old_module_is_the_new_one(old, new):
    assert importlib.import_module(old) is importlib.import_module(new)


def test_a_method_may_give_its_totals_as_a_balance(tmp_path):
    (tmp_path / "old.py").write_text(PLUGIN, "utf-8")
    box = [(-1.2, 1.2)] * 2
    solution = phifd.solve("x^2 + y^2 - 1", 1, box=box, n=20, method=str(tmp_path / "old.py"))
    assert solution.energy == 7
