"""The kinds of study. Other code reads what a kind declares here, and never tests its name.

To add a kind, give it an entry in `KINDS`, a function of the same name that draws it (in
report/studies/, listed in that folder's __init__.py), and a row in docs/benchmark/suites.md.
"""

from dataclasses import dataclass
from enum import StrEnum, auto


class Along(StrEnum):
    """What changes from one point of a curve to the next."""

    GRID = auto()
    LIST = auto()  # the value of the series' first list, on one grid
    SHIFT = auto()
    MEMBER = auto()  # of a family of cases
    EFFORT = auto()  # how far a solver is taken, which the series' first list sets


class Analysis(StrEnum):
    """What is worked out from a study's curves, for the tables, the findings and the gate."""

    ORDERS = auto()  # fitted orders, and which method has the smallest error
    SHIFTED_ORDERS = auto()  # orders fitted over all shifts of the grids at once
    GROWTH = auto()  # of the condition numbers, as the grid is refined
    CUTS = auto()  # how the condition numbers depend on where the boundary cuts the grid
    WORK_PRECISION = auto()  # the time to an error, each method with its fastest solver
    OVERVIEW = auto()  # the same, over many cases
    SOLVER_COSTS = auto()  # the time to an error or a residual, on one system
    ROBUSTNESS = auto()  # quantiles of the error, failures, and large errors with no warning
    STABILITY = auto()  # whether all eigenvalues have a positive real part


@dataclass(frozen=True)
class Kind:
    """What a kind of study measures, and how its curves are formed and analysed."""

    name: str
    analysis: Analysis | None = None
    along: Along = Along.GRID
    requests: tuple[str, ...] = ()  # the switches of `Run` that it turns on
    compares_solvers: bool = False  # a curve stands for a solver, and not for a method
    figure_per_case: bool = True  # or else one figure, with a panel for each case
    sampled: bool = False  # its seeds and shifts are a sample, over which the methods are ranked
    sweeps_case: bool = False  # it runs along a list of `define`, whatever other lists there are
    solves: bool = True
    dimension: int | None = None  # the only one in which it can be drawn

    @property
    def timed(self) -> bool:
        return "timed" in self.requests

    @property
    def is_work_precision(self) -> bool:
        return self.analysis in (Analysis.WORK_PRECISION, Analysis.OVERVIEW)


_ALL = (
    Kind("grid", solves=False, dimension=2),
    Kind("convergence", Analysis.ORDERS),
    Kind("conditioning", Analysis.GROWTH, requests=("cond",)),
    Kind("sweep", along=Along.LIST, requests=("cond",)),
    Kind("contrast", along=Along.LIST, requests=("cond",), sweeps_case=True),
    Kind("cut", Analysis.CUTS, Along.LIST, requests=("cond", "krylov"), sweeps_case=True),
    Kind("shifts", Analysis.CUTS, Along.SHIFT, requests=("cond", "krylov"), sampled=True),
    Kind("shifted_orders", Analysis.SHIFTED_ORDERS, sampled=True),
    Kind("wavenumber", along=Along.LIST, sampled=True),
    Kind("robustness", Analysis.ROBUSTNESS, Along.MEMBER),
    Kind("spectrum", Analysis.STABILITY, Along.SHIFT, requests=("spectrum",)),
    Kind("regions", requests=("regions",)),
    Kind("maps", requests=("error_map",)),
    Kind("timing", Analysis.WORK_PRECISION, requests=("timed",)),
    Kind("costs", Analysis.WORK_PRECISION, requests=("timed",)),
    Kind("overview", Analysis.OVERVIEW, requests=("timed",), figure_per_case=False),
    Kind(
        "solvers",
        Analysis.SOLVER_COSTS,
        Along.EFFORT,
        requests=("timed",),
        compares_solvers=True,
        figure_per_case=False,
    ),
    Kind("residuals", requests=("timed",), compares_solvers=True, figure_per_case=False),
    Kind("scaling", requests=("timed",), compares_solvers=True),
)
KINDS = {kind.name: kind for kind in _ALL}
