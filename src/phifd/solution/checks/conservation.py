"""The check that the fluxes of a method which is not conservative still balance its sources.

They are integrated from the gradient. That fails where u is singular, and in so good a conductor
that u varies there by little more than its rounding.
"""

from dataclasses import replace

import numpy as np

from phifd._util.arrays import Floats
from phifd.errors import warn
from phifd.geometry import Domain
from phifd.geometry.reconstruction.interpolant import Reconstruction
from phifd.problem import Problem
from phifd.schemes.answer import Totals
from phifd.solution.grid_function import GridFunction

_IMBALANCE = 0.03  # of the largest flux
_CONSTANT = 1e-6  # a u that varies by less than this of its size has only the solver's error


def net_source(problem: Problem, domain: Domain, u: Floats) -> Floats:
    """f − cu − reaction(u) at the inside nodes."""
    source = domain.sample(problem.f)
    if problem.c:
        source -= domain.sample(problem.c) * u
    if problem.reaction:
        source -= problem.reaction(u, *domain.grid.points(domain.nodes))
    return source


def check_balance(totals: Totals, source: Floats, u: GridFunction) -> Totals:
    """Return `totals`, with a warning if their fluxes do not carry off the nodal `source`."""
    domain, regions, values = u.integrand.domain, u.integrand.regions, u.values
    span = np.ptp(values)
    if span <= _CONSTANT * np.abs(values).max():
        return totals
    cell, power = domain.grid.h**domain.grid.dim, 0.0
    if source.any():
        apart = regions and replace(regions, continuous=False)
        power = u.quadrature.integral(Reconstruction(domain, source, 1, apart))
    doubt = abs(power - cell * source.sum())  # the quadrature error of ∫source
    # The energy gives the size of the flux even if as much leaves each part as enters it.
    scale = max(
        *map(abs, totals.fluxes.values()), cell * np.abs(source).sum(), totals.energy / span
    )
    excess = abs(sum(totals.fluxes.values()) + power)
    if excess > _IMBALANCE * scale + doubt:
        warn(
            f"the fluxes miss the balance with the sources by {excess / scale:.0%} of the largest, "
            "as they can at corners, on a coarse grid or in a very good conductor; those of "
            "cut_cell balance"
        )
    return totals
