"""What a method returns: a linear system, and the way from its solution to nodal values."""

import zlib
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from phifd._aliases import keep_old_names
from phifd._util.arrays import Floats, Ints
from phifd._util.mpi import ALONE, Ranks
from phifd.errors import InputError, RunError
from phifd.geometry import Domain
from phifd.geometry.domain import CHUNK
from phifd.problem import Problem
from phifd.schemes.answer import BoundaryFluxes
from phifd.schemes.null_space import NullSpace
from phifd.schemes.unknowns import Unknowns

# A row's diagonal tells its size, unless another of its entries is more than this times larger.
SKEW = 16


@keep_old_names
class System(ABC):
    """`matrix @ x = rhs`."""

    rhs: Floats
    ranks: Ranks = ALONE
    kinds = frozenset({"matrix"})  # what a solver must accept one of
    dim: int | None = None  # of the domain
    order: float | None = None  # of the discretisation, where it is declared
    # (x, coordinates...) → u and its gradient there, for a method that is defined between nodes.
    evaluate: Callable[..., tuple[Floats, Floats]] | None = None
    # (system, x) → the fluxes and the energy, for a conservative method.
    balance: Callable[[Any, Floats], BoundaryFluxes] | None = None
    null_space: NullSpace | None = None  # the constants by which u is not determined, if any
    # The method with its parameters, for solvers that discretise again on a coarser grid.
    discretise: Callable[[Problem, Domain], "System"]

    @property
    @abstractmethod
    def matrix(self) -> sparse.csr_array: ...

    @abstractmethod
    def to_nodes(self, x: Floats) -> Floats:
        """The values of the solution `x` at `domain.nodes`."""

    @property
    def size(self) -> int:
        return len(self.rhs)

    @property
    def signature(self) -> object:
        """Equal for two systems on one domain if their matrices are."""
        return checksums(self.matrix)

    def apply(self, x: Floats) -> Floats:
        return self.matrix @ x

    def diagonal(self) -> Floats:
        return self.matrix.diagonal()

    def cells(self) -> tuple[Floats, Floats]:
        """For each unknown, the factor of f and of cu in its equation, and its coordinates."""
        raise InputError("a reaction term needs a finite difference or finite volume method")

    def with_c(self, c: Floats) -> "System":
        """The same system with this much more c at each unknown."""
        raise NotImplementedError

    def large_rows(self, bound: float) -> tuple[Ints, Floats]:
        """The rows that have an entry beyond `bound`, and the largest magnitude in each."""
        return large_rows(self.matrix, bound)

    def typical_diagonal(self) -> float:
        return float(np.median(np.abs(self.diagonal())))

    @cached_property
    def row_weights(self) -> Floats:
        """Factors that bring rows with a large diagonal down to the typical one.

        A boundary 1e-10 h from a node gives some schemes a row of size 1e10, which would
        otherwise hide all the others in a norm.
        """
        typical = self.typical_diagonal() or 1.0
        sizes = np.abs(self.diagonal())
        return np.divide(typical, np.maximum(sizes, typical, out=sizes), out=sizes)

    @cached_property
    def skewed_rows(self) -> tuple[Ints, Floats]:
        """The rows whose huge entries lie off the diagonal, and weights that allow for those."""
        typical = self.typical_diagonal() or 1.0
        rows, largest = self.large_rows(SKEW * typical)
        weights = SKEW * typical / largest
        skewed = weights < self.row_weights[rows] if rows.size else np.zeros(0, dtype=bool)
        return rows[skewed], weights[skewed]

    def rhs_norm(self, rhs: Floats, scale: float = 1.0) -> float:
        """‖Wb‖ / `scale`, in which no row counts for much more than a typical one."""
        (rows, lesser), weights = self.skewed_rows, self.row_weights
        if rows.size:
            weights = weights.copy()
            weights[rows] = lesser
        return self._weighted_norm(weights, rhs, scale)

    def residual(self, x: Floats, rhs: Floats) -> float:
        """‖W(b − Ax)‖ / ‖Wb‖ with W = `row_weights`: what `rtol` bounds in every solver."""
        scale = self.ranks.max(max(rhs.max(initial=0), -rhs.min(initial=0))) or 1.0
        remainder = self.apply(x)
        remainder -= rhs
        size = self.rhs_norm(rhs, scale) or 1.0
        return self._weighted_norm(self.row_weights, remainder, scale) / size

    def norm(self, vector: Floats) -> float:
        return float(np.sqrt(self.ranks.sum(vector @ vector)))

    def _weighted_norm(self, weights: Floats, vector: Floats, scale: float) -> float:
        """By chunks, since fresh memory for a whole vector costs more than the sums do."""
        chunks = (slice(start, start + CHUNK) for start in range(0, len(vector), CHUNK))
        parts = (vector[chunk] / scale * weights[chunk] for chunk in chunks)
        return float(np.sqrt(self.ranks.sum(sum((part @ part for part in parts), 0.0))))


class MatrixSystem(System):
    """Any sparse system. `to_nodes` takes its solution to the values at `domain.nodes`.

    `evaluate(x, *point)` gives u and its gradient between the nodes.
    With `unknowns` from an `fe.Mesh` it can run on several ranks, whose parts are then added up.
    """

    def __init__(
        self,
        matrix: sparse.sparray,
        rhs: Floats,
        to_nodes: Callable[[Floats], Floats],
        unknowns: Unknowns | None = None,
        evaluate: Callable[..., tuple[Floats, Floats]] | None = None,
    ) -> None:
        self.unknowns, self.evaluate = unknowns, evaluate
        self._matrix = sparse.csr_array(matrix, dtype=float)
        self._to_nodes = to_nodes
        self.rhs = np.asarray(rhs, dtype=float)
        if self._matrix.shape != self.rhs.shape * 2:
            raise RunError(f"a {self._matrix.shape} matrix does not fit a {self.rhs.shape} rhs")
        require_finite(self._matrix, self.rhs)

    @property
    def matrix(self) -> sparse.csr_array:
        return self._matrix

    def to_nodes(self, x: Floats) -> Floats:
        return self._to_nodes(x)


def checksums(matrix: sparse.csr_array) -> list[int]:
    matrix.sum_duplicates()  # which a solver might otherwise do later, in place
    parts = (matrix.data, matrix.indices, matrix.indptr)
    return [zlib.crc32(np.ascontiguousarray(part).data) for part in parts]


def large_rows(matrix: sparse.csr_array, bound: float) -> tuple[Ints, Floats]:
    entries = np.flatnonzero(np.abs(matrix.data) > bound)
    rows, first = np.unique(matrix.indptr.searchsorted(entries, "right") - 1, return_index=True)
    return rows, np.maximum.reduceat(np.abs(matrix.data[entries]), first)


def require_finite(matrix: sparse.csr_array, rhs: Floats) -> None:
    for name, values in (("matrix", matrix.data), ("right-hand side", rhs)):
        if not np.isfinite(values).all():
            raise RunError(f"the method put NaN or infinity in its {name}")
