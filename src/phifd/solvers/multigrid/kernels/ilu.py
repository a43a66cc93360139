"""The band's sparse matrix: its assembly, its incomplete LU, and solves with the factors.

No loop here allocates memory. All release the GIL, so the threads' blocks run at once.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from phifd._util.arrays import Bools, Floats, Ints
from phifd._util.jit import Strides, at, kernel, leaf
from phifd.solvers.multigrid import huge_pages
from phifd.solvers.multigrid.kernels import simd

Indices = NDArray[np.unsignedinteger]

_AHEAD = 32  # rows, for which u is prefetched


class Csr(NamedTuple):
    """A matrix in CSR form: row i has the entries from `indptr[i]` to `indptr[i + 1]`."""

    indptr: Indices
    columns: Indices
    values: Floats

    @classmethod
    def empty(cls, count: int, capacity: int, index: np.dtype) -> "Csr":
        """Space for `count` rows with `capacity` entries in all."""
        return cls(
            np.zeros(count + 1, index),
            huge_pages.empty(capacity + 1, index),
            huge_pages.empty(capacity + 1),
        )

    @property
    def nbytes(self) -> int:
        return self.indptr.nbytes + int(self.indptr[-1]) * (self.columns.itemsize + 8)


@kernel
def assemble(
    unknowns: Ints,
    grid_nodes: Ints,
    extra: Csr,
    place_of: Indices,
    inside: Bools,
    grid_strides: Strides,
    strides: Strides,
    half: int,
    diagonal: Floats | None,
    edges: Floats | None,
    unit: float,
    matrix: Csr,
) -> None:
    """Write the rows of `unknowns` into `matrix`: the level's operator plus `extra`/`unit`.

    Each row starts with its diagonal, and the columns are places in the level's arrays.
    """
    indptr, columns, values = matrix
    end = 0
    for i, unknown in enumerate(unknowns):
        start, place, node = end, np.intp(place_of[unknown]), grid_nodes[i]
        columns[start], values[start] = place, 0.0
        end += 1
        if inside[node]:
            values[start] = 2 * len(strides) if diagonal is None else diagonal[at(place)]
            right = place + half if place < half else place - half + 1
            for axis in range(len(strides)):
                for sign in (-1, 1):
                    other = right + (sign * strides[axis] >> 1)
                    weight = 1.0 if edges is None else edges[axis, place if sign > 0 else other]
                    columns[at(end)], values[at(end)] = other, -weight
                    end += inside[at(node + sign * grid_strides[axis])]
        stencil_end = end  # a row of `extra` has no column twice
        for entry in range(extra.indptr[unknown], extra.indptr[unknown + 1]):
            column, slot = place_of[extra.columns[entry]], end
            columns[at(end)], values[at(end)] = column, 0.0
            for earlier in range(start, stencil_end):
                slot = earlier if columns[at(earlier)] == column else slot
            values[at(slot)] += extra.values[entry] / unit
            end += slot == end
        indptr[i + 1] = end


@kernel
def renumber(matrix: Csr, places: Indices, numbers: Indices) -> int:
    """Number the columns from 0, those of the diagonal first, and return how many there are.

    `places` gets the old column of each. `numbers` is scratch, with a 0 for each place.
    """
    count = len(matrix.indptr) - 1
    for i in range(count):
        places[i] = matrix.columns[matrix.indptr[i]]
        numbers[places[i]] = i + 1
    for entry in range(matrix.indptr[-1]):
        place = matrix.columns[entry]
        if not numbers[place]:
            places[at(count)] = place
            count += 1
            numbers[place] = count
        matrix.columns[entry] = numbers[place] - 1
    return count


@kernel
def factorise(
    matrix: Csr,
    negligible: Floats,
    lower: Csr,
    upper: Csr,
    inverse_pivots: Floats,
    work: Floats,
    seen: Indices,
) -> float:
    """Threshold ILU of the square part of `matrix`, as L·D·U with unit triangles L and U.

    An entry (i, j) is dropped unless it exceeds `negligible[i]` or `negligible[j]`. Returns the
    smallest pivot, relative to its row's largest entry; or −1 if the factors need more capacity.
    A row's columns are gathered at the end of the factors, and thinned out in place.

    Source: the row-wise elimination of Saad, ILUT: a dual threshold incomplete LU factorization,
    Numer. Linear Algebra Appl. 1 (1994), here without a limit on the entries of a row.
    """
    count, least_pivot = len(inverse_pivots), 1.0
    for i in range(count):
        low, up = np.intp(lower.indptr[i]), np.intp(upper.indptr[i])
        if max(low, up) + count > len(lower.columns):
            return -1.0
        todo, low_end, up_end, largest = low, low, up, 0.0
        seen[i], work[i] = i + 1, 0.0
        for entry in range(matrix.indptr[i], matrix.indptr[i + 1]):
            j, largest = np.intp(matrix.columns[entry]), max(largest, abs(matrix.values[entry]))
            if j < count:
                low_end, up_end = _insert_column(
                    i, j, seen, work, lower, todo, low_end, upper, up_end
                )
                work[at(j)] += matrix.values[entry]
        while todo < low_end:
            k = lower.columns[at(todo)]
            todo += 1
            if abs(work[k]) > min(negligible[i], negligible[k]):
                lower.columns[at(low)], lower.values[at(low)] = k, work[k] * inverse_pivots[k]
                low += 1
                for entry in range(upper.indptr[k], upper.indptr[k + 1]):
                    j = np.intp(upper.columns[entry])
                    low_end, up_end = _insert_column(
                        i, j, seen, work, lower, todo, low_end, upper, up_end
                    )
                    work[at(j)] -= work[k] * upper.values[entry]
        if not abs(work[i]) > 0:
            return 0.0
        least_pivot, inverse_pivots[i] = min(least_pivot, abs(work[i]) / largest), 1 / work[i]
        for entry in range(up, up_end):
            k = upper.columns[at(entry)]
            upper.columns[at(up)], upper.values[at(up)] = k, work[k] * inverse_pivots[i]
            up += abs(work[k]) > min(negligible[i], negligible[k])
        lower.indptr[i + 1], upper.indptr[i + 1] = low, up
    return least_pivot


@leaf
def _insert_column(
    i: int,
    j: int,
    seen: Indices,
    work: Floats,
    lower: Csr,
    todo: int,
    low_end: int,
    upper: Csr,
    up_end: int,
) -> tuple[int, int]:
    """Add column j to row i if it is new, keeping L's part sorted. Returns both parts' ends."""
    if seen[at(j)] == i + 1:
        return low_end, up_end
    seen[at(j)], work[at(j)] = i + 1, 0.0
    if j > i:
        upper.columns[at(up_end)] = j
        return low_end, up_end + 1
    slot = low_end
    while slot > todo and lower.columns[at(slot - 1)] > j:
        lower.columns[at(slot)] = lower.columns[at(slot - 1)]
        slot -= 1
    lower.columns[at(slot)] = j
    return low_end + 1, up_end


@kernel
def gather(u: Floats, places: Indices, x: Floats) -> None:
    """Set x = u[places]. In a loop of their own, the cache misses overlap."""
    for i in range(len(x)):
        simd.prefetch(u, places[at(min(i + _AHEAD, len(x) - 1))])
        x[i] = u[places[i]]


@kernel
def residual(matrix: Csr, x: Floats, f: Floats, weights: Floats, out: Floats) -> float:
    """Set `out` to W(f − Ax), and return its squared norm."""
    squares = 0.0
    for i in range(len(f)):
        out[i] = weights[i] * (f[i] - _dot(matrix, i, x))
        squares += out[i] ** 2
    return squares


@kernel
def relax(
    matrix: Csr,
    lower: Csr,
    upper: Csr,
    inverse_pivots: Floats,
    x: Floats,
    f: Floats,
    change: Floats,
    u: Floats,
    places: Indices,
    owned: Bools,
) -> None:
    """Find `change` = (LDU)⁻¹(f − Ax), and add its `owned` entries to u at their `places`.

    A substitution waits for each row in turn, so the residual and the update go in its loops.
    """
    for i in range(len(f)):
        change[i] = f[i] - _dot(matrix, i, x) - _dot(lower, i, change)
    for i in range(len(f) - 1, -1, -1):
        simd.prefetch(u, places[at(max(i - _AHEAD, 0))])
        change[at(i)] = change[at(i)] * inverse_pivots[at(i)] - _dot(upper, i, change)
        if owned[at(i)]:
            u[places[at(i)]] += change[at(i)]


@leaf
def _dot(matrix: Csr, i: int, x: Floats) -> float:
    """Row i of `matrix` times x."""
    total = 0.0
    for entry in range(matrix.indptr[at(i)], matrix.indptr[at(i + 1)]):
        total += matrix.values[entry] * x[matrix.columns[entry]]
    return total
