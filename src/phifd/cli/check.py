"""Hold a suite's results to the declared orders, ceilings and growth, and to the paper."""

import argparse
from pathlib import Path

from phifd import files
from phifd.cli import shared


def arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--suite", default="paper", help="a name or a path; default: paper")
    parser.add_argument("--junit", type=Path, metavar="FILE", help="write JUnit XML there too")


def main(args: argparse.Namespace) -> int:
    from phifd.analysis import gate
    from phifd.study.plan import make_plan
    from phifd.study.store import Store

    plan = make_plan(args.suite)
    store = Store.of(plan.suite)
    points = store.read(plan)
    checks = gate.checks(plan, points)
    if args.junit:
        files.write_text(args.junit, gate.junit(store.name, checks))
    status = shared.print_checks(checks)
    if any(point["status"] == "missing" for point in points):
        print(f"To make the missing runs: phifd bench --config suite={args.suite}")
    return status
