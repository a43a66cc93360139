"""The user's own geometry: a formula, a case, an array, images, polygons or a surface, as φ."""

from phifd.shapes.clip_to_box import locate
from phifd.shapes.masks import Selection, Voxels
from phifd.shapes.reading import load_case, read_shape
from phifd.shapes.shape import Placement, Shape

__all__ = ["Placement", "Selection", "Shape", "Voxels", "load_case", "locate", "read_shape"]
