"""The arguments that `solve` and `effective` share: the shape, its materials and the method."""

import argparse
import re
from dataclasses import MISSING, fields
from typing import Any

from phifd._util import files
from phifd.cli import shared
from phifd.errors import InputError, error_context

_AS_GIVEN = ("n", "method", "solver", "spacing", "origin", "channel", "phase", "threshold")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The input, and the options that `keywords` reads."""
    add = parser.add_argument
    add(
        "input",
        nargs="+",
        help="a case; an expression for φ, or a condition; an array (.npy .npz); an image (.png "
        ".tif .jpg .bmp), or a folder or list of slices; polygons (.txt .csv); or a surface (.stl "
        ".obj .ply .off)",
    )
    add("-a", "--a", help="a number, an expression, a .npy file, or by phase as in 1:10,2:0.5")
    named: dict[str, Any] = {"action": "append", "nargs": "+", "metavar": ("NAME", "KEY=VALUE")}
    add(
        "--material",
        help="a shape with its own a, c or f, such as: core 'where=x^2 + y^2 < 0.25' a=50; may be "
        "repeated, and a point belongs to the first material that contains it",
        **named,
    )
    add(
        "--interface",
        help="a resistance, jump or flux_jump, such as: skin between=core,rest resistance=0.1",
        **named,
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
    add("--method", help="a name or a .py file; default: phi_fd2, or else cut_cell")
    add("--threads", type=int, metavar="T", help="default: OMP_NUM_THREADS, or every core")
    shared.add_settings(parser)
    # Without this, argparse takes -1e-3 and -sin(x) for options.
    parser._negative_number_matcher = re.compile("-[^-]")


def keywords(args: argparse.Namespace) -> dict[str, Any]:
    """The arguments of `add_arguments`, as keywords of `phifd.prepare`."""
    from phifd.problem.materials import Interface, Material

    if args.box and len(args.box) % 2:
        raise InputError("--box takes a low and a high end for each axis, such as 0 1 0 2")
    return {key: getattr(args, key) for key in (*_AS_GIVEN, "voxels", "flip", "threads")} | {
        "phi": args.input[0] if len(args.input) == 1 else args.input,
        "box": args.box and list(zip(args.box[::2], args.box[1::2], strict=True)),
        "a": by_phase(args.a),
        "materials": args.material and _by_name("--material", Material, args.material),
        "interfaces": args.interface and _by_name("--interface", Interface, args.interface),
        "params": shared.assignments(args.set),
        "options": shared.solver_options(args),
    }


def by_phase(given: str | None) -> object:
    """A text such as 1:10,2:0.5 as a dict by phase, and any other text unchanged."""
    entry = r"\s*([-#.\w]+)\s*:\s*([-+.\d][^,]*)"  # no expression has a colon
    if given and re.fullmatch(f"{entry}(,{entry})*", given):
        return shared.last_values(re.findall(entry, given), "phase")
    return given


def _by_name(option: str, kind: type, entries: list[list[str]]) -> dict[str, object]:
    """Materials or interfaces, from the words NAME KEY=VALUE… of each use of `option`."""
    defaults = {key.name: key.default for key in fields(kind) if not key.kw_only}
    required = [key for key, default in defaults.items() if default is MISSING]
    named: dict[str, object] = {}
    for name, *words in entries:
        with error_context(f"{option} {name}"):
            if name in named or "=" in name:
                raise InputError("each needs a name of its own, before its keys")
            texts = files.table(shared.assignments(words), defaults, required)
            table = {key: by_phase(text) for key, text in texts.items()}
            if "between" in texts:
                table["between"] = [side.strip() for side in texts["between"].split(",")]
            named[name] = kind(**table)
    return named
