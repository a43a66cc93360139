"""The band: the unknowns near the boundary, whose rows are the scheme's own.

Penalties tie these unknowns together so strongly that pointwise relaxation stalls. They are relaxed
as a block, u += M⁻¹(f − Au), where M is an incomplete or an exact LU of the block.
"""

import itertools
from collections.abc import Callable

import numpy as np
from scipy import sparse

from phifd.arrays import Bools, Floats, Ints
from phifd.schemes import fd
from phifd.solvers import direct
from phifd.solvers.multigrid import rows, team
from phifd.solvers.multigrid.level import Level
from phifd.solvers.multigrid.rows import Indices, Rows

_OVERLAP = 4  # planes that a thread's block reaches into its neighbours'
_GRAIN = 15_000  # the fewest rows that repay waking a thread
_WEAKEST_PIVOT = 1e-9  # below this, the exact LU decides whether the block is singular


class Band:
    """`unknowns` lists the outside ones first; `nodes` and `places` are theirs on `level`."""

    def __init__(
        self, system: fd.GridSystem, level: Level, locate: Callable[[Ints], Ints], *, exact: bool
    ) -> None:
        domain, extra = system.domain, system.extra
        within = _near_boundary(system)
        grid_nodes = np.concatenate([system.outside, domain.nodes[within]])
        self.level = level
        self.unknowns = np.concatenate([np.arange(len(domain.nodes), system.size), within])
        self.nodes = locate(grid_nodes)
        self.places = level.lattice.place(self.nodes)

        largest = max(len(level.u), domain.grid.size, 64 * extra.nnz)
        index = np.promote_types(np.uint32, np.min_scalar_type(largest))
        place_of = np.empty(system.size, index)
        place_of[self.unknowns] = self.places
        terms = Rows(extra.indptr.astype(index), extra.indices.astype(index), extra.data)
        geometry = domain.inside.ravel(), domain.grid.strides, level.lattice.strides
        planes = self.nodes // level.lattice.strides[0]

        def block(slab: tuple[int, int]) -> Block:
            low, high = slab
            chosen = np.flatnonzero((low - _OVERLAP <= planes) & (planes < high + _OVERLAP))
            unknowns, nodes = self.unknowns[chosen].astype(index), grid_nodes[chosen].astype(index)
            matrix = Rows.empty(
                len(chosen), (2 * domain.grid.dim + 1) * len(chosen) + extra.nnz, index
            )
            rows.assemble(unknowns, nodes, terms, place_of, *geometry, level.lattice.half, matrix)
            owned = ((low <= planes) & (planes < high))[chosen]
            leading = int(np.searchsorted(chosen, len(system.outside)))
            return Block(level, matrix, owned, leading, exact=exact)

        seams = [] if exact or len(planes) < 2 * _GRAIN else level.seams
        self._blocks = team.each(block, list(itertools.pairwise([0, *seams, planes.max() + 1])))

    def relax(self) -> None:
        team.each(Block.solve, self._blocks)
        team.each(Block.update, self._blocks)

    def residual_norm(self) -> float:
        """‖W(f − Au)‖ on the band."""
        return float(np.linalg.norm(team.each(Block.residual_norm, self._blocks)))

    def norm(self, array: Floats) -> float:
        """‖W `array`‖ on the band."""
        return float(np.linalg.norm([b.norm(array[b.places]) for b in self._blocks]))


class Block:
    """One thread's rows. It solves for all of them, and updates those that it has `owned`."""

    def __init__(
        self, level: Level, matrix: Rows, owned: Bools, leading: int, *, exact: bool
    ) -> None:
        self.level, self.matrix, self.owned = level, matrix, owned
        diagonal, typical = matrix.first[:-1], 2 * len(level.lattice.shape)
        self.places: Indices = matrix.columns[diagonal]
        self._weights = owned * typical / np.maximum(np.abs(matrix.values[diagonal]), typical)
        self._change = np.empty(len(owned))
        self._factors = None if exact else self._incomplete(leading)
        if self._factors is None:
            self._inverse = self._exact()

    def solve(self) -> None:
        self._residual()
        if self._factors is None:
            self._change = self._inverse(self._change)
        else:
            rows.substitute(*self._factors, self._change)
            self.level.bytes_moved += sum(part.nbytes for part in self._factors)

    def update(self) -> None:
        rows.add(self.level.u, self.places, self._change, self.owned)

    def residual_norm(self) -> float:
        self._residual()
        return self.norm(self._change)

    def norm(self, values: Floats) -> float:
        return float(np.sqrt(np.square(self._weights * values).sum()))

    def _residual(self) -> None:
        rows.residual(self.matrix, self.places, self.level.u, self.level.f, self._change)
        self.level.bytes_moved += self.matrix.nbytes

    def _incomplete(self, leading: int) -> tuple[Rows, Rows, Floats] | None:
        count, index = len(self.places), self.places.dtype
        row_at = np.zeros(len(self.level.u), index)
        row_at[self.places] = np.arange(1, count + 1)
        room = rows.room_for_fill(self.matrix, row_at, leading)
        factors = Rows.empty(count, room, index), Rows.empty(count, room, index), np.empty(count)
        scratch = np.zeros(count), np.zeros(count, index)
        weakest = rows.factorise(self.matrix, row_at, leading, *factors, *scratch)
        return factors if weakest > _WEAKEST_PIVOT else None

    def _exact(self) -> Callable[[Floats], Floats]:
        first, columns, values = self.matrix
        entries = values[: first[-1]], columns[: first[-1]], first
        whole = sparse.csr_array(entries, shape=(len(self.places), len(self.level.u)))
        return direct.factorise(whole[:, self.places])


def _near_boundary(system: fd.GridSystem) -> Ints:
    """The inside unknowns that `extra` touches or that have an outside neighbour."""
    domain, extra = system.domain, system.extra
    marked = extra.indptr[1:] > extra.indptr[:-1]
    marked[extra.indices] = True
    marked[np.searchsorted(domain.nodes, domain.cuts[0])] = True
    return np.flatnonzero(marked[: len(domain.nodes)])
