"""Solve −Δu = f, or −∇·(a∇u) + cu + reaction(u) = f, on your own shape.

On the boundary u = g, except on the parts that --boundary names.
Level sets are negative inside, and arrays are indexed [x, y, z]. In an image the shape is what is
opaque, or else what differs from the border's colour; x runs right and y up.
"""

import argparse
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

from phifd._util import text
from phifd.cli import sample, shared
from phifd.errors import InputError, error_context

if TYPE_CHECKING:
    from phifd import Solution
    from phifd._util.arrays import Floats
    from phifd.problem.boundary_conditions import Condition


def arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("-o", "--output", action="append", default=[], help=".npz, .vti or .png; may be repeated")
    add("-f", "--f", help="a number, an expression or a .npy file; default: the case's")
    add("-g", "--g", help="the same; default: the case's, or 0")
    add("-c", "--c", help="given in the same ways as a; default: 0")
    add("--reaction", metavar="EXPRESSION", help="in u and the coordinates")
    add("--start", help="with a reaction, a first guess at u, given in the same ways as f")
    add(
        "--boundary",
        action="append",
        nargs="+",
        metavar=("NAME KIND", "KEY=VALUE"),
        help="a part that is dirichlet, neumann, robin or floating, such as: air robin beta=5 "
        "g=100 where=xmax; may be repeated, and a point belongs to the first part that contains it",
    )
    add("--estimate", action="store_true", help="estimate the error from other grids")
    sample.add_arguments(parser)


def main(args: argparse.Namespace) -> int:
    from phifd._util import threads
    from phifd.solution import solve
    from phifd.solution.formats.output import writable

    keywords = sample.keywords(args)
    outputs = [writable(output) for output in args.output]
    for output in outputs:
        if output.exists() and any(map(output.samefile, _input_files(args))):
            raise InputError(f"{output}: the output would overwrite the input")
    with shared.quiet_stdout():
        solution = solve(
            f=sample.by_phase(args.f),
            g=sample.by_phase(args.g),
            c=sample.by_phase(args.c),
            reaction=args.reaction,
            start=sample.by_phase(args.start),
            boundary=args.boundary and _boundary(args.boundary),
            estimate=args.estimate,
            **keywords,
        )
    values = solution.u[solution.inside]

    def save() -> None:
        for output in outputs:
            solution.save(output)

    # A second thread works out the summary's integral while the disk takes the files.
    if (args.threads or threads.count()) > 1:
        _, summary = threads.each(lambda task: task(), [save, lambda: _summary(solution, values)])
    else:
        with threads.pinned(1):
            save()
            summary = _summary(solution, values)
    print(summary)
    return 0


def _input_files(args: argparse.Namespace) -> list[Path]:
    """The files that the shape and the data name, with the slices of stacks and cases' shapes."""
    from phifd.problem.case import catalogue
    from phifd.shapes.reading import as_path, image_files, load_case

    sources = [*args.input, args.f, args.g, args.a, args.c, args.start]
    for _, *words in (*(args.material or ()), *(args.interface or ()), *(args.boundary or ())):
        sources += [part.strip() for word in words for part in word.partition("=")[2].split(";")]
    paths: list[Path | None] = []
    for source in filter(None, sources):
        with suppress(InputError):  # If the source is at fault, reading it will say so.
            paths += [as_path(source), *image_files(source)]
            if source in catalogue() or source.lower().endswith(".toml"):
                paths += load_case(source).shape_files
    return [path for path in paths if path and path.exists()]


def _boundary(parts: list[list[str]]) -> dict[str, "Condition"]:
    """The conditions by name, from the words NAME KIND KEY=VALUE… of each --boundary."""
    from phifd.problem.boundary_conditions import Condition

    boundary: dict[str, Condition] = {}
    for name, *words in parts:
        with error_context(f"--boundary {name}"):
            if name in boundary or not words:
                raise InputError("each part needs a name of its own, and then its kind")
            table: dict[str, Any] = shared.assignments(words[1:])
            table |= {key: sample.by_phase(table[key]) for key in ("g", "beta") if key in table}
            if "q" in table:
                table["q"] = table["q"].split(";")
            boundary[name] = Condition.from_table(words[0].lower(), table)
    return boundary


def _summary(solution: "Solution", values: "Floats") -> str:
    """The lines that the command prints. `values` are those of u at the inside nodes."""
    report = solution.report
    nodes = " x ".join(map(str, solution.u.shape))
    span = " x ".join(f"[{axis[0]:.8g}, {axis[-1]:.8g}]" for axis in solution.axes)
    steps = "" if report.iterations is None else f", {report.iterations} iterations"
    unknowns = text.number(report.unknowns, ",")
    rows = [
        ("grid", f"{nodes} nodes on {span}, h = {solution.h:.4g}"),
        ("method", f"{report.method} {text.settings(report.params)}, {unknowns} unknowns"),
        ("solver", f"{report.how}{steps}, residual {text.number(report.residual, '.1e')}"),
        ("u", f"from {values.min():.6g} to {values.max():.6g}"),
        ("integral", f"{solution.integral:.6g}"),
    ]
    if solution._find_totals:
        rows.append(("energy", f"{solution.energy:.6g}"))
        totals = solution._totals
        fluxes = totals.fluxes | totals.interface_fluxes
        rows += [("flux", f"{flux:.6g} through {name}") for name, flux in fluxes.items()]
        rows += [("area", f"{area:.6g} of {name}") for name, area in totals.areas.items()]
        for name, constants in solution.floating.items():
            rows.append(("floating", f"{', '.join(f'{u:.6g}' for u in constants)} on {name}"))
    if estimate := solution.estimate:
        errors = asdict(estimate)
        order = text.number(errors.pop("order"), ".2f")
        listed = "  ".join(f"{k} {error:.1e}" for k, error in errors.items() if error is not None)
        rows.append(("estimate", f"relative error {listed}, observed order {order}"))
    return text.columns(rows)
