"""A linear system whose rows are spread over the ranks."""

import copy
import gc
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from phifd._util.arrays import Floats, Ints, checksum
from phifd._util.mpi import Ranks
from phifd.errors import InputError
from phifd.geometry.partition import Partition
from phifd.plugins.backends import require_petsc
from phifd.schemes.fd import GridSystem
from phifd.schemes.system import SKEW, MatrixSystem, System, checksums, large_rows
from phifd.schemes.unknowns import Unknowns


def joined(system: System, partition: Partition) -> "DistributedSystem":
    """The global system, from the local `system` that the method has made on each rank."""
    dim = partition.whole.dim
    if isinstance(system, MatrixSystem) and system.unknowns:
        return DistributedSystem(system.matrix, system.rhs, system.to_nodes, system.unknowns, dim)
    if not isinstance(system, GridSystem):
        raise InputError("this method cannot run on several ranks; run it without mpiexec")

    nodes = system.nodes
    rows, columns = (nodes[ends] // partition.whole.strides[0] for ends in system.extra.nonzero())
    if np.abs(rows - columns).max(initial=0) > partition.reach:
        raise InputError(
            f"on several ranks, a stencil may span at most {partition.reach} cells; a method that "
            "declares an order above 2 may span two more than that order"
        )
    # A slab's own rows are complete, so it has nothing to add to those of the others.
    owned, matrix = partition.owns(nodes), system.matrix
    matrix.data *= np.repeat(owned, np.diff(matrix.indptr))
    matrix.eliminate_zeros()
    unknowns = Unknowns(partition.ranks, partition.keys(nodes), owned)
    whole = DistributedSystem(matrix, system.rhs * owned, system.to_nodes, unknowns, dim)
    whole.null_space = system.null_space[owned] if system.null_space else None
    if system.problem.reaction:
        volumes, points = system.cells()
        whole.own_cells = volumes[owned], points[:, owned]
    return whole


def release(ranks: Ranks) -> None:
    """Free earlier systems and solvers. PETSc keeps shared objects until all ranks ask together."""
    gc.collect()
    _petsc().garbage_cleanup(ranks.comm)


class DistributedSystem(System):
    """The owned rows of the sum of every rank's `matrix` and `rhs`, as a PETSc matrix.

    Vectors hold the owned unknowns. The given `to_nodes` takes the rank's halo unknowns too.
    """

    kinds = frozenset({"distributed"})
    own_cells: tuple[Floats, Floats] | None = None

    def __init__(
        self,
        matrix: sparse.csr_array,
        rhs: Floats,
        to_nodes: Callable[[Floats], Floats],
        unknowns: Unknowns,
        dim: int,
    ) -> None:
        PETSc = _petsc()
        self.ranks = unknowns.ranks
        self._unknowns = unknowns
        self._to_nodes = to_nodes
        self.dim = dim
        owned = unknowns.owned
        numbers, starts = unknowns.numbered()
        if starts[-1] > np.iinfo(PETSc.IntType).max:
            raise InputError(f"{starts[-1]:,} unknowns need a PETSc with 64-bit indices")
        numbers = numbers.astype(PETSc.IntType)
        first, count = starts[self.ranks.rank], np.count_nonzero(owned)

        wide = sparse.csr_array(
            (matrix.data, numbers[matrix.indices], matrix.indptr), (len(numbers), starts[-1])
        )
        rows, self.rhs = wide[owned], rhs[owned]
        # What this rank has assembled in rows that it does not own is sent to their owners.
        owners = np.searchsorted(starts, numbers, side="right") - 1
        off_rank = ~owned & ((np.diff(wide.indptr) > 0) | (rhs != 0))
        picks = [np.flatnonzero(off_rank & (owners == rank)) for rank in range(self.ranks.size)]
        received = self.ranks.exchange([(numbers[i], wide[i], rhs[i]) for i in picks])
        for theirs, part, load in received:
            if len(theirs):
                places = theirs - first, np.arange(len(theirs))
                scatter = sparse.csr_array((np.ones(len(theirs)), places), (count, len(theirs)))
                rows += scatter @ part
                self.rhs[theirs - first] += load
        rows.sort_indices()
        self._diagonal = rows.diagonal(first)
        self._checksums = self.ranks.gather(checksums(rows))
        self._large_rows = large_rows(rows, SKEW * self.typical_diagonal())
        structure = (part.astype(PETSc.IntType, copy=False) for part in (rows.indptr, rows.indices))
        self.mat = PETSc.Mat().createAIJ(
            ((count, starts[-1]),) * 2, csr=(*structure, rows.data), comm=self.ranks.comm
        )

    @property
    def matrix(self) -> sparse.csr_array:
        raise InputError("no rank holds the whole matrix, which this solver or measure needs")

    @property
    def signature(self) -> object:
        return self._checksums

    def large_rows(self, bound: float) -> tuple[Ints, Floats]:
        rows, largest = self._large_rows
        return rows[largest > bound], largest[largest > bound]

    def vec(self, values: Floats) -> Any:
        """A PETSc vector that shares the memory of `values`."""
        return _petsc().Vec().createWithArray(values, self.mat.getSizes()[0], comm=self.ranks.comm)

    def to_nodes(self, x: Floats) -> Floats:
        return self._to_nodes(self._unknowns.complete(x))

    def apply(self, x: Floats) -> Floats:
        product = np.empty_like(x)
        self.mat.mult(self.vec(x), self.vec(product))
        return product

    def diagonal(self) -> Floats:
        return self._diagonal

    def cells(self) -> tuple[Floats, Floats]:
        return self.own_cells or super().cells()

    def with_c(self, c: Floats) -> "DistributedSystem":
        system, more = copy.copy(self), self.cells()[0] * c
        for cached in ("row_weights", "skewed_rows"):
            vars(system).pop(cached, None)
        system.mat, system._diagonal = self.mat.copy(), self._diagonal + more
        system.mat.setDiagonal(self.vec(system._diagonal))
        system._checksums = [*self._checksums, *self.ranks.gather(checksum(more))]
        return system

    def typical_diagonal(self) -> float:
        own = [super().typical_diagonal()] if self.size else []
        return float(np.median(np.concatenate(self.ranks.gather(own))))


def _petsc() -> Any:
    require_petsc("a run on several ranks")
    from petsc4py import PETSc

    return PETSc
