"""What every solver gives back."""

from collections.abc import Callable
from dataclasses import dataclass, field

from phifd._util.arrays import Floats


@dataclass(frozen=True)
class Result:
    """The solution x of one linear system, and how the solver got there."""

    x: Floats
    how: str  # what the solver did, in a few words
    iterations: int | None = None
    history: list[tuple[int, float]] = field(default_factory=list)  # (iteration, residual)
    bytes_moved: int | None = None  # the least memory traffic, where the solver has a model of it
    tolerance: float | None = None  # the residual at which it meant to stop, if that is not `rtol`
    residual: float | None = None  # the true one, which `Solver.checked` fills in
    verified: bool = False  # whether its error is known to be small, whatever the residual
    flux_error: float | None = None  # a rough bound on the fluxes' error, relative to Σ|flux|


Solve = Callable[[Floats], Result]
