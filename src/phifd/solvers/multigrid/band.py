"""The band: the unknowns near the boundary, whose rows are the scheme's own.

Penalties tie these unknowns together so strongly that pointwise relaxation stalls. They are relaxed
as a block, u += M⁻¹(f − Au), where M is an incomplete or an exact LU of the block.
"""

import itertools
from collections.abc import Callable

import numpy as np
from scipy import sparse

from phifd._util import threads
from phifd._util.arrays import Floats, Ints
from phifd.schemes import fd
from phifd.solvers import direct
from phifd.solvers.multigrid import kernels, pages, rows
from phifd.solvers.multigrid.level import Level
from phifd.solvers.multigrid.rows import Indices, Rows

Slab = tuple[int, int]  # planes, from and to

_OVERLAP = 4  # planes that a thread's block reaches into its neighbours'
_GRAIN = 15_000  # the fewest rows that repay waking a thread
# The factors drop entries below this, by dimension; the Laplacian's are 1. In 2D fill is cheap.
_DROP = {2: 0.01, 3: 0.35}
_DROP_OUTSIDE = 0.01  # times that: outside unknowns are eliminated all but exactly
_FILL = 2  # the room for a factor that is tried first, over the entries of the block
_WIDEST = 60  # entries per row of a factor, at most
_WEAKEST_PIVOT = 1e-9  # below this, the exact LU decides whether the block is singular


class Band:
    """The band of `system` on `level`, in one overlapping block for each thread.

    `nodes` are its lattice nodes: first those outside, then those inside, each ascending. The
    level holds the equations divided by `unit`.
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

        largest = max(len(level.u), extra.nnz + _WIDEST * len(unknowns))
        index = np.promote_types(np.uint32, np.min_scalar_type(largest))
        place_of = pages.zeros(system.size, index)
        place_of[unknowns] = lattice.place(self.nodes)
        terms = Rows(_unsigned(extra.indptr), _unsigned(extra.indices), extra.data / unit)
        geometry = domain.inside.ravel(), domain.grid.strides, lattice.strides, lattice.half
        operator = *geometry, level.diagonal, level.edges
        planes = self.nodes // lattice.strides[0]

        def block(slab: Slab) -> Block:
            low, high = slab
            chosen = np.flatnonzero((low - _OVERLAP <= planes) & (planes < high + _OVERLAP))
            room = (2 * domain.grid.dim + 1) * len(chosen) + extra.nnz
            matrix = Rows.empty(len(chosen), room, index)
            rows.assemble(unknowns[chosen], grid_nodes[chosen], terms, place_of, *operator, matrix)
            leading = int(np.searchsorted(chosen, len(system.outside)))
            return Block(level, matrix, self.nodes[chosen], leading, slab, exact=exact)

        seams = [] if exact or len(planes) < 2 * _GRAIN else level.seams
        self._blocks = threads.each(block, list(itertools.pairwise([0, *seams, lattice.shape[0]])))

    def load(self) -> float:
        """Take up the level's f, and give ‖Wf‖² on the band."""
        return sum(threads.each(Block.load, self._blocks))

    def relax(self) -> None:
        threads.each(Block.solve, self._blocks)
        threads.each(Block.update, self._blocks)
        self.level.bytes_moved += sum(b.matrix_bytes + b.factor_bytes for b in self._blocks)

    def restrict(self, coarse: Level) -> float:
        """Restrict W(f − Au) of the band's inside rows, and give its squared norm on all rows."""
        squares = sum(threads.each(Block.weigh_residual, self._blocks))
        # Two blocks reach the coarse plane at their seam, so they go there at different times.
        threads.each(lambda block: block.restrict(coarse, block.at_seam), self._blocks)
        threads.each(lambda block: block.restrict(coarse, block.beyond_seam), self._blocks)
        self.level.bytes_moved += sum(block.matrix_bytes for block in self._blocks)
        return squares


