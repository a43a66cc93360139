"""Those of Snakemake's options that it does not pass on to a Snakefile, read a second time."""

import argparse
from collections.abc import Sequence
from pathlib import Path

from phifd.errors import unknown


def read_options(arguments: Sequence[str]) -> argparse.Namespace:
    """`workflow_profile` and `delete_all_output`, which may be abbreviated, as for Snakemake."""
    parser = argparse.ArgumentParser(add_help=False, prog="snakemake")
    parser.add_argument("--workflow-profile")
    parser.add_argument("--delete-all-output", action="store_true")
    return parser.parse_known_args(arguments)[0]


def check_profile(name: str, folder: Path, snakefile: Path) -> None:
    """Refuse a profile that Snakemake, started in `folder`, does not find.

    It would go on without one, and so run on a login node what was meant for the cluster.
    """
    named = [folder / "profiles", snakefile.parent / "profiles"]
    if name == "none" or (name and any((place / name).exists() for place in (folder, *named))):
        return
    known = {path.name for place in named for path in place.glob("*/")}
    raise unknown("workflow profile", name, known)
