"""Find the effective conductivity of a composite or a porous sample.

For each axis, two opposite faces of the box are held at 1 and 0 and the others are insulated, or
with --periodic the box repeats. For one conducting phase the porosity and the tortuosity factor,
porosity·a/(effective a), are printed too.
"""

import argparse

from phifd._util import text
from phifd.cli import sample, shared


def arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--periodic", action="store_true", help="repeat the box, which gives the full tensor"
    )
    sample.add_arguments(parser)


def main(args: argparse.Namespace) -> int:
    from phifd.solution.effective import homogenised

    with shared.quiet_stdout():
        found = homogenised(periodic=args.periodic, **sample.keywords(args))
    labels = ["effective a", "", ""]
    rows = [
        (label, *map("{:.6g}".format, row))
        for label, row in zip(labels, found.tensor, strict=False)
    ]
    if (tortuosity := found.tortuosity) is not None:
        rows.append(("porosity", f"{found.porosity:.6g}", *[""] * (len(tortuosity) - 1)))
        rows.append(("tortuosity", *map("{:.6g}".format, tortuosity)))
    print(text.columns(rows))
    return 0
