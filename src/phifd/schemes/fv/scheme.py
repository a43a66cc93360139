"""Building a finite volume system, flux by flux. `phifd.schemes.fv` defines the terms and units."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from phifd._aliases import keep_old_names
from phifd._util.arrays import Bools, Floats, Ints
from phifd.geometry import Domain
from phifd.geometry.cut_cells import CutCells, cut_cells
from phifd.geometry.level_set import within_walls
from phifd.geometry.partition import partition_of
from phifd.problem import Problem
from phifd.schemes.fd.coefficients import EdgeCoefficients
from phifd.schemes.fd.operator import Operator
from phifd.schemes.fv.assembler import Entries, FluxAssembler
from phifd.schemes.fv.dirichlet import DirichletFacets, DirichletFluxes
from phifd.schemes.fv.faces import Faces, RobinFacets, open_faces, robin_facets
from phifd.schemes.fv.junctions import split_at_junctions
from phifd.schemes.fv.numbering import number_unknowns
from phifd.schemes.fv.system import Balance, FluxSystem, RhsTerms
from phifd.schemes.fv.voxels import conducting_cells, has_whole_faces, is_zero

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

        self._areas_left_out: Floats | float = 0.0
        if has_whole_faces(problem, domain):
            cells, self._areas_left_out = conducting_cells(problem, domain)
            conditions = problem.conditions(cells.facets.centre, cells.facets.normal)
            self._areas = cells.facets.area
        else:
            cells, conditions, self._areas = split_at_junctions(problem, domain, self._cut_cells())
        self._cells, self._conditions = cells, conditions
        faces = open_faces(cells, coefficients)
        conditions.require_every_part(partition.ranks)
        self._dirichlet = dirichlet = DirichletFacets(problem, domain, cells, conditions)

        self._numbering = numbering = number_unknowns(domain, cells, faces, conditions, dirichlet)
        self._assembler = FluxAssembler(numbering.size, len(conditions.parts))
        self._assembler.known_energy = self._energy_between_eliminated_cells(faces)
        self._row, self._known_u = numbering.cell_row, dirichlet.value
        # Under MPI, each rank assembles only the cells that it owns.
        self._is_assembled = (numbering.cell_row >= 0) & partition.owns(cells.nodes)

        eliminated = dirichlet.eliminated
        self.faces = faces[~eliminated[faces.cell] & ~eliminated[faces.neighbour]]
        is_robin = ~dirichlet.essential & self._is_assembled[cells.facets.cell]
        self.robin_facets = robin_facets(cells, conditions, coefficients, is_robin)
        fluxes = dirichlet.fluxes(faces, coefficients)
        self.dirichlet_fluxes = fluxes[self._is_assembled[fluxes.cell]]

    def add_face_flux(self, faces: Faces, weight: Floats) -> None:
        """Let the flux from cell i to its neighbour j be weight × (uᵢ − uⱼ).

        Parameters
        ----------
        faces : `self.faces`, or some of them; give each face once
        weight : the transmissibility of each
        """
        extra = weight - self._in_operator(faces)
        differs = extra != 0
        i, j = self._row[faces.cell[differs]], self._row[faces.neighbour[differs]]
        self._assembler.add_flux(i, j, extra[differs])

    def add_robin_flux(self, facets: RobinFacets, weight: Floats, load: Floats) -> None:
        """Let the flux out of cell i through each facet be weight × uᵢ − load.

        Parameters
        ----------
        facets : `self.robin_facets`, or some of them
        weight, load : for each, what goes on the diagonal and on the right-hand side
        """
        i, j = self._row[facets.cell], self._numbering.size + facets.part
        offset = -self._known_u[facets.cell]  # uᵢ is known in an eliminated cell
        drop_per_flux = facets.distance / (facets.a * facets.area)
        self._assembler.add_flux(i, j, weight, load, offset, drop_per_flux)

    def add_dirichlet_flux(self, fluxes: DirichletFluxes, weight: Floats, load: Floats) -> None:
        """Let each flux from cell i to the boundary be weight × (uᵢ − g) − load.

        Parameters
        ----------
        fluxes : `self.dirichlet_fluxes`, or some of them; on a floating part, g gains its constant
        weight, load : for each, the transmissibility, and a term that does not depend on u
        """
        i, j = self._row[fluxes.cell], self._numbering.facet_row[fluxes.facet]
        self._assembler.add_flux(i, j, weight, load, offset=fluxes.g)

    def system(self) -> FluxSystem:
        """The balances divided by h², with the matrix (operator + extra)/h². Call it once, last."""
        domain, size = self.domain, self._numbering.size
        irregular = np.flatnonzero(self._is_assembled & self._is_irregular())
        self._add_volume_terms(irregular)
        self._add_floating_fluxes()
        irregular = irregular[self._row[irregular] < size]
        irregular_rows = self._row[irregular]
        rows, values = self._assembler.rhs_entries()
        rows, values = rows[rows < size], values[rows < size] / domain.grid.h**2

        # A whole cell has f on the right. An irregular one has Vf instead, which is among `values`.
        rhs = np.zeros(size)
        if not is_zero(self.problem.f):
            domain.sample(self.problem.f, out=rhs[: len(domain.nodes)])
        rhs[irregular_rows] = 0
        sampled = rhs[rows]
        np.add.at(rhs, rows, values)

        extra = self._extra(self._assembler.matrix_entries(), irregular_rows)
        outside = self._numbering.outside
        system = FluxSystem(self.problem, domain, outside, extra, rhs, self._operator)
        system.assembler, system.rhs_terms = self._assembler, RhsTerms(rows, sampled, rhs[rows])
        system.cut_volumes = irregular_rows, self._cells.volume[irregular]
        system.balance = self._balance()
        if not self._conditions.dirichlet.all() or partition_of(domain).ranks.size > 1:
            system.pin_null_space(self._assembler.fixed_rows(), (rows, values))
        return system

    def _cut_cells(self) -> CutCells:
        """The cells whose fluxes the method gives. Some of them are whole."""
        return cut_cells(self.domain)

    def _is_irregular(self) -> Bools:
        """Which of those differ in their volume terms from a whole cell around an inside node."""
        return (self._cells.volume != 1) | ~self._cells.inside

    def _in_operator(self, faces: Faces) -> Floats:
        """The weight that the interior operator gives each face: a, between inside nodes."""
        inside = self._cells.inside
        return np.where(inside[faces.cell] & inside[faces.neighbour], faces.a, 0)

    def _balance(self) -> Balance:
        grid, parts = self.domain.grid, self._conditions.parts
        areas = np.bincount(self._conditions.part, self._areas, len(parts)) + self._areas_left_out
        return Balance(
            self._numbering,
            is_dirichlet={part.name: part.dirichlet for part in parts},
            areas={p.name: float(areas[k] * grid.h ** (grid.dim - 1)) for k, p in enumerate(parts)},
        )

    def _extra(self, entries: Entries, irregular_rows: Ints) -> sparse.csr_array:
        """The `entries` of the fluxes, plus the diagonal that makes whole cells irregular."""
        domain, operator, size = self.domain, self._operator, self._numbering.size
        inside_count = len(domain.nodes)

        # The operator takes u as 0 at outside nodes, which puts a on the diagonal for each edge
        # that leaves the domain. It also has the h²c of a whole cell at each inside node.
        edge_rows = np.searchsorted(domain.nodes, domain.cuts[0])
        edge_a = operator.a if operator.cut_a is None else operator.cut_a
        inside_rows = irregular_rows[irregular_rows < inside_count]
        whole_mass = np.broadcast_to(operator.mass, inside_count)[inside_rows]
        diagonal_rows = np.hstack([edge_rows, inside_rows])
        diagonal = np.hstack([-np.broadcast_to(edge_a, len(edge_rows)), -whole_mass])

        rows, columns, values = entries
        rows = np.hstack([rows, diagonal_rows])
        columns = np.hstack([columns, diagonal_rows])
        values = np.hstack([values, diagonal])
        kept = (rows < size) & (columns < size)  # the parts' rows are not solved for
        index = sparse.get_index_dtype(maxval=max(size, len(rows)))
        indices = rows[kept].astype(index), columns[kept].astype(index)
        extra = sparse.csr_array((values[kept], indices), shape=(size, size))
        extra.eliminate_zeros()
        return extra

    def _contents(self, chosen: Ints) -> tuple[Ints, Floats, Floats, Floats]:
        """The cell, volume, c and f of each material in the cells `chosen`. Here there is one."""
        problem = self.problem
        points = within_walls(self.domain.phi, self._cells.points(chosen))
        c = problem.c(*points) if problem.c else np.zeros(len(chosen))
        return chosen, self._cells.volume[chosen], c, problem.f(*points)

    def _add_volume_terms(self, chosen: Ints) -> None:
        """Add h²V(cu − f) to the cells `chosen`."""
        cell, volume, c, f = self._contents(chosen)
        rows, known_u, h = self._row[cell], self._known_u[cell], self.domain.grid.h

        # In an eliminated cell u is known, so cu and the reaction move to the right-hand side.
        source = f - c * known_u
        if self.problem.reaction:
            known = (rows >= self._numbering.size) & (rows < self._assembler.first_dependent)
            points = within_walls(self.domain.phi, self._cells.points(cell[known]))
            source[known] -= self.problem.reaction(known_u[known], *points)
        self._assembler.add_source(rows, h**2 * volume * source)
        self._assembler.add_mass(rows, h**2 * volume * c)

    def _add_floating_fluxes(self) -> None:
        """Prescribe ∫a∂ₙu = flux + ∫q·n on each piece of a floating part, in its constant's row."""
        grid, numbering = self.domain.grid, self._numbering
        for k, part in enumerate(self._conditions.parts):
            if not part.floating:
                continue
            on_part = self._conditions.part == k
            facets, part_row = self._cells.facets[on_part], np.array(numbering.size + k)
            from_q = grid.h * facets.area * part.normal_flux(facets.centre, facets.normal)
            total = part.flux * grid.h ** (2 - grid.dim)
            given = (
                (numbering.facet_row[on_part], from_q),
                (numbering.floating_rows[part.name], total),
            )
            for rows, load in given:
                self._assembler.add_flux(rows, part_row, 0, load, drop_per_flux=0)

    def _energy_between_eliminated_cells(self, faces: Faces) -> float:
        """Σ aperture × a(gᵢ − gⱼ)² over the faces between eliminated cells with the same row."""
        row, value = self._numbering.cell_row, self._dirichlet.value
        both = self._dirichlet.eliminated[faces.cell] & self._dirichlet.eliminated[faces.neighbour]
        faces = faces[both & (row[faces.cell] == row[faces.neighbour])]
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
