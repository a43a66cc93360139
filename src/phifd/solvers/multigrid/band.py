"""The smoother near the boundary: block relaxation of a band of unknowns.

The band holds the unknowns whose rows are the scheme's own. Penalties tie them together so strongly
that pointwise relaxation stalls. They are relaxed as a block, u += M⁻¹(f − Au), where M is an
incomplete or an exact LU of the block.

On several threads this is restricted additive Schwarz: each solves on an overlapping block, and
updates only the unknowns of its own slab (Cai and Sarkis, SIAM J. Sci. Comput. 21, 1999).
"""

import itertools
from collections.abc import Callable

import numpy as np
from scipy import sparse

from phifd._util import threads
from phifd._util.arrays import Floats, Ints
from phifd.schemes import fd
from phifd.solvers import direct
from phifd.solvers.multigrid import huge_pages
from phifd.solvers.multigrid.kernels import ilu, transfer
from phifd.solvers.multigrid.kernels.ilu import Csr, Indices
from phifd.solvers.multigrid.level import Level

Slab = tuple[int, int]  # planes, from and to

_OVERLAP = 4  # planes that a thread's block reaches into its neighbours'
_GRAIN = 15_000  # the fewest rows that repay waking a thread
# The factors drop entries below this, by dimension; the Laplacian's are 1. In 2D fill is cheap.
_DROP = {2: 0.03, 3: 0.35}
_DROP_OUTSIDE = 0.1  # a factor on that threshold, which eliminates outside unknowns more exactly
_FILL = 2  # a factor first gets room for this many times the entries of the block
_MAX_ROW_LENGTH = 60  # entries per row of a factor, at most
_LEAST_PIVOT = 1e-9  # below this, the exact LU decides whether the block is singular


class Band:
    """The band of `system` on the finest `level`, in one overlapping block for each thread.

    `nodes` are its lattice nodes: first those outside, then those inside, each ascending. `locate`
    maps the grid's nodes to the lattice's, and the level holds the equations divided by `unit`.
    With `exact` there is one block, with an exact LU.
    """

    def __init__(
        self,
        system: fd.GridSystem,
        level: Level,
        locate: Callable[[Ints], Ints],
        *,
        unit: float,
        exact: bool,
    ) -> None:
        domain, extra, lattice = system.domain, system.extra, level.lattice
        within = _near_boundary(system)
        unknowns = np.concatenate([np.arange(len(domain.nodes), system.size), within])
        grid_nodes = np.concatenate([system.outside, domain.nodes[within]])
        self.level, self.nodes = level, locate(grid_nodes)

        largest = max(len(level.u), extra.nnz + _MAX_ROW_LENGTH * len(unknowns))
        index = np.promote_types(np.uint32, np.min_scalar_type(largest))
        place_of = huge_pages.zeros(system.size, index)
        place_of[unknowns] = lattice.place(self.nodes)
        terms = Csr(_unsigned(extra.indptr), _unsigned(extra.indices), extra.data)
        geometry = domain.inside.ravel(), domain.grid.strides, lattice.strides, lattice.half
        operator = *geometry, level.diagonal, level.edges, unit
        seams = [] if exact or len(unknowns) < 2 * _GRAIN else level.seams

        def block(slab: Slab) -> Block:
            low, high = lattice.strides[0] * np.add(slab, [-_OVERLAP, _OVERLAP])
            reached = (low <= self.nodes) & (self.nodes < high)
            chosen = reached if seams else slice(None)  # a slice copies nothing
            count = int(reached.sum())
            matrix = Csr.empty(count, (2 * domain.grid.dim + 1) * count + extra.nnz, index)
            ilu.assemble(unknowns[chosen], grid_nodes[chosen], terms, place_of, *operator, matrix)
            outside_count = int(reached[: len(system.outside)].sum())
            return Block(level, matrix, self.nodes[chosen], outside_count, slab, exact=exact)

        self._blocks = threads.each(block, list(itertools.pairwise([0, *seams, lattice.shape[0]])))

    def load(self) -> float:
        """Copy the level's f, and return ‖Wf‖² on the band."""
        return sum(threads.each(Block.load, self._blocks))

    def relax(self, *, from_zero: bool = False) -> None:
        """One block relaxation: u += M⁻¹(f − Au). `from_zero` promises u = 0, and spares Au."""
        if not from_zero:
            threads.each(Block.gather, self._blocks)
        threads.each(lambda block: block.relax(from_zero), self._blocks)
        self.level.bytes_moved += sum(
            block.factor_bytes + (0 if from_zero else block.matrix_bytes) for block in self._blocks
        )

    def restrict(self, coarse: Level) -> float:
        """Restrict W(f − Au) from the inside rows. Returns its squared norm on the whole band."""
        squares = sum(threads.each(Block.weighted_residual, self._blocks))
        # Two blocks reach the coarse plane at their seam, so they go there at different times.
        threads.each(lambda block: block.restrict(coarse, block.at_seam), self._blocks)
        threads.each(lambda block: block.restrict(coarse, block.beyond_seam), self._blocks)
        self.level.bytes_moved += sum(block.matrix_bytes for block in self._blocks)
        return squares


