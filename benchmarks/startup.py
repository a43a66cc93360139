"""The README's `phifd compare` as a whole process, over the import of SciPy's sparse solvers.

Each first call has an empty cache of compiled kernels, and the later call has the cache that it
left. Python's own bytecode is there for all, as it is after `pip install`.
"""

import os
import subprocess
import sys
import tempfile
import time

from race import Timing, ratio, seconds, table

COMPARE = ["-m", "phifd", "compare", "ellipse", "phi_fd", "phi_fd4", "shortley_weller"]
IMPORT = ["-c", "import scipy.sparse.linalg"]
REPEATS = 5


def elapsed(arguments: list[str], cache: str) -> float:
    environment = os.environ | {"NUMBA_CACHE_DIR": cache}
    start = time.perf_counter()
    subprocess.run(
        [sys.executable, *arguments], env=environment, stdout=subprocess.DEVNULL, check=True
    )
    return time.perf_counter() - start


def main() -> None:
    floor, first, later = Timing(), Timing(), Timing()
    with tempfile.TemporaryDirectory() as cache:
        elapsed(COMPARE, cache)  # writes the bytecode, and brings the libraries into memory
    for _ in range(REPEATS):
        with tempfile.TemporaryDirectory() as cache:
            for timing, arguments in ((floor, IMPORT), (first, COMPARE), (later, COMPARE)):
                timing.samples.append(elapsed(arguments, cache))
    calls = {"First call": first, "Later call": later}
    rows = [
        [name, seconds(call), seconds(floor), ratio(call, floor)] for name, call in calls.items()
    ]
    table(["`phifd compare`", "Seconds", "The import, s", "Over the import"], rows)


if __name__ == "__main__":
    main()
