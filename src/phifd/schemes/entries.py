"""A sparse matrix from batches of its entries."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from phifd._util.arrays import Floats, Ints


def summed(
    batches: Sequence[tuple[Ints, Ints, Floats]], shape: tuple[int, ...]
) -> sparse.csr_array:
    """The sum of the entries (rows, columns, values), with indices of 32 bits if those suffice."""
    rows, columns, values = zip(*batches, strict=True)
    data = np.concatenate(values, axis=None, dtype=float)
    index = sparse.get_index_dtype(maxval=max(*shape, len(data)))
    places = [np.concatenate(each, axis=None, dtype=index) for each in (rows, columns)]
    return sparse.csr_array((data, places), shape)