class Block:
    """One thread's rows of the band, of which the first `outside_count` lie outside the domain.

    It solves for all of them, and owns those in `slab`.
    """

    def __init__(
        self, level: Level, matrix: Csr, nodes: Ints, outside_count: int, slab: Slab, *, exact: bool
    ) -> None:
        self._level, self._matrix, self._nodes = level, matrix, nodes
        self._empty = matrix._replace(indptr=np.zeros_like(matrix.indptr))  # stands for A at u = 0
        self._outside_count = outside_count
        low, high = slab
        plane = level.lattice.strides[0]
        self._owned = (low * plane <= nodes) & (nodes < high * plane)
        ends = outside_count + np.searchsorted(
            nodes[outside_count:], plane * np.array([low, low + 2, high])
        )
        self.at_seam, self.beyond_seam = slice(*ends[:2]), slice(*ends[1:])  # owned inside rows

        places = np.empty_like(matrix.columns)
        numbers = level.lattice.zeros(matrix.indptr.dtype)
        self._places = places[: ilu.renumber(matrix, places, numbers)].copy()

        typical = 2 * len(level.lattice.shape)
        diagonal = np.abs(matrix.values[matrix.indptr[:-1]])
        self._weights = np.where(self._owned, typical / np.maximum(diagonal, typical), 0)
        self._sizes: Floats | None = None  # of the rows without the scheme's terms, over `typical`
        if level.diagonal is not None:
            usual = np.minimum(level.diagonal[self._places[: len(nodes)]], diagonal)
            self._sizes = np.maximum(
                np.append(diagonal[:outside_count], usual[outside_count:]) / typical, 1
            )

        self._u = np.empty(len(self._places))
        self._f = np.zeros(len(nodes))
        self._r = np.empty(len(nodes))
        self._factors = None if exact else self._incomplete_lu(diagonal)
        if self._factors is None:
            self._inverse = self._exact_lu()
        self.matrix_bytes = matrix.nbytes
        self.factor_bytes = sum(part.nbytes for part in self._factors or ())

    def load(self) -> float:
        """Copy the level's f, and return ‖Wf‖² on the owned rows."""
        ilu.gather(self._level.f, self._places, self._f)
        return float(np.square(self._weights * self._f).sum())

    def gather(self) -> None:
        """Copy the level's u, before any block changes it."""
        ilu.gather(self._level.u, self._places, self._u)

    def relax(self, from_zero: bool) -> None:
        """Add the correction M⁻¹(f − Au) to the owned unknowns, for the u that was gathered."""
        u, count = self._level.u, len(self._f)
        matrix = self._empty if from_zero else self._matrix
        if self._factors is None:
            ilu.residual(matrix, self._u, self._f, np.ones(count), self._r)
            u[self._places[:count][self._owned]] += self._inverse(self._r)[self._owned]
        else:
            vectors = self._u, self._f, self._r
            ilu.relax(matrix, *self._factors, *vectors, u, self._places, self._owned)

    def weighted_residual(self) -> float:
        """Compute W(f − Au) on the owned rows, and return its squared norm."""
        self.gather()
        return ilu.residual(self._matrix, self._u, self._f, self._weights, self._r)

    def restrict(self, coarse: Level, part: slice) -> None:
        """Restrict the last `weighted_residual` from a `part` of the rows."""
        strides = self._level.lattice.strides
        residual = self._r[part] if self._sizes is None else self._r[part] * self._sizes[part]
        transfer.restrict_nodes(
            self._nodes[part], residual, strides, coarse.f, coarse.lattice.frame
        )

    def _incomplete_lu(self, diagonal: Floats) -> tuple[Csr, Csr, Floats] | None:
        """The factors, or None if they fill in too much or have a tiny pivot."""
        count, index = len(self._nodes), self._places.dtype
        sizes = 1 if self._sizes is None else self._sizes
        negligible = _DROP[len(self._level.lattice.shape)] * np.minimum(diagonal, sizes)
        negligible[: self._outside_count] *= _DROP_OUTSIDE
        most = _MAX_ROW_LENGTH * count
        for capacity in sorted({min(_FILL * int(self._matrix.indptr[-1]), most), most}):
            lower, upper = (Csr.empty(count, capacity, index) for _ in range(2))
            factors = lower, upper, np.empty(count)
            scratch = self._r, np.zeros(count, index)
            least_pivot = ilu.factorise(self._matrix, negligible, *factors, *scratch)
            if least_pivot >= 0:
                break
        return factors if least_pivot > _LEAST_PIVOT else None

    def _exact_lu(self) -> Callable[[Floats], Floats]:
        indptr, columns, values = self._matrix
        count = len(self._nodes)
        entries = values[: indptr[-1]], columns[: indptr[-1]], indptr
        whole = sparse.csr_array(entries, shape=(count, len(self._places)))
        return direct.factorise(whole[:, :count], "superlu")  # PETSc is not for threads


def _unsigned(indices: np.ndarray) -> Indices:
    return indices.view(f"u{indices.itemsize}")


def _near_boundary(system: fd.GridSystem) -> Ints:
    """The inside unknowns that `extra` touches or that have an outside neighbour."""
    domain = system.domain
    rows, terms = system.extra_rows
    marked = np.zeros(system.size, dtype=bool)
    marked[rows] = True
    marked[terms.indices] = True
    marked[domain.spans.count_before(domain.cuts[0])] = True
    return np.flatnonzero(marked[: len(domain.nodes)])
