"""The compiled loops. They take the rows or the edges of a block, and the vectors of a level."""

from phifd._util.arrays import Bools, Floats, Ints
from phifd._util.jit import at, kernel, leaf, vector_kernel
from phifd.solvers.aggregation_multigrid.graph import Edges, Indices, Rows, Weights

# The loops along a row are `while` loops, since the compiler's unrolling of `for` slows short ones.


@kernel
def forward_sweep(
    rows: Rows, inverse: Floats, parent: Indices, b: Floats, x: Floats, coarse_b: Floats
) -> None:
    """The forward Gauss–Seidel sweep x = (D − L)⁻¹b. It adds its residual PᵀUx to `coarse_b`."""
    start, first, earlier, weight = rows
    k = m = at(0)
    for row in range(len(first) - 1):
        i, end = at(start + row), at(first[row + 1])
        value = b[i]
        while k < end:
            value += weight[k] * x[earlier[k]]
            k += at(1)
        x[i] = value = value * inverse[i]
        while m < end:
            coarse_b[parent[earlier[m]]] += weight[m] * value
            m += at(1)


@kernel
def backward_sweep(
    rows: Rows, inverse: Floats, parent: Indices, e: Floats, x: Floats, q: Floats
) -> float:
    """The backward sweep after the coarse correction e: x ← (D − U)⁻¹(Dx + LPe). Returns x·q."""
    start, first, earlier, weight = rows
    k = m = at(len(weight))
    product = 0.0
    for row in range(len(first) - 2, -1, -1):
        i, begin = at(start + row), at(first[at(row)])
        inflow = 0.0
        while k > begin:
            k -= at(1)
            inflow += weight[k] * e[parent[earlier[k]]]
        x[i] = value = x[i] + inverse[i] * inflow
        while m > begin:
            m -= at(1)
            x[earlier[m]] += inverse[earlier[m]] * weight[m] * value
        product += value * q[i]
    return product


@kernel
def new_direction(
    rows: Rows, surplus: Floats, beta: float, z: Floats, p: Floats, q: Floats, r: Floats
) -> tuple[float, float]:
    """The new direction p ← z − βp, and q = Ap from differences of p. Returns p·q and p·r."""
    start, first, earlier, weight = rows
    k, energy, descent = at(0), 0.0, 0.0
    for row in range(len(first) - 1):
        i, end = at(start + row), at(first[row + 1])
        p[i] = value = z[i] - beta * p[i]
        outflow = surplus[i] * value
        own = outflow * value
        while k < end:
            j = earlier[k]
            drop = value - p[j]
            flux = weight[k] * drop
            q[j] -= flux
            outflow += flux
            own += flux * drop
            k += at(1)
        q[i] = outflow
        energy += own
        descent += value * r[i]
    return energy, descent


@kernel
def add_outflow(edges: Edges, p: Floats, q: Floats) -> float:
    """Add the fluxes along these edges to q = Ap, and return their part of p·q."""
    later, earlier, weight = edges
    energy = 0.0
    for k in range(len(weight)):
        i, j = later[k], earlier[k]
        flux = weight[k] * (p[i] - p[j])
        q[i] += flux
        q[j] -= flux
        energy += flux * (p[i] - p[j])
    return energy


@vector_kernel
def advance(
    alpha: float, typical: float, inverse: Floats, p: Floats, q: Floats, x: Floats, r: Floats
) -> float:
    """x ← x + αp and r ← r − αq. Returns ‖Wr‖², with W = min(1, `typical`/D)."""
    square = 0.0
    for i in range(len(p)):
        x[i] += alpha * p[i]
        r[i] -= alpha * q[i]
        square += (min(1.0, typical * inverse[i]) * r[i]) ** 2
    return square


@kernel
def add_ends(edges: Edges, total: Floats, largest: Weights) -> None:
    """Sum the weights at each unknown, and find the largest."""
    later, earlier, weight = edges
    for k in range(len(weight)):
        i, j, w = later[k], earlier[k], weight[k]
        total[i] += w
        total[j] += w
        largest[i] = max(largest[i], w)
        largest[j] = max(largest[j], w)


@leaf
def _join(link: Indices, i: int, j: int) -> None:
    """Union–find, in which each tree's root is its first unknown."""
    while link[i] != i:
        i = link[i]
    while link[j] != j:
        j = link[j]
    link[i] = link[j] = min(i, j)


@kernel
def join_in_boxes(edges: Edges, least: Weights, box: Ints, link: Indices, alone: Bools) -> None:
    """Join the ends of each edge within a box whose weight reaches `least` at both ends."""
    later, earlier, weight = edges
    for k in range(len(weight)):
        i, j = later[k], earlier[k]
        if (box[i] == box[j]) & (weight[k] >= max(least[i], least[j])):
            _join(link, i, j)
            alone[i] = alone[j] = False


@kernel
def join_the_rest(edges: Edges, largest: Weights, link: Indices, alone: Bools, out: Bools) -> None:
    """Join each unknown that is `alone` along its `largest` weight, unless that end is `out`."""
    later, earlier, weight = edges
    for k in range(len(weight)):
        i, j = later[k], earlier[k]
        wanted = alone[i] & (weight[k] >= largest[i]) | alone[j] & (weight[k] >= largest[j])
        if wanted and not (out[i] or out[j]):
            _join(link, i, j)
            alone[i] = alone[j] = False


@kernel
def contract(edges: Edges, parent: Indices, recent: Indices, coarse: Edges) -> int:
    """Write the edges between aggregates to `coarse`, and return their number.

    The hash table `recent` finds nearly all duplicates, whose weights are summed.
    """
    later, earlier, weight = edges
    rows, columns, sums = coarse
    count = 0
    for k in range(len(weight)):
        first, second = parent[later[k]], parent[earlier[k]]
        if first != second:
            i, j = max(first, second), min(first, second)
            slot = (41 * i + j) & (len(recent) - 1)
            known = recent[slot]
            if known < count and rows[known] == i and columns[known] == j:
                sums[known] += weight[k]
            else:
                rows[count], columns[count], sums[count], recent[slot] = i, j, weight[k], count
                count += 1
    return count
