"""The compiled loops. Those over edges take `Edges`, and vectors for all unknowns of a level."""

from phifd._util.arrays import Bools, Floats, Ints
from phifd._util.jit import kernel, leaf, vector_kernel
from phifd.solvers.aggregation_multigrid.graph import Edges, Indices, Weights


@kernel
def descend(edges: Edges, inverse: Floats, parent: Indices, x: Floats, coarse_rhs: Floats) -> None:
    """The forward Gauss–Seidel sweep, from x = D⁻¹b. Its residual Ux is added to `coarse_rhs`."""
    later, earlier, weight = edges
    for k in range(len(weight)):
        i = later[k]
        x[i] += inverse[i] * weight[k] * x[earlier[k]]
    for k in range(len(weight)):
        coarse_rhs[parent[earlier[k]]] += weight[k] * x[later[k]]


@kernel
def ascend(edges: Edges, inverse: Floats, parent: Indices, x: Floats, coarse_x: Floats) -> None:
    """The backward sweep from x + Pe, where e is `coarse_x`: x ← (D − U)⁻¹(Dx + LPe)."""
    later, earlier, weight = edges
    for k in range(len(weight)):
        i = later[k]
        x[i] += inverse[i] * weight[k] * coarse_x[parent[earlier[k]]]
    for k in range(len(weight) - 1, -1, -1):
        j = earlier[k]
        x[j] += inverse[j] * weight[k] * x[later[k]]


@kernel
def add_outflow(edges: Edges, x: Floats, outflow: Floats) -> None:
    """Add the flux along each edge to the `outflow` of one end, and take it from the other's."""
    later, earlier, weight = edges
    for k in range(len(weight)):
        i, j = later[k], earlier[k]
        flux = weight[k] * (x[i] - x[j])
        outflow[i] += flux
        outflow[j] -= flux


@vector_kernel
def dot(x: Floats, y: Floats) -> float:
    """x·y. The last digits of BLAS's depend on its number of threads."""
    total = 0.0
    for i in range(len(x)):
        total += x[i] * y[i]
    return total


@vector_kernel
def turn(beta: float, z: Floats, surplus: Floats, p: Floats, q: Floats) -> None:
    """The new direction p ← z − βp, and the surplus's share of its image q."""
    for i in range(len(p)):
        p[i] = z[i] - beta * p[i]
        q[i] = surplus[i] * p[i]


@vector_kernel
def advance(alpha: float, p: Floats, q: Floats, x: Floats, r: Floats) -> None:
    """x ← x + αp and r ← r − αq."""
    for i in range(len(p)):
        x[i] += alpha * p[i]
        r[i] -= alpha * q[i]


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
    """Join the ends of each edge that lies within a box, and has the `least` weight of both."""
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
