"""The conditions on a mesh's boundary, at the points of a quadrature rule."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from phifd._util.arrays import Floats, Ints
from phifd._util.mpi import Ranks
from phifd.errors import InputError
from phifd.problem.boundary_conditions import BoundaryValues
from phifd.schemes.fe.rule import Rule


class Fixed(NamedTuple):
    """Degrees of freedom at which u − C is given, each with the number of its part."""

    dofs: Ints = np.empty(0, dtype=np.intp)
    parts: Ints = np.empty(0, dtype=np.intp)
    values: Floats = np.empty(0)


class Boundary:
    """Each piece of a floating part has an unknown constant C. These follow the mesh's unknowns.

    Attributes
    ----------
    rule, points : the quadrature, whose `matrix` and `vector` take the functions below
    held : at each point, whether u − C = g. Elsewhere a∂ₙu + βu = g, and C = 0.
    beta, g : the data at each point
    u, dn : u − C and ∂ₙu, as functions in the sense of `Rule`
    pieces : a column for each C, which is 1 at the points of its piece
    owners, places, fluxes : for each C the number of its part, a point, and the flux that it asks
    """

    def __init__(self, rule: Rule, conditions: BoundaryValues, ranks: Ranks, fixed: Fixed) -> None:
        conditions.require_every_part(ranks)
        self.rule, self.points, self.conditions = rule, rule.points, conditions
        self.matrix, self.vector, self.fixed = rule.matrix, rule.vector, fixed
        self.held = conditions.dirichlet | conditions.floating
        self.beta, self.g = conditions.beta, conditions.g

        parts, floating = conditions.parts, np.flatnonzero(conditions.floating)
        if ranks.size > 1 and ranks.sum(len(floating)):
            raise InputError("finite elements take floating parts on one rank; run without mpiexec")
        labels = rule.pieces(conditions.part)[floating] if len(floating) else floating
        _, first, piece = np.unique(labels, return_index=True, return_inverse=True)
        shape = len(self.g), len(first)
        self.pieces = sparse.csr_array((np.ones(len(piece)), (floating, piece)), shape)
        self.u = sparse.hstack([rule.u, -self.pieces], format="csr")
        self.dn = sparse.hstack([rule.dn, sparse.csr_array(shape)], format="csr")

        self.owners: Ints = conditions.part[floating[first]]
        self.places = rule.points.T[floating[first]]
        self.fluxes = np.array([parts[owner].flux for owner in self.owners], dtype=float)
        for owner in np.unique(self.owners):
            own, density = conditions.part == owner, np.zeros(len(self.g))
            density[own] = parts[owner].normal_flux(rule.points[:, own], rule.normals[:, own])
            self.fluxes += rule.vector(density, self.pieces)

    def ties(self) -> sparse.csr_array:
        """The matrix that adds each C to the fixed degrees of freedom on its piece."""
        count, size = self.rule.u.shape[1], self.u.shape[1]
        same = sparse.eye_array(size, format="csr")
        if not len(dofs := self.fixed.dofs[np.isin(self.fixed.parts, self.owners)]):
            return same
        piece = (abs(self.rule.u).T @ self.pieces).tocsr()[dofs].argmax(axis=1)
        return same + sparse.csr_array((np.ones(len(dofs)), (dofs, count + piece)), (size, size))
