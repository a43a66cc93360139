"""What a method's file imports.

The subpackages serve one family each: `fd` finite differences, `fv` finite volumes, and `fe`
finite elements, for which it needs dolfinx.
"""

from phifd._util.arrays import Bools, Floats, Ints
from phifd.errors import InputError, warn
from phifd.geometry import Domain, Field, Grid
from phifd.problem import Problem
from phifd.schemes.answer import Answer
from phifd.schemes.system import MatrixSystem, System

__all__ = [
    "Answer",
    "Bools",
    "Domain",
    "Field",
    "Floats",
    "Grid",
    "InputError",
    "Ints",
    "MatrixSystem",
    "Problem",
    "System",
    "warn",
]