class Block:
    """One thread's rows, the `leading` ones outside. It solves for all, and owns the `slab`."""

    def __init__(
        self, level: Level, matrix: Rows, nodes: Ints, leading: int, slab: Slab, *, exact: bool
    ) -> None:
        self._level, self._matrix, self._nodes = level, matrix, nodes
        low, high, plane = *slab, level.lattice.strides[0]
        self._owned, self._leading = (low * plane <= nodes) & (nodes < high * plane), leading
        ends = leading + np.searchsorted(nodes[leading:], plane * np.array([low, low + 2, high]))
        self.at_seam, self.beyond_seam = slice(*ends[:2]), slice(*ends[1:])  # owned inside rows
        places, numbers = np.empty_like(matrix.columns), level.lattice.zeros(matrix.first.dtype)
        self._places = places[: rows.renumber(matrix, places, numbers)].copy()
        typical, diagonal = 2 * len(level.lattice.shape), np.abs(matrix.values[matrix.first[:-1]])
        self._weights = self._owned * typical / np.maximum(diagonal, typical)
        self._sizes: Floats | None = None  # of the rows without the scheme's terms, over `typical`
        if level.diagonal is not None:
            usual = np.minimum(level.diagonal[self._places[: len(nodes)]], diagonal)
            self._sizes = np.maximum(np.append(diagonal[:leading], usual[leading:]) / typical, 1)
        self._u, self._f = np.empty(len(self._places)), np.zeros(len(nodes))
        self._r = np.empty(len(nodes))
        self._factors = None if exact else self._incomplete(diagonal)
        if self._factors is None:
            self._inverse = self._exact()
        self.matrix_bytes = matrix.nbytes
        self.factor_bytes = sum(part.nbytes for part in self._factors or ())

    def load(self) -> float:
        self._f = self._level.f.take(self._places[: len(self._f)])
        return float(np.square(self._weights * self._f).sum())

    def solve(self) -> None:
        self._residual()
        if self._factors is None:
            self._r = self._inverse(self._r)
        else:
            rows.substitute(*self._factors, self._r)

    def update(self) -> None:
        rows.add(self._level.u, self._places, self._r, self._owned)

    def weigh_residual(self) -> float:
        self._residual()
        self._r *= self._weights
        return float(np.einsum("i,i", self._r, self._r))

    def restrict(self, coarse: Level, part: slice) -> None:
        strides, below = self._level.lattice.strides, (coarse.f, coarse.lattice.frame)
        residual = self._r[part] if self._sizes is None else self._r[part] * self._sizes[part]
        kernels.restrict_nodes(self._nodes[part], residual, strides, *below)

    def _residual(self) -> None:
        rows.residual(self._matrix, self._places, self._level.u, self._u, self._f, self._r)

    def _incomplete(self, diagonal: Floats) -> tuple[Rows, Rows, Floats] | None:
        """The factors, unless they fill in without measure or have a weak pivot."""
        count, index = len(self._nodes), self._places.dtype
        sizes = 1 if self._sizes is None else self._sizes
        negligible = _DROP[len(self._level.lattice.shape)] * np.minimum(diagonal, sizes)
        negligible[: self._leading] *= _DROP_OUTSIDE
        most = _WIDEST * count
        for room in sorted({min(_FILL * int(self._matrix.first[-1]), most), most}):
            lower, upper = (Rows.empty(count, room, index) for _ in range(2))
            factors, scratch = (lower, upper, np.empty(count)), (self._r, np.zeros(count, index))
            if (weakest := rows.factorise(self._matrix, negligible, *factors, *scratch)) >= 0:
                break
        return factors if weakest > _WEAKEST_PIVOT else None

    def _exact(self) -> Callable[[Floats], Floats]:
        (first, columns, values), count = self._matrix, len(self._nodes)
        entries = values[: first[-1]], columns[: first[-1]], first
        whole = sparse.csr_array(entries, shape=(count, len(self._places)))
        return direct.factorise(whole[:, :count], "superlu")  # PETSc is not for threads


def _unsigned(indices: np.ndarray) -> Indices:
    return indices.view(f"u{indices.itemsize}")


def _near_boundary(system: fd.GridSystem) -> Ints:
    """The inside unknowns that `extra` touches or that have an outside neighbour."""
    domain, (rows, terms) = system.domain, system.extra_rows
    marked = np.zeros(system.size, dtype=bool)
    marked[rows] = marked[terms.indices] = marked[domain.spans.count_before(domain.cuts[0])] = True
    return np.flatnonzero(marked[: len(domain.nodes)])
