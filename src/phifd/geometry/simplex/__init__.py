"""Triangles and tetrahedra in NumPy alone, for finite elements from any library."""

from phifd.geometry.simplex.kuhn import grid_simplices
from phifd.geometry.simplex.simplices import Simplices

__all__ = ["Simplices", "grid_simplices"]
