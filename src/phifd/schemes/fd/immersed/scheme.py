"""The rows of the immersed interface method, with their ghosts and traces eliminated."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from phifd._util.arrays import Floats, Ints
from phifd.geometry import Domain
from phifd.geometry.grid import neighbour_offsets
from phifd.geometry.partition import partition_of
from phifd.problem import Problem
from phifd.schemes.entries import summed
from phifd.schemes.fd.coefficients import EdgeCoefficients
from phifd.schemes.fd.immersed.corners import enriched
from phifd.schemes.fd.immersed.crossings import Crossings
from phifd.schemes.fd.immersed.ghosts import SLOPE, GhostForms
from phifd.schemes.fd.immersed.regions import OUTSIDE, GridRegions
from phifd.schemes.fd.lines import Lines
from phifd.schemes.fd.operator import Interior, Operator
from phifd.schemes.fd.system import GridSystem


class ImmersedScheme:
    """Σₑ Σₖ cₖ aₖ (uᵢ − ũᵢ₊ₖₑ) + h²cuᵢ = h²fᵢ at the inside nodes, which are the only unknowns.

    e runs over the 2d directions, and aₖ is the mean of a at the two ends of a term. ũ is u until
    the line meets a crossing. From there on it is a ghost of that crossing, which the method must
    define.

    Parameters
    ----------
    problem, domain : as a method's `discretise` gets them
    weights : c₁, c₂, …, of a central difference of the order 2 × len(`weights`)

    Attributes
    ----------
    crossings : the edges that the boundary and interfaces cut
    ghosts : the ghosts of those crossings, which the method defines through it
    """

    def __init__(self, problem: Problem, domain: Domain, weights: Sequence[float]) -> None:
        self.problem, self.domain, self._weights = problem, domain, weights
        stencil = {side * k: -c for k, c in enumerate(weights, 1) for side in (1, -1)}
        interior = Interior(stencil | {0: 2 * sum(weights)}, order=2 * len(weights))
        self._coefficients = EdgeCoefficients(problem, domain)
        self._operator = Operator.of(
            problem, domain, self._coefficients, interior, by_material=True
        )
        self.regions = GridRegions(problem, domain)
        self.crossings = Crossings.of(self.regions)
        self.ghosts = GhostForms(self.crossings, len(weights))

    def run(self, lines: Lines, most: int) -> Ints:
        """How many of the nodes 1 to `most` are in node 0's region, up to the first that is not."""
        label, step = self.regions.label, lines.node(1) - lines.origin
        along = label.take(lines.origin + np.arange(1, most + 1)[:, None] * step, mode="clip")
        return np.logical_and.accumulate(along == label.take(lines.origin)).sum(axis=0)

    def system(self, *, corners: bool = False) -> GridSystem:
        """The linear system. With `corners`, singular functions enrich it at known corners."""
        domain, crossings, h = self.domain, self.crossings, self.domain.grid.h
        on_u, on_f, on_datum = self.ghosts.matrices()
        rim = self._rim()
        of_nodes, of_forms = self._rows(rim, len(on_datum))
        # The forms are ω·u + ν·f + t d, and d = `coupling` @ (ω·u + ν·f) + `given`.
        coupling, given = self._data(on_datum)
        forms = self.ghosts.index
        owners = np.broadcast_to(crossings.number, forms.shape)
        shape = len(on_datum), len(crossings)
        of_data = of_forms @ summed([(forms, owners, on_datum[forms])], shape)
        of_forms += of_data @ coupling
        rows = domain.spans.count_before(rim)

        def right_side(f: Floats, given: Floats) -> Floats:
            """b, for the nodal f and the crossings' data `given`. It overwrites f."""
            f[rows] -= (of_forms @ (on_f @ f) + of_data @ given) / h**2
            return f

        extra = _spread_rows(of_nodes + of_forms @ on_u, rows)
        rhs = right_side(domain.sample(self.problem.f), given)
        system = GridSystem(self.problem, domain, np.empty(0, np.intp), extra, rhs, self._operator)
        system.order = 2 * len(self._weights)
        if self.problem.has_natural_part:
            anchors = crossings.lines.origin[crossings.dirichlet | (crossings.beta > 0)]
            system.pin_null_space(domain.spans.count_before(anchors))
        if corners and self.problem.corners and domain.grid.dim == 2:
            return enriched(system, crossings, right_side, system.order)
        return system

    def _rim(self) -> Ints:
        """The nodes near crossings, at which the operator's rows must be replaced."""
        grid, sides = self.domain.grid, self.crossings.on_interface
        rim = [self._operator.rim]
        if len(self._weights) == 1:  # the operator's a is a mixture on the edges near an interface
            near = self.crossings.lines.origin[sides, None]
            rim.append((near + neighbour_offsets(grid.dim) @ grid.strides).ravel())
        nodes = grid.distinct(rim)
        return nodes[self.domain.inside.take(nodes) & partition_of(self.domain).owns(nodes)]

    def _rows(self, rim: Ints, forms: int) -> tuple[sparse.csr_array, sparse.csr_array]:
        """The rim's rows less the operator's, as their weights of the nodal u and of the forms."""
        domain, grid, regions = self.domain, self.domain.grid, self.regions
        upwards = Lines.through(domain, rim)
        row, label = np.tile(np.arange(len(rim)), grid.dim), regions.label.take(upwards.origin)
        points = np.array(grid.points(upwards.origin))
        own_a, centre = regions.a(label, points), np.zeros(len(row))
        keys = _keys(self.crossings.lines)
        by_key = np.argsort(keys)
        on_nodes, on_forms = [], []
        for lines in (upwards, upwards.reversed()):
            run, step = self.run(lines, len(self._weights)), lines.node(1) - lines.origin
            edge = by_key.take(keys[by_key].searchsorted(_keys(lines.advanced(run))), mode="clip")
            direction = grid.h * np.eye(grid.dim)[:, lines.axis] * lines.sign
            for k, c in enumerate(self._weights, 1):
                weight = c * (own_a + regions.a(label, points + k * direction)) / 2
                centre += weight
                real, ghost = k <= run, k > run
                on_nodes.append((row[real], (lines.origin + k * step)[real], -weight[real]))
                form = self.ghosts.index[k - run[ghost], edge[ghost]]
                on_forms.append((row[ghost], form, -weight[ghost]))

            weight = self._coefficients.on_edges(lines.origin, lines.node(1), lines.axis)
            centre -= weight
            inside = regions.label.take(lines.node(1)) != OUTSIDE
            on_nodes.append((row[inside], lines.node(1)[inside], weight[inside]))
        on_nodes.append((row, upwards.origin, centre))
        on_nodes = [(i, domain.spans.count_before(nodes), w) for i, nodes, w in on_nodes]
        return summed(on_nodes, (len(rim), len(domain.nodes))), summed(on_forms, (len(rim), forms))

    def _data(self, on_datum: Floats) -> tuple[sparse.csr_array, Floats]:
        """Each crossing's datum: a matrix that acts on the forms without their t d, and a vector.

        On an interface, each side has h a∂ₙu = (U − M)/ρ, where U is its trace, M = −(ω·u + ν·f)/t
        and ρ = 1/(a t). With those of the other side primed, the two jump conditions give

            U = M + ρ (M′ − M − jump − ρ′h flux_jump)/(ρ + ρ′ + resistance/h).
        """
        crossings, h = self.crossings, self.domain.grid.h
        own = crossings[crossings.on_interface]
        other = crossings[own.partner]
        slope, other_slope = (self.ghosts.index[SLOPE, side.number] for side in (own, other))
        t, other_t = on_datum[slope], on_datum[other_slope]
        rho, other_rho = 1 / (own.a * t), 1 / (other.a * other_t)
        beyond = other_rho + own.resistance / h
        total = rho + beyond
        given = crossings.g.astype(float)
        given[own.number] = -rho * (own.jump + other_rho * h * own.flux_jump) / total
        entries = [
            (own.number, slope, -beyond / total / t),
            (own.number, other_slope, -rho / total / other_t),
        ]
        return summed(entries, (len(crossings), len(on_datum))), given


def _keys(lines: Lines) -> Ints:
    """A number for each directed edge."""
    return 2 * (lines.origin * lines.domain.grid.dim + lines.axis) + (lines.sign > 0)


def _spread_rows(matrix: sparse.csr_array, rows: Ints) -> sparse.csr_array:
    """The square matrix that has `matrix` in its `rows`, which ascend."""
    size = matrix.shape[1]
    starts = np.repeat(matrix.indptr, np.diff(rows, prepend=-1, append=size))
    return sparse.csr_array((matrix.data, matrix.indices, starts), (size, size))
