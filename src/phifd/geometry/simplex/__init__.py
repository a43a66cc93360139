"""Triangles and tetrahedra in NumPy alone: triangulation, clipping and Lagrange elements."""
