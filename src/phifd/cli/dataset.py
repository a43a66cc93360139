"""Solve many members of a family, and write them as arrays for training a model.

The case needs a table [random]. The same arguments give the same file, byte for byte. If the
command is interrupted, run it again and it goes on where it was.
"""

import argparse
import sys
import time
from pathlib import Path

from phifd._util import machine, text
from phifd.cli import shared

_INTERVAL = 2.0  # seconds between two lines of progress


def arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("case", help="a name such as random_ellipse or random_blob, or the path of a .toml file")
    add("-n", type=int, required=True, help="cells on the longest side; 63 gives 64 nodes")
    add("--count", type=int, required=True, metavar="K", help="the number of samples")
    add("--seed", type=int, default=0, metavar="S", help="no two seeds share a member; default: 0")
    add("-o", "--output", type=Path, required=True, metavar="FILE.npz")
    add("--method", help="a name or a .py file; default: that of phifd solve")
    add("--cores", type=int, help="default: all")


def main(args: argparse.Namespace) -> int:
    from phifd.bench.execution.dataset import write_dataset
    from phifd.bench.execution.samples import Recipe

    due = time.monotonic()

    def show(done: int) -> None:
        nonlocal due
        if time.monotonic() >= due:
            print(f"phifd: {done:,} of {args.count:,} samples", file=sys.stderr, flush=True)
            due = time.monotonic() + _INTERVAL

    recipe = Recipe(args.case, args.n, args.seed, args.method)
    cores = machine.cores() if args.cores is None else args.cores
    with shared.quiet_stdout():
        summary = write_dataset(recipe, args.count, args.output, cores, show)
    rows = [
        ("wrote", f"{args.output}, {text.counted(args.count, 'sample')}"),
        ("error", f"estimated at {summary.mean_error:.1e} on average, {summary.worst:.1e} at most"),
        ("warned", f"{summary.warned}, marked in the array `warned`"),
        ("left out", f"{summary.left_out} that failed"),
    ]
    print(text.columns(rows))
    return 0
