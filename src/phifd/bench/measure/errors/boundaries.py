"""Scoring of a case with boundary parts: its null space, and the errors of its fluxes."""

import numpy as np

from phifd._util.arrays import Floats, Ints
from phifd.errors import catch_warnings
from phifd.geometry import Domain, Grid
from phifd.geometry.field import gradient
from phifd.geometry.masks import label
from phifd.geometry.partition import partition_of
from phifd.geometry.reconstruction.interpolant import Reconstruction
from phifd.problem import Problem
from phifd.problem.case import Case
from phifd.schemes.null_space import NullSpace
from phifd.schemes.unknowns import Unknowns

# The grid and the order of the quadrature for the exact flux, by dimension.
_REFERENCE_N, _REFERENCE_ORDER = {1: 1000, 2: 200, 3: 32}, {1: 6, 2: 6, 3: 4}
_STEP = 1e-4  # of the box, for the exact gradient
_NO_FLUX = 1e-6  # of a·u·length^(d − 2): a net flux this small gives nothing to divide by
_known_fluxes: dict[str, Floats | None] = {}


def null_space_of(problem: Problem, domain: Domain) -> NullSpace | None:
    """The constants on the pure-Neumann components of the inside nodes, if there are any."""
    if problem.reaction or not problem.has_natural_part:
        return None
    found = problem.on_cut_edges(domain)
    determines_u = found.essential | (found.beta > 0)
    nonsingular = np.broadcast_to(problem.nodal_c(domain), domain.nodes.shape) != 0
    nonsingular[np.searchsorted(domain.nodes, domain.cuts[0][determines_u])] = True
    component = label(domain.inside)[0][domain.inside]
    partition = partition_of(domain)
    return NullSpace.find(
        component,
        nonsingular,
        lambda: np.ones(len(component)),
        lambda i: domain.grid.points(domain.nodes[i]),
        Unknowns(partition.ranks, partition.keys(domain.nodes), partition.owns(domain.nodes)),
    )


def has_flux(case: Case) -> bool:
    """Whether a case's fluxes are scored. With materials, one plain part's flux says too little."""
    return bool(case.boundary if case.composite else case.problem().needs)


def fitted_fluxes(problem: Problem, domain: Domain, values: Floats, degree: int) -> Floats:
    """∫ a∂ₙu over each part, from nodal values."""
    from phifd.solution.fluxes import FluxIntegrator  # slow to load, and `phifd diff` needs none

    integrator = FluxIntegrator(domain, problem, degree)
    u = Reconstruction(domain, values, degree, integrator.regions)
    return integrator.fluxes(lambda points, sides: u.sample(points, sides, gradient=True)[1:])


def flux_error(fluxes: Floats, case: Case) -> float | None:
    """Σ |error| over Σ |flux|, over the parts. It is None if no part has a net flux."""
    key = repr(case.source)
    if key not in _known_fluxes:
        _known_fluxes[key] = _exact_fluxes(case)
    exact = _known_fluxes[key]
    if exact is None:
        return None
    return float(np.abs(fluxes - exact).sum() / np.abs(exact).sum())


def _exact_fluxes(case: Case) -> Floats | None:
    from phifd.solution.fluxes import FluxIntegrator

    problem, u = case.problem(), case.exact()
    length = np.ptp(case.box, axis=1).max()
    with catch_warnings():  # warnings about the reference grid do not apply to the run
        domain = Domain(problem.phi, Grid.over(case.box, _REFERENCE_N[case.dim]))

    def slopes(points: Floats, sides: Ints) -> Floats:
        result = np.empty_like(points)
        for k, branch in enumerate(case.exact_branches() if problem.materials else [u]):
            result[:, sides == k] = gradient(branch, points[:, sides == k], _STEP * length, order=4)
        return result

    fluxes = FluxIntegrator(domain, problem, _REFERENCE_ORDER[case.dim]).fluxes(slopes)
    scale = np.max(problem.nodal_a(domain)) * np.ptp(domain.sample(u)) * length ** (case.dim - 2)
    return fluxes if np.abs(fluxes).sum() > _NO_FLUX * scale else None
