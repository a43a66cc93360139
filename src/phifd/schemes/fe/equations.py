"""From the terms of a weak form with any conditions to a regular system, and to its fluxes."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from phifd._util.arrays import Floats
from phifd.errors import InputError
from phifd.geometry import Field
from phifd.problem import Problem
from phifd.schemes.answer import BoundaryFluxes
from phifd.schemes.fe.boundary import Boundary
from phifd.schemes.fe.mesh import Mesh
from phifd.schemes.null_space import PIN, NullSpace, linked
from phifd.schemes.system import MatrixSystem

_ONE = Field("1", lambda *point: 1.0)


class Equations:
    """stiffness + mass + boundary terms = load + boundary data, for the unknowns that are free.

    Parameters
    ----------
    stiffness, mass : the matrices of ∫ a∇u·∇v and of ∫ cuv. Without c, `mass` is None.
    load : gives the vector of ∫ fv for any f
    boundary : the conditions. Its floating constants follow the degrees of freedom in u.
    terms, data : the matrix and the vector of the integrals over the boundary
    flux : gives a∂ₙu at the boundary's points for any u, as those integrals have it
    """

    def __init__(
        self,
        problem: Problem,
        mesh: Mesh,
        stiffness: sparse.csr_array,
        mass: sparse.csr_array | None,
        load: Callable[[Field], Floats],
        boundary: Boundary,
        terms: sparse.csr_array,
        data: Floats,
        flux: Callable[[Floats], Floats],
    ) -> None:
        self._mesh, self._stiffness, self._boundary, self._flux = mesh, stiffness, boundary, flux
        fixed = boundary.fixed
        matrix = stiffness if mass is None else stiffness + mass
        if constants := len(boundary.owners):
            matrix = sparse.block_diag([matrix, sparse.csr_array((constants,) * 2)], "csr")
        matrix = matrix + terms if terms.nnz else matrix
        sources = np.concatenate([load(problem.f), boundary.fluxes])
        rhs, gross = sources + data, np.abs(sources) + np.abs(data)
        self._fixed_rows = matrix[fixed.dofs], rhs[fixed.dofs]

        # Let z hold the unknowns, and g where u − C is fixed. Then u = ties @ z.
        self._ties = ties = boundary.ties()
        if constants:
            matrix, rhs, gross = (ties.T @ matrix @ ties).tocsr(), rhs @ ties, gross @ ties
        self._known, self._free = np.zeros(len(rhs)), np.ones(len(rhs), dtype=bool)
        self._known[fixed.dofs], self._free[fixed.dofs] = fixed.values, False
        free, lift = self._free, matrix @ self._known

        pieces = self._free_pieces(matrix, mass, load)
        matrix, rhs = matrix[free][:, free], (rhs - lift)[free]
        if pieces:
            pieces, rhs = pieces.balanced(rhs, (gross + np.abs(lift))[free])
            matrix += sparse.diags_array(PIN * matrix.diagonal() * pieces.pinned)
        self._regular = matrix, rhs, pieces

    def system(self) -> MatrixSystem:
        (matrix, rhs, pieces), mesh, count = self._regular, self._mesh, len(self._mesh.points)
        system = MatrixSystem(
            matrix,
            rhs,
            lambda x: mesh.at_nodes(self._whole(x)[:count]),
            None if len(self._boundary.owners) else mesh.unknowns[self._free],
            lambda x, *point: mesh.evaluate(self._whole(x)[:count], *point),
        )
        system.pieces, system.balance = pieces, lambda _, x: self._balance(x)
        return system

    def _balance(self, x: Floats) -> BoundaryFluxes:
        """The totals of the solution `x`.

        The flux at a fixed degree of freedom is what its own equation lacks. So the fluxes sum to
        the sources, and they are accurate to a higher order than ∇u is.
        """
        boundary, u = self._boundary, self._whole(x)
        parts, (rows, rhs) = boundary.conditions.parts, self._fixed_rows
        fluxes = np.bincount(
            np.concatenate([boundary.conditions.part, boundary.fixed.parts]),
            np.concatenate([boundary.rule.weights * self._flux(u), rows @ u - rhs]),
            len(parts),
        )
        u, constants = np.split(u, [len(self._mesh.points)])
        return BoundaryFluxes(
            {part.name: float(flux) for part, flux in zip(parts, fluxes, strict=True)},
            float(u @ self._stiffness @ u),
            {parts[owner].name: constants[boundary.owners == owner] for owner in boundary.owners},
        )

    def _whole(self, x: Floats) -> Floats:
        """All degrees of freedom, and then the floating constants."""
        z = self._known.copy()
        z[self._free] = x
        return self._ties @ z

    def _free_pieces(
        self,
        matrix: sparse.csr_array,
        mass: sparse.csr_array | None,
        load: Callable[[Field], Floats],
    ) -> NullSpace | None:
        """The pieces of the domain on which nothing fixes the level of u."""
        boundary, mesh, ranks = self._boundary, self._mesh, self._mesh.unknowns.ranks
        anchors = boundary.conditions.dirichlet | (boundary.beta > 0)
        if not ranks.sum(np.count_nonzero(~anchors)):
            return None
        anchored = boundary.rule.vector(anchors.astype(float), abs(boundary.rule.u)) > 0
        if mass is not None:
            anchored |= mass.diagonal() != 0
        places = np.vstack([mesh.points, boundary.places])

        def volumes() -> Floats:
            every = np.pad(load(_ONE), (0, len(boundary.owners))) @ self._ties
            every[boundary.fixed.dofs] = 0
            return every

        shared = mesh.unknowns if ranks.size > 1 else None
        label = linked(np.arange(len(places)), *matrix.nonzero())
        found = NullSpace.find(
            label, np.flatnonzero(anchored), volumes, lambda i: places[i].T, shared
        )
        if found and shared:
            raise InputError(
                "finite elements solve pure Neumann problems on one rank; run without mpiexec"
            )
        return found and found[self._free]
