"""f and g in any of the forms that a user may give."""

import numbers

import numpy as np

from phifd.arrays import Bools
from phifd.errors import InputError, located
from phifd.problem import Field, Grid
from phifd.shapes.functions import as_function
from phifd.shapes.npy import read_npy
from phifd.shapes.reading import as_path
from phifd.shapes.samples import MARGIN, as_array, interpolant
from phifd.shapes.shape import by
from phifd.solution.extension import extended


def as_field(name: str, source: object, grid: Grid, inside: Bools) -> Field:
    """A number, expression, function, nodal array or .npy file as a field.

    An array may be NaN outside the domain, so that one solution can be the data of the next.
    """
    path = as_path(source)
    if path is None and (callable(source) or isinstance(source, str | numbers.Real)):
        return Field(name, as_function(name, source, grid.dim))
    with located(name):
        if path and path.suffix.lower() != ".npy":
            raise InputError(f"{path}: nodal values must come in an .npy file")
        values = as_array(read_npy(path) if path else source).astype(float)
        if values.ndim == 0:
            values = np.full(grid.shape, values)
        if values.shape != grid.shape:
            raise InputError(
                f"the array is {by(values.shape)}, but the grid has {by(grid.shape)} nodes, "
                "indexed [x, y, z]"
            )
        if not (finite := np.isfinite(values)).all():
            if (bad := np.argwhere(inside & ~finite)).size:
                raise InputError(f"the array holds NaN or infinity inside, at {bad[0].tolist()}")
            values = np.nan_to_num(extended(np.where(finite, values, np.nan), MARGIN))
    return Field(name, interpolant(values, np.array(grid.box)[:, 0], grid.h))
