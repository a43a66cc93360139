"""Run the workflow in this folder; all arguments go to Snakemake.

For example: phifd bench --cores 2 --config suite=quick
"""

import argparse
import os
import sys
from pathlib import Path

from phifd._util import files
from phifd.bench.workflow.options import check_profile
from phifd.errors import InputError

_WORKFLOW = files.BUILT_IN / "workflow"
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
    """Add none: all arguments are Snakemake's, and reach `main` unparsed, as `args.rest`."""


def main(args: argparse.Namespace) -> int:
    if sys.platform == "win32":
        raise InputError("the workflow needs a POSIX shell; use WSL, or `phifd compare` instead")
    placed = any(argument.startswith(_PLACEMENT) for argument in args.rest)
    parser = argparse.ArgumentParser(add_help=False, allow_abbrev=False, prog="phifd bench")
    parser.add_argument("--workflow-profile", default="default")
    known, rest = parser.parse_known_args(args.rest)
    profile, snakefile = _profile(known.workflow_profile), _WORKFLOW / "Snakefile"
    check_profile(profile, Path.cwd(), snakefile)
    cores = [] if placed else ["--cores", "all"]
    ours = ["--workflow-profile", profile, *cores, "--snakefile", str(snakefile)]
    os.execv(sys.executable, [sys.executable, "-P", "-m", "snakemake", *ours, *rest])


def _profile(name: str) -> str:
    """The folder of a named profile. Snakemake would take any folder that has the same name."""
    if Path(name).name == name:
        for folder in (Path(name), Path("profiles", name), _WORKFLOW / "profiles" / name):
            if any(folder.glob("profile*.yaml")) or any(folder.glob("config*.yaml")):
                return str(folder)
    return name
