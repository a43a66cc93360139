"""Linear solvers, each a module with `prepare(system, *, options...) -> Solve`.

`prepare` does the work that depends on the matrix alone, and the function it returns solves for
one right-hand side. A solver that misses its own stopping rule raises `RunError`.
"""

import importlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

from phifd.errors import InputError, UnavailableError, located, unknown
from phifd.parameters import Parameter, Source, Value, resolve
from phifd.schemes import System
from phifd.schemes.method import missing
from phifd.solvers.result import Result, Solve

__all__ = ["NAMES", "TIGHT", "Result", "Solve", "Solver", "load_solver"]

NAMES = ("auto", "direct", "bicgstab", "two_grid", "multigrid", "pyamg", "hypre")
TIGHT = 1e-11  # the `rtol` at which a solver adds nothing to a measured error


@dataclass(frozen=True, eq=False)
class Solver:
    name: str
    summary: str
    options: dict[str, Parameter]
    requires: tuple[str, ...]
    needs_matrix: bool  # if so, building the SciPy matrix is timed as assembly
    distributed: bool  # whether it takes a system that is spread over ranks

    def resolve(self, given: Mapping[str, object]) -> dict[str, Value]:
        with located(f"solver {self.name}"):
            options = resolve(self.options, given)
            if isinstance(rtol := options.get("rtol"), float) and not 0 < rtol < 1:
                raise InputError(f"rtol must lie between 0 and 1, got {rtol:g}")
            return options

    def load(self) -> Callable[..., Solve]:
        if reason := missing(self.requires):
            raise UnavailableError(f"solver {self.name} {reason}")
        return importlib.import_module(f"{__name__}.{self.name}").prepare

    def prepare(self, system: System, **options: Value) -> Solve:
        return self.load()(system, **options)


def load_solver(name: str) -> Solver:
    """The solver with this name. Neither it nor its packages are imported yet."""
    if name not in NAMES:
        raise unknown("solver", name, NAMES)
    stem = Path(__file__).with_name(name)
    source = Source.read(stem / "__init__.py" if stem.is_dir() else stem.with_suffix(".py"))
    return Solver(
        name,
        source.summary,
        source.parameters("prepare"),
        source.constant("REQUIRES", ()),
        source.constant("NEEDS_MATRIX", True),
        source.constant("DISTRIBUTED", False),
    )
