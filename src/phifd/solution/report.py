"""What a solution says about itself: how it was found, and how accurate it is."""

from dataclasses import dataclass

from phifd.driver import Settings, SolvedSystem
from phifd.plugins.parameters import Value
from phifd.schemes import Answer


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

    @classmethod
    def of(cls, answer: Answer, settings: Settings, solver: str) -> "Report":
        """The report on an answer, whose system, if it has one, `solver` has solved."""
        method, params, unknowns = settings.method.name, dict(settings.params), answer.unknowns
        if not isinstance(answer, SolvedSystem):
            return cls(method, params, None, "the method's own solver", unknowns, None, None)
        result = answer.result
        return cls(method, params, solver, result.how, unknowns, result.iterations, result.residual)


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
