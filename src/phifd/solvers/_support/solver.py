"""A solver's file: what it declares, calling it, and checking what it returns."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from phifd._util.arrays import Floats
from phifd.errors import InputError, RunError, error_context, unknown, warn
from phifd.plugins import Declarations, Plugin, Registry, each
from phifd.plugins.parameters import Source, Value
from phifd.schemes import System
from phifd.solvers._support.result import Result, Solve
from phifd.solvers._support.stopping import EPSILON, HIGHEST_FLOOR, rounding_floor
from phifd.solvers._support.traits import contrast, high_contrast

SOLVERS = Registry("solver", ("prepare",), "phifd.solvers")
DEFAULT = "auto"
TIGHT = 1e-11  # the `rtol` for a run whose error is to be measured

# The kinds of system, as a refusal describes them. `System.kinds` says which ones a system is.
KINDS = {
    "matrix": "systems that one process holds",
    "grid": "finite differences",
    "periodic": "periodic boxes",
    "distributed": "systems that are spread over ranks",
}
_SLACK = 10  # on a solver's tolerance, since it may take the residual in another norm
_USELESS = 1e-3  # a residual that no solver leaves unless it was asked to
_HIDDEN = 1e-5  # warn if contrast × residual is above this; the error may be 100 times as large


@dataclass(frozen=True, eq=False)
class Solver(Plugin):
    """A solver plugin, with the declarations that docs/benchmark/add-a-solver.md explains."""

    accepts: tuple[str, ...]
    needs_matrix: bool
    reusable: bool
    factorises: bool
    chooses: bool

    @property
    def title(self) -> str:
        return f"solver {self.name}"

    @property
    def distributed(self) -> bool:
        return "distributed" in self.accepts

    @property
    def tight(self) -> dict[str, Value]:
        """The options with which it adds least to a measured error."""
        return {"rtol": TIGHT} if "rtol" in self.parameters else {}

    def takes(self, system: System) -> bool:
        return not system.kinds.isdisjoint(self.accepts)

    def resolve(self, given: Mapping[str, object]) -> dict[str, Value]:
        options = super().resolve(given)
        rtol = options.get("rtol")
        if isinstance(rtol, float) and not 0 < rtol < 1:
            raise InputError(f"{self.title}: rtol must lie between 0 and 1, got {rtol:g}")
        return options

    def prepare(self, system: System, /, **options: Value) -> Solve:
        """Do the set-up for `system`, and return the function that solves for a right-hand side."""
        if not self.takes(system):
            kinds = " and ".join(KINDS[kind] for kind in self.accepts)
            raise InputError(f"{self.title} is for {kinds} only")
        solve = self.load()(system, **options)
        if not callable(solve):
            raise RunError(f"{self.title}: prepare must return a function of the right-hand side")

        def result(rhs: Floats) -> Result:
            protected = rhs.view()  # the residual is checked against it
            protected.flags.writeable = False
            given = solve(protected)
            return given if isinstance(given, Result) else Result(given, self.label)

        return result

    def checked(
        self, result: Result, system: System, rhs: Floats, options: Mapping[str, Value]
    ) -> Result:
        """`result` with its true residual, which must be as small as the solver has promised."""
        x = np.asarray(result.x)
        if x.shape != rhs.shape or x.dtype.kind not in "fiu":
            got = f"{x.dtype} of shape {x.shape}"
            raise RunError(f"{self.title} gave {got}, not {system.size} real numbers")
        x = x.astype(float, copy=False)
        with np.errstate(all="ignore"):
            residual = system.residual(x, rhs)
        if not np.isfinite(residual):
            raise RunError("the solution holds NaN or infinity")
        rtol = options.get("rtol")
        asked = rtol if isinstance(rtol, float) else 0.0
        promised = max(_SLACK * (result.tolerance or asked), HIGHEST_FLOOR)
        # Rounding x leaves a residual in proportion to the contrast.
        if result.verified and residual > promised:
            promised = max(promised, _SLACK * rounding_floor(system, x, rhs))
        if residual > promised:
            if residual <= min(_SLACK * rounding_floor(system, x, rhs), _SLACK * _USELESS):
                warn(
                    f"rounding leaves a residual of {residual:.0e}, so the solution has few digits"
                )
            elif residual <= _USELESS:
                warn(
                    f"{self.title} left a residual of {residual:.0e}, which may show in the result"
                )
            else:
                raise RunError(f"{self.title} did not converge: the residual is {residual:.1e}")
        ratio = contrast(system)
        hidden = ratio * max(residual, EPSILON) > _HIDDEN
        if hidden and high_contrast(system) and not result.verified and rhs.any():
            warn(
                f"a varies by a factor of {ratio:.0e}, so the residual of {residual:.0e} may hide "
                "a large error; lower rtol or that factor"
            )
        return replace(result, x=x, residual=residual)


def load_solver(reference: str) -> Solver:
    """The solver with this name or path. Neither it nor its packages are imported yet."""
    entry = SOLVERS.find(reference)
    with error_context(entry.path):
        declared = Declarations(Source.read(entry.path))
        return Solver(
            **declared.common(entry, "prepare"),
            accepts=declared("ACCEPTS", ("matrix",), _kinds),
            needs_matrix=declared.scalar("NEEDS_MATRIX", True, bool),
            reusable=declared.scalar("REUSABLE", True, bool),
            factorises=declared.scalar("FACTORISES", False, bool),
            chooses=declared.scalar("CHOOSES", False, bool),
        )


def _kinds(value: object) -> tuple[str, ...]:
    names = each(value, str)
    for name in names:
        if name not in KINDS:
            raise unknown("kind of system", name, KINDS)
    return names
