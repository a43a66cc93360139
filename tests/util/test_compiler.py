"""Small problems do without the compiler, and its time is no part of any other."""

import time

import numpy as np
import pytest

import phifd
from phifd._util import compiler, jit


@pytest.fixture(autouse=True)
def _new_process(monkeypatch):
    monkeypatch.setattr(compiler, "_usage", compiler._Usage())


@pytest.mark.parametrize(
    "problem",
    [
        {"method": "cut_cell", "a": "1 + x**2", "reaction": "u**3"},
        {"method": "phi_fd", "reaction": "u**3"},
        {"method": "iim4", "a": "1 + x**2"},
    ],
    ids=lambda problem: problem["method"],
)
def test_python_gives_a_small_problem_the_same_bits_as_machine_code(problem, monkeypatch):
    def solve():
        return phifd.solve("x**2 + y**2 - 1", 1, box=[(-1.3, 1.2)] * 2, n=16, **problem).u

    with monkeypatch.context() as patch:
        patch.setattr(jit.Kernel, "__call__", lambda *_: pytest.fail("it ran machine code"))
        interpreted = solve()
    spent = compiler._usage.interpreted
    with compiler.required():
        np.testing.assert_array_equal(solve(), interpreted)
    assert compiler._usage.interpreted == spent


def test_python_runs_kernels_only_until_their_time_has_added_up():
    assert [compiler.can_do_without(seconds) for seconds in (1.5, 1.5, 0.1)] == [True, False, False]


def test_compiling_is_announced_once_and_stops_the_clock(caplog):
    def twice(x):
        return 2 * x

    twice.__module__ = "phifd.example"
    compiled = jit.leaf(twice)
    compiler._announced[0] = False
    real, own = time.perf_counter(), compiler.clock()
    assert (compiled(2), compiled(0.25)) == (4, 0.5)
    own, real = compiler.clock() - own, time.perf_counter() - real
    assert caplog.messages == [compiler.NOTICE]
    assert compiler._usage.waited > 0
    assert own == pytest.approx(real - compiler._usage.waited, abs=0.1)
