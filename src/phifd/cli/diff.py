"""Say what got better or worse between two sets of results, and exit 1 if anything is worse."""

import argparse
from pathlib import Path

from phifd._util import text


def arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("old", type=Path, help="a results folder, or a runs.csv")
    parser.add_argument("new", type=Path, help="another, to compare with it")


def main(args: argparse.Namespace) -> int:
    from phifd.bench.analysis.gate.changes import Trend, difference, read_runs

    pairs, changes = difference(read_runs(args.old), read_runs(args.new))
    if changes:
        print(text.columns((c.trend, c.subject, c.detail) for c in changes), end="\n\n")
    trends = [change.trend for change in changes]
    better, worse = trends.count(Trend.BETTER), trends.count(Trend.WORSE)
    print(
        f"Compared {text.counted(len(pairs), 'run')}: "
        f"{text.counted(better, 'change')} for the better, {worse} for the worse."
    )
    return 1 if worse else 0
