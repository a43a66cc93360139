"""Shapes with flat sides: polygons in 2D, and closed surfaces of triangles in 3D."""
