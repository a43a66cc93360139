"""The boundary conditions of a finite element method, at the points of a quadrature rule."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from phifd._aliases import keep_old_names
from phifd._util.arrays import Floats, Ints
from phifd._util.mpi import Ranks
from phifd.errors import InputError
from phifd.problem.boundary_conditions import BoundaryValues
from phifd.schemes.fe.rule import Rule


class FixedDofs(NamedTuple):
    """Degrees of freedom at which u − C is imposed strongly, each with the number of its part."""

    dofs: Ints = np.empty(0, dtype=np.intp)
    parts: Ints = np.empty(0, dtype=np.intp)
    values: Floats = np.empty(0)


@keep_old_names
class Boundary:
    """The boundary's quadrature rule, with the conditions at its points.

    Each connected component of a floating part has an unknown constant C. Among the unknowns, these
    constants follow the mesh's degrees of freedom.

    Attributes
    ----------
    rule, points : the quadrature, whose `matrix` and `vector` take the functions below
    essential : at each point, whether u − C = g. Elsewhere the condition is natural, which is
        a∂ₙu + βu = g, and C = 0.
    beta, g : the data at each point
    u, dn : u − C and ∂ₙu, as functions in the sense of `Rule`
    fixed : the degrees of freedom at which an essential condition is imposed strongly
    indicators : a column for each C, which is 1 at the points of its component
    floating_parts, floating_points, floating_fluxes : for each C, the number of its part, a point
        on it, and its prescribed flux
    floating_places : the centroid of each C's component
    """

    def __init__(
        self, rule: Rule, conditions: BoundaryValues, ranks: Ranks, fixed: FixedDofs
    ) -> None:
        conditions.require_every_part(ranks)
        self.rule, self.points, self.conditions = rule, rule.points, conditions
        self.matrix, self.vector, self.fixed = rule.matrix, rule.vector, fixed
        self.essential = conditions.essential
        self.beta, self.g = conditions.beta, conditions.g

        parts, floating = conditions.parts, np.flatnonzero(conditions.floating)
        if ranks.size > 1 and ranks.sum(len(floating)):
            raise InputError("finite elements take floating parts on one rank; run without mpiexec")
        labels = rule.components(conditions.part)[floating] if len(floating) else floating
        _, first, component = np.unique(labels, return_index=True, return_inverse=True)
        shape = len(self.g), len(first)
        self.indicators = sparse.csr_array((np.ones(len(component)), (floating, component)), shape)
        self.u = sparse.hstack([rule.u, -self.indicators], format="csr")
        self.dn = sparse.hstack([rule.dn, sparse.csr_array(shape)], format="csr")

        self.floating_parts: Ints = conditions.part[floating[first]]
        self.floating_points = rule.points.T[floating[first]]
        weighted = self.indicators.T * rule.weights
        self.floating_places = (weighted @ rule.points.T) / weighted.sum(axis=1)[:, None]
        self.floating_fluxes = np.array([part.flux for part in parts], float)[self.floating_parts]
        for number in np.unique(self.floating_parts):
            own = conditions.part == number
            density = np.zeros(len(self.g))
            density[own] = parts[number].normal_flux(rule.points[:, own], rule.normals[:, own])
            self.floating_fluxes += rule.vector(density, self.indicators)

    def prolongation(self) -> sparse.csr_array:
        """The matrix that adds each C to the fixed degrees of freedom on its component."""
        count, size = self.rule.u.shape[1], self.u.shape[1]
        identity = sparse.eye_array(size, format="csr")
        dofs = self.fixed.dofs[np.isin(self.fixed.parts, self.floating_parts)]
        if not len(dofs):
            return identity
        component = (abs(self.rule.u).T @ self.indicators).tocsr()[dofs].argmax(axis=1)
        entries = np.ones(len(dofs)), (dofs, count + component)
        return identity + sparse.csr_array(entries, (size, size))
