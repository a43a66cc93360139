"""Grids, and how a level set cuts them. Nothing here knows the equation."""

from phifd.geometry.domain import Domain
from phifd.geometry.field import Field, Nodal
from phifd.geometry.grid import Grid

__all__ = ["Domain", "Field", "Grid", "Nodal"]
