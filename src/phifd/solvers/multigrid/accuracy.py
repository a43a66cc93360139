"""Deciding, without the exact solution, that more cycles would not improve the answer."""

import math

import numpy as np

from phifd._util.arrays import Floats
from phifd.solvers.multigrid.hierarchy import Hierarchy

SHARE = 0.06  # of the discretisation error, which the algebraic error may reach
_SAMPLES = 3_000  # the estimate is made on the coarsest level that has this many nodes
_FASTEST = 0.05  # no cycle is trusted to shrink the error by more than this factor


class Accuracy:
    """Estimates of two errors of the iterate, in the root mean square over a coarse level's nodes.

    The discretisation error e solves −Δe = τ with τ = h²/12 Σ ∂⁴u. That is solved on the coarse
    level, with fourth differences of the iterate wherever they fit. It leaves out what the boundary
    and any singularity add, so it errs on the side of more cycles. The algebraic error is the sum
    of the changes to come, which shrink as the residual does.

    e is taken to be 0 on any boundary, since one that holds u less firmly only lets it grow. A term
    cu divides it by 1 + c/(aλ), where λ is the Rayleigh quotient of e.

    A scheme of order p > 2 has the relative error cₚ(kh)ᵖ on a wave of wavenumber k, and e tells
    kh. That is too small for a sum of waves, so it errs on the same side.
    """

    def __init__(self, hierarchy: Hierarchy, order: float) -> None:
        self._half_order = max(math.ceil(order / 2), 1)
        fine, (self._level, depth) = hierarchy.fine, hierarchy.laplacian(_SAMPLES)
        self._ratio = 2**depth
        self._mass = np.max(hierarchy.system.operator.mass, initial=0) / hierarchy.unit * 4**depth
        self._nodes = self._level.inside.nodes()
        index = self._level.lattice.index(self._nodes)
        sampled = fine.lattice.number(index) * self._ratio
        self.places, self.unknowns = fine.lattice.place(sampled), fine.inside.count_before(sampled)
        self._before, self._change, self._allowed = np.zeros(len(self._nodes)), np.inf, np.inf

    def reached(self, residuals: list[float], now: Floats) -> bool:
        """Call this after each cycle, with the residuals so far and the iterate's samples.

        Those are the finest level's u at `places`, or x at `unknowns`.
        """
        change, earlier = float(np.linalg.norm(now - self._before)), self._change
        self._before, self._change = now, change
        # The first two cycles say little about the rate of the later ones.
        if len(residuals) < 4:
            self._allowed = np.inf
            return False
        # An error that the coarse levels miss may show in the changes alone.
        if not (residuals[-1] < residuals[-2] / 2 and change < earlier / 2):
            return False
        rate = max(residuals[-1] / residuals[-2], _FASTEST)
        algebraic = change * rate / (1 - rate)
        if algebraic < self._allowed:  # an estimate is renewed only when it would end the solve
            second_order = np.linalg.norm(self._discretisation_error(now))
            self._allowed = SHARE * second_order * self._gain(second_order, np.linalg.norm(now))
        return bool(algebraic < self._allowed)

    def _gain(self, error: np.floating, size: np.floating) -> float:
        """The error at the scheme's order p = 2m over that at second order."""
        m, kh_squared = self._half_order, min(12 * error / (size or 1.0), 1.0)
        c = 2 * math.factorial(m) ** 2 / math.factorial(2 * m + 2)  # 1/12, 1/90, 1/560, ...
        return float(12 * c * kh_squared ** (m - 1))

    def _discretisation_error(self, values: Floats) -> Floats:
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
        level.f[places] = tau = np.nan_to_num(fourth) / (12 * self._ratio**2)
        level.cycle(full=True)
        level.f[:] = kept
        error = level.u[places].astype(float)
        return error / (1 + self._mass * (error @ error) / (abs(error @ tau) or 1.0))
