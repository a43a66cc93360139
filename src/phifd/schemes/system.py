"""What a method returns: a linear system, and the way from its solution to nodal values."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import sparse

from phifd.arrays import Floats
from phifd.errors import RunError
from phifd.problem import Domain, Problem
from phifd.ranks import ALONE, Ranks
from phifd.schemes.unknowns import Unknowns


class System(ABC):
    """`matrix @ x = rhs`."""

    rhs: Floats
    ranks: Ranks = ALONE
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

    def apply(self, x: Floats) -> Floats:
        return self.matrix @ x

    def diagonal(self) -> Floats:
        return self.matrix.diagonal()

    def typical_diagonal(self) -> float:
        return float(np.median(np.abs(self.diagonal())))

    @cached_property
    def row_weights(self) -> Floats:
        """Factors that bring rows with a large diagonal down to the typical one.

        A boundary 1e-10 h from a node gives some schemes a row of size 1e10, which would
        otherwise hide all the others in a norm.
        """
        typical = self.typical_diagonal() or 1.0
        return typical / np.maximum(np.abs(self.diagonal()), typical)

    def residual(self, x: Floats, rhs: Floats) -> float:
        """‖W(b − Ax)‖ / ‖Wb‖ with W = `row_weights`: what `rtol` bounds in every solver."""
        weights = self.row_weights / (self.ranks.max(np.abs(rhs).max(initial=0)) or 1.0)
        return self.norm(weights * (rhs - self.apply(x))) / (self.norm(weights * rhs) or 1.0)

    def norm(self, vector: Floats) -> float:
        return float(np.sqrt(self.ranks.sum(vector @ vector)))


class MatrixSystem(System):
    """Any sparse system. `to_nodes` takes its solution to the values at `domain.nodes`.

    With `unknowns` from an `fe.Mesh` it can run on several ranks, whose parts are then added up.
    """

    def __init__(
        self,
        matrix: sparse.sparray,
        rhs: Floats,
        to_nodes: Callable[[Floats], Floats],
        unknowns: Unknowns | None = None,
    ) -> None:
        self.unknowns = unknowns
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


def require_finite(matrix: sparse.csr_array, rhs: Floats) -> None:
    for name, values in (("matrix", matrix.data), ("right-hand side", rhs)):
        if not np.isfinite(values).all():
            raise RunError(f"the method put NaN or infinity in its {name}")
