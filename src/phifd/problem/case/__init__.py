"""Case files: a problem, and where it is known its exact solution.

`case` has the type, and `reading` and `tables` make it from a file.
"""

from phifd.problem.case.case import GRADIENT_LINF, NORMS, Case
from phifd.problem.case.reading import FORMAT, Geometry, catalogue, load_case, read_box

__all__ = [
    "FORMAT",
    "GRADIENT_LINF",
    "NORMS",
    "Case",
    "Geometry",
    "catalogue",
    "load_case",
    "read_box",
]
