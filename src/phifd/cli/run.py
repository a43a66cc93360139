"""Measure one method on one case and grid."""

import argparse
import json
from pathlib import Path
from typing import Any

from phifd._util import mpi, text
from phifd.cli import shared
from phifd.errors import InputError, UnavailableError, one_line, warn


def arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("case", help="a name, or the path of a .toml file")
    parser.add_argument("method", help="a name, or the path of a .py file")
    parser.add_argument("-n", type=int, required=True, help="cells on the longest side of the box")
    shared.add_settings(parser)
    shared.add_pairs(parser, "--define", "replace an entry of the case's [define] table")
    parser.add_argument("--member", type=int, metavar="K", help="of a case with [random]")
    shared.add_scoring(parser)
    parser.add_argument("--cond", action="store_true", help="take the condition numbers too")
    parser.add_argument("--threads", type=int, default=1, help="default: 1")
    parser.add_argument("--once", action="store_true", help="do not warm up or repeat for timing")
    for flag, what in (("--matrix", "matrix"), ("--rhs", "right-hand side")):
        about = f"write the {what} there, in Matrix Market format"
        parser.add_argument(flag, type=Path, metavar="FILE", help=about)
    parser.add_argument("--json", action="store_true", help="print the record and nothing else")


def main(args: argparse.Namespace) -> int:
    from phifd.bench.measure.harness import measure
    from phifd.bench.measure.record import new_record
    from phifd.bench.measure.run import Run
    from phifd.bench.report.matrix_market import write_system
    from phifd.problem.case.audit import audit

    setup = Run(
        args.case,
        args.method,
        args.n,
        params=shared.assignments(args.set),
        solver=args.solver,
        options=shared.solver_options(args),
        define=shared.assignments(args.define),
        member=args.member,
        shift=args.shift,
        true_norms=args.true_norms,
        cond=args.cond,
        timed=not args.once,
        threads=args.threads,
        ranks=mpi.launched(),
    ).load()
    audit(setup.case)
    try:
        with shared.quiet_stdout():
            if args.matrix or args.rhs:  # first, since a system that fails is the one to look at
                write_system(setup, args.matrix, args.rhs)
            record = measure(setup)
    except Exception as error:
        if args.json and not isinstance(error, InputError) and mpi.world().rank == 0:
            skipped = isinstance(error, UnavailableError)
            print(
                json.dumps(new_record(setup, "skipped" if skipped else "failed", one_line(error)))
            )
        raise
    if mpi.world().rank == 0:
        for message in record["warnings"]:
            warn(message)
        print(json.dumps(record) if args.json else _describe(record))
    return 0


def _describe(record: dict[str, Any]) -> str:
    def figures(keys: list[str], source: dict[str, Any], style: str) -> str:
        return "  ".join(f"{key} {text.number(source[key], style)}" for key in keys)

    unknowns = "" if record["unknowns"] is None else f", {record['unknowns']:,} unknowns"
    points = f"  (at {record['own_points']:,} points of its own)" if "own_points" in record else ""
    timing = f"median of {record['repeats']}" if record["timed"] else "not warmed up"
    solver, solver_memory = "the method's own", ""
    if record["solver"]:
        steps = "" if record["iterations"] is None else f", {record['iterations']} iterations"
        solver = f"{record['how']}{steps}, residual {record['residual']:.1e}"
        solver_memory = f", of which the solver {record['solver_mb']:.0f}"
    rows = [
        ("run", f"{record['case']}, {record['method']} {text.settings(record['params'])}"),
        ("grid", f"n = {record['n']}, h = {record['h']:.4g}{unknowns}"),
        ("solver", solver),
        ("errors", figures(["l2", "linf", "h1"], record, ".4e") + points),
        ("seconds", f"{figures(list(record['seconds']), record['seconds'], '.3g')}  ({timing})"),
        ("peak MB", f"{record['peak_mb']:.0f}{solver_memory}"),
    ]
    if "true_l2" in record:
        rows.insert(4, ("true errors", figures(["true_l2", "true_h1"], record, ".4e")))
    if "cond_box" in record:
        rows.append(("condition", figures(["cond", "cond_box", "cond_scaled"], record, ".4e")))
    return text.columns(rows)
