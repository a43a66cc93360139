"""What is to be solved: the equation, its boundary conditions, and the files that state them."""

from phifd import _aliases
from phifd.problem.problem import Problem

__all__ = ["Problem"]
__getattr__ = _aliases.moved_to("phifd.geometry")
