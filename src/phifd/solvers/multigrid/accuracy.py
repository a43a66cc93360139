"""The stopping rule that ends a solve at the discretisation error, without the exact solution."""

import math

import numpy as np

from phifd._util.arrays import Floats
from phifd.solvers.multigrid.hierarchy import Hierarchy

_FRACTION = 0.06  # of the discretisation error, which the algebraic error may reach
_SAMPLES = 3_000  # the estimate is made on the coarsest level that has this many nodes
_LEAST_RATE = 0.05  # no cycle is trusted to shrink the error by more than this factor


class Accuracy:
    """The test ‖xₖ − xₖ₋₁‖ q/(1 − q) < 0.06 ‖e‖, where q is the residual's rate of convergence.

    The left side is the sum of the changes to come, which estimates the algebraic error. The
    discretisation error e solves −Δe = h²/12 Σ ∂⁴u, with fourth differences of the iterate wherever
    they fit. Both are taken on a coarse level. docs/solve/solvers.md has the terms for c and for
    higher orders. What e leaves out makes it too small, which costs cycles and not accuracy.
    """

    def __init__(self, hierarchy: Hierarchy, order: float) -> None:
        self._half_order = max(math.ceil(order / 2), 1)
        fine = hierarchy.fine
        self._level, depth = hierarchy.laplacian(_SAMPLES)
        self._ratio = 2**depth
        self._mass = np.max(hierarchy.system.operator.mass, initial=0) / hierarchy.unit * 4**depth
        self._nodes = self._level.inside.nodes()
        index = self._level.lattice.index(self._nodes)
        sampled = fine.lattice.number(index) * self._ratio
        self.places = fine.lattice.place(sampled)
        self.unknowns = fine.inside.count_before(sampled)
        self._before = np.zeros(len(self._nodes))  # the last iterate's samples
        self._change = np.inf  # their distance from those of the iterate before
        self._allowed = np.inf  # the algebraic error at which the solve may stop

    def reached(self, residuals: list[float], now: Floats) -> bool:
        """Whether the test holds. Call it after each cycle, with the residuals so far.

        `now` holds the iterate's samples: the finest level's u at `places`, or x at `unknowns`.
        """
        change = float(np.linalg.norm(now - self._before))
        earlier = self._change
        self._before, self._change = now, change
        # The first two cycles say little about the rate of the later ones.
        if len(residuals) < 4:
            self._allowed = np.inf
            return False
        # An error that the coarse levels miss may show in the changes alone.
        if not (residuals[-1] < residuals[-2] / 2 and change < earlier / 2):
            return False
        rate = max(residuals[-1] / residuals[-2], _LEAST_RATE)
        algebraic = change * rate / (1 - rate)
        if algebraic < self._allowed:  # an estimate is renewed only when it would end the solve
            second_order = np.linalg.norm(self._discretisation_error(now))
            factor = self._order_factor(second_order, np.linalg.norm(now))
            self._allowed = _FRACTION * second_order * factor
        return bool(algebraic < self._allowed)

    def _order_factor(self, error: np.floating, size: np.floating) -> float:
        """The ratio of a wave's error c(kh)ᵖ at the order p = 2m to its `error` at order 2."""
        m = self._half_order
        kh_squared = min(12 * error / (size or 1.0), 1.0)
        c = 2 * math.factorial(m) ** 2 / math.factorial(2 * m + 2)  # 1/12, 1/90, 1/560, ...
        return float(12 * c * kh_squared ** (m - 1))

    def _discretisation_error(self, values: Floats) -> Floats:
        """e at the coarse level's nodes, from the iterate's `values` there."""
        level, lattice = self._level, self._level.lattice
        u = np.full(len(level.u), np.nan)
        u[self._nodes] = values
        fourth = sum(
            weight * u.take(self._nodes + k * stride, mode="clip")
            for stride in lattice.strides
            for k, weight in enumerate((1, -4, 6, -4, 1), -2)
        )
        # The level's f is what the next cycle starts from, if this level is the first coarse one.
        places, kept = lattice.place(self._nodes), level.f.copy()
        level.f[places] = tau = np.nan_to_num(fourth) / (12 * self._ratio**2)  # truncation error
        level.cycle(full=True)
        level.f[:] = kept
        error = level.u[places].astype(float)
        return error / (1 + self._mass * (error @ error) / (abs(error @ tau) or 1.0))
