"""The diagonals and edge weights of the coarse operators. `coarse` and `weighted` explain them."""

from phifd._util.arrays import Floats, Ints
from phifd._util.jit import Strides, at, kernel, leaf, vector_kernel
from phifd.solvers.multigrid.kernels.stencil import Singles, place
from phifd.solvers.multigrid.kernels.transfer import LEAST_VALUE

# The least flux towards each neighbour outside the domain, so that no coarse level is singular.
_LEAST_FLUX = 1e-3
# The least diagonal, as a fraction of the sum of a node's edge weights. Without it, a node whose
# neighbours were dropped would make the level singular.
_LEAST_DIAGONAL = 0.7


@vector_kernel
def fit_diagonal(
    starts: Ints, stops: Ints, u: Floats, f: Floats, diagonal: Singles, strides: Strides
) -> None:
    """Set the diagonal so that Au = −f for the test vector u, with Au > 0 at the boundary."""
    for span in range(len(starts)):
        for first in (starts[span], starts[span] + 1):
            here, right = place(u, first), place(u, first + 1)
            for i in range((stops[span] - first + 1) >> 1):
                missing = around = 0.0
                for stride in strides:
                    upper, lower = (
                        u[at(right + i + (stride >> 1))],
                        u[at(right + i + (-stride >> 1))],
                    )
                    missing += (upper == 0) + (lower == 0)
                    around += upper + lower
                flux = max(-f[at(here + i)], _LEAST_FLUX * missing)
                diagonal[at(here + i)] = (flux + around) / u[at(here + i)]


@kernel
def fit_weighted_diagonal(
    t: Floats, f: Floats, mass: Floats, edges: Floats, strides: Strides, diagonal: Floats
) -> None:
    """Set the diagonal so that At = `mass` − min(f, 0) for the test vector t.

    The edges towards the nodes at which t = 0 get the weight 0.
    """
    half = len(t) >> 1
    for here in range(len(t)):
        if t[here] > 0:
            right = here + half if here < half else here - half + 1
            total = mass[here] - min(f[here], 0)
            weight = 0.0
            for axis in range(len(strides)):
                upper, lower = at(right + (strides[axis] >> 1)), at(right + (-strides[axis] >> 1))
                total += edges[axis, here] * t[upper] + edges[axis, lower] * t[lower]
                weight += edges[axis, here] + edges[axis, lower]
                if not t[upper]:
                    edges[axis, here] = 0
                if not t[lower]:
                    edges[axis, lower] = 0
            diagonal[here] = max(total / t[here], _LEAST_DIAGONAL * weight) or 1.0


@kernel
def extend_test_vector(t: Floats, sums: Floats, counts: Floats, least: float) -> None:
    """Extend t to each node without a value at which its mean, `sums`/`counts`, is above `least`.

    The other values are kept positive, and `sums` and `counts` are cleared.
    """
    for i in range(len(t)):
        if t[i]:
            t[i] = max(t[i], LEAST_VALUE)
        elif sums[i] > least * counts[i]:
            t[i] = sums[i] / counts[i]
        sums[i] = counts[i] = 0


@kernel
def symmetric_couplings(
    indptr: Ints,
    columns: Ints,
    values: Floats,
    inside: Ints,
    outside: Ints,
    strides: Strides,
    nodes: Ints,
    axes: Ints,
    weights: Floats,
) -> int:
    """List the grid's edges on which a CSR matrix couples both ends, and return their number.

    Each is stored as its lower node, its axis and the weight min(−Aᵢⱼ, −Aⱼᵢ). An edge between two
    inside nodes is listed if that is negative, and any other edge if it is positive.
    """
    count = 0
    for i in range(len(indptr) - 1):
        for entry in range(indptr[i], indptr[i + 1]):
            j = columns[at(entry)]
            node = _node(i, inside, outside)
            step = _node(j, inside, outside) - node
            for axis in range(len(strides)):
                if step == strides[axis]:
                    back = 0.0
                    for other in range(indptr[at(j)], indptr[at(j + 1)]):
                        back += values[at(other)] * (columns[at(other)] == i)
                    weight = -max(values[at(entry)], back)
                    nodes[count], axes[count], weights[count] = node, axis, weight
                    count += weight < 0 if max(i, j) < len(inside) else weight > 0
    return count


@leaf
def _node(unknown: int, inside: Ints, outside: Ints) -> int:
    """The grid node of an unknown."""
    return inside[at(unknown)] if unknown < len(inside) else outside[at(unknown - len(inside))]
