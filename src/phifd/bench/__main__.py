"""The processes of a benchmark: `python -m phifd.bench MODULE ARGUMENT...` calls a module's `main`.

They are `execution.supervisor`, `execution.worker` and `workflow.reporting`. Users start none.
"""

import importlib
import sys

from phifd._util import garbage

if __name__ == "__main__":
    garbage.collect_seldom()
    module, *arguments = sys.argv[1:]
    sys.exit(importlib.import_module(f"phifd.bench.{module}").main(*arguments))
