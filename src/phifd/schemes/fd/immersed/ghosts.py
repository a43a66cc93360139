"""The ghosts of each crossing: u, continued smoothly to the nodes 1, 2, … of its edge.

Each is a linear form ω·u + ν·f + t d in the nodal u and f and in the crossing's *datum* d. On the
boundary that is g. On an interface it is the trace of u on that side, which is not known yet, and
so there is one more form, for the slope h∂ₙu.
"""

import math
from collections.abc import Callable, Iterable

import numpy as np
from scipy import sparse

from phifd._util.arrays import Bools, Floats, Ints
from phifd.geometry.constrained_fit import (
    Monomials,
    ball,
    constrained_fit,
    determined,
    visible_nodes,
)
from phifd.schemes.fd.immersed.crossings import Crossings

# The squared distances of nodes from node 0 and from the crossing, in cells → their weights.
Weighting = Callable[[Floats, Floats], Floats]

SLOPE = 0  # the index of the form for h∂ₙu; the ghost at node k has the index k
_EXACT = 1e-9  # a fit is taken if it misses no monomial by more than this
_ENTRIES = 300_000  # of the largest array in a batch of fits
_LEAST_FRACTION = 1e-4  # bounds two divisors: θ, and the normal's component along the edge


class GhostForms:
    """The linear forms of all crossings. Each method defines those of the `edges` that it gets.

    Attributes
    ----------
    index : (1 + `reach`, crossings), the number of each form, which is its row in `matrices`
    """

    def __init__(self, crossings: Crossings, reach: int) -> None:
        self._regions, self._domain = crossings.regions, crossings.regions.domain
        self._places = np.arange(1, reach + 1)
        self.index = np.full((1 + reach, len(crossings)), -1)
        self._blocks: list[tuple[sparse.csr_array, sparse.csr_array, Floats]] = []
        self._count = 0

    def extrapolate(self, edges: Crossings, nodes: Iterable[int]) -> None:
        """Take Lagrange's polynomial through the crossing and these `nodes` of the edge's line."""
        nodes = list(nodes)
        x: list[int | Floats] = [*nodes, edges.theta[:, None]]
        weights = np.zeros((len(x), len(edges), 1 + len(self._places)))
        for j, own in enumerate(x):
            basis = np.ones(1)
            for other in x[:j] + x[j + 1 :]:
                basis = basis * (self._places - other) / (own - other)
            weights[j, :, 1:] = basis
        numbers = np.array([edges.lines.node(k) for k in nodes]).T
        self._set(edges, numbers, weights[:-1].swapaxes(0, 1), weights[-1])

    def two_point(self, edges: Crossings) -> None:
        """Take the straight line from node 0 to the crossing, and ∇u along the normal.

        That is the ghost fluid method, which is of first order but needs no room.
        """
        cosine = np.abs((edges.normal * edges.direction).sum(axis=0))
        theta, cosine = (np.maximum(x, _LEAST_FRACTION)[:, None] for x in (edges.theta, cosine))
        rises = np.hstack([1 / cosine, self._places * np.ones_like(theta)]) / theta
        # The trace U, less u₀, is `of_node`·u₀ + `of_datum`·d.
        h = self._domain.grid.h
        conductance = edges.a * rises[:, SLOPE] / h + edges.beta
        of_node = np.where(edges.natural, -edges.beta / conductance, -1)[:, None]
        of_datum = np.where(edges.natural, 1 / conductance, 1)[:, None]
        on_u = rises * of_node
        on_u[:, 1:] += 1
        self._set(edges, edges.lines.origin[:, None], on_u[:, None], rises * of_datum)

    def fit(
        self,
        edges: Crossings,
        degree: int,
        radius: float,
        weighting: Weighting,
        *,
        equation: bool,
        least_share: float = 0.0,
        largest_slope: float = np.inf,
    ) -> Crossings:
        """Take the least-squares polynomial that meets the crossing's condition.

        Parameters
        ----------
        radius : in cells. The fit takes the *cloud* of nodes within it that node 0 can see.
        weighting : gives the weights of those nodes
        equation : whether the fit also takes the differential equation at each node of the cloud
        least_share : a cloud with a smaller fraction of the nodes within `radius` is not fitted
        largest_slope : on an interface, a bound on Σ|ω|/t in the form for the slope

        Returns
        -------
        The edges that are left, since their cloud does not determine such a polynomial well.
        """
        if not len(edges):
            return edges
        grid = self._domain.grid
        monomials, offsets = Monomials(grid.dim, degree), ball(grid.dim, radius)
        shifts, values = np.dot(grid.strides, offsets), monomials(offsets)
        label, origin = self._regions.label, edges.lines.origin
        in_region = label.take(shifts[:, None] + origin, mode="clip") == label.take(origin)
        visible = visible_nodes(in_region, grid.dim, radius).T
        if equation:
            in_clouds = grid.distinct([(origin[:, None] + shifts)[visible]])
            a, slope, c = self._regions.coefficients(in_clouds)
            # Λ = (h²/a)(−aΔ − ∇a·∇ + c) is the sum of these terms, times factors at each node.
            terms = [-values @ monomials.laplacian, *(-values @ monomials.derivatives), values]
            factors = np.array([a, *(grid.h * slope), grid.h**2 * c]) / a

        failed, sizes = np.zeros(len(edges), dtype=bool), visible.sum(axis=1)
        batches = 1 + int(sizes.sum()) * len(monomials) // _ENTRIES
        for chosen in np.array_split(np.argsort(sizes), batches):
            batch = edges[chosen]
            cloud = np.argsort(~visible[chosen], axis=1, kind="stable")[:, : sizes[chosen].max()]
            used = np.take_along_axis(visible[chosen], cloud, axis=1)
            nodes = batch.lines.origin[:, None] + shifts[cloud] * used
            k, crossing = offsets[:, cloud].astype(float), batch.theta * batch.direction
            rows, good = values[cloud], np.ones(len(batch), dtype=bool)
            weights = used * weighting((k**2).sum(0), ((k - crossing[..., None]) ** 2).sum(0))
            if equation:
                # In a thin part P could meet the equation at every node, whatever u is, which would
                # leave the rows singular. So the nodes must be enough for the degree of ΔP.
                lower = math.comb(degree - 2 + grid.dim, grid.dim)
                good = determined(rows[..., :lower] * used[..., None])
                at = in_clouds.searchsorted(nodes)
                rows = np.hstack([rows, _combination(factors[:, at], terms, cloud)])
                weights = np.hstack([weights, weights])

            on_data, t, miss = constrained_fit(rows, weights, *self._functionals(batch, monomials))
            on_u, on_equation = np.split(on_data, [cloud.shape[1]], axis=1)
            good &= (miss <= _EXACT) & _is_stable(batch, on_u, t, largest_slope)
            good &= sizes[chosen] >= least_share * len(shifts)
            on_f = (on_equation * (grid.h**2 / a[at, None]))[good] if equation else None
            self._set(batch[good], nodes[good], on_u[good], t[good], on_f)
            failed[chosen] = ~good
        return edges[failed]

    def matrices(self) -> tuple[sparse.csr_array, sparse.csr_array, Floats]:
        """ω and ν, with a row for each form and a column for each inside node; and t."""
        on_u, on_f, on_datum = zip(*self._blocks, strict=True)
        return sparse.vstack(on_u, "csr"), sparse.vstack(on_f, "csr"), np.concatenate(on_datum)

    def _functionals(self, edges: Crossings, monomials: Monomials) -> tuple[Floats, Floats]:
        """The condition at each crossing, and the forms that are wanted, on the monomials."""
        direction = edges.direction
        value = monomials(edges.theta * direction)
        slope = monomials.slopes(edges.theta * direction, edges.normal)
        natural = (edges.a / self._domain.grid.h)[:, None] * slope + edges.beta[:, None] * value
        ghosts = (monomials(k * direction) for k in self._places)
        wanted = np.stack([slope * edges.on_interface[:, None], *ghosts], axis=-1)
        return np.where(edges.natural[:, None], natural, value), wanted

    def _set(
        self, edges: Crossings, nodes: Ints, on_u: Floats, t: Floats, on_f: Floats | None = None
    ) -> None:
        """Store ω and ν, each (edges, `nodes`, forms), and t."""
        shape = t.size, len(self._domain.nodes)
        index = sparse.get_index_dtype(maxval=max(shape[1], on_u.size))
        columns = self._domain.spans.count_before(nodes).astype(index)[:, None]

        def matrix(weights: Floats) -> sparse.csr_array:
            weights = weights.swapaxes(1, 2)
            kept = weights != 0
            starts = np.append(0, kept.sum(axis=2).cumsum()).astype(index)
            entries = weights[kept], np.broadcast_to(columns, kept.shape)[kept], starts
            return sparse.csr_array(entries, shape)

        of_f = sparse.csr_array(shape) if on_f is None else matrix(on_f)
        self._blocks.append((matrix(on_u), of_f, t.ravel()))
        self.index[:, edges.number] = self._count + np.arange(t.size).reshape(t.shape).T
        self._count += t.size


def _combination(factors: Floats, terms: list[Floats], cloud: Ints) -> Floats:
    """Σ factor × term at the offsets `cloud`. The first factor is 1, and the others are often 0."""
    total = terms[0][cloud]
    for factor, term in zip(factors[1:], terms[1:], strict=True):
        if factor.any():
            total += factor[..., None] * term[cloud]
    return total


def _is_stable(edges: Crossings, on_u: Floats, t: Floats, largest: float) -> Bools:
    """Whether the slope rises with the trace, without which eliminating the trace is unstable."""
    spread = np.abs(on_u[..., SLOPE]).sum(axis=1)
    return ~edges.on_interface | (t[:, SLOPE] > spread / largest)
