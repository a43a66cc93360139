"""Finite differences: grid lines through the boundary, and the stencils to put on them."""

from phifd.schemes.fd.differences import difference, minus_second_derivative
from phifd.schemes.fd.ghosts import Ghosts
from phifd.schemes.fd.immersed.scheme import ImmersedScheme
from phifd.schemes.fd.lines import Lines, cut_edges, groups
from phifd.schemes.fd.operator import Interior
from phifd.schemes.fd.scheme import Scheme, Stencil, unit
from phifd.schemes.fd.system import GridSystem

__all__ = [
    "Ghosts",
    "GridSystem",
    "ImmersedScheme",
    "Interior",
    "Lines",
    "Scheme",
    "Stencil",
    "cut_edges",
    "difference",
    "groups",
    "minus_second_derivative",
    "unit",
]
