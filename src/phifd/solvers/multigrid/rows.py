"""The compiled loops over the sparse rows near the boundary. They allocate nothing."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from phifd._util.arrays import Bools, Floats, Ints
from phifd._util.jit import Strides, at, kernel, leaf
from phifd.solvers.multigrid import pages

Indices = NDArray[np.unsignedinteger]


class Rows(NamedTuple):
    """Compressed rows: row i has the entries from `first[i]` to `first[i + 1]`."""

    first: Indices
    columns: Indices
    values: Floats

    @classmethod
    def empty(cls, count: int, room: int, index: np.dtype) -> "Rows":
        return cls(np.zeros(count + 1, index), pages.empty(room + 1, index), pages.empty(room + 1))

    @property
    def nbytes(self) -> int:
        return self.first.nbytes + int(self.first[-1]) * (self.columns.itemsize + 8)


@kernel
def assemble(
    unknowns: Ints,
    grid_nodes: Ints,
    extra: Rows,
    place_of: Indices,
    inside: Bools,
    grid_strides: Strides,
    strides: Strides,
    half: int,
    diagonal: Floats | None,
    edges: Floats | None,
    rows: Rows,
) -> None:
    """The rows of `unknowns`, the level's operator plus `extra`, with the diagonal first and with
    places in the level's arrays as columns."""
    first, columns, values = rows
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
        plain_end = end  # a row of `extra` has no column twice
        for entry in range(extra.first[unknown], extra.first[unknown + 1]):
            column, slot = place_of[extra.columns[entry]], end
            columns[at(end)], values[at(end)] = column, 0.0
            for earlier in range(start, plain_end):
                slot = earlier if columns[at(earlier)] == column else slot
            values[at(slot)] += extra.values[entry]
            end += slot == end
        first[i + 1] = end


@kernel
def renumber(rows: Rows, places: Indices, numbers: Indices) -> int:
    """Number the columns from 0, the diagonal's first. Lists their `places`, and gives how many.

    `numbers` is scratch, with a 0 for each place.
    """
    count = len(rows.first) - 1
    for i in range(count):
        places[i] = rows.columns[rows.first[i]]
        numbers[places[i]] = i + 1
    for entry in range(rows.first[-1]):
        place = rows.columns[entry]
        if not numbers[place]:
            places[at(count)] = place
            count += 1
            numbers[place] = count
        rows.columns[entry] = numbers[place] - 1
    return count


@kernel
def factorise(
    rows: Rows,
    negligible: Floats,
    lower: Rows,
    upper: Rows,
    inverse_pivots: Floats,
    work: Floats,
    seen: Indices,
) -> float:
    """Incomplete LDU of the square part, less entries that are `negligible` to row and column.

    Gives the smallest pivot, as a share of its row's largest entry; or −1 if the factors need more
    room. A row's columns are gathered at the end of the factors, and thinned out in place.
    """
    count, weakest = len(inverse_pivots), 1.0
    for i in range(count):
        low, up = np.intp(lower.first[i]), np.intp(upper.first[i])
        if max(low, up) + count > len(lower.columns):
            return -1.0
        todo, low_end, up_end, largest = low, low, up, 0.0
        seen[i], work[i] = i + 1, 0.0
        for entry in range(rows.first[i], rows.first[i + 1]):
            j, largest = np.intp(rows.columns[entry]), max(largest, abs(rows.values[entry]))
            if j < count:
                low_end, up_end = _enter(i, j, seen, work, lower, todo, low_end, upper, up_end)
                work[at(j)] += rows.values[entry]
        while todo < low_end:
            k = lower.columns[at(todo)]
            todo += 1
            if abs(work[k]) > min(negligible[i], negligible[k]):
                lower.columns[at(low)], lower.values[at(low)] = k, work[k] * inverse_pivots[k]
                low += 1
                for entry in range(upper.first[k], upper.first[k + 1]):
                    j = np.intp(upper.columns[entry])
                    low_end, up_end = _enter(i, j, seen, work, lower, todo, low_end, upper, up_end)
                    work[at(j)] -= work[k] * upper.values[entry]
        if not abs(work[i]) > 0:
            return 0.0
        weakest, inverse_pivots[i] = min(weakest, abs(work[i]) / largest), 1 / work[i]
        for entry in range(up, up_end):
            k = upper.columns[at(entry)]
            upper.columns[at(up)], upper.values[at(up)] = k, work[k] * inverse_pivots[i]
            up += abs(work[k]) > min(negligible[i], negligible[k])
        lower.first[i + 1], upper.first[i + 1] = low, up
    return weakest


@leaf
def _enter(
    i: int,
    j: int,
    seen: Indices,
    work: Floats,
    lower: Rows,
    todo: int,
    low_end: int,
    upper: Rows,
    up_end: int,
) -> tuple[int, int]:
    """Add column j to row i if it is new, with the lower part in order. Gives the parts' ends."""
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
def residual(rows: Rows, places: Indices, u: Floats, x: Floats, f: Floats, out: Floats) -> None:
    """f − Ax for x = u[places]. A loop that only gathers lets the cache misses overlap."""
    for i in range(len(x)):
        x[i] = u[places[i]]
    for i in range(len(f)):
        out[i] = f[i] - _dot(rows, i, x)


@kernel
def substitute(lower: Rows, upper: Rows, inverse_pivots: Floats, x: Floats) -> None:
    """Solve with the factors, in place."""
    for i in range(len(x)):
        x[i] -= _dot(lower, i, x)
    for i in range(len(x) - 1, -1, -1):
        x[at(i)] = x[at(i)] * inverse_pivots[at(i)] - _dot(upper, i, x)


@kernel
def add(u: Floats, places: Indices, values: Floats, chosen: Bools) -> None:
    for i in range(len(values)):
        if chosen[i]:
            u[places[i]] += values[i]


@leaf
def _dot(rows: Rows, i: int, x: Floats) -> float:
    total = 0.0
    for entry in range(rows.first[at(i)], rows.first[at(i + 1)]):
        total += rows.values[entry] * x[rows.columns[entry]]
    return total
