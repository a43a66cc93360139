import gc
import os

import pytest

from phifd._util import garbage
from phifd.plugins import missing


def pytest_configure(config):
    config.addinivalue_line("markers", "needs(*packages): skipped without them, except in CI")
    config.addinivalue_line("markers", "long: a file that takes long, and so is started first")
    # xdist would start the files with the most tests first, and leave one long test for the end.
    config.option.loadscopereorder = False
    # An idle thread of BLAS would spin on the core that another test needs. The workers of xdist
    # start after this, and so inherit it.
    os.environ.setdefault("OMP_WAIT_POLICY", "passive")
    # So would a rank of MPICH that waits for another, also in the polling loops of hypre.
    os.environ.setdefault("MPIR_CVAR_CH4_PROGRESS_THROTTLE", "1")
    os.environ.setdefault("MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT", "100")
    os.environ.setdefault("MPIR_CVAR_ENABLE_HEAVY_YIELD", "1")
    # Each of hundreds of processes would compile its imports anew.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    garbage.collect_seldom()


def pytest_collection_finish():
    gc.freeze()  # All that the tests have imported stays, and need not be searched for garbage.


def pytest_collection_modifyitems(items):
    long = {item.path for item in items if item.get_closest_marker("long")}
    items.sort(key=lambda item: item.path not in long)


def pytest_runtest_setup(item):
    for mark in item.iter_markers("needs"):
        if reason := missing(mark.args):
            (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)
