"""Exit with 1 unless two runs.csv hold the same runs with the same errors."""

import sys

import pandas as pd

RUN = ["study", "case", "method", "params", "solver", "options", "define", "n", "ranks", "status"]
ERRORS = ["l2", "linf", "h1"]

local, cluster = map(pd.read_csv, sys.argv[1:])
pd.testing.assert_frame_equal(local[RUN + ERRORS], cluster[RUN + ERRORS], rtol=1e-9, atol=0)
if not (measured := (local["status"] == "ok").sum()):
    sys.exit("no run succeeded")
print(f"{measured} runs have the same errors on SLURM as on this machine.")
