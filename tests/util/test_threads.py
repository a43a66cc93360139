"""The number of threads that a solve takes."""

import pytest

from phifd._util import machine, threads


@pytest.mark.parametrize(
    ("value", "expected"),
    [("1", 1), (" 3 ", 3), ("4,2", 4), ("64", 8), ("", 8), ("0", 8), ("-2", 8), ("many", 8)],
)
def test_omp_num_threads_limits_the_threads(value, expected, monkeypatch):
    monkeypatch.setattr(machine, "cores", lambda: 8)
    monkeypatch.setenv("OMP_NUM_THREADS", value)
    assert threads.count() == expected


def test_a_pinned_number_comes_first(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    with threads.pinned(3):
        assert threads.count() == 3
    assert threads.count() == 1
