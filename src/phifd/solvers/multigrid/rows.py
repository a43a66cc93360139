"""The compiled loops over the sparse rows near the boundary. They allocate nothing."""

from typing import NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray

from phifd.arrays import Bools, Floats

Indices = NDArray[np.unsignedinteger]
Strides = tuple[int, ...]

# Rows are too short to vectorise, so sums may not be reordered.
kernel = njit(cache=True, nogil=True, _nrt=False, error_model="numpy", fastmath={"contract"})
leaf = njit(forceinline=True, _nrt=False, error_model="numpy", fastmath={"contract"})
at = np.uintp  # an index that cannot count from the end


class Rows(NamedTuple):
    """Compressed rows: row i has the entries from `first[i]` to `first[i + 1]`."""

    first: Indices
    columns: Indices
    values: Floats

    @classmethod
    def empty(cls, count: int, room: int, index: np.dtype) -> "Rows":
        return cls(np.zeros(count + 1, index), np.empty(room + 1, index), np.empty(room + 1))

    @property
    def nbytes(self) -> int:
        return self.first.nbytes + int(self.first[-1]) * (self.columns.itemsize + 8)


@kernel
def assemble(
    unknowns: Indices,
    grid_nodes: Indices,
    extra: Rows,
    place_of: Indices,
    inside: Bools,
    grid_strides: Strides,
    strides: Strides,
    half: int,
    rows: Rows,
) -> None:
    """The rows of `unknowns`, Laplacian plus `extra`, with the diagonal first and with places in
    the level's arrays as columns."""
    first, columns, values = rows
    end = 0
    for i, unknown in enumerate(unknowns):
        start, place, node = end, np.intp(place_of[unknown]), np.intp(grid_nodes[i])
        columns[start], values[start] = place, 0.0
        end += 1
        if inside[node]:
            values[start] = 2 * len(strides)
            right = place + half if place < half else place - half + 1
            for axis in range(len(strides)):
                for sign in (-1, 1):
                    columns[at(end)], values[at(end)] = right + (sign * strides[axis] >> 1), -1.0
                    end += inside[at(node + sign * grid_strides[axis])]
        for entry in range(extra.first[unknown], extra.first[unknown + 1]):
            column, slot = place_of[extra.columns[entry]], start
            columns[at(end)], values[at(end)] = column, 0.0
            while columns[at(slot)] != column:
                slot += 1
            values[at(slot)] += extra.values[entry]
            end += slot == end
        first[i + 1] = end


@kernel
def room_for_fill(rows: Rows, row_at: Indices, leading: int) -> int:
    """A bound on the entries of either factor of `factorise`."""
    room = np.intp(rows.first[-1])
    for entry in range(rows.first[-1]):
        row = np.intp(row_at[rows.columns[entry]])
        if 0 < row <= leading:
            room += np.intp(rows.first[row] - rows.first[row - 1])
    return room


@kernel
def factorise(
    rows: Rows,
    row_at: Indices,
    leading: int,
    lower: Rows,
    upper: Rows,
    inverse_pivots: Floats,
    work: Floats,
    seen: Indices,
) -> float:
    """Incomplete LDU of a block, with fill only from eliminating its `leading` unknowns.

    `row_at[place]` is 1 + the row there, or 0 beyond the block. Gives the smallest pivot, as a
    share of its row's largest entry.
    """
    weakest, low, up = 1.0, 0, 0
    for i in range(len(inverse_pivots)):
        start, largest = low, 0.0
        seen[i], work[i] = i + 1, 0.0
        # The pattern is that of row i and of the leading rows that it reaches.
        for entry in range(rows.first[i], rows.first[i + 1]):
            largest = max(largest, abs(rows.values[entry]))
            j = np.intp(row_at[rows.columns[entry]]) - 1
            if j < 0:
                continue
            low, up = _enter(i, j, seen, work, lower, start, low, upper, up)
            work[at(j)] += rows.values[entry]
            if j < min(i, leading):
                for reached in range(rows.first[j], rows.first[j + 1]):
                    k = np.intp(row_at[rows.columns[reached]]) - 1
                    if k >= 0:
                        low, up = _enter(i, k, seen, work, lower, start, low, upper, up)
        # What lands beyond the pattern is never read, and so is dropped.
        for entry in range(start, low):
            j = lower.columns[at(entry)]
            factor = work[j]
            lower.values[at(entry)] = factor * inverse_pivots[j]
            for other in range(upper.first[j], upper.first[j + 1]):
                work[upper.columns[other]] -= factor * upper.values[other]
        if not abs(work[i]) > 0:
            return 0.0
        weakest, inverse_pivots[i] = min(weakest, abs(work[i]) / largest), 1 / work[i]
        for entry in range(upper.first[i], up):
            upper.values[at(entry)] = work[upper.columns[at(entry)]] * inverse_pivots[i]
        lower.first[i + 1], upper.first[i + 1] = low, up
    return weakest


@leaf
def _enter(
    i: int,
    j: int,
    seen: Indices,
    work: Floats,
    lower: Rows,
    start: int,
    low: int,
    upper: Rows,
    up: int,
) -> tuple[int, int]:
    """Add column j to the pattern of row i, keeping the lower part sorted. Gives the new ends."""
    if seen[at(j)] == i + 1:
        return low, up
    seen[at(j)], work[at(j)] = i + 1, 0.0
    if j > i:
        upper.columns[at(up)] = j
        return low, up + 1
    slot = low
    while slot > start and lower.columns[at(slot - 1)] > j:
        lower.columns[at(slot)] = lower.columns[at(slot - 1)]
        slot -= 1
    lower.columns[at(slot)] = j
    return low + 1, up


@kernel
def residual(rows: Rows, places: Indices, u: Floats, f: Floats, out: Floats) -> None:
    for i, place in enumerate(places):
        out[i] = f[place] - _dot(rows, i, u)


@kernel
def substitute(lower: Rows, upper: Rows, inverse_pivots: Floats, x: Floats) -> None:
    """Solve with the factors, in place."""
    for i in range(len(x)):
        x[i] -= _dot(lower, i, x)
    for i in range(len(x) - 1, -1, -1):
        x[at(i)] = x[at(i)] * inverse_pivots[at(i)] - _dot(upper, i, x)


@kernel
def add(u: Floats, places: Indices, values: Floats, chosen: Bools) -> None:
    for i, place in enumerate(places):
        if chosen[i]:
            u[place] += values[i]


@leaf
def _dot(rows: Rows, i: int, x: Floats) -> float:
    total = 0.0
    for entry in range(rows.first[at(i)], rows.first[at(i + 1)]):
        total += rows.values[entry] * x[rows.columns[entry]]
    return total
