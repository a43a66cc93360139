"""The peak of memory counts the programs that a method runs."""

import subprocess
import sys

import pytest

from phifd.bench.measure import memory

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux restarts the peak")


def holding(megabytes):
    return [sys.executable, "-Sc", f"import time; a = b'x' * {megabytes}_000_000; time.sleep(0.5)"]


def rise(work):
    at_rest = memory.restart_peak()
    work()
    return memory.peak() - at_rest


def test_a_child_counts_each_time_and_only_while_it_runs():
    for megabytes in (200, 100):
        assert megabytes < rise(lambda m=megabytes: subprocess.run(holding(m))) < megabytes + 30
    assert rise(lambda: None) < 5


def test_grandchildren_that_run_together_add_up():
    shell = ["sh", "-c", '"$@" & "$@"; wait', "sh", *holding(100)]
    assert 200 < rise(lambda: subprocess.run(shell)) < 250


def test_work_without_a_child_starts_no_thread():
    """In a new process, since this one may have a child from another test, which is watched."""
    code = """
import subprocess, threading
from phifd.bench.measure import memory

memory.restart_peak()
subprocess.run("true")
memory.peak()
memory.restart_peak()
assert threading.active_count() == 1
"""
    subprocess.run([sys.executable, "-c", code], check=True)
