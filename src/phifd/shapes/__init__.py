"""The user's own geometry: a formula, a case, an array, images, polygons or a surface, as φ."""

from phifd.shapes.clip_to_box import locate
from phifd.shapes.reading import read_shape
from phifd.shapes.selection import Selection
from phifd.shapes.shape import Placement, Shape
from phifd.shapes.voxels import Voxels

__all__ = ["Placement", "Selection", "Shape", "Voxels", "locate", "read_shape"]
