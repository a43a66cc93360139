"""Aggregation multigrid, for pores, voxels and jumps of a.

`prepare` states the algorithm. `graph` turns a system into a weighted graph, `level` coarsens that
and has the cycle, and `kernels` has the compiled loops.
"""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from phifd._util.arrays import Floats, chunks
from phifd.errors import RunError
from phifd.geometry.level_set import is_voxels
from phifd.schemes import fd
from phifd.schemes.fv.system import PeriodicSystem
from phifd.solvers._support import stopping, traits
from phifd.solvers._support.result import Result, Solve
from phifd.solvers.aggregation_multigrid import kernels
from phifd.solvers.aggregation_multigrid.graph import places_of, split
from phifd.solvers.aggregation_multigrid.level import Level

ACCEPTS = ("grid", "periodic")
NEEDS_MATRIX = False
REQUIRES = ("numba",)

_HOW = "aggregation multigrid + CG"
_SETTLED = 1e-7  # the relative change of u and of the fluxes at which a solve ends by default
_FRACTION = 1e-2  # of 1/n², which that change must be below to hide in the discretisation error
_DEFAULT_RTOL = 1e-10  # for a solve that needs more
_MOST_GAIN = 1e-8  # in one run of CG, whose weights have single precision
_NEAR, _ROUNDING = 1e-6, 1e-15  # residuals from which on a solve may end, and at which it must
_CHUNK = 30_000


def prepare(system: fd.GridSystem | PeriodicSystem, *, rtol: float | None = None) -> Solve:
    """Set up a multigrid whose coarse unknowns follow the matrix's own connections.

    The matrix is taken as a graph, with the weights wᵢⱼ = −(Aᵢⱼ + Aⱼᵢ)/2 where those are positive.
    An edge is strong if it has a quarter of the largest weight at each of its ends. An aggregate is
    a piece of a box of 2ᵈ nodes that strong edges connect, and an unknown that is left alone joins
    its strongest neighbour. So no aggregate reaches through a wall or across a jump of a.

    The coarse weights are the sums of the fine ones. A Gauss–Seidel sweep comes before and after
    the coarse correction, which takes two steps of flexible CG: a K-cycle. That is the
    preconditioner of flexible CG on the system itself.

    It stops at the residual `rtol` (see `stopping`), or by default once a step changes u and the
    fluxes through the boundary by less than 1e-7 of their size.

    References
    ----------
    Notay, An aggregation-based algebraic multigrid method, Electron. Trans. Numer. Anal. 37 (2010).
    Boxes of the grid take the place of his pairs.
    """
    solver = _Solver(system)
    if rtol is None and _may_settle(system):
        return solver.settled
    return stopping.checked(system, solver.correct, rtol or _DEFAULT_RTOL, _HOW)


def _may_settle(system: fd.GridSystem | PeriodicSystem) -> bool:
    """Whether the default stop is far below the discretisation error, and clear of rounding."""
    if traits.extreme(system):
        return False
    if isinstance(system, PeriodicSystem) or is_voxels(system.domain):
        return True  # The first is refined by its caller, and corners limit the order of voxels.
    grid = system.domain.grid
    return not system.operator.correction and _FRACTION / max(grid.shape) ** 2 >= _SETTLED


class _Solver:
    """The levels of a system, and the two ways to stop."""

    def __init__(self, system: fd.GridSystem | PeriodicSystem) -> None:
        self._system = system
        if isinstance(system, PeriodicSystem):
            nodes, shape = system.nodes, system.shape
        else:
            nodes = system.nodes if system.outside.size else system.domain.nodes
            shape = system.domain.grid.shape
        self._split = found = split(system, nodes)
        self._level = Level.finest(found.graph, places_of(nodes[found.order], shape))
        self._weights = system.row_weights[found.order]

    def correct(self, rhs: Floats, size: float) -> tuple[Floats, list[float]]:
        """A `stopping.Correct`."""
        r = np.array(rhs[self._split.order], dtype=float)
        x, norms = np.zeros(len(r)), [self._norm(r)]
        for x, _, _ in self._steps(r, norms):  # noqa: B007
            if norms[-1] <= max(size, _MOST_GAIN * norms[0]):
                break
        return self._solution(x, 1.0), norms

    def settled(self, rhs: Floats) -> Result:
        """Solve until u and the fluxes have settled.

        The residual of a good conductor says little of its level, but a step's change does. The
        flux out of the domain is sᵢxᵢ − bᵢ, at the unknowns with a surplus s.
        """
        scale = stopping.magnitude(self._system, rhs)
        if not scale:
            return Result(np.zeros(len(rhs)), _HOW, 0, [(0, 0.0)])
        r = rhs[self._split.order] / scale
        held = np.flatnonzero(self._split.graph.surplus)
        surplus, load = self._split.graph.surplus[held], r[held]
        other_sources = max(np.abs(r).sum() - np.abs(load).sum(), 0)
        norms = [self._norm(r)]
        for x, alpha, p in self._steps(r, norms):
            residual = norms[-1] / norms[0]
            if residual > _NEAR:
                continue
            total = other_sources + np.abs(surplus * x[held] - load).sum()
            flux_change = abs(alpha) * np.abs(surplus * p[held]).sum()
            if residual <= _ROUNDING or (
                flux_change <= _SETTLED * total and abs(alpha) * _size(p) <= _SETTLED * _size(x)
            ):
                noise = stopping.EPSILON * np.abs(surplus * x[held]).sum()
                return Result(
                    self._solution(x, scale),
                    f"{_HOW}, to the discretisation error",
                    len(norms) - 1,
                    [(step, norm / norms[0]) for step, norm in enumerate(norms)],
                    verified=True,
                    flux_error=max(flux_change, noise) / total if total else np.inf,
                )
        raise RunError(
            f"{_HOW} did not converge: residual {norms[-1] / norms[0]:.1e} "
            f"after {len(norms) - 1} steps"
        )

    def _steps(self, r: Floats, norms: list[float]) -> Iterator[tuple[Floats, float, Floats]]:
        """`Level.iterates`, each of which adds its ‖Wr‖ to `norms`."""
        for step in islice(self._level.iterates(r, self._split.remainder), stopping.MAX_STEPS):
            norms.append(self._norm(r))
            yield step

    def _norm(self, r: Floats) -> float:
        parts = (self._weights[chunk] * r[chunk] for chunk in chunks(len(r), _CHUNK))
        return float(np.sqrt(sum(kernels.dot(part, part) for part in parts)))

    def _solution(self, x: Floats, scale: float) -> Floats:
        """The graph's solution `x` in the system's order and units, in place."""
        x *= scale / self._split.unit
        if not isinstance(self._split.order, slice):
            x[self._split.order] = x.copy()
        return x


def _size(vector: Floats) -> float:
    return max(vector.max(), -vector.min())
