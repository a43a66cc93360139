"""The compiled loops over runs of nodes. `lattice` explains the order of the arrays.

The operator is d·u − Σ w·neighbours, with d = 2·dim where `diagonal` is None, and w = 1 where
`edges` is None. `strides` is a tuple, so the loops over axes unroll, and each dimension is compiled
when it is first needed. A coarse `frame` is its `Lattice.frame`.
"""

from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from phifd._util.arrays import Floats, Ints
from phifd._util.jit import Strides, at, vector_kernel, vector_leaf
from phifd.solvers.multigrid.places import place, row_weight

Singles = NDArray[np.float32]

# In fitting a diagonal. A node on the boundary gets a large one, and no coarse level is singular.
_LEAST_VALUE, _LEAST_FLUX = 1e-6, 1e-3


class Step(IntEnum):
    RED = 0  # relax the even nodes
    BLACK = 1  # relax the odd nodes
    ZERO = 2  # u = 0
    ONE = 3  # u = 1
    PROLONG = 4  # add the multilinear interpolant of the coarse u
    RESTRICT = 5  # add the fully weighted residual to the coarse f


@vector_kernel
def wavefront(
    steps: Ints,
    starts: Ints,
    stops: Ints,
    first_run: Ints,
    planes: tuple[int, int, int],
    u: Floats,
    f: Floats,
    diagonal: Singles | Floats | None,
    edges: Floats | None,
    strides: Strides,
    coarse_u: Floats,
    coarse_f: Floats,
    frame: Strides,
    omega: float,
) -> float:
    """Do several steps in one pass over memory, and give the sum of the squared residuals.

    Each step trails the one before by a plane, so it finds its data in the cache. In plane i, step
    s has the runs from `first_run[s, i]` to `first_run[s, i + 1]`. With `planes` = (low, high,
    taper), it covers the planes from low to high, less taper·(s + 1) at both ends.
    """
    low, high, taper = planes
    lines = np.empty((3, strides[-2] // 2 + 4))
    own, between, line = lines[0], lines[1], lines[2]
    squares = 0.0
    for front in range(low - 1, high + 2 * len(steps)):
        for s, step in enumerate(steps):
            plane, margin = front - s, taper * (s + 1)
            if not max(low + margin, 0) <= plane < min(high - margin, first_run.shape[1] - 1):
                continue
            for run in range(first_run[s, plane], first_run[s, plane + 1]):
                start, stop = starts[run], stops[run]
                if step <= Step.BLACK:
                    first = start + ((start ^ step) & 1)
                    _relax(u, f, diagonal, edges, strides, first, stop, omega)
                elif step <= Step.ONE:
                    _fill(u, start, stop, step - Step.ZERO)
                elif step == Step.PROLONG:
                    _prolong(u, strides, start, stop, coarse_u, frame, line)
                else:
                    squares += _residual(u, f, diagonal, edges, strides, start, stop, own, between)
                    _restrict(own, between, strides, start, stop, coarse_f, frame, line)
    return squares


@vector_kernel
def restrict_nodes(
    nodes: Ints, residual: Floats, strides: Strides, coarse: Floats, frame: Strides
) -> None:
    """`Step.RESTRICT` for a residual that is given at single `nodes`, which ascend."""
    line, corner, axes, weight = -strides[-2], 0, 0, 0.0
    for i in range(len(nodes)):
        if nodes[i] >= line + strides[-2]:  # the nodes of a grid line share their coarse lines
            line = nodes[i] - nodes[i] % strides[-2]
            corner, axes, weight, _ = _parents(line, strides, frame)
        along, share = nodes[i] - line, residual[i] * weight * (2 / (1 << len(strides)))
        for side in range(1 << (len(strides) - 1)):
            if side & axes == side:
                node = corner + _offset(side, frame) + (along >> 1)
                coarse[at(place(coarse, node))] += share
                coarse[at(place(coarse, node + (along & 1)))] += share


@vector_kernel
def inject(
    starts: Ints, stops: Ints, u: Floats, strides: Strides, fine: Floats, fine_strides: Strides
) -> None:
    """Give u on the runs the values of the next finer level, held positive."""
    for run in range(len(starts)):
        node, rest = 0, starts[run]
        for axis in range(len(strides)):
            node += 2 * (rest // strides[axis]) * fine_strides[axis]
            rest %= strides[axis]
        source = place(fine, node) - starts[run]
        for node in range(starts[run], stops[run]):
            u[at(place(u, node))] = max(fine[at(source + node)], _LEAST_VALUE)


@vector_kernel
def fit_diagonal(
    starts: Ints, stops: Ints, u: Floats, f: Floats, diagonal: Singles, strides: Strides
) -> None:
    """Set the diagonal so that the operator takes u > 0 to −f, held positive at the boundary."""
    for run in range(len(starts)):
        for first in (starts[run], starts[run] + 1):
            own, right = place(u, first), place(u, first + 1)
            for i in range((stops[run] - first + 1) >> 1):
                missing = 0.0
                for stride in strides:
                    missing += u[at(right + i + (stride >> 1))] == 0
                    missing += u[at(right + i - (stride >> 1) - 1)] == 0
                flux = max(-f[at(own + i)], _LEAST_FLUX * missing)
                around = _around(u, None, own + i, right + i, strides)
                diagonal[at(own + i)] = (flux + around) / u[at(own + i)]


@vector_leaf
def _around(u: Floats, edges: Floats | None, own: int, right: int, strides: Strides) -> float:
    """Σ w·neighbours of a node, given its place and that of the node after it."""
    total = _along(u, edges, len(strides) - 1, own, right, 0)
    for axis in range(len(strides) - 1):
        total += _along(u, edges, axis, own, right, strides[axis] >> 1)
    return total


@vector_leaf
def _along(u: Floats, edges: Floats | None, axis: int, own: int, right: int, reach: int) -> float:
    upper, lower = at(right + reach), at(right - reach - 1)
    if edges is None:
        return u[upper] + u[lower]
    return edges[at(axis), at(own)] * u[upper] + edges[at(axis), lower] * u[lower]


@vector_leaf
def _fill(u: Floats, start: int, stop: int, value: float) -> None:
    for first in range(start, start + 2):
        own = place(u, first)
        for i in range((stop - first + 1) >> 1):
            u[at(own + i)] = value


@vector_leaf
def _relax(
    u: Floats,
    f: Floats,
    diagonal: Singles | Floats | None,
    edges: Floats | None,
    strides: Strides,
    first: int,
    stop: int,
    omega: float,
) -> None:
    """Over-relax every second node from `first`."""
    own, right = place(u, first), place(u, first + 1)
    for i in range((stop - first + 1) >> 1):
        k = at(own + i)
        d = 2.0 * len(strides) if diagonal is None else diagonal[k]
        u[k] += omega / d * (f[k] + (_around(u, edges, own + i, right + i, strides) - d * u[k]))


@vector_leaf
def _residual(
    u: Floats,
    f: Floats,
    diagonal: Singles | Floats | None,
    edges: Floats | None,
    strides: Strides,
    start: int,
    stop: int,
    own: Floats,
    between: Floats,
) -> float:
    """Put the residual at the run's j-th coarse column in `own[j]`, and that just before it in
    `between[j]`, with zeros beyond the run. Give the sum of the weighted squares."""
    odd = start % strides[-2] & 1
    columns = (stop - start + odd) // 2 + 1
    own[0] = own[columns - 1] = own[columns] = 0.0
    between[0] = between[columns] = between[columns + 1] = 0.0
    squares = 0.0
    for first in range(start, start + 2):
        offset = first - start + odd  # from the first coarse column
        line = between if offset & 1 else own
        here, right, j = place(u, first), place(u, first + 1), (offset + 1) >> 1
        for i in range((stop - first + 1) >> 1):
            k = at(here + i)
            d = 2.0 * len(strides) if diagonal is None else diagonal[k]
            r = f[k] + (_around(u, edges, here + i, right + i, strides) - d * u[k])
            line[at(j + i)] = r
            squares += (r * row_weight(diagonal, k, 2 * len(strides))) ** 2
    return squares


@vector_leaf
def _restrict(
    own: Floats,
    between: Floats,
    strides: Strides,
    start: int,
    stop: int,
    coarse: Floats,
    frame: Strides,
    line: Floats,
) -> None:
    """The transpose of `_prolong`, times 4/2ᵈ since each level is in units of its own 1/h²."""
    corner, axes, weight, odd = _parents(start, strides, frame)
    columns = (stop - start + odd) // 2 + 1
    weight *= 4 / (1 << len(strides))
    for j in range(columns + 1):
        line[j] = weight * (own[j] + 0.5 * (between[j] + between[j + 1]))
    for side in range(1 << (len(strides) - 1)):
        if side & axes == side:
            node = corner + _offset(side, frame)
            a, b = place(coarse, node), place(coarse, node + 1)
            for i in range((columns + 1) >> 1):
                coarse[at(a + i)] += line[2 * i]
                coarse[at(b + i)] += line[2 * i + 1]


@vector_leaf
def _prolong(
    u: Floats,
    strides: Strides,
    start: int,
    stop: int,
    coarse: Floats,
    frame: Strides,
    line: Floats,
) -> None:
    """Average the coarse lines around the run into `line`, then interpolate along it."""
    corner, axes, _, odd = _parents(start, strides, frame)
    sides = 1 << (len(strides) - 1)
    for i in range((stop - start + odd) // 4 + 1):
        a = b = 0.0
        for side in range(sides):
            node = corner + _offset(side & axes, frame)
            a += coarse[at(place(coarse, node) + i)]
            b += coarse[at(place(coarse, node + 1) + i)]
        line[2 * i], line[2 * i + 1] = a / sides, b / sides
    on, off = start + odd, start + 1 - odd  # the first nodes on and off the coarse columns
    for i in range((stop - on + 1) >> 1):
        u[at(place(u, on) + i)] += line[at(odd + i)]
    for i in range((stop - off + 1) >> 1):
        u[at(place(u, off) + i)] += 0.5 * (line[i] + line[i + 1])


@vector_leaf
def _parents(node: int, strides: Strides, frame: Strides) -> tuple[int, int, float, int]:
    """The coarse node at or before `node`; a bit for each axis but the last on which `node` lies
    between two coarse lines; the weight of each such line; and that bit for the last axis."""
    corner, axes, weight = frame[-1], 0, 1.0
    for axis in range(len(strides) - 1):
        index = node // strides[axis]
        node -= index * strides[axis]
        corner += (index >> 1) * frame[axis]
        axes |= (index & 1) << axis
        weight *= 1 - 0.5 * (index & 1)
    return corner + (node >> 1), axes, weight, node & 1


@vector_leaf
def _offset(axes: int, strides: Strides) -> int:
    """One step on each axis whose bit is set."""
    offset = 0
    for axis in range(len(strides) - 1):
        offset += (axes >> axis & 1) * strides[axis]
    return offset
