"""The command that starts the ranks of a run."""

import shlex

from phifd.errors import InputError

LOCAL = "mpiexec -n {ranks}"
SLURM = "srun --mpi=pmi2 -n {ranks}"


def command(template: str, ranks: int) -> list[str]:
    """The template's words, split as by a shell. No shell sees them."""
    if "{ranks}" not in template:
        raise InputError(f"expected a command with {{ranks}}, such as {LOCAL!r}, got {template!r}")
    try:
        return shlex.split(template.replace("{ranks}", str(ranks)))
    except ValueError as error:
        raise InputError(f"{str(error).lower()} in {template!r}") from None
