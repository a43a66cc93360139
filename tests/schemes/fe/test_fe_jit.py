"""The cache of compiled forms, from cold, in processes of their own."""

import json
import os
import signal
import subprocess
import sys
import time

import pytest
from helpers import record

pytestmark = pytest.mark.needs("dolfinx")


@pytest.fixture
def cache(tmp_path):
    return tmp_path / "caché à part"


def start(cache, n=10, sigma=0.1):
    run = ["run", "disk", "phi_fem_dual", "-n", str(n), "--set", f"sigma={sigma}"]
    return subprocess.Popen(
        [sys.executable, "-m", "phifd", *run, "--solver", "direct", "--once", "--json"],
        env=os.environ | {"XDG_CACHE_HOME": str(cache)},
        stdout=subprocess.PIPE,
        start_new_session=True,
    )


def error_of(job):
    output, _ = job.communicate(timeout=120)
    assert job.returncode == 0
    return json.loads(output)["l2"]


def expected(n=10, sigma=0.1):
    return pytest.approx(record("disk", "phi_fem_dual", n, params={"sigma": sigma})["l2"])


def test_two_jobs_redo_a_killed_compilation_and_compile_each_form_once(cache):
    """Both jobs find one form half compiled, and the other not begun."""
    with start(cache) as job:
        while job.poll() is None and not any(cache.rglob("*.c")):
            time.sleep(0.01)
        os.killpg(job.pid, signal.SIGKILL)
    assert any(cache.rglob("*.c"))
    assert not any(cache.rglob("*.c.cached"))

    first, second = start(cache), start(cache, n=16, sigma=1)
    assert error_of(first) == expected()
    assert error_of(second) == expected(n=16, sigma=1)
    assert len(list(cache.rglob("*.c.cached"))) == 2  # one bilinear and one linear form
