"""Solving on the user's own shape, and what can be read off the solution.

Start at `api.solve`. It leads through `prepared` and `discretisation` to `phifd.driver`.

A linear solver gives a `Result`, which holds the vector x. The driver makes that an `Answer`, with
u at the nodes. The user gets a `Solution`, which also has u between them.
"""

from phifd.problem.boundary_conditions import Dirichlet, Floating, Neumann, Robin
from phifd.solution.api import prepare, solve
from phifd.solution.prepared import Prepared
from phifd.solution.solution import Solution, load

__all__ = [
    "Dirichlet",
    "Floating",
    "Neumann",
    "Prepared",
    "Robin",
    "Solution",
    "load",
    "prepare",
    "solve",
]
