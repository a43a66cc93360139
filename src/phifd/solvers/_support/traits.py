"""Properties of a system or its matrix, by which solvers choose their settings."""

import numpy as np
from scipy import sparse

from phifd.geometry import Domain
from phifd.geometry.partition import partition_of
from phifd.problem import Problem
from phifd.schemes import System, fd
from phifd.schemes.fv.system import FluxSystem

MILD_CONTRAST = 100
_EXTREME_CONTRAST = 1e7
_HIDDEN_ERROR = 1e-8  # An error of up to a hundred times ρ × contrast has been seen.


def weighted(system: System) -> bool:
    """Whether it is on a grid, and has a ≠ 1, c ≠ 0 or a condition other than Dirichlet's."""
    return isinstance(system, fd.GridSystem) and not (
        system.operator.plain and system.problem.all_dirichlet
    )


def two_point(system: System) -> bool:
    """Whether it is a two-point flux approximation, or nearly one, and c ≥ 0."""
    if not isinstance(system, fd.GridSystem):
        return "periodic" in system.kinds
    if system.operator.correction or np.min(system.operator.mass) < 0:
        return False
    return isinstance(system, FluxSystem) or (not system.outside.size and symmetric(system.extra))


def contrast(system: System) -> float:
    """max a / min a. The relative error can be that many times larger than the residual."""
    own = system.operator.contrast if isinstance(system, fd.GridSystem) else 1.0
    return max(system.contrast, own)


def contrast_of(problem: Problem, domain: Domain) -> float:
    """The contrast at the nodes, on all ranks. A contact of resistance R counts as a = h/R."""
    ranks, a = partition_of(domain).ranks, problem.nodal_a(domain)
    resistivity = np.max(1 / a, initial=0)
    if "contact" in problem.needs:
        labels, grid = problem.labels(domain)[domain.inside], domain.grid
        edges = [[np.flatnonzero(end) for end in domain.edges(k)] for k in range(grid.dim)]
        lower, upper = np.hstack(edges)
        across = labels[lower] != labels[upper]
        lower, upper = lower[across], upper[across]
        points = np.array(grid.points(domain.nodes[lower]))
        jumps = problem.jumps(labels[lower], labels[upper], points, grid.h)
        resistivity = np.max(jumps.resistance / grid.h, initial=resistivity)
    return float(ranks.max(np.max(a, initial=0)) * ranks.max(resistivity))


def trusted_residual(system: System) -> float:
    """At a high contrast, the largest residual ρ that cannot hide much of an error."""
    return _HIDDEN_ERROR / contrast(system)


def high_contrast(system: System) -> bool:
    """Whether a small residual is no longer a sign of a small error."""
    return contrast(system) > MILD_CONTRAST


def extreme_contrast(system: System) -> bool:
    """Whether the contrast is so high that the rounding of a row's sum shows in the solution."""
    return contrast(system) > _EXTREME_CONTRAST


def symmetric(matrix: sparse.csr_array) -> bool:
    """Whether Aᵀ = A to rounding, judged row by row on one random vector."""
    probe = np.random.default_rng(0).uniform(-1, 1, matrix.shape[0])
    gap = np.abs(matrix @ probe - probe @ matrix)
    return bool((gap <= 1e-12 * np.abs(matrix.diagonal())).all())


def dimension(matrix: sparse.csr_array) -> int:
    """3 if the unknowns seem to fill a volume, else 2. It guides settings and decides no result.

    Within k steps of an unknown there are about kᵈ others, so from 3 steps to 6 their number grows
    by a factor of 3.5 in a plane and of 6 in a volume.
    """
    growths = []
    for seed in np.random.default_rng(0).integers(matrix.shape[0], size=5):
        reached, counts = np.array([seed]), []
        for _ in range(6):
            reached = np.union1d(reached, matrix[reached].indices)
            counts.append(len(reached))
        growths.append(counts[5] / counts[2])
    return 3 if np.median(growths) > 4.2 else 2
