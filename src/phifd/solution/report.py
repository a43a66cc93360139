"""What a solution says about itself: how it was found, and how accurate it is."""

from dataclasses import dataclass

from phifd.plugins.parameters import Value

MAX_ORDER = 8  # of the reconstruction; rounding spoils fits of a higher degree


@dataclass(frozen=True)
class Report:
    """What the method and the solver did. What a method that solves by itself hides is None.

    Attributes
    ----------
    method, params : the method's name, and all its parameters
    solver, how : the solver's name, and the algorithm that it chose
    unknowns : the size of the linear system
    iterations : of an iterative solver, those of refinement included
    residual : the relative residual of the linear system
    """

    method: str
    params: dict[str, Value]
    solver: str | None
    how: str
    unknowns: int | None
    iterations: int | None
    residual: float | None


@dataclass(frozen=True)
class Estimate:
    """Relative errors, estimated by Richardson extrapolation.

    Attributes
    ----------
    l2, linf : of u at the nodes, relative to the variation of u
    order : the order of convergence that `l2` showed, if any
    integral : of ∫u, relative to ∫|u|; None in files of the first release
    flux : of the worst flux among named parts, relative to the largest flux
    energy : of ∫a|∇u|², relative to itself; None in files of format 1
    """

    l2: float
    linf: float
    order: float | None
    integral: float | None = None
    flux: float | None = None
    energy: float | None = None
