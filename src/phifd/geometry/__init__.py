"""Grids, and how a level set cuts them. Nothing here knows the equation.

A `Domain` is the nodes of a `Grid` at which a `Field` φ is negative. From there, `roots` finds the
boundary, `simplex` triangulates and clips cells, `cut_cells` measures control volumes, and
`reconstruction` interpolates and integrates between the nodes. `piecewise` finds the jumps, kinks
and thin layers of a function, wherever they lie between the nodes.
"""

from phifd.geometry.domain import Domain
from phifd.geometry.field import Field, Nodal
from phifd.geometry.grid import Grid

__all__ = ["Domain", "Field", "Grid", "Nodal"]
