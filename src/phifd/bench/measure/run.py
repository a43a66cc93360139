"""The description of one run."""

from dataclasses import dataclass, field, fields, replace
from functools import cached_property

import numpy as np

from phifd._util import files
from phifd.errors import InputError
from phifd.geometry import Grid
from phifd.plugins import Plugin, missing
from phifd.plugins.parameters import Value
from phifd.problem.case import Case
from phifd.problem.case.waves import with_waves
from phifd.schemes.method import Method, load_method
from phifd.shapes import load_case
from phifd.solvers import DEFAULT, Solver, load_solver
from phifd.solvers._support.solver import TIGHT

# Stored records are named after these fields, even at their defaults. Never change this list.
_ALWAYS_IN_KEY = (
    *("case", "method", "n", "params", "solver", "options", "define", "shift", "score_n", "cond"),
    *("krylov", "regions", "error_map", "timed", "threads", "ranks", "true_norms", "wavenumber"),
    "seed",
)


@dataclass(frozen=True)
class Run:
    """Everything that decides a record, as plain data. `case` and `method` are names or paths."""

    case: str
    method: str
    n: int
    params: dict[str, Value] = field(default_factory=dict)
    solver: str = DEFAULT
    options: dict[str, Value] = field(default_factory=dict)
    define: dict[str, Value] = field(default_factory=dict)  # replaces entries of the case's table
    shift: int | None = None  # the seed of a shift of the grid by up to h/2 on each axis
    score_n: int | None = None  # take the errors on this grid, after linear interpolation
    cond: bool = False
    krylov: bool = False  # count BiCGStab steps with and without diagonal scaling
    regions: bool = False  # errors near and far from the boundary
    error_map: bool = False
    timed: bool = False  # warm up and repeat
    threads: int = 1
    ranks: int = 1
    true_norms: bool = False  # errors over the domain itself, beside those at its nodes
    wavenumber: float | None = None  # of plane waves that replace the case's solution
    seed: int | None = None  # of those waves
    member: int | None = None  # the seed of the case's table [random]
    spectrum: bool = False  # take the eigenvalues

    @cached_property
    def key(self) -> str:
        """The digest that names its record. A newer field counts only if it is not the default."""
        defaults = type(self)(self.case, self.method, self.n)
        values = {item.name: getattr(self, item.name) for item in fields(self)}
        return files.digest(
            {k: v for k, v in values.items() if k in _ALWAYS_IN_KEY or v != getattr(defaults, k)}
        )

    def load(self, case: Case | None = None) -> "Setup":
        """Read and check the method, the solver and, unless it is given, the case of this run."""
        case = case or load_case(self.case, self.define, self.member)
        return Setup.of(self, case, load_method(self.method), load_solver(self.solver))


@dataclass(frozen=True)
class Setup:
    """A run with every default filled in, and with its case, method and solver loaded."""

    run: Run
    case: Case
    method: Method
    solver: Solver

    @classmethod
    def of(cls, run: Run, case: Case, method: Method, solver: Solver) -> "Setup":
        """Fill in the defaults, and raise `InputError` if the four do not go together."""
        if case.dim not in method.dimensions:
            raise InputError(f"{method.name} does not work in {case.dim}D, as {case.name} needs")
        if run.threads < 1:
            raise InputError(f"threads must be at least 1, got {run.threads}")
        if run.wavenumber:
            case = with_waves(case, run.wavenumber, run.seed or 0)
        case.exact()  # refuses a case that has no exact solution
        run = replace(run, params=method.resolve(run.params), options=solver.resolve(run.options))
        setup = cls(run, case, method, solver)
        finest = setup.grid(max(run.n, run.score_n or 0))
        if run.ranks == 1:
            finest.require_memory()
        elif method.solves_itself:
            raise InputError(f"{method.name} solves by itself, and cannot run on several ranks")
        elif method.cell_centred:
            raise InputError(f"{method.name} is cell-centred, and cannot run on several ranks")
        elif not solver.distributed:
            raise InputError(f"solver {solver.name} cannot run on several ranks; use hypre")
        elif run.cond or run.spectrum or run.krylov or run.regions or run.error_map or run.score_n:
            raise InputError("several ranks measure only errors, time and memory")
        elif run.true_norms:
            raise InputError("several ranks measure errors at the nodes only")
        return setup

    @property
    def plugins(self) -> list[Plugin]:
        """The method, and the solver unless the method solves by itself."""
        return [self.method] if self.method.solves_itself else [self.method, self.solver]

    @cached_property
    def obstacle(self) -> str | None:
        """Why the run has to be skipped, if it has."""
        reasons = [self.method.refusal(self.case.problem()), *(p.unavailable for p in self.plugins)]
        if self.run.ranks > 1 and (needs := missing(["mpi4py", "petsc4py"])):
            reasons.append(f"a run on several ranks {needs}")
        return next(filter(None, reasons), None)

    @property
    def measures_the_method(self) -> bool:
        """Whether to refine away the algebraic error. Not if timed, or given a loose tolerance."""
        rtol, usual = self.run.options.get("rtol"), self.solver.resolve({}).get("rtol")
        loose = isinstance(rtol, float) and rtol != usual and rtol > TIGHT
        return self.solver.reusable and not self.run.timed and not loose

    def on_grid(self, n: int, shift: int | None) -> "Setup":
        return replace(self, run=replace(self.run, n=n, shift=shift))

    def grid(self, n: int | None = None) -> Grid:
        """The run's grid, or one with `n` cells on the longest side, shifted if the run says so."""
        grid = Grid.over(self.case.box, self.run.n if n is None else n)
        if self.method.cell_centred:
            half = grid.h / 2
            grid = _CellCentres(tuple(np.append(x - half, x[-1] + half) for x in grid.axes), grid.h)
        if self.run.shift is None:
            return grid
        shifts = np.random.default_rng(self.run.shift).uniform(-0.5, 0.5, grid.dim) * grid.h
        return replace(grid, axes=tuple(map(np.add, grid.axes, shifts)))


class _CellCentres(Grid):
    """The centres of a box's cells, and of one layer of cells around it."""

    @property
    def n(self) -> int:
        return max(self.shape) - 2
