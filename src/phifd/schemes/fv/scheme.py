"""Building a finite volume system, flux by flux. `phifd.schemes.fv` defines the terms and units."""

from dataclasses import replace

import numpy as np

from phifd._aliases import keep_old_names
from phifd._util.arrays import Bools, Floats, Ints
from phifd.geometry import Domain
from phifd.geometry.cut_cells import CutCells, cut_cells
from phifd.geometry.level_set import within_walls
from phifd.geometry.partition import partition_of
from phifd.problem import Problem
from phifd.schemes.fd.coefficients import EdgeCoefficients
from phifd.schemes.fd.operator import Operator
from phifd.schemes.fv.assembler import FluxAssembler
from phifd.schemes.fv.dirichlet import DirichletFluxes, Elimination
from phifd.schemes.fv.faces import Faces, RobinFacets, faces_of, open_faces, robin_facets
from phifd.schemes.fv.junctions import divide_at_junctions
from phifd.schemes.fv.numbering import number_unknowns
from phifd.schemes.fv.system import FluxSystem
from phifd.schemes.fv.totals import FluxEvaluator
from phifd.schemes.fv.voxels import conducting_cells, may_skip_insulated

_MOST_CUT_A = 100  # the bound on the operator's a on a cut edge, in units of the least a


@keep_old_names
class Scheme:
    """The balance of each cell i, of volume V:  Σ (fluxes out of i) + h²V(cuᵢ − fᵢ) = 0.

    The scheme supplies the volume terms, and the flux a(uᵢ − uⱼ) through the whole faces away from
    the boundary. A method adds the fluxes near the boundary, one kind for each attribute below,
    and then calls `system`.

    Parameters
    ----------
    problem, domain : as a method's `discretise` gets them

    Attributes
    ----------
    faces : the open faces between cells near the boundary, of which neither is eliminated
    robin_facets : the facets with a Neumann or Robin condition
    dirichlet_fluxes : the geometry of the fluxes to Dirichlet and floating parts

    On a union of voxels, whole faces and insulated facets may be left out: they need no term.
    """

    def __init__(self, problem: Problem, domain: Domain) -> None:
        self.problem = problem
        self.domain = domain
        partition = partition_of(domain)
        coefficients = EdgeCoefficients(problem, domain)
        self._operator = _interior_operator(problem, domain, coefficients)

        # Find the cells, the condition on each facet, and the area of each part of the boundary.
        areas: Floats | None
        if may_skip_insulated(problem, domain):
            cells, areas = conducting_cells(problem, domain)
            conditions = problem.conditions(cells.facets.centre, cells.facets.normal)
            areas = areas + np.bincount(conditions.part, minlength=len(areas))
        else:
            cells, conditions, areas = divide_at_junctions(problem, domain, self._cut_cells())
        conditions.require_every_part(partition.ranks)
        self._cells, self._conditions = cells, conditions
        self._elimination = elimination = Elimination(problem, domain, cells, conditions)

        pairs = open_faces(cells)
        self._numbering = numbering = number_unknowns(
            domain, cells, pairs[:2], conditions, elimination
        )
        self._row = row = numbering.cell_row
        # Under MPI, each rank assembles only the cells that it owns.
        self._is_assembled = (row >= 0) & partition.owns(cells.nodes)
        self._assembler = FluxAssembler(numbering.size, len(conditions.parts))
        self._add_floating_fluxes()

        # Of a face's two cells, none, one or both are eliminated.
        count = elimination.eliminated[pairs[:2]].sum(axis=0, dtype=np.int8)
        faces = faces_of(cells, pairs, row, coefficients)
        self.faces, one_eliminated, both_eliminated = (faces[count == k] for k in range(3))
        del pairs, faces
        natural = np.flatnonzero(~elimination.essential & self._is_assembled[cells.facets.cell])
        self.robin_facets = robin_facets(cells, natural, row, coefficients, conditions)
        fluxes = elimination.fluxes(one_eliminated, row, coefficients)
        self.dirichlet_fluxes = fluxes[self._is_assembled[fluxes.cell]]
        floating = numbering.floating_rows, numbering.floating_places
        known_energy = self._known_energy(both_eliminated)
        self._evaluator = FluxEvaluator(conditions.parts, areas, known_energy, *floating)

    def add_face_flux(self, faces: Faces, weight: Floats) -> None:
        """Let the flux from cell i to its neighbour j be weight × (uᵢ − uⱼ).

        Parameters
        ----------
        faces : `self.faces`, or some of them; give each face once
        weight : the transmissibility of each
        """
        in_operator = faces.a * self._joins_inside(faces)
        self._assembler.add_flux(faces.row, faces.neighbour_row, weight - in_operator)

    def add_robin_flux(self, facets: RobinFacets, weight: Floats, load: Floats) -> None:
        """Let the flux out of cell i through each facet be weight × uᵢ − load.

        Parameters
        ----------
        facets : `self.robin_facets`, or some of them
        weight, load : for each, what goes on the diagonal and on the right-hand side
        """
        part_row = self._numbering.size + facets.part  # u is 0 there, so uᵢ − uⱼ is uᵢ
        known = self._elimination.value[facets.cell]  # uᵢ is known in an eliminated cell
        drop_per_flux = facets.distance / (facets.a * facets.area)
        self._assembler.add_flux(facets.row, part_row, weight, load, known, drop_per_flux)

    def add_dirichlet_flux(self, fluxes: DirichletFluxes, weight: Floats, load: Floats) -> None:
        """Let each flux from cell i to the boundary be weight × (uᵢ − g) − load.

        Parameters
        ----------
        fluxes : `self.dirichlet_fluxes`, or some of them; on a floating part, g gains its constant
        weight, load : for each, the transmissibility, and a term that does not depend on u
        """
        facet_row = self._numbering.facet_row[fluxes.facet]
        self._assembler.add_flux(fluxes.row, facet_row, weight, load, known=-fluxes.g)

    def system(self) -> FluxSystem:
        """The balances divided by h², with the matrix (operator + extra)/h². Call it once, last."""
        # The operator has the volume terms of a regular cell: a whole one around an inside node.
        irregular = np.flatnonzero(self._is_assembled & self._is_irregular())
        self._add_volume_terms(irregular)
        with_unknown = irregular[self._row[irregular] < self._numbering.size]
        irregular_volumes = self._row[with_unknown], self._cells.volume[with_unknown]
        may_be_singular = not self._conditions.dirichlet.all()
        del self._cells, self._conditions, self._elimination  # The matrix needs their memory.

        return FluxSystem(
            self.problem,
            self.domain,
            self._numbering.outside,
            self._operator,
            self._assembler,
            irregular_volumes,
            self._evaluator,
            may_be_singular=may_be_singular,
        )

    def _cut_cells(self) -> CutCells:
        """The cells whose fluxes the method gives. Some of them are whole."""
        return cut_cells(self.domain)

    def _is_irregular(self) -> Bools:
        """Which cells differ in their volume terms from a whole cell around an inside node."""
        return (self._cells.volume != 1) | ~self._cells.inside

    def _joins_inside(self, faces: Faces) -> Bools:
        """Which faces the operator has: those between inside nodes."""
        return self._cells.inside[faces.cell] & self._cells.inside[faces.neighbour]

    def _add_volume_terms(self, cell: Ints) -> None:
        """Add h²V(cu − f) to these cells."""
        problem = self.problem
        points = within_walls(self.domain.phi, self._cells.points(cell))
        c = problem.c(*points) if problem.c else np.zeros(len(cell))
        self._add_volumes(cell, self._row[cell], self._cells.volume[cell], c, problem.f(*points))

    def _add_volumes(self, cell: Ints, rows: Ints, volume: Floats, c: Floats, f: Floats) -> None:
        """Add h²V(cu − f) to `rows`, each of which has that `volume` of its `cell`."""
        known_u, h = self._elimination.value[cell], self.domain.grid.h

        # In an eliminated cell u is known, so cu and the reaction move to the right-hand side.
        source = f - c * known_u
        if self.problem.reaction:
            eliminated = (rows >= self._numbering.size) & (rows < self._assembler.first_ghost)
            points = within_walls(self.domain.phi, self._cells.points(cell[eliminated]))
            source[eliminated] -= self.problem.reaction(known_u[eliminated], *points)
        self._assembler.add_source(rows, h**2 * volume * source)
        self._assembler.add_mass(rows, h**2 * volume * c)

    def _add_floating_fluxes(self) -> None:
        """Prescribe ∫a∂ₙu = flux + ∫q·n on each piece of a floating part, in its constant's row.

        The number `flux` and the vector field q are data that the user gives with the condition.
        """
        grid, numbering = self.domain.grid, self._numbering
        for k, part in enumerate(self._conditions.parts):
            if not part.floating:
                continue
            on_part = self._conditions.part == k
            facets, part_row = self._cells.facets[on_part], numbering.size + k
            from_q = grid.h * facets.area * part.normal_flux(facets.centre, facets.normal)
            total = part.flux * grid.h ** (2 - grid.dim)
            given = (
                (numbering.facet_row[on_part], from_q),
                (numbering.floating_rows[part.name], total),
            )
            for rows, load in given:
                self._assembler.add_flux(rows, part_row, 0.0, load, drop_per_flux=0.0)

    def _known_energy(self, faces: Faces) -> float:
        """Σ aperture × a(gᵢ − gⱼ)² over the `faces` between eliminated cells with the same row."""
        faces, value = faces[faces.row == faces.neighbour_row], self._elimination.value
        return float(faces.aperture * faces.a @ (value[faces.cell] - value[faces.neighbour]) ** 2)


def _interior_operator(
    problem: Problem, domain: Domain, coefficients: EdgeCoefficients
) -> Operator:
    """The operator, with no large a on a cut edge.

    `extra` takes that a off the diagonal again, and a far larger one would leave only rounding.
    """
    operator = Operator.of(problem, domain, coefficients)
    if operator.cut_a is None:
        return operator
    return replace(operator, cut_a=np.minimum(operator.cut_a, _MOST_CUT_A * operator.least_a))
