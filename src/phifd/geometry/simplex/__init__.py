"""Triangles and tetrahedra: triangulation, clipping, point location and Lagrange elements."""
