"""The user's own geometry: a formula, a case, an array, an image or a surface, as a level set."""

from phifd.shapes.closing import locate
from phifd.shapes.reading import read_shape
from phifd.shapes.shape import Placement, Shape

__all__ = ["Placement", "Shape", "locate", "read_shape"]
