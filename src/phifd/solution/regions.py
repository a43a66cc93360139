"""The reader of `phifd.solve`, completed by the shapes of materials."""

import numpy as np

from phifd._util.arrays import Bools, Box
from phifd.expressions.formula import Formula
from phifd.problem.survey import survey
from phifd.shapes import Placement, Voxels, read_shape
from phifd.shapes.formats.npy import read_npy
from phifd.shapes.functions import as_function
from phifd.shapes.masks import phase_mask
from phifd.shapes.reading import as_path
from phifd.shapes.shape import Function
from phifd.solution.data import FieldReader, is_formula, is_label, places


class RegionReader(FieldReader):
    """A `FieldReader` that also reads where a material is."""

    @property
    def box(self) -> Box:
        return self.shape.box

    def region(self, given: object) -> Function:
        """A level set or a condition for any shape, for a mask, or for phases of the image.

        The edges of polygons that lie on the box are left out, so the region runs through them.
        """
        if self.shape.voxels and all(map(is_label, places(given))):
            return _level_set(self.voxels, phase_mask(self.voxels.labels, places(given)))
        if is_formula(given):
            return self._level_set_or_indicator(as_function("where", given, self.dim))
        path = as_path(given)
        mask = read_npy(path) if path and path.suffix.lower() == ".npy" else given
        shapes = [self.grid.shape, self.shape.voxels and self.voxels.inside.shape]
        if isinstance(mask, np.ndarray) and mask.dtype == bool and mask.shape in shapes:
            voxels = self._masked("where", mask)
            return _level_set(voxels, voxels.labels)
        shape = read_shape(given, Placement(self.box))
        return (shape.walled() if shape.walled else shape).level_set(self.grid)

    def _level_set_or_indicator(self, function: Function) -> Function:
        """A function that is just true or false becomes a level set that jumps."""
        if isinstance(function, Formula):
            return function
        with np.errstate(all="ignore"):
            is_indicator = np.isin(function(*survey((), self.box)), (0, 1)).all()
        return (lambda *point: 0.5 - function(*point)) if is_indicator else function


def _level_set(voxels: Voxels, chosen: Bools) -> Function:
    """The distance to the faces of the chosen voxels, which run on beyond the domain's boundary."""
    return voxels.part(voxels.extended(chosen)).distance
