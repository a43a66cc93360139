"""From the terms of a weak form to a non-singular linear system, and to its boundary fluxes."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from phifd._util.arrays import Floats
from phifd.errors import InputError
from phifd.geometry import Field
from phifd.problem import Problem
from phifd.schemes.answer import Totals
from phifd.schemes.fe.boundary import Boundary
from phifd.schemes.fe.materials import MaterialFields
from phifd.schemes.fe.mesh import Mesh
from phifd.schemes.null_space import PIN, NullSpace, linked
from phifd.schemes.system import MatrixSystem

_ONE = Field("1", lambda *point: 1.0)


class Equations:
    """The discrete weak form: (stiffness + mass + boundary terms)u = load + boundary data.

    It eliminates the fixed degrees of freedom, and pins u on each pure-Neumann component.

    Parameters
    ----------
    stiffness, mass : the matrices of ∫ a∇u·∇v and of ∫ cuv. Without c, `mass` is None.
    load : gives the vector of ∫ fv for any f
    boundary : the conditions. Its floating constants follow the degrees of freedom in u.
    terms, data : the matrix and the vector of the integrals over the boundary and interfaces
    flux : gives a∂ₙu at the boundary's points for any u, as those integrals have it
    """

    def __init__(
        self,
        problem: Problem,
        mesh: Mesh | MaterialFields,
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
        constants = len(boundary.floating_parts)
        if constants:
            matrix = sparse.block_diag([matrix, sparse.csr_array((constants,) * 2)], "csr")
        matrix = matrix + terms if terms.nnz else matrix
        sources = np.concatenate([load(problem.f), boundary.floating_fluxes])
        rhs, magnitudes = sources + data, np.abs(sources) + np.abs(data)
        self._fixed_rows = matrix[fixed.dofs], rhs[fixed.dofs]

        # Let z hold the unknowns, and g where u − C is fixed. Then u = P @ z.
        self._prolongation = P = boundary.prolongation()
        if constants:
            matrix = (P.T @ matrix @ P).tocsr()
            rhs, magnitudes = rhs @ P, magnitudes @ P
        self._known, self._free = np.zeros(len(rhs)), np.ones(len(rhs), dtype=bool)
        self._known[fixed.dofs], self._free[fixed.dofs] = fixed.values, False
        free, lift = self._free, matrix @ self._known

        null_space = self._find_null_space(matrix, mass, load)
        matrix, rhs = matrix[free][:, free], (rhs - lift)[free]
        if null_space:
            null_space, rhs = null_space.made_compatible(rhs, (magnitudes + np.abs(lift))[free])
            matrix += sparse.diags_array(PIN * matrix.diagonal() * null_space.pinned)
        self._matrix, self._rhs, self._null_space = matrix, rhs, null_space

    def system(self) -> MatrixSystem:
        """The linear system, which also gives the fluxes of its solution."""
        mesh, count = self._mesh, len(self._mesh.points)
        system = MatrixSystem(
            self._matrix,
            self._rhs,
            lambda x: mesh.at_nodes(self._full_vector(x)[:count]),
            None if len(self._boundary.floating_parts) else mesh.unknowns[self._free],
            lambda x, *point: mesh.evaluate(self._full_vector(x)[:count], *point),
        )
        system.null_space = self._null_space
        system.totals = lambda _, x, correction=0: self._totals(x + correction)
        return system

    def _totals(self, x: Floats) -> Totals:
        """The consistent boundary fluxes of the solution `x`, its energy and its constants C.

        The flux at a fixed degree of freedom is the residual of its own equation. So the fluxes sum
        to the sources, and they are accurate to a higher order than ∇u is (Hughes, Engel, Mazzei
        and Larson, J. Comput. Phys. 163, 2000).
        """
        boundary, u = self._boundary, self._full_vector(x)
        parts, floating = boundary.conditions.parts, boundary.floating_parts
        rows, rhs = self._fixed_rows
        fluxes = np.bincount(
            np.concatenate([boundary.conditions.part, boundary.fixed.parts]),
            np.concatenate([boundary.rule.weights * self._flux(u), rows @ u - rhs]),
            len(parts),
        )
        u, constants = np.split(u, [len(self._mesh.points)])
        return Totals(
            {part.name: float(flux) for part, flux in zip(parts, fluxes, strict=True)},
            float(u @ self._stiffness @ u),
            {parts[number].name: constants[floating == number] for number in floating},
            places={parts[k].name: boundary.floating_places[floating == k] for k in floating},
        )

    def _full_vector(self, x: Floats) -> Floats:
        """All degrees of freedom, and then the floating constants."""
        z = self._known.copy()
        z[self._free] = x
        return self._prolongation @ z

    def _find_null_space(
        self,
        matrix: sparse.csr_array,
        mass: sparse.csr_array | None,
        load: Callable[[Field], Floats],
    ) -> NullSpace | None:
        """The constants on the pure-Neumann components, where nothing else determines u."""
        boundary, mesh, ranks = self._boundary, self._mesh, self._mesh.unknowns.ranks
        determines_u = boundary.conditions.dirichlet | (boundary.beta > 0)
        if not ranks.sum(np.count_nonzero(~determines_u)):
            return None
        nonsingular = boundary.rule.vector(determines_u.astype(float), abs(boundary.rule.u)) > 0
        if mass is not None:
            nonsingular |= mass.diagonal() != 0
        points = np.vstack([mesh.points, boundary.floating_points])

        def volumes() -> Floats:
            every = np.pad(load(_ONE), (0, len(boundary.floating_parts))) @ self._prolongation
            every[boundary.fixed.dofs] = 0
            return every

        distributed = mesh.unknowns if ranks.size > 1 else None
        label = linked(np.arange(len(points)), *matrix.nonzero())
        found = NullSpace.find(
            label, np.flatnonzero(nonsingular), volumes, lambda i: points[i].T, distributed
        )
        if found and distributed:
            raise InputError(
                "finite elements solve pure Neumann problems on one rank; run without mpiexec"
            )
        return found and found[self._free]
