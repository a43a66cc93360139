"""What a method returns: a linear system, and the way from its solution to nodal values."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import sparse

from phifd._aliases import keep_old_names
from phifd._util.arrays import Floats, Ints, checksum, chunks, non_finite
from phifd._util.mpi import ALONE, Ranks
from phifd.errors import InputError, RunError
from phifd.geometry import Domain
from phifd.geometry.domain import CHUNK
from phifd.problem import Problem
from phifd.schemes.answer import Totals
from phifd.schemes.null_space import NullSpace
from phifd.schemes.unknowns import Unknowns

# A row is skewed if an entry off the diagonal is more than this many times the diagonal one.
SKEW = 16


@keep_old_names
class System(ABC):
    """The linear system Ax = b, as `matrix @ x = rhs`, with the norms by which solvers stop."""

    rhs: Floats
    ranks: Ranks = ALONE
    kinds = frozenset({"matrix"})  # the forms in which a solver can take it
    dim: int | None = None  # of the domain
    order: float | None = None  # of the discretisation, where it is declared
    # max a / min a. The driver sets it, unless a grid's operator knows it.
    contrast: float = 1.0
    # (x, coordinates...) → u and its gradient there, for a method that is defined between nodes.
    evaluate: Callable[..., tuple[Floats, Floats]] | None = None
    # (system, x) → the `Totals` of the solution x, for a conservative method. That of `fv.Scheme`
    # also takes a correction of x, which may be too small to add to it.
    totals: Callable[..., Totals] | None = None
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
        """A checksum: it is equal for two systems on one domain if their matrices are."""
        return checksums(self.matrix)

    def apply(self, x: Floats) -> Floats:
        """The product Ax, which a subclass may find without forming the matrix."""
        return self.matrix @ x

    def defect(self, x: Floats) -> Floats:
        """b − Ax, which a subclass may find with less rounding."""
        return self.rhs - self.apply(x)

    def diagonal(self) -> Floats:
        return self.matrix.diagonal()

    def cells(self) -> tuple[Floats, Floats]:
        """The control volume of each unknown: the factor of f and cu in its row, and its point."""
        raise InputError("a reaction term needs a finite difference or finite volume method")

    def with_c(self, c: Floats) -> "System":
        """The same system with `c` added to the equation's c at each unknown: a Jacobian."""
        raise NotImplementedError

    def large_rows(self, bound: float) -> tuple[Ints, Floats]:
        """The rows that have an entry beyond `bound`, and the largest magnitude in each."""
        return large_rows(self.matrix, bound)

    def typical_diagonal(self) -> float:
        """The size of the diagonal away from the boundary."""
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
        """‖Wb‖ / `scale`, with W = `row_weights`, or the smaller weights of `skewed_rows`."""
        weights = self.row_weights
        rows, smaller_weights = self.skewed_rows
        if rows.size:
            weights = weights.copy()
            weights[rows] = smaller_weights
        return self._weighted_norm(weights, rhs, scale)

    def residual(self, x: Floats, rhs: Floats) -> float:
        """‖W(b − Ax)‖ / ‖Wb‖ with W = `row_weights`: what `rtol` bounds in every solver."""
        scale = self.ranks.max(max(rhs.max(initial=0), -rhs.min(initial=0))) or 1.0
        residual = self.apply(x)
        residual -= rhs
        size = self.rhs_norm(rhs, scale) or 1.0
        return self._weighted_norm(self.row_weights, residual, scale) / size

    def norm(self, vector: Floats) -> float:
        """The Euclidean norm, over all ranks."""
        return float(np.sqrt(self.ranks.sum(vector @ vector)))

    def _weighted_norm(self, weights: Floats, vector: Floats, scale: float) -> float:
        """‖`weights` × `vector`‖ / `scale`. By chunks, as fresh memory costs more than the sums."""
        parts = (vector[chunk] / scale * weights[chunk] for chunk in chunks(len(vector), CHUNK))
        return float(np.sqrt(self.ranks.sum(sum((part @ part for part in parts), 0.0))))


class MatrixSystem(System):
    """Any square sparse system, for a method that assembles its own matrix.

    Parameters
    ----------
    matrix, rhs : A in any of SciPy's sparse formats, and b
    to_nodes : takes the solution x to the values at `domain.nodes`
    unknowns : those of an `fe.Mesh`; with them it runs under MPI, and the ranks' parts are summed
    evaluate : `evaluate(x, *point)` gives u and its gradient between the nodes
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
    """CRC-32 of each of the matrix's three arrays."""
    matrix.sum_duplicates()  # which a solver might otherwise do later, in place
    return [checksum(part) for part in (matrix.data, matrix.indices, matrix.indptr)]


def large_rows(matrix: sparse.csr_array, bound: float) -> tuple[Ints, Floats]:
    """The rows that have an entry beyond `bound`, and the largest magnitude in each."""
    entries = np.flatnonzero(np.abs(matrix.data) > bound)
    rows, first = np.unique(matrix.indptr.searchsorted(entries, "right") - 1, return_index=True)
    return rows, np.maximum.reduceat(np.abs(matrix.data[entries]), first)


def require_finite(matrix: sparse.csr_array, rhs: Floats) -> None:
    for name, values in (("matrix", matrix.data), ("right-hand side", rhs)):
        if non_finite(values).size:
            raise RunError(f"the method put NaN or infinity in its {name}")
