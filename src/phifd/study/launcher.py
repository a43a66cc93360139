"""The command that starts the ranks of a run."""

import shlex

from phifd.errors import InputError
from phifd.schemes.method import missing

LOCAL = "mpiexec -n {ranks}"
SLURM = "srun --mpi=pmi2 -n {ranks}"


def has_mpi() -> bool:
    return not missing(["mpi4py"])


def command(template: str, ranks: int) -> list[str]:
    """The template's words, split as by a shell. No shell sees them."""
    if "{ranks}" not in template:
        raise InputError(f"expected a command with {{ranks}}, such as {LOCAL!r}, got {template!r}")
    try:
        return shlex.split(template.replace("{ranks}", str(ranks)))
    except ValueError as error:
        raise InputError(f"{str(error).lower()} in {template!r}") from None
