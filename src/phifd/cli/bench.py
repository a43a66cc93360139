"""Run the workflow in this folder; all arguments go to Snakemake.

For example: phifd bench --cores 2 --config suite=quick
"""

import argparse
import os
import sys

from phifd import files

# With none of these, the workflow takes every core of this machine.
_PLACEMENT = (
    "-c",
    "--cores",
    "-j",
    "--jobs",
    "-e",
    "--executor",
    "--profile",
    "--workflow-profile",
)


def arguments(parser: argparse.ArgumentParser) -> None:
    """They are Snakemake's, and arrive unparsed as `rest`."""


def main(args: argparse.Namespace) -> int:
    snakefile = files.BUILT_IN / "workflow" / "Snakefile"
    placed = any(argument.startswith(_PLACEMENT) for argument in args.rest)
    defaults = [*([] if placed else ["--cores", "all"]), "--snakefile", str(snakefile)]
    os.execv(sys.executable, [sys.executable, "-P", "-m", "snakemake", *defaults, *args.rest])
