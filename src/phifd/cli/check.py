"""Check a suite's results against the declared orders, ceilings and growth, and the paper."""

import argparse
import os
from pathlib import Path

from phifd._util import files
from phifd.cli import shared
from phifd.errors import InputError, error_context


def arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--suite", default="paper", help="a name or a path; default: paper")
    parser.add_argument("--junit", type=Path, metavar="FILE", help="write JUnit XML there too")
    parser.add_argument(
        "--baseline",
        type=Path,
        metavar="OLD",
        help="also fail if anything is worse than in this results folder or runs.csv",
    )
    parser.add_argument(
        "--strict",
        action=argparse.BooleanOptionalAction,
        default=bool(os.environ.get("CI")),
        help="also fail if a run was skipped for want of a package; the default if $CI is set",
    )


def main(args: argparse.Namespace) -> int:
    from phifd.bench.analysis.gate import changes, gate, shortfalls
    from phifd.bench.report.summary import junit
    from phifd.bench.suite.plan import make_plan
    from phifd.bench.suite.store import Store

    plan = make_plan(args.suite)
    store = Store.of(plan.suite)
    points = store.read(plan)
    baseline = []
    if args.baseline:
        with error_context("--baseline"):
            own = store.results.resolve()
            if args.baseline.resolve() in (own, own / "runs.csv"):
                raise InputError(
                    f"{args.baseline} would be compared with itself, since the workflow rewrites "
                    "it; copy runs.csv elsewhere before you make a change"
                )
            baseline = changes.baseline_checks(changes.read_runs(args.baseline), points)
    checks = gate.checks(plan, points, baseline, strict=args.strict)
    if args.junit:
        files.write_text(args.junit, junit(store.name, checks))

    status = shared.print_checks(checks)
    if any(point["status"] == "missing" for point in points):
        print(f"To make the missing runs: phifd bench --config suite={args.suite}")
        return status
    if not any(check.judged for check in checks):
        print(
            "Nothing was checked about the errors. That needs a study on two or more grids, "
            "or --baseline."
        )
    if entries := list(shortfalls.entries(checks)):
        where = files.relative(plan.suite.path)
        print(f"\nTo accept a failure as a known shortfall, put it in {where} with a reason:\n")
        print("\n".join(entries), end="")
    return status
