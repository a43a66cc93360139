"""Print the errors and orders of some methods on one case, with no workflow."""

import argparse
import itertools
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from phifd._util import files, text
from phifd.cli import shared
from phifd.errors import InputError, unknown, warn

if TYPE_CHECKING:
    from phifd.bench.analysis.curves import Curve


def arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("case", help="a name, or the path of a .toml file")
    parser.add_argument("methods", nargs="+", metavar="method", help="names, or paths of .py files")
    parser.add_argument("-n", type=int, action="append", help="a grid size; repeat it for several")
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        action="append",
        default=[],
        metavar="FILE",
        help="write the table there too, as .tex, .md or .csv; repeat it for several",
    )
    shared.add_settings(parser)
    shared.add_scoring(parser)
    shared.add_time_limit(parser, 600)


def main(args: argparse.Namespace) -> int:
    from phifd.bench.analysis.trial import SIZES, refinements, trial
    from phifd.bench.measure.run import Run
    from phifd.bench.report.tables import SUFFIXES, errors_as
    from phifd.problem.case.audit import audit
    from phifd.schemes.method import load_method
    from phifd.shapes import load_case
    from phifd.solvers._support import cold_start

    for path in args.output:
        if path.suffix.lower() not in SUFFIXES:
            raise InputError(f"{path}: a table's file must end in {text.listed(SUFFIXES, 'or')}")
    case = load_case(args.case)
    audit(case)
    methods = {reference: load_method(reference) for reference in args.methods}
    affordable = [method.grids.get(case.dim, SIZES[case.dim]) for method in methods.values()]
    sizes = args.n or min(affordable, key=max)
    options = shared.solver_options(args)
    solver = cold_start.__file__ if args.solver == "auto" and not options else args.solver
    # Each --set goes to the methods that have such a parameter.
    given = shared.assignments(args.set)
    declared = {reference: method.parameters for reference, method in methods.items()}
    known = set().union(*declared.values())
    if strays := sorted(given.keys() - known):
        raise unknown("parameter", strays[0], known)
    runs = [
        Run(
            args.case,
            name,
            max(sizes),
            {k: given[k] for k in given if k in own},
            solver,
            options,
            shift=args.shift,
            true_norms=args.true_norms,
        )
        for name, own in declared.items()
    ]
    sequences = [refinements(run, sizes) for run in runs]

    # A fork saves the imports. It is safe on Linux, unless a caller has started threads or MPI.
    fork = args.own_process and sys.platform == "linux"
    found = []
    for sequence in sequences:
        [curve] = trial([sequence], args.time_limit, fork=fork)
        for point in curve.points:
            if point["bad_input"]:
                raise InputError(point["message"])
        for message in (message for point in curve.points for message in point["warnings"]):
            warn(message)
        print(_table(curve), flush=True)
        found.append(curve)
    for path in args.output:
        files.write_text(path, errors_as(path.suffix.lower(), found))
    return 0 if all(point["status"] == "ok" for curve in found for point in curve.points) else 1


def _table(curve: "Curve") -> str:
    from phifd.bench.analysis.curves import norms_of
    from phifd.bench.measure.errors.true_norms import TRUE_NORMS
    from phifd.bench.report.tables import formatted_errors

    norms = [*norms_of([curve]), *(norm for norm in TRUE_NORMS if curve.having(norm))]
    cells = formatted_errors(curve, norms)
    done = [point["status"] == "ok" for point in curve.points]
    rows = [cells.head, *itertools.compress(cells.body, done), cells.foot]
    lines = [f"{curve.method.label}  {text.settings(curve.points[0]['params'])}"]
    if any(done):
        lines.append(text.columns(rows, indent="  "))
    lines += [
        f"  n = {p['n']} {p['status']}: {p['message']}" for p in curve.points if p["status"] != "ok"
    ]
    return "\n".join(lines) + "\n"
