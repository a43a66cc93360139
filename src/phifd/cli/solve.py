"""Solve −Δu = f, or −∇·(a∇u) + cu + reaction(u) = f, on your own shape.

On the boundary u = g, except on the parts that --boundary names.
Level sets are negative inside, and arrays are indexed [x, y, z]. In an image the shape is what is
opaque, or else what differs from the border's colour; x runs right and y up.
"""

import argparse
import re
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from phifd._util import text
from phifd.cli import shared
from phifd.errors import InputError, error_context

if TYPE_CHECKING:
    from phifd import Solution
    from phifd._util.arrays import Floats
    from phifd.problem.boundary_conditions import Condition


def arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "input",
        nargs="+",
        help="a case; an expression for φ, or a condition; an array (.npy .npz); an image (.png "
        ".tif .jpg .bmp), or a folder or list of slices; polygons (.txt .csv); or a surface (.stl "
        ".obj .ply .off)",
    )
    add("-o", "--output", action="append", default=[], help=".npz, .vti or .png; may be repeated")
    add("-f", "--f", help="a number, an expression or a .npy file; default: the case's")
    add("-g", "--g", help="the same; default: the case's, or 0")
    add("-a", "--a", help="the same, or by phase as in 1:10,2:0.5; default: 1")
    add("-c", "--c", help="likewise; default: 0")
    add("--reaction", metavar="EXPRESSION", help="in u and the coordinates")
    add("--start", help="with a reaction, a first guess at u, in the forms of f")
    add(
        "--boundary",
        action="append",
        nargs="+",
        metavar=("NAME KIND", "KEY=VALUE"),
        help="a part that is dirichlet, neumann, robin or floating, such as: air robin beta=5 "
        "g=100 where=xmax; may be repeated, and a point takes the first that holds",
    )
    add("-n", type=int, help="cells on the longest side; default: the array's, or 256 (3D: 128)")
    add("--box", nargs="+", metavar="LOW HIGH", help="the two ends of each axis")
    add(
        "--spacing", nargs="+", metavar="H", help="one, one per axis, or `file` for the image's own"
    )
    add("--origin", nargs="+", metavar="X", help="an array's first node, an image's lower left")
    add("--channel", help="of an image: a number from 0, or red, green, blue or alpha")
    add("--phase", nargs="+", metavar="LABEL", help="the shape is what has one of these values")
    add("--threshold", metavar="T", help="the shape is what is above this value")
    add("--voxels", action="store_true", help="take a mask as its plain pixels or voxels")
    add("--flip", action="store_true", help="swap inside and outside")
    add("--estimate", action="store_true", help="estimate the error from other grids")
    add("--method", help="a name or a .py file; default: phi_fd2, or else cut_cell")
    shared.add_settings(parser)
    # Without this, argparse takes -1e-3 and -sin(x) for options.
    parser._negative_number_matcher = re.compile("-[^-]")


def main(args: argparse.Namespace) -> int:
    from phifd._util import threads
    from phifd.shapes.reading import as_path, image_files
    from phifd.solution import solve
    from phifd.solution.formats.output import writable

    source = args.input[0] if len(args.input) == 1 else args.input
    named = [*image_files(source), *map(as_path, (source, args.f, args.g, args.start))]
    inputs = [path for path in named if path and path.exists()]
    outputs = [writable(output) for output in args.output]
    for output in outputs:
        if output.exists() and any(map(output.samefile, inputs)):
            raise InputError(f"{output}: the output would overwrite the input")
    if args.box and len(args.box) % 2:
        raise InputError("--box takes a low and a high end for each axis, such as 0 1 0 2")
    with shared.quiet_stdout():
        solution = solve(
            source,
            _by_phase(args.f),
            args.g,
            args.n,
            args.box and list(zip(args.box[::2], args.box[1::2], strict=True)),
            args.method,
            args.solver,
            a=_by_phase(args.a),
            c=_by_phase(args.c),
            reaction=args.reaction,
            start=_by_phase(args.start),
            boundary=args.boundary and _boundary(args.boundary),
            spacing=args.spacing,
            origin=args.origin,
            channel=args.channel,
            phase=args.phase,
            threshold=args.threshold,
            voxels=args.voxels,
            flip=args.flip,
            estimate=args.estimate,
            params=shared.assignments(args.set),
            options=shared.solver_options(args),
        )
    values = solution.u[solution.inside]

    def save() -> None:
        for output in outputs:
            solution.save(output)

    # The integral in the summary is worked out while the disk takes the files.
    _, summary = threads.each(lambda task: task(), [save, lambda: _summary(solution, values)])
    print(summary)
    return 0


def _by_phase(given: str | None) -> object:
    """A table for a text such as 1:10,2:0.5. No expression holds a colon."""
    entry = r"\s*([-#.\w]+)\s*:\s*([-+.\d][^,]*)"
    if given and re.fullmatch(f"{entry}(,{entry})*", given):
        return dict(re.findall(entry, given))
    return given


def _boundary(parts: list[list[str]]) -> dict[str, "Condition"]:
    """The conditions by name, from the words NAME KIND KEY=VALUE… of each --boundary."""
    from phifd.problem.boundary_conditions import Condition

    boundary: dict[str, Condition] = {}
    for name, *words in parts:
        with error_context(f"--boundary {name}"):
            if name in boundary or not words:
                raise InputError("each part needs a name of its own, and then its kind")
            table: dict[str, Any] = shared.assignments(words[1:])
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
    unknowns = text.figure(report.unknowns, ",")
    rows = [
        ("grid", f"{nodes} nodes on {span}, h = {solution.h:.4g}"),
        ("method", f"{report.method} {text.settings(report.params)}, {unknowns} unknowns"),
        ("solver", f"{report.how}{steps}, residual {text.figure(report.residual, '.1e')}"),
        ("u", f"from {values.min():.6g} to {values.max():.6g}"),
        ("integral", f"{solution.integral:.6g}"),
    ]
    if solution._flux_evaluator:
        rows.append(("energy", f"{solution.energy:.6g}"))
        rows += [("flux", f"{flux:.6g} through {name}") for name, flux in solution.fluxes.items()]
        for name, constants in solution.floating.items():
            rows.append(("floating", f"{', '.join(f'{u:.6g}' for u in constants)} on {name}"))
    if estimate := solution.estimate:
        errors = asdict(estimate)
        order = text.figure(errors.pop("order"), ".2f")
        listed = "  ".join(f"{k} {error:.1e}" for k, error in errors.items() if error is not None)
        rows.append(("estimate", f"relative error {listed}, observed order {order}"))
    return text.columns(rows)
