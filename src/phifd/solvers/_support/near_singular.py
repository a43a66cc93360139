"""The warning for a problem that is so nearly singular that the grid cannot tell it from one.

Such a problem has a *mode* v whose eigenvalue μ = vᵀAv/vᵀVv is near 0, where V holds the volumes.
The solution contains that mode with the amplitude vᵀb/μ, so it is only as good as those two numbers
are. With c ≥ 0 the mode can only be the constant on a piece that has no Dirichlet part. With a
negative c it is an eigenfunction at resonance, which inverse iteration finds.
"""

from collections.abc import Callable

import numpy as np

from phifd._util.arrays import Floats, Ints
from phifd.errors import RunError, warn
from phifd.geometry import Domain
from phifd.geometry.partition import partition_of
from phifd.problem import Problem
from phifd.schemes import System, fd
from phifd.schemes.null_space import linked
from phifd.solvers._support.conductors import accurate_product

_ROUNDING = 1e-8  # Below this μ, in units of a/L² in a box of side L, rounding shows in μ.
_QUADRATURE = 1e-3  # Below this μ, the error of quadrature shows in a vᵀb whose terms cancel.
_CANCELLED = 1e-2  # They count as cancelling if |vᵀb| is below this fraction of Σ|vᵢbᵢ|.
_WIDEST_RESONANCE = 0.05  # as a fraction of c, however coarse the grid is

RESONANCE = "c is negative, and −c may be at or near an eigenvalue of the problem"
WEAK_LEVEL = "on a piece with no Dirichlet part, c and β may be too small to fix u's level"


def warn_if_nearly_singular(
    system: System, problem: Problem, domain: Domain, solve: Callable[[Floats], Floats]
) -> None:
    """Warn if μ is within its own uncertainty of 0. `solve` applies the inverse of the matrix."""
    ranks, c = system.ranks, problem.nodal_c(domain)
    negative = ranks.max(np.min(c, initial=0) < 0)
    absorbs = problem.c or any(part.beta for part in problem.boundary)
    if not (negative or (absorbs and problem.has_natural_part)):
        return
    volumes, uncertainty = _volumes(system), 0.0
    if negative:
        try:
            mode, piece = _inverse_iteration(system, volumes, solve), np.zeros(system.size, int)
        except RunError:
            warn(f"the problem seems to be nearly singular: {RESONANCE}")
            return
        uncertainty = _eigenvalue_error(system, problem, domain, mode)
    else:
        mode, piece = np.ones(system.size), _pieces(system)
    if system.null_space:  # Those pieces are singular, and are treated as such.
        volumes = np.where(system.null_space.label == 0, volumes, 0)

    def sums(values: Floats) -> Floats:
        return ranks.sum(np.bincount(piece, values, minlength=1))

    # μ is in units of a/h², in which a typical diagonal entry is 2d.
    unit = system.typical_diagonal() / (2 * domain.grid.dim)
    energy = np.abs(sums(mode * accurate_product(system)(mode))) / unit
    cancelled = np.abs(sums(mode * system.rhs)) < _CANCELLED * sums(np.abs(mode * system.rhs))
    least = np.where(cancelled, _QUADRATURE, _ROUNDING) / max(partition_of(domain).whole.shape) ** 2
    if (energy < np.maximum(least, uncertainty) * sums(volumes * mode**2)).any():
        cause = RESONANCE if negative else WEAK_LEVEL
        warn(f"the problem is nearly singular, so u may be far off: {cause}")


def _volumes(system: System) -> Floats:
    """Each unknown's fraction of a cell. For finite elements, the diagonal gives an estimate."""
    if isinstance(system, fd.GridSystem):
        return system.volumes()
    return np.minimum(np.abs(system.diagonal()) / system.typical_diagonal(), 1)


def _pieces(system: System) -> Ints:
    """The connected component of each unknown. On several ranks, all count as one."""
    if isinstance(system, fd.GridSystem):
        return system.components()[0]
    if "matrix" in system.kinds:
        return linked(np.arange(system.size), *system.matrix.nonzero())
    return np.zeros(system.size, int)


def _inverse_iteration(
    system: System, volumes: Floats, solve: Callable[[Floats], Floats]
) -> Floats:
    """The eigenvector whose eigenvalue is nearest to 0. Two steps find it if that is very near."""
    mode = np.random.default_rng(system.ranks.rank).standard_normal(system.size)
    for _ in range(2):
        mode = solve(volumes * mode)
        mode = mode / system.norm(mode)
    return mode


def _eigenvalue_error(system: System, problem: Problem, domain: Domain, mode: Floats) -> float:
    """A bound on the error of μ, in units of a/h²: |c|(kh)ᵖ/2 at order p, where k² = |c|/a.

    That is about ten times the error of the stencil itself. c and k² are means over the `mode`.
    """
    ranks, a, h = system.ranks, problem.nodal_a(domain), domain.grid.h
    weights = system.to_nodes(mode) ** 2
    weights *= np.maximum(-problem.nodal_c(domain), 0) * h**2 / ranks.sum(weights.sum())
    least_a = -ranks.max(-np.min(a, initial=np.inf))
    kh_squared = ranks.sum((weights / a).sum())
    fraction = min(kh_squared ** ((system.order or 2) / 2) / 2, _WIDEST_RESONANCE)
    return float(fraction * ranks.sum(weights.sum()) / least_a)
