"""Aggregation multigrid, for pores, voxels and jumps of a.

`prepare` states the algorithm. `graph` turns a system into a weighted graph, `coarsening` makes
coarser ones, `level` has the cycle, and `kernels` has the compiled loops.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import islice

import numpy as np

from phifd._util.arrays import Floats
from phifd.errors import RunError
from phifd.geometry.level_set import is_voxels
from phifd.schemes import fd
from phifd.schemes.fv.system import PeriodicSystem
from phifd.solvers._support import stopping, traits
from phifd.solvers._support.result import Result, Solve
from phifd.solvers.aggregation_multigrid.graph import packed_indices, split
from phifd.solvers.aggregation_multigrid.level import Level, Step

ACCEPTS = ("grid", "periodic")
NEEDS_MATRIX = False
REQUIRES = ("numba",)

_HOW = "aggregation multigrid + CG"
_SETTLED = 1e-6  # the relative change of u and of the fluxes at which a solve may end
_FRACTION = 1e-2  # a change of u below this over n² is negligible beside the discretisation error
_LEAST_TOLERANCE = 1e-7  # the least change of u that weights of single precision can resolve
_DEFAULT_RTOL = 1e-10  # for a solve that must be more accurate than that
_MOST_GAIN = 1e-8  # the residual's reduction in one run of CG, whose weights have single precision
_NEAR, _ROUNDING = 1e-6, 1e-15  # residuals below which a solve may end, and at which it must


def prepare(system: fd.GridSystem | PeriodicSystem, *, rtol: float | None = None) -> Solve:
    """Set up a multigrid whose coarse unknowns follow the matrix's own connections.

    The matrix is taken as a graph, with the weights wᵢⱼ = −(Aᵢⱼ + Aⱼᵢ)/2 where those are positive.
    An edge is strong if it has a quarter of the largest weight at each of its ends. An aggregate is
    a piece of a box of 2ᵈ nodes that strong edges connect, and an unknown that is left alone joins
    its strongest neighbour. So no aggregate reaches across the boundary or a jump of a.

    The coarse weights are the sums of the fine ones. A Gauss–Seidel sweep comes before and after
    the coarse correction, which takes two steps of flexible CG: a K-cycle. That is the
    preconditioner of flexible CG on the system itself.

    It stops at the residual `rtol` (see `stopping`), or by default once a step changes u and the
    fluxes through the boundary by far less than the discretisation error (see `_tolerance`).

    References
    ----------
    Notay, An aggregation-based algebraic multigrid method, Electron. Trans. Numer. Anal. 37 (2010).
    Boxes of the grid take the place of his pairs.
    """
    solver = _Solver(system)
    if rtol is None and (tolerance := _tolerance(system)):
        return partial(solver.solve, tolerance)
    return stopping.checked(system, solver.correct, rtol or _DEFAULT_RTOL, _HOW)


def _tolerance(system: fd.GridSystem | PeriodicSystem) -> float | None:
    """A change of u far below the discretisation error, or None if rounding comes near that."""
    if traits.extreme_contrast(system):
        return None
    if isinstance(system, PeriodicSystem) or is_voxels(system.domain):
        return _SETTLED  # Periodic solves are refined later, and corners limit the voxels' order.
    resolvable = _FRACTION / max(system.domain.grid.shape) ** 2 >= _LEAST_TOLERANCE
    return _LEAST_TOLERANCE if resolvable and not system.operator.correction else None


class _Solver:
    """A system's multigrid. `correct` stops at a residual, and `solve` once u has settled."""

    def __init__(self, system: fd.GridSystem | PeriodicSystem) -> None:
        self._system = system
        if isinstance(system, PeriodicSystem):
            nodes, shape = system.nodes, system.shape
        else:
            nodes = system.nodes if system.outside.size else system.domain.nodes
            shape = system.domain.grid.shape
        self._split = found = split(system, nodes)
        self._level = Level(found.graph, packed_indices(nodes[found.order], shape))
        self._typical = system.typical_diagonal() / found.unit

    def correct(self, rhs: Floats, size: float) -> tuple[Floats, list[float]]:
        """Run CG from 0 until the residual's norm is `size`, as `stopping.Correct` describes."""
        r, x = np.array(rhs[self._split.order], dtype=float), np.zeros(len(rhs))
        norms = [self._level.norm(r, self._typical)]
        for step in self._steps(r):
            x = step.x
            norms.append(step.norm)
            if step.norm <= max(size, _MOST_GAIN * norms[0]):
                break
        return self._solution(x, 1.0), norms

    def solve(self, tolerance: float, rhs: Floats) -> Result:
        """The settled solution, corrected if the rounding of the weights shows in its residual."""
        system, first = self._system, self._settled(tolerance, rhs)
        if self._split.is_exact or system.residual(first.x, rhs) <= _NEAR:
            return first
        more = stopping.checked(system, self.correct, _NEAR / 10, first.how, first.x)(rhs)
        spent = first.history[-1][0]
        history = first.history + [(spent + step, r) for step, r in more.history[1:]]
        return replace(more, iterations=history[-1][0], history=history)

    def _settled(self, tolerance: float, rhs: Floats) -> Result:
        """Solve until a step changes u by less than `tolerance`, and the fluxes have settled too.

        The residual of a good conductor says little of its level, but a step's change does. The
        flux out of the domain is sᵢxᵢ − bᵢ, at the unknowns with a surplus s.
        """
        scale = stopping.magnitude(self._system, rhs)
        if not scale:
            return Result(np.zeros(len(rhs)), _HOW, 0, [(0, 0.0)])
        r = rhs[self._split.order] / scale
        boundary = np.flatnonzero(self._level.surplus)
        surplus, load = self._level.surplus[boundary], r[boundary]
        other_sources = max(np.abs(r).sum() - np.abs(load).sum(), 0)
        start, history = self._level.norm(r, self._typical), [(0, 1.0)]
        for x, alpha, p, norm in self._steps(r):
            history.append((len(history), norm / start))
            if norm > _NEAR * start:
                continue
            total = other_sources + np.abs(surplus * x[boundary] - load).sum()
            change = abs(alpha) * np.abs(surplus * p[boundary]).sum()
            settled = change <= _SETTLED * total
            settled = settled and abs(alpha) * _max_norm(p) <= tolerance * _max_norm(x)
            if settled or norm <= _ROUNDING * start:
                noise = stopping.EPSILON * np.abs(surplus * x[boundary]).sum()
                error = max(change, noise) / total if total else None
                x, how = self._solution(x, scale), f"{_HOW}, to the discretisation error"
                return Result(x, how, len(history) - 1, history, verified=True, flux_error=error)
        steps, residual = history[-1]
        raise RunError(f"{_HOW} did not converge: residual {residual:.1e} after {steps} steps")

    def _steps(self, r: Floats) -> Iterator[Step]:
        steps = self._level.steps(r, self._typical, self._split.remainder)
        return islice(steps, stopping.MAX_STEPS)

    def _solution(self, x: Floats, scale: float) -> Floats:
        """The graph's solution `x` in the system's order and units, in place."""
        x *= scale / self._split.unit
        if not isinstance(self._split.order, slice):
            x[self._split.order] = x.copy()
        return x


def _max_norm(vector: Floats) -> float:
    return max(vector.max(), -vector.min())
