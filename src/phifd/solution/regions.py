"""The reader of `phifd.solve`, completed by the shapes of materials."""

from phifd._util.arrays import Box
from phifd.shapes import Placement, read_shape
from phifd.shapes.functions import as_function
from phifd.shapes.shape import Function
from phifd.solution.data import Reader, is_formula


class RegionReader(Reader):
    """A `Reader` that also reads where a material is."""

    @property
    def box(self) -> Box:
        return self.shape.box

    def region(self, given: object) -> Function:
        """A level set or a condition for any shape."""
        if is_formula(given):
            return as_function("where", given, self.dim)
        return read_shape(given, Placement(self.box)).level_set(self.grid)
