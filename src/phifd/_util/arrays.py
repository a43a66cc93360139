"""Names for the array types used throughout."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Bools = NDArray[np.bool_]
Box = Sequence[tuple[float, float]]  # the low and the high end of each axis


def freeze(*arrays: np.ndarray) -> None:
    """Make arrays read-only, so that no plugin can change what it is scored on."""
    for array in arrays:
        array.flags.writeable = False
