"""Linear solvers, each a plugin with `prepare(system, *, options...)`.

`prepare` does the work that depends on the matrix alone, and the function it returns solves for
one right-hand side. The built-in ones are the modules here that define it.
"""

from phifd.solvers._support.result import Result, Solve
from phifd.solvers._support.solver import DEFAULT, SOLVERS, Solver, load_solver

__all__ = ["DEFAULT", "SOLVERS", "Result", "Solve", "Solver", "load_solver"]
