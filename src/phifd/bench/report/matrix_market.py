"""A run's linear system, in the format that other solvers and languages read."""

from pathlib import Path

from phifd import __version__
from phifd._util import files, text
from phifd.bench.measure.run import Setup
from phifd.errors import InputError, UnavailableError
from phifd.geometry import Domain


def write_system(setup: Setup, matrix: Path | None, rhs: Path | None) -> None:
    """Write either file with all its digits. The right-hand side is a matrix of one column."""
    from scipy.io import mmwrite

    run, problem = setup.run, setup.case.problem()
    if matrix and rhs and matrix.resolve() == rhs.resolve():
        raise InputError("the matrix and the right-hand side need a file each")
    if run.ranks > 1:
        raise InputError("a system is written by one process; start this run without MPI")
    if "reaction" in problem.needs:
        raise InputError(f"{setup.case.name} is not linear, so it has no one matrix")
    if setup.obstacle:
        raise UnavailableError(setup.obstacle)
    system = setup.method.discretise(problem, Domain(problem.phi, setup.grid()), **run.params)
    settings = text.settings({"n": run.n, **run.params, **run.define}, exact=True)
    comment = f" phifd {__version__}: {setup.case.name}, {setup.method.name}, {settings}"
    for path, array in ((matrix, system.matrix), (rhs, system.rhs[:, None])):
        if path:
            with files.atomic(path) as scratch, scratch.open("wb") as file:
                mmwrite(file, array, comment, symmetry="general")
