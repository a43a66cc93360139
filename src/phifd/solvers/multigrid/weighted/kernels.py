"""The compiled loops that set the weighted levels up."""

import numpy as np

from phifd._util.arrays import Floats, Ints
from phifd._util.jit import Strides, at, kernel, leaf, vector_kernel
from phifd.solvers.multigrid.places import place

_LEAST_VALUE = 1e-6  # of t
# Of a node's weights, on its diagonal. A node whose neighbours were dropped would otherwise float.
_LEAST_SHARE = 0.7


@vector_kernel
def spread(
    starts: Ints,
    stops: Ints,
    values: Floats | None,
    shares: Floats,
    factor: float,
    strides: Strides,
    coarse: Floats,
    frame: Strides,
) -> None:
    """Add `factor` times `values` on the runs, or ones, to the coarse nodes.

    A node between two coarse ones along an axis gives `shares[axis]` to the lower and the upper.
    """
    last = len(strides) - 1
    lines = np.empty((3, strides[-2] // 2 + 4))
    own, between, line = lines[0], lines[1], lines[2]
    for run in range(len(starts)):
        start, stop = starts[run], stops[run]
        corner, odd_axes, rest = frame[-1], 0, start
        for axis in range(last):
            index = rest // strides[axis]
            rest -= index * strides[axis]
            corner += (index >> 1) * frame[axis]
            odd_axes |= (index & 1) << axis
        columns = (stop - start + (rest & 1)) // 2 + 1
        own[0] = own[columns - 1] = own[columns] = 0.0
        between[0] = between[columns] = between[columns + 1] = 0.0
        for first in range(start, start + 2):
            offset = first - start + (rest & 1)
            target, j = between if offset & 1 else own, (offset + 1) >> 1
            for i in range((stop - first + 1) >> 1):
                target[at(j + i)] = 1.0 if values is None else values[at(place(values, first) + i)]
        lower, upper = shares[last, 0], shares[last, 1]
        for j in range(columns + 1):
            line[j] = own[j] + upper * between[j] + lower * between[j + 1]
        for side in range(1 << last):
            node, share = corner + (rest >> 1), factor if side & odd_axes == side else 0.0
            for axis in range(last):
                node += (side >> axis & 1) * frame[axis]
                share *= shares[axis, side >> axis & 1] if odd_axes >> axis & 1 else 1.0
            if share:
                a, b = place(coarse, node), place(coarse, node + 1)
                for i in range((columns + 1) >> 1):
                    coarse[at(a + i)] += share * line[2 * i]
                    coarse[at(b + i)] += share * line[2 * i + 1]


@kernel
def extend(t: Floats, sums: Floats, counts: Floats, least: float) -> None:
    """Hold t positive; where it is 0, take `sums`/`counts` if above `least`. Clear those two."""
    for i in range(len(t)):
        if t[i]:
            t[i] = max(t[i], _LEAST_VALUE)
        elif sums[i] > least * counts[i]:
            t[i] = sums[i] / counts[i]
        sums[i] = counts[i] = 0


@kernel
def fit_diagonal(
    t: Floats, f: Floats, mass: Floats, edges: Floats, strides: Strides, diagonal: Floats
) -> None:
    """Set the diagonal so that the operator takes t to `mass` − f, with f held negative.

    The edges of the nodes at which t = 0 are cut.
    """
    half = len(t) >> 1
    for own in range(len(t)):
        if t[own] > 0:
            right, total = own + half if own < half else own - half + 1, mass[own] - min(f[own], 0)
            weight = 0.0
            for axis in range(len(strides)):
                upper, lower = at(right + (strides[axis] >> 1)), at(right + (-strides[axis] >> 1))
                total += edges[axis, own] * t[upper] + edges[axis, lower] * t[lower]
                weight += edges[axis, own] + edges[axis, lower]
                if not t[upper]:
                    edges[axis, own] = 0
                if not t[lower]:
                    edges[axis, lower] = 0
            diagonal[own] = max(total / t[own], _LEAST_SHARE * weight) or 1.0


@kernel
def mutual_terms(
    first: Ints,
    columns: Ints,
    values: Floats,
    inside: Ints,
    outside: Ints,
    strides: Strides,
    nodes: Ints,
    axes: Ints,
    weights: Floats,
) -> int:
    """List the edges on which a sparse matrix couples both ends, by lower node and axis, with the
    weight min(−Aᵢⱼ, −Aⱼᵢ). Edges between inside nodes may only lose weight. Gives how many."""
    count = 0
    for i in range(len(first) - 1):
        for entry in range(first[i], first[i + 1]):
            j = columns[at(entry)]
            node = _node(i, inside, outside)
            step = _node(j, inside, outside) - node
            for axis in range(len(strides)):
                if step == strides[axis]:
                    back = 0.0
                    for other in range(first[at(j)], first[at(j + 1)]):
                        back += values[at(other)] * (columns[at(other)] == i)
                    weight = -max(values[at(entry)], back)
                    nodes[count], axes[count], weights[count] = node, axis, weight
                    count += weight < 0 if max(i, j) < len(inside) else weight > 0
    return count


@leaf
def _node(unknown: int, inside: Ints, outside: Ints) -> int:
    return inside[at(unknown)] if unknown < len(inside) else outside[at(unknown - len(inside))]
